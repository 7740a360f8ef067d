import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.comparison import Fitted
from tests.comparison.toys import Custom

SMALL = pm.Scenario(n=200, beta=(0, 1, 0), n_test=30)


def scripted(*answers):
    """A method that gives these (estimate of X1, selected terms) in turn; None fails."""
    turns = itertools.cycle(answers)

    def action(train, seed):
        estimate, selected = next(turns)
        beta = pd.Series({} if estimate == 0 else {"X1": estimate + 0}, dtype=float)
        return Fitted(lambda test: np.full(len(test), 0.5), beta, beta * 0 + 0.1, None, selected)

    return Custom("scripted", action)


def test_the_summary_and_its_monte_carlo_errors_by_hand():
    method = scripted((0.9, None), (1.1, None), (None, None), (1.0, None), (1.4, None))
    with pytest.warns(pm.MisaemWarning, match="scripted failed in 1 of 5 fits"):
        result = pm.study(SMALL, [method], 5, seed=1)
    row = result.summary().query("method == 'scripted'").iloc[0]
    sd = np.sqrt(0.14 / 3)
    expected = {"truth": 1, "n": 4, "n_failed": 1, "bias": 0.1, "bias_mcse": sd / 2}
    expected |= {"empirical_se": sd, "empirical_se_mcse": sd / np.sqrt(6)}
    expected |= {"estimated_se": 0.1, "estimated_se_mcse": 0, "length": 0.3919928, "length_mcse": 0}
    expected |= {"coverage": 0.75, "coverage_mcse": np.sqrt(3) / 8, "rmse": np.sqrt(0.045)}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert "Coverage of 95% intervals" in str(result)


def test_selection_rates_by_hand():
    method = scripted((1, ["X1"]), (1, ["X1"]), (1, ["X1", "X2"]), (0, ["X2"]), (0, []))
    result = pm.study(SMALL, [method], 5, seed=1, select=True)
    rates = result.selection().set_index("method").loc["scripted"]
    assert list(rates[["correct", "overfit", "underfit"]]) == [0.4, 0.2, 0.4]
    row = result.summary().query("method == 'scripted' and term == 'X1'").iloc[0]
    assert list(row[["selected", "coverage", "bias"]]) == pytest.approx([0.6, 0.6, -0.4])
    assert "Models chosen by BIC" in str(result)


def test_the_reference_is_the_fit_before_values_were_removed():
    removed = pm.study(replace(SMALL, rate=0.4, mechanism="MNAR"), ["mean_imputation"], 2, seed=1)
    intact = pm.study(replace(SMALL, rate=0), ["complete_case"], 3, seed=1)
    reference = removed.estimates.query("method == 'no_missing'")["estimate"]
    same_tables = intact.estimates.query("method == 'complete_case' and replicate <= 2")
    np.testing.assert_array_equal(reference, same_tables["estimate"])
    assert set(removed.scores["status"]) == {"ok"}


def test_replicates_are_independent_so_differences_need_no_correction():
    result = pm.study(SMALL, ["mean_imputation"], 4, seed=1)
    auc = result.scores.pivot(index="replicate", columns="method", values="auc")
    row = result.differences().query("metric == 'auc'").iloc[0]
    assert row["std_error"] == pytest.approx((auc["mean_imputation"] - auc["no_missing"]).sem())
    assert result.score_summary().iloc[0]["mean"] == pytest.approx(auc["no_missing"].mean())


def test_a_linear_study_shows_the_known_bias_of_mean_imputation():
    # With x1 filled by its mean in half of the rows, var(x1) and its covariances halve.
    scenario = pm.Scenario(4000, beta=(0, 1, 0), sd=1, correlation=0.8, rate=0.5, family="gaussian")
    summary = pm.study(scenario, ["mean_imputation"], 8, seed=1).summary().query("term == 'X2'")
    expected = np.linalg.solve([[0.5, 0.2], [0.2, 0.5]], [0.5, 0.4])[1]
    assert (abs(summary["bias"] - [0, expected]) < 4 * summary["bias_mcse"]).all()


def test_without_test_rows_there_are_no_scores():
    result = pm.study(replace(SMALL, n_test=0), ["no_missing", "complete_case"], 1)
    assert result.scores.empty
    assert "Mean scores" not in str(result)
    with pytest.raises(pm.InputError, match="select=True"):
        result.selection()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scenario": "paper"}, "scenario must be"), ({"replicates": 0}, "replicates must be")],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.study(**options)
