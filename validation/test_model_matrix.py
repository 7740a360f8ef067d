"""The formula layer against R's `model.matrix` under `na.pass`: names, order and values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymisaem.tables.design.training import build_design
from tests.helpers import table
from validation import bridge
from validation.strategies import quick
from validation.tolerances import assert_close

pytestmark = pytest.mark.needs_r

MODEL_MATRIX = """
formula <- as.formula(text)
frame <- model.frame(formula, data, na.action = na.pass)
x <- model.matrix(terms(frame), frame)
list(names = as.list(colnames(x)), x = x, offset = model.offset(frame))
"""


def survey(n=120):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "b": rng.gamma(3, size=n),
            "k": pd.array(rng.integers(0, 9, n), dtype="Int64"),
            "f": rng.choice(["no", "yes"], n),
            "g": pd.Categorical(
                rng.choice(["north", "east", "west"], n), ["west", "north", "east"]
            ),
            "o": pd.Categorical(rng.choice(list("wxyz"), n), list("zyxw"), ordered=True),
            "flag": pd.array(rng.random(n) < 0.4, dtype="boolean"),
            "body mass": rng.normal(25, 3, n),
            "âge": rng.normal(50, 9, n),
        }
    )
    data = data.mask(rng.random(data.shape) < 0.1)
    return data.assign(
        c=rng.normal(size=n), centre=rng.choice([2, 10, 30], n), y=rng.normal(size=n)
    )


SURVEY = survey()

FORMULAS = [
    *["y ~ .", "y ~ . - a - g", "y ~ . + a:b", "y ~ `body mass` * f + âge", "y ~ a + a + b"],
    *["log(`body mass`) ~ .", "y ~ b:a + a + b", "y ~ g * f * a", "y ~ (a + b + g)^2"],
    *["y ~ (a + b + f)^3 - a:b", "y ~ g:f", "y ~ f + g:f", "y ~ a:g", "y ~ g / a", "y ~ g / f"],
    *["y ~ a %in% g", "y ~ (a + b):(f + g)", "y ~ (f + g) / a", "y ~ a * b - a"],
    *["y ~ a + b - 1", "y ~ 0 + g + f", "y ~ a + g + 0", "y ~ -1 + a:g + f", "y ~ o - 1"],
    *["y ~ 0 + flag + a", "y ~ a - 1 + 1", "y ~ o * a", "y ~ o:f", "y ~ flag * g"],
    *["y ~ log(b) + sqrt(b) + exp(a) + abs(a)", "y ~ log(100 - `body mass`) + log(1+k)"],
    *["y ~ log10(b) + log2(b) + log1p(k) + log(b, 2)", "y ~ I(k^2) + I(a*b) + I(a/b)"],
    *["y ~ I(-a^2) + I((a+1)^2) + I(2^-a)", "y ~ I(a > 0) + I(f == 'yes')", "y ~ I(b/1e3)"],
    *["y ~ I(a > 0 & b < 3) + I(a > 0 | k >= 4)", "y ~ I(a - 0.50) + I(b*100000)"],
    *["y ~ scale(a) * g", "y ~ poly(c, 3)", "y ~ poly(c, 2) * f", "y ~ poly(a, 2, raw = TRUE)"],
    *["y ~ factor(centre)", "y ~ factor(k) + as.factor(centre):a", "y ~ ordered(centre)"],
    *["y ~ relevel(g, ref = 'east')", "y ~ as.numeric(flag) + pmin(a, 1) + pmax(b, 2)"],
    *["y ~ cut(b, 3)", "y ~ cut(a, c(-Inf, -0.5, 1, Inf), right = FALSE)", "y ~ is.na(a) + c"],
    *["y ~ ifelse(a > 0, b, 0) + ifelse(k > 3, 'many', 'few')", "y ~ I(g %in% c('east', 'west'))"],
    *["y ~ round(a, 1) + floor(b) + ceiling(a) + sign(a) + sin(b) + cos(b) + as.integer(g)"],
    *["y ~ I((c - mean(c)) / sd(c)) + I(b > median(b, na.rm = TRUE)) + I(c / (max(c) - min(c)))"],
    *["y ~ factor(centre, levels = c(30, 2, 10), labels = c('big', 'tiny', 'small'))"],
    *["y ~ a + offset(c)", "y ~ offset(c / 2) + g + offset(log(centre))"],
]


def assert_same_design(formula, data):
    theirs = bridge.run(MODEL_MATRIX, text=formula, data=data)
    design = build_design(formula, data, family="gaussian")
    recipe, rows = design.recipe, design.all_rows
    assert ["(Intercept)"] * recipe.intercept + recipe.names == theirs["names"]
    assert_close("model.matrix", recipe.matrix(rows.values).T, theirs["x"][:, recipe.intercept :])
    assert (rows.offset is None) == (theirs["offset"] is None)
    if rows.offset is not None:
        assert_close("model.matrix", rows.offset, theirs["offset"])


@pytest.mark.parametrize("formula", FORMULAS)
def test_formula(formula):
    assert_same_design(formula, SURVEY)


@pytest.mark.parametrize("name", ["pbc", "boys", "housevotes", "mixed"])
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ .^2"])
def test_real_table(name, formula):
    assert_same_design(formula, table(name).iloc[:, :9])


terms = st.recursive(
    st.sampled_from(["a", "log(b)", "f", "g", "o", "flag"]),
    lambda term: (
        st.builds("({} {} {})".format, term, st.sampled_from("+*:/"), term)
        | st.builds("({})^2".format, term)
    ),
    max_leaves=5,
)


@quick(150)
@given(terms, st.sampled_from(["", " - 1", " - a", " - f:g"]))
def test_generated_formula(term, removed):
    assert_same_design(f"y ~ {term} + c{removed}", SURVEY)
