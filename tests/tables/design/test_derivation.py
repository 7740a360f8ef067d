"""The function from a table's own variables to the formula's."""

import numpy as np
import pandas as pd
import pytest

from pymisaem.tables.design.training import build_design

rng = np.random.default_rng(0)
FULL = pd.DataFrame(rng.lognormal(size=(60, 4)), columns=["y", "a", "b", "w"])
FULL["g"], FULL["k"] = rng.choice(["u", "v", "w"], 60), rng.integers(0, 4, 60).astype(float)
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
        ("a + I(a / b) + sqrt(b)", ["a", "b"]),
        ("cut(a, c(0, 1, 2, Inf)) + a:w", ["a"]),
        ("g + ifelse(g == 'u', a, 0)", ["g", "a"]),
    ],
)
def test_filling_in_the_roots_gives_the_complete_tables_variables(terms, roots):
    design = design_of(terms)
    derivation, truth = design.recipe.derivation, design.recipe.encode(FULL)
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
