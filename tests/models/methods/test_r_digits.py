"""R misaem's recorded answers. validation/ has more cases, and compares with a live R."""

from functools import cache

import numpy as np
import pytest

import pymisaem as pm
from tests.helpers import recorded, table

CASES, RESULTS = recorded("cases"), recorded("results")["cases"]
LOGISTIC = ["paper_200", "paper_1000", "controls", "short", "subsets", "heavy", "strong"]
LOGISTIC += ["terms", "pima", "pbc"]
LINEAR = ["lm_airquality", "lm_paper", "lm_complete"]


@cache
def fitted(name):
    case = CASES[name]
    function, data = getattr(pm, case["call"].replace(".", "_")), table(case["data"])
    if name == "select":
        return function(data.y, data.drop(columns="y"), **case["args"], progress=False), data
    return function(case.get("formula", "y ~ ."), data, case["args"], print_iter=False), data


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, np.array(theirs, dtype=float), rtol=1e-6)


@pytest.mark.parametrize("name", [*LOGISTIC, *LINEAR, "select"])
def test_estimates_have_rs_digits(name):
    (fit, _), r = fitted(name), RESULTS[name]
    assert list(fit.coefficients.index) == r["names"]
    scale = np.maximum(np.abs(r["coefficients"]), r["s.err"])
    assert (np.abs(fit.coefficients - r["coefficients"]) <= 1e-6 * scale).all()
    for field in ["s.err", "mu.X", "Sig.X"]:
        assert_close(getattr(fit, field.replace(".", "_")), r[field])
    if name in LOGISTIC:
        assert fit.n_iter == r["iterations"]


@pytest.mark.parametrize("name", ["ridge", "elastic_net"])
def test_penalised_estimates_are_within_a_twentieth_of_a_standard_error(name):
    (fit, _), r = fitted(name), RESULTS[name]
    assert (np.abs(fit.coefficients - r["coefficients"]) / r["s.err"]).max() < 0.05


@pytest.mark.parametrize("name", LINEAR)
def test_linear_likelihood_and_predictions(name):
    (fit, data), r = fitted(name), RESULTS[name]
    assert_close([fit.ll, fit.s_resid], [r["ll"], r["s.resid"]])
    if "predict" in r:
        assert_close(fit.predict(data.iloc[np.array(r["predict_rows"]) - 1]), r["predict"])


@pytest.mark.parametrize("name", ["paper_200", "paper_1000", "heavy", "pima"])
def test_logistic_predictions(name):
    (fit, data), r = fitted(name), RESULTS[name]
    rows = data.iloc[np.array(r["predict_rows"]) - 1]
    assert_close(fit.predict(rows, method="impute"), r["predict_impute"])
    ours, theirs = fit.predict(rows, seed=7).to_numpy(), np.array(r["predict_map_seed7"])
    simple = (rows.isna().sum(axis=1) <= 1).to_numpy()
    assert_close(ours[simple], theirs[simple])
    # A probability with mean p has a variance of at most p (1 - p); each side averages 100.
    p = fit.predict(rows).to_numpy()
    assert (np.abs(ours - theirs) <= 4 * np.sqrt(2 * p * (1 - p) / 100)).all()


def test_likelihood_is_rs_when_rows_miss_at_most_one_value():
    assert_close(fitted("one_missing")[0].ll, RESULTS["one_missing"]["ll"])


def test_louis_formula_has_rs_digits():
    fit, data = fitted("paper_200")
    given = fit.coefficients, fit.mu_X, fit.Sig_X, data.y, data.drop(columns="y")
    expected = RESULTS["paper_200"]["louis_lr_saem_seed3_mc20"]
    assert_close(pm.louis_lr_saem(*given, mc_size=20, seed=3), expected)


@pytest.mark.parametrize("name", ["complete", "housevotes", "sleep", "one_covariate"])
def test_tables_on_which_r_stops_are_fitted(name):
    assert "error" in RESULTS[name]
    case = CASES[name]
    # housevotes is nearly separated, so whether SAEM diverges on it turns on the CPU's rounding.
    options = {"seed": 1, "maxruns": 20, "ignore_errors": name == "housevotes"}
    fit = pm.miss_glm(case.get("formula", "y ~ ."), table(case["data"]), **options)
    assert fit.predict().between(0, 1).all()
