"""`components` and `auxiliary` as users meet them; tests/engines checks their mathematics."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pymisaem as pm
from tests.models.support import GLM, assert_same_fit, cohort, notes


def skewed(n=1200, linear=False):
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, n))
    x = np.exp(0.4 * z + 0.8 * rng.normal(size=n))
    eta = 0.6 * x - 0.5 * z - 1
    y = eta + rng.normal(size=n) if linear else 1 * (eta + rng.logistic(size=n) > 0)
    a = x + y + rng.normal(size=n)
    return pd.DataFrame(
        {"y": y, "x": np.where(rng.random(n) < 0.35, np.nan, x), "z": z, "noise": noise, "a": a}
    )


@pytest.mark.parametrize(
    "option",
    [
        {"components": 2},
        {"components": "auto"},
        {"auxiliary": "w"},
        {"nodes": 32},
        {"cov_type": "robust"},
    ],
    ids=str,
)
def test_an_option_of_the_exact_method_selects_it_and_is_refused_beside_rs(as_in_r, option):
    function, data = pm.miss_lm if as_in_r.linear else pm.miss_glm, as_in_r.table()
    assert function("y ~ a + c", data, **option).method == "exact"
    with pytest.raises(pm.InputError, match=f"cannot honour {next(iter(option))}"):
        as_in_r.fit("y ~ a + c", **option)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"components": 0}, "components must be a whole number from 1"),
        ({"components": "all"}, "must be one of 'auto'"),
        ({"components": 30}, "30 components.*rows"),
        ({"nodes": 100}, "power of two"),
        ({"auxiliary": ["ww"]}, "no column 'ww', which auxiliary names"),
        ({"auxiliary": ["log(9 + a)"]}, "'a', which the formula uses too"),
        ({"auxiliary": ["y"]}, "'y', which the formula uses too|cannot also be a term"),
        ({"auxiliary": ["."]}, "Name each"),
        ({"auxiliary": [3]}, "names of columns"),
        ({"auxiliary": ["__import__('os')"]}, "not a function that formulas know"),
    ],
    ids=str,
)
def test_bad_options_are_named(option, message):
    with pytest.raises(pm.InputError, match=message):
        GLM.fit("y ~ a + c", **option)


def test_one_component_is_the_plain_fit(exact):
    plain, auto = exact.fit("y ~ a + b + g + c"), exact.fit("y ~ a + b + g + c", components="auto")
    assert (plain.components, auto.components) == (1, 1)
    assert_same_fit(auto, plain, rtol=0)
    assert_same_fit(exact.fit("y ~ a + b + g + c", components=1), plain, rtol=0)
    idle = exact.fit("y ~ g + c", components=3)
    assert "no effect" in notes(idle, "components")[0].message


def test_a_skewed_column_is_warned_of_until_it_is_mended(way):
    data = skewed(linear=way.linear)
    with pytest.warns(pm.MisaemWarning, match="'x'.*components=\"auto\".*log"):
        assert notes(way.fit("y ~ x + z", data), "non_gaussian")[0].columns == ("x",)
    few_missing = data.assign(x=data.x.where(data.index > 5)).dropna(subset="x").reset_index()
    few_missing.loc[:5, "x"] = np.nan
    for formula, table in (("y ~ log(x) + z", data), ("y ~ x + z", few_missing)):
        assert not notes(way.fit(formula, table), "non_gaussian")


def test_a_mixture_is_repeatable_and_ignores_units_and_order(exact):
    data = skewed(linear=exact.linear)
    fit = exact.fit("y ~ x + z", data, components="auto")
    assert fit.components > 1
    assert fit.converged
    assert not [note for note in fit.notes if note.warning]
    assert f"mixture of {fit.components} Gaussians" in str(fit.summary())
    other = exact.fit("y ~ x + z", data[::-1].assign(x=data.x * 1000), components="auto")
    np.testing.assert_allclose(other.z_values, fit.z_values, atol=1e-4)


def test_rows_far_from_every_component_predict_sanely():
    fit = GLM.fit("y ~ x + z", skewed(), components=4)
    far = pd.DataFrame({"x": [None, None, 1e6, None], "z": [-50.0, 50.0, None, None]})
    table = fit.predict(far, interval=True)
    assert table.stack().between(0, 1).all()
    assert table["fit"].iloc[3] == pytest.approx(skewed().y.mean(), abs=0.02)


def test_a_column_that_is_zero_for_non_smokers():
    rng = np.random.default_rng(0)
    n = 20_000
    smoker = rng.random(n) < 0.3
    cigs = smoker * rng.gamma(4, 4, n)
    y = 1 + 0.5 * smoker + 0.1 * cigs + rng.normal(size=n)
    data = pd.DataFrame(
        {"y": y, "smoker": smoker, "cigs": np.where(smoker & (rng.random(n) < 0.5), np.nan, cigs)}
    )
    errors = {}
    for count in (1, "auto"):
        fit = pm.miss_lm("y ~ smoker + cigs", data, components=count)
        errors[count] = np.abs((fit.coefficients - [1, 0.5, 0.1]) / fit.s_err).max()
    assert errors["auto"] < 2.5 < errors[1]


def test_auxiliaries_stay_out_of_the_dot_the_predictions_and_the_file(exact, tmp_path):
    data = skewed(300, exact.linear).rename(columns={"a": "lab a"})
    fit = exact.fit("y ~ .", data, auxiliary=["lab a", "I(noise^2)"])
    assert list(fit.coefficients.index) == ["(Intercept)", "x", "z"]
    assert fit.auxiliary == ("`lab a`", "I(noise^2)")
    fit.save(tmp_path / "model.json")
    loaded = pm.load(tmp_path / "model.json")
    assert loaded.auxiliary == fit.auxiliary
    assert loaded.predict(data[["x", "z"]]).equals(fit.predict())


def test_an_auxiliary_factor_is_its_dummies(exact):
    data = exact.table()
    dummies = pd.get_dummies(data.g, dtype=float).mask(data.g.isna())
    by_hand = exact.fit("y ~ a + c", data.join(dummies), auxiliary=["mid", "up"])
    assert_same_fit(exact.fit("y ~ a + c", data, auxiliary="g"), by_hand, rtol=1e-7)


def test_an_auxiliary_that_repeats_a_column_is_left_out_by_name(exact):
    data = exact.table().assign(again=lambda d: 2 * d.a, leak=lambda d: d.y + 0.0)
    with pytest.warns(pm.MisaemWarning, match="auxiliary 'again', 'leak'"):
        fit = exact.fit("y ~ a + c", data, auxiliary=["again", "leak", "b"])
    assert_same_fit(fit, exact.fit("y ~ a + c", data, auxiliary="b"))


@pytest.mark.parametrize("option", [{"components": 2}, {"auxiliary": ["a"]}], ids=str)
def test_selection_compares_the_likelihoods_of_whole_fits(exact, option):
    data, formula = skewed(500, exact.linear), "y ~ x + I(x^2) + z + noise"
    chosen = exact.select(formula, data, direction="backward", **option)
    assert {"z"} <= set(chosen.selected) <= {"x", "I(x^2)", "z"}
    assert_same_fit(chosen, exact.fit(formula, data, subsets=chosen.selected, **option))
    largest = chosen.selection.query("size == 4").iloc[0]
    assert largest["bic"] == pytest.approx(exact.fit(formula, data, **option).bic, abs=1e-2)


@pytest.mark.parametrize("as_array", [False, True])
def test_estimators(as_array):
    data = skewed(400)
    X = data[["x", "a", "z"]].to_numpy() if as_array else data[["x", "a", "z"]]
    model = pm.MissingLogisticRegression(components=2, auxiliary=["X2" if as_array else "a"])
    model = pickle.loads(pickle.dumps(clone(model).fit(X, data.y)))
    fit = GLM.fit("y ~ x + z", data, components=2, auxiliary="a")
    np.testing.assert_allclose(
        np.append(model.intercept_, model.coef_), fit.coefficients, rtol=1e-6
    )
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], fit.predict(), rtol=1e-6)


@pytest.mark.parametrize(
    "spellings",
    [
        ["c + I(c^2)", "poly(c, 2)", "scale(c) + I(scale(c)^2)", "I(c - 3) + I((c - 3)^2)"],
        ["a + I(a^2)", "poly(a, 2)", "I(a / 10) + I((a / 10)^2)"],
        ["a + c", "scale(a) + I(c * 100)"],
        ["log(e)", "log10(e)", "scale(log(e))"],
    ],
    ids=lambda each: each[0],
)
def test_criteria_do_not_depend_on_spelling(spellings):
    data = cohort().assign(e=lambda d: np.exp(d.a))
    first, *others = (GLM.fit(f"y ~ b + {terms}", data).aic for terms in spellings)
    assert others == pytest.approx([first] * len(others), abs=1e-4)
