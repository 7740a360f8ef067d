"""Each case of tests/reference/cases.json, against R's recorded answer and against R itself."""

import functools

import numpy as np
import pytest

import pymisaem as pm
from tests.helpers import recorded, table
from validation.parity import python_side, r_side
from validation.parity.agreement import assert_agreement

CASES = recorded("cases")
RESULTS = recorded("results")["cases"]

# R fails on these or answers wrongly. What pymisaem does instead is tested below.
R_FAILS = [name for name in CASES if "error" in RESULTS[name]]
COMPARABLE = [name for name in CASES if name not in [*R_FAILS, "lm_select"]]
SEPARATED = ["housevotes", "sleep"]

each_source = pytest.mark.parametrize(
    "source", ["recorded", pytest.param("live", marks=pytest.mark.needs_r("misaem"))]
)


@functools.cache
def ours(name):
    return python_side.run_case(CASES[name], table(CASES[name]["data"]))


def theirs(name, source):
    if source == "recorded":
        return RESULTS[name]
    return r_side.run_case(CASES[name], table(CASES[name]["data"]))


@each_source
@pytest.mark.parametrize("name", COMPARABLE)
def test_agrees_with_r(name, source):
    answer = theirs(name, source)
    assert "error" not in answer, answer["error"]
    assert_agreement(CASES[name], table(CASES[name]["data"]), ours(name), answer)


@each_source
@pytest.mark.parametrize("name", [name for name in R_FAILS if name not in SEPARATED])
def test_fits_where_r_fails(name, source):
    assert "error" in theirs(name, source), "R no longer fails: update docs/coming-from-r.md"
    assert np.isfinite(ours(name)["coefficients"]).all()
    assert np.isfinite(ours(name)["ll"])


def test_leaving_out_standard_errors_keeps_r_coefficients():
    assert ours("no_variance")["s.err"] is None
    expected = RESULTS["no_loglik"]["coefficients"]
    np.testing.assert_allclose(ours("no_variance")["coefficients"], expected, rtol=1e-6)


@pytest.mark.parametrize("name", SEPARATED)
def test_a_table_that_r_finds_singular_gets_advice_or_a_fit(name):
    try:
        fit = python_side.fit_case(CASES[name], table(name))
    except pm.ConvergenceError as error:
        advice = [str(error)]
    else:
        assert np.isfinite(fit.predict()).all()
        advice = [note.message for note in fit.notes]
    assert any('"exact"' in text or "lambda_" in text or "Sleep" in text for text in advice)


@each_source
def test_linear_selection_keeps_the_strong_columns_that_r_drops(source):
    # The table was simulated with coefficients 0.5, -0.3, 1, 0 and -0.6.
    assert len(theirs("lm_select", source)["names"]) == 2
    assert {"X2", "X3", "X5"} <= set(ours("lm_select")["names"])


@pytest.mark.needs_r("misaem")
def test_divergence_is_an_error_in_both_unless_ignored():
    data = table("paper_heavy").head(40)
    case = {"call": "miss.glm", "args": {"seed": 1, "maxruns": 30}}
    assert "Convergence problem" in r_side.run_case(case, data)["error"]
    with pytest.raises(pm.ConvergenceError, match="lambda_"):
        python_side.fit_case(case, data)

    case["args"]["ignore_errors"] = True
    assert "error" not in r_side.run_case(case, data)
    with pytest.warns(pm.MisaemWarning, match="lambda_"):
        pm.miss_glm("y ~ .", data, **case["args"], print_iter=False)
