"""Splines beyond what R's recorded model matrices show."""

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.tables.design.training import build_design

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")

rng = np.random.default_rng(0)
FULL = pd.DataFrame(rng.normal(size=(300, 3)), columns=["x", "z", "y"])
FULL["y"] += 2 * np.sin(1.5 * FULL["x"])
TABLE = FULL.assign(x=FULL["x"][60:], spike=np.maximum(FULL["z"], 0), few=np.sign(FULL["z"]))


def basis(term, x):
    recipe = build_design(f"y ~ {term}", TABLE, family="gaussian").recipe
    return recipe.encode({"x": x}).values


@pytest.mark.parametrize(("term", "degree"), [("ns(x, 4)", 1), ("rcs(x)", 1), ("bs(x, 5)", 3)])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_outer_piece_goes_on_past_the_boundary(term, degree, side):
    end = max(side * TABLE["x"].dropna())
    values = basis(term, side * (end + np.arange(6.0)))
    np.testing.assert_allclose(np.diff(values, degree + 1), 0, atol=1e-9)
    assert abs(np.diff(values, degree)).max() > 0.01


def test_two_bases_of_one_spline_give_one_fit_of_an_incomplete_column():
    terms = ["ns(x, knots = c(-0.5, 0.5), Boundary.knots = c(-1, 1))", "rcs(x, c(-1, -.5, .5, 1))"]
    one, other = (pm.miss_lm(f"y ~ z + {term}", TABLE, method="exact") for term in terms)
    assert one.ll == pytest.approx(other.ll, abs=1e-5)
    np.testing.assert_allclose(one.predict(TABLE), other.predict(TABLE), atol=1e-4)


def test_a_spline_is_tested_whole():
    def residual(columns):
        return np.linalg.lstsq(np.column_stack([np.ones(300), *columns]), FULL["y"])[1][0]

    fit = pm.miss_lm("y ~ z + bs(x)", FULL, method="exact")
    ratio = residual([FULL["z"]]) / residual([FULL["z"], *(FULL["x"] ** k for k in (1, 2, 3))])
    test = fit.lr_test("bs(x)")
    assert (test.df, test.statistic) == (3, pytest.approx(300 * np.log(ratio)))


@pytest.mark.parametrize("method", ["exact", "em"])
def test_a_spline_is_selected_whole_and_one_left_out_needs_no_column(method, tmp_path):
    fit = pm.miss_lm_model_select("y ~ ns(x, 3) + rcs(z, 3)", TABLE, method=method)
    assert list(fit.selected) == ["ns(x, 3)"]
    fit.save(tmp_path / "model.json")
    without = pm.load(tmp_path / "model.json").predict(TABLE[["x"]])
    np.testing.assert_allclose(without[60:], fit.predict(TABLE)[60:])
    np.testing.assert_allclose(without[:60], fit.predict({"x": None, "z": None})[0])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ns(spike, 4)", "so many values are 0"),
        ("ns(x, knots = 9)", "the knot 9 is not inside"),
        ("ns(x, 2.5)", "df must be a whole number from 1"),
        ("bs(x, 2)", "df must be a whole number from 3"),
        ("bs(x, degree = 0)", "degree must be"),
        ("ns(x, Boundary.knots = 1)", "two different numbers"),
        ("ns(x, 3, Boundary.knots = c(50, 60))", "no value lies between"),
        ("ns(x, knots = z)", "fixed value"),
        ("ns(0 * x, 3)", "constant"),
        ("ns(3)", "needs a column"),
        ("rcs(few)", "too few different values"),
        ("rcs(x, c(0, 1))", "three different knots"),
        ("rcs(x, nk = 3)", "takes the arguments x, parms"),
        ("log(ns(x, 2))", "must stand alone"),
        ("mgcv::s(x)", "Did you mean 'ns'"),
    ],
)
def test_bad_splines_are_refused(term, message):
    with pytest.raises(pm.InputError, match=message):
        build_design(f"y ~ {term}", TABLE, family="gaussian")
