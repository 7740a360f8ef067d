"""The function from a table's own variables to the formula's."""

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.tables.design.storage import dump_recipe, restore_recipe
from pymisaem.tables.design.training import build_design

rng = np.random.default_rng(0)
FULL = pd.DataFrame(rng.lognormal(size=(60, 4)), columns=["y", "a", "b", "w"])
FULL["g"], FULL["k"] = rng.choice(["u", "v", "w"], 60), rng.integers(0, 4, 60).astype(float)
FULL["m"] = rng.integers(1, 9, 60).astype(float)
TABLE = FULL.assign(**{c: FULL[c].mask(rng.random(60) < 0.3) for c in ["a", "b", "g", "k"]})


def design_of(terms):
    return build_design(f"y ~ {terms}", TABLE, family="gaussian")


@pytest.mark.parametrize(
    ("terms", "roots"),
    [
        ("a + log(b) + g * w", []),
        ("I(a / w) + I(b / w) + w", []),
        ("a + is.na(a)", []),
        ("k + factor(k)", []),
        ("k + I(k == 0)", []),
        ("a + I(a^2) + b", ["a"]),
        ("poly(log(a), 2) + w + I(w^2)", ["log(a)", "w"]),
        ("I(a - mean(a)) + I((a - mean(a))^2)", ["a - mean(a)"]),
        ("a + log(a)", ["log(a)"]),
        ("a + I(a / b) + sqrt(b)", ["a", "log(b)"]),
        ("I(a / (w + 100)) + a", ["a", "(w + 100)"]),
        ("a + ifelse(a > 0, log(a), 0)", ["a"]),
        ("a + cut(a, 3)", ["a"]),
        ("log(m) + I(b * (m >= 5)) + I(b * (m > 3))", ["log(m)", "b"]),
        ("ns(log(a), 3) * g + rcs(b, 3) + bs(w, 4)", ["log(a)", "b", "w"]),
        ("ns(a, 1) + b", []),
        ("ns(log(a), knots = log(median(a)))", ["log(a)"]),
        ("a + cut(a, c(-Inf, quantile(b, c(0.3, 0.6)), Inf))", ["a"]),
        ("a + I(w * mean(a))", []),
        ("a + factor(a > 1)", ["a"]),
        ("ns(ifelse(k == 3, NA, k), 2)", ["ifelse(k == 3, NA, k)"]),
        ("ifelse(m == 8, NA, m) + I(ifelse(m == 8, NA, m)^2)", ["ifelse(m == 8, NA, m)"]),
        ("a + ifelse(a > 2, NA, a^2)", []),
        ("b + ifelse(k == 0, b, 0)", ["b", "k == 0"]),
        ("b + ifelse(k == 0, b, 0) + k", []),
        ("b + I(b * is.na(a)) + a", ["b", "is.na(a)"]),
        ("cut(a, c(0, 1, 2, Inf)) + a:w", ["a"]),
        ("g + ifelse(g == 'u', a, 0)", ["g", "a"]),
    ],
)
def test_filling_in_the_roots_gives_the_complete_tables_variables(terms, roots):
    design = design_of(terms)
    recipe = restore_recipe(dump_recipe(design.recipe))
    derivation, truth = recipe.derivation, recipe.encode(FULL)
    assert [root.name for root in derivation.roots] == roots
    np.testing.assert_array_equal(design.rows.roots, design.recipe.encode(TABLE).roots)
    for each in derivation.derived:
        computed = derivation.compute(each, truth.roots)
        np.testing.assert_allclose(computed, truth.values[each.variables], atol=1e-12)


def test_the_range_of_training_stands_in_where_an_expression_is_undefined():
    derivation = design_of("a + sqrt(a)").recipe.derivation
    computed = derivation.compute(derivation.derived[1], np.array([[-1.0, 400.0]]))
    np.testing.assert_allclose(computed, [[TABLE.a.min() ** 0.5, 20.0]])


def test_jumps_are_found():
    derivation = design_of(
        "a + cut(a, c(-Inf, 1, 2, Inf)) + I(b * (b^3 > 8)) + b"
    ).recipe.derivation
    np.testing.assert_allclose(np.concatenate(derivation.breaks), [1, 2, 2], atol=1e-8)


def test_jumps_are_found_however_close_and_of_roundings_too():
    terms = "a + cut(a, c(0, 1, 1.00001, Inf)) + w + I(floor(pmin(w, 2.5)) * b) + b"
    found = design_of(terms).recipe.derivation.breaks
    np.testing.assert_allclose(found[0], [0, 1, 1.00001], atol=1e-8)
    np.testing.assert_allclose(found[1][-3:], [0, 1, 2], atol=1e-8)


def test_only_the_root_at_fault_is_moved():
    derivation = design_of("a + I(w * sqrt(a))").recipe.derivation
    computed = derivation.compute(derivation.derived[1], np.array([[-1.0], [1000.0]]))
    np.testing.assert_allclose(computed, [[1000 * TABLE.a.min() ** 0.5]])


@pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
def test_a_ratio_with_a_skewed_divisor_is_recovered():
    random = np.random.default_rng(0)
    a, b = random.normal(5, 1, 600), random.lognormal(0, 0.6, 600)
    data = pd.DataFrame({"y": a + b + 0.5 * a / b + random.normal(size=600), "a": a, "b": b})
    fit = pm.miss_lm("y ~ a + b + I(a / b)", data.assign(b=data.b[200:]), method="exact")
    assert (abs(fit.coefficients - [0, 1, 1, 0.5]) < 3 * fit.s_err).all()
    complete = pm.miss_lm("y ~ a + b + I(a / b)", data, method="exact")
    assert (fit.s_err > complete.s_err).all()

    assert fit.predict({"a": 4, "b": -2})[0] == pytest.approx(fit.coefficients @ [1, 4, -2, -2])
    with pytest.raises(pm.InputError, match="b is not positive in row 1"):
        fit.predict({"a": None, "b": -2})
