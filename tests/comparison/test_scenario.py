from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

import pymisaem as pm

BIG = pm.Scenario(n=40_000, n_test=0)
COVARIATES = ["X1", "X2", "X3", "X4", "X5"]


def slopes(x, y):
    return LogisticRegression(C=1e9, solver="newton-cholesky").fit(x, y).coef_[0]


def test_the_default_is_the_papers_design():
    complete, incomplete = BIG.draw(1)
    x = complete[COVARIATES]
    np.testing.assert_allclose(x.mean(), [1, 2, 3, 4, 5], rtol=0.02)
    np.testing.assert_allclose(x.std(), [1, 2, 3, 4, 5], rtol=0.02)
    pairs = x.corr().to_numpy()[np.triu_indices(5, 1)]
    np.testing.assert_allclose(pairs, [0.8, 0, 0, 0, 0, 0, 0, 0.3, 0.6, 0.7], atol=0.02)
    np.testing.assert_allclose(slopes(x, complete["y"]), [0.5, -0.3, 1, 0, -0.6], atol=0.08)
    assert incomplete.fillna(complete).equals(complete)


def test_student_covariates_share_one_scale_in_each_row():
    x = replace(BIG, covariates="student", df=6, correlation=0, mean=0, sd=1).draw(1)[0][COVARIATES]
    assert stats.kstest((x**2).mean(axis=1), stats.f(5, 6).cdf).pvalue > 0.001


def test_a_mixture_has_half_of_its_rows_around_each_mean():
    x = replace(BIG, covariates="mixture", second_mean=100).draw(1)[0]["X1"]
    assert (x > 50).mean() == 0.5
    assert x[x < 50].mean() == pytest.approx(1, abs=0.03)


def test_a_linear_outcome_has_the_noise_asked_for():
    table = replace(BIG, family="gaussian", beta=[1, 2], noise_sd=3).draw(1)[0]
    assert (table["y"] - 1 - 2 * table["X1"]).std() == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("rate", [0, 0.1, 0.4])
@pytest.mark.parametrize("mechanism", ["MCAR", "MAR", "MNAR"])
def test_the_share_missing_is_the_rate(mechanism, rate):
    table = replace(BIG, mechanism=mechanism, rate=rate, strength=2).draw(1)[1]
    assert table[COVARIATES].isna().to_numpy().mean() == pytest.approx(rate, abs=0.004)
    assert table["y"].notna().all()


@pytest.mark.parametrize(
    ("mechanism", "expected"),
    [("MCAR", [0, 0, 0]), ("MAR", [0.5**0.5, 0, 0.5**0.5]), ("MNAR", [0, 1, 0])],
)
def test_what_causes_a_value_to_be_missing(mechanism, expected):
    complete, incomplete = replace(BIG, mechanism=mechanism, rate=0.3).draw(1)
    causes = stats.zscore(complete[["X1", "X2", "X3"]])
    np.testing.assert_allclose(slopes(causes, incomplete["X2"].isna()), expected, atol=0.07)
    assert incomplete["X1"].notna().all() == (mechanism == "MAR")


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_each_column_may_go_missing_by_the_outcome_with_its_own_strength(family):
    strengths = {"strength": [0, 0.8, -0.8], "outcome_strength": [0, -1, 0.5]}
    scenario = replace(BIG, beta=[0, 1, 0.2, -0.3], family=family, mechanism="MAR", **strengths)
    complete, incomplete = replace(scenario, rate=0.3).draw(1)
    y = complete["y"] if family == "binomial" else stats.zscore(complete["y"])
    causes = np.column_stack([stats.zscore(complete["X1"]), y])
    np.testing.assert_allclose(slopes(causes, incomplete["X2"].isna()), [0.8, -1], atol=0.1)
    np.testing.assert_allclose(slopes(causes, incomplete["X3"].isna()), [-0.8, 0.5], atol=0.1)
    np.testing.assert_allclose(incomplete.isna().mean(), [0, 0, 0.45, 0.45], atol=0.01)


def test_the_outcome_may_be_the_only_cause():
    scenario = replace(BIG, mechanism="MAR", always_observed=[], outcome_strength=1, rate=0.3)
    complete, incomplete = scenario.draw(1)
    found = slopes(complete[["y", "X1"]], incomplete["X1"].isna())
    np.testing.assert_allclose(found, [1, 0], atol=0.08)


def test_equal_scenarios_are_equal_however_they_are_written():
    written = pm.Scenario(n=200.0, mechanism="mar", beta=np.array([0, 1, 2]))
    assert written == pm.Scenario(n=200, mechanism="MAR", beta=[0.0, 1.0, 2.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 3}, "n must be a whole number of at least 7"),
        ({"rate": 10}, "For 10%, give 0.1"),
        ({"rate": 0.6, "mechanism": "MAR"}, "below 0.6"),
        ({"covariates": "gausian"}, "Did you mean 'gaussian'"),
        ({"beta": [1]}, "at least one coefficient"),
        ({"beta": [1, np.nan]}, "finite numbers"),
        ({"mean": [1, 2]}, "one number, or 5"),
        ({"sd": 0}, "sd must be above 0"),
        ({"correlation": -0.5}, "positive definite"),
        ({"always_observed": ["X9"], "mechanism": "MAR"}, "must name some of"),
        ({"always_observed": ["X1"]}, "only with"),
        ({"always_observed": [], "mechanism": "MAR"}, "must name some of"),
        ({"outcome_strength": 1}, 'needs mechanism="MAR"'),
        ({"strength": [1, 2]}, "strength must be one number, or 5"),
    ],
)
def test_bad_scenarios_are_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Scenario(**options)
