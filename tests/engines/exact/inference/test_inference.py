"""Robust errors, profile intervals, tests and missing information, against brute force."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import chi2

import pymisaem as pm
from pymisaem.engines.exact.inference import covariance
from tests.engines.cases import MODELS, brute_of, exact, fit_of, mixed_table

pytestmark = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])


def deviance(brute, held):
    return 2 * (brute.objective(brute.top)[0] - brute.objective(brute.maximise(held, brute.top))[0])


@pytest.mark.parametrize("name", [name for name in MODELS if "lambda_" not in MODELS[name][1]])
def test_robust_errors_are_the_sandwich_of_all_parameters(name, linear):
    brute = brute_of(name, linear)
    effects = brute.inverse_information[: brute.p] @ brute.row_scores(brute.top)[1] * brute.w
    robust = fit_of(name, linear, cov_type="robust")
    np.testing.assert_allclose(robust.var_covar, effects @ effects.T, atol=1e-6)
    centres = brute.data["centre"].to_numpy()
    totals = effects @ (centres[:, None] == np.unique(centres))
    count = totals.shape[1]
    clustered = fit_of(name, linear, cov_type="robust", cluster="centre")
    np.testing.assert_allclose(
        clustered.var_covar, totals @ totals.T * count / (count - 1), atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in MODELS),
        ("mixed", {"cov_type": "robust"}),
        ("mixed", {"subsets": ["x2", "g"]}),
        ("mixed", {"lambda_": 0.03, "alpha": 0.7}),
    ],
    ids=str,
)
def test_conjugate_gradients_give_the_direct_errors(name, options, linear, monkeypatch):
    direct = fit_of(name, linear, **options)
    monkeypatch.setattr(covariance, "MOST_FOR_MATRIX", 0)
    found = fit_of(name, linear, **options).s_err
    np.testing.assert_allclose(found, direct.s_err, rtol=1e-3)
    assert (found != direct.s_err).any(), "the other route was not taken"


@pytest.mark.filterwarnings("ignore:The outcome is separated")
def test_conjugate_gradients_survive_a_level_with_one_outcome(linear, monkeypatch):
    data = mixed_table(linear)
    data.loc[1:4, ["s", "y"]] = ["rare", 1.0]
    direct = exact("y ~ x1 + x2 + s", data, linear).s_err
    monkeypatch.setattr(covariance, "MOST_FOR_MATRIX", 0)
    assert direct.isna().sum() == (not linear)
    np.testing.assert_allclose(exact("y ~ x1 + x2 + s", data, linear).s_err, direct, rtol=1e-3)


def test_profile_limits_are_where_the_deviance_is_the_quantile(linear):
    limits = fit_of("interactions", linear).conf_int(0.9, method="profile").to_numpy()
    brute = brute_of("interactions", linear)
    assert ((limits[:, 0] < brute.top[: brute.p]) & (brute.top[: brute.p] < limits[:, 1])).all()
    for j in (0, 1, 5):
        for limit in limits[j]:
            assert deviance(brute, {j: limit}) == pytest.approx(chi2.ppf(0.9, 1), abs=1e-4)


def test_likelihood_ratios_keep_the_larger_covariate_model(linear):
    fit = fit_of("factors_alone", linear)
    expected = deviance(brute_of("factors_alone", linear), {1: 0.0, 2: 0.0})
    smaller = exact("y ~ s + b", mixed_table(linear), linear)
    for test in (fit.lr_test("g"), fit.lr_test(smaller), smaller.lr_test(fit)):
        assert test.statistic == pytest.approx(expected, abs=1e-6)
        assert test.df == 2
        assert test.p_value == pytest.approx(chi2.sf(expected, 2), rel=1e-5)


def test_selection_compares_the_maxima_of_one_joint_model(linear):
    brute, full = brute_of("numbers", linear), fit_of("numbers", linear)
    select = pm.miss_lm_model_select if linear else pm.miss_glm_model_select
    tried = select("y ~ x1 + x2 + z", brute.data, method="exact", direction="exhaustive").selection
    assert len(tried) == 8
    for terms, bic in zip(tried["terms"], tried["bic"], strict=True):
        held = {j + 1: 0.0 for j, term in enumerate(["x1", "x2", "z"]) if term not in terms}
        change = deviance(brute, held) - len(held) * np.log(len(brute.data))
        assert bic - full.bic == pytest.approx(change, abs=1e-5)


@pytest.mark.parametrize("name", ["mixed", "interactions", "offset_no_intercept"])
def test_missing_information_compares_with_the_expected_complete_table(name, linear):
    brute = brute_of(name, linear)
    units, p = brute.units, brute.p
    probability = expit(brute.top[:p] @ units["x"] + units.get(brute.offset, 0.0))
    curvature = np.exp(-brute.top[p]) if linear else probability * (1 - probability)
    weights = brute.law(brute.top)[1] * brute.w[units["row"]] * curvature
    complete = np.linalg.inv((units["x"] * weights) @ units["x"].T).diagonal()
    expected = 1 - complete / brute.inverse_information.diagonal()[:p]
    np.testing.assert_allclose(fit_of(name, linear).fmi, expected, atol=1e-5)


def test_a_complete_table_misses_no_information(linear):
    fit = exact("y ~ x1 * g + z", mixed_table(linear).dropna(), linear)
    np.testing.assert_allclose(fit.fmi, 0, atol=1e-6)
