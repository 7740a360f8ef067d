"""Formulas that are wrong, hostile or huge."""

import contextlib
import random
import re

import numpy as np
import pandas as pd
import pytest

from pymisaem.errors import InputError
from pymisaem.tables import limits
from pymisaem.tables.design.training import build_design
from pymisaem.tables.expressions.evaluate import FUNCTIONS
from pymisaem.tables.formula.terms import expand
from tests.tables.judge import small_table

TABLE = small_table()


def design(formula, table=TABLE):
    return build_design(formula, table, family="gaussian")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "needs an outcome"),
        ("~ a", "needs an outcome"),
        (None, "must be text"),
        ("y ~", "found the end"),
        ("y ~ a ~ b", "found '~'"),
        ("y ~ my var", "back-quotes"),
        ("y ~ `a", "never closed"),
        ("y ~ log(b", "expected ',' or ')'"),
        ("y ~ a$b", "'$' has no meaning"),
        ("y ~ 2*a", "inside I()"),
        ("y ~ 1:a", "no term to interact with"),
        ("y ~ 'a'", "back-quotes: `a`"),
        ("y ~ a^0.5", "write I(x^p)"),
        ("y ~ a + (1 | g)", "random effects"),
        ("y ~ y + a", "cannot also be a term"),
        ("y ~ 0", "nothing to fit"),
        ("y ~ a:offset(w)", "cannot be part of an interaction"),
        ("y ~ a - offset(w)", "cannot be removed"),
        ("y ~ I(offset(w))", "term of its own"),
        ("y ~ offset(g)", "needs numbers"),
        ("y ~ my_var", "Did you mean 'my var'?"),
        ("y ~ . - A", "Did you mean 'a'?"),
        ("y ~ np.log(b)", "Did you mean 'log'?"),
        ("y ~ C(g)", "Did you mean 'factor'?"),
        ("y ~ log(b, bas=2)", "takes the arguments x, base"),
        ("y ~ log(g)", "needs numbers"),
        ("y ~ log(.)", "Name the column"),
        ("y ~ I(2)", "same in every row"),
        ("y ~ I(0 < a < 1)", "cannot be chained"),
        ("y ~ I(g > 'a')", "ordered factor"),
        ("y ~ I(g == 'c')", "Did you mean 'C'?"),
        ("y ~ I(k == c(1, 2))", "only after %in%"),
        ("y ~ ifelse(1 > 0, a, b)", "must use a column"),
        ("y ~ poly(k, 4)", "less than the number of distinct values"),
        ("y ~ log(poly(w, 2))", "must stand alone"),
        ("y ~ scale(w * 1e300)", "overflow"),
        ("poly(y, 2) ~ a", "several columns"),
        ("y ~ factor(k, levels=1:3)", "leave out '10'"),
        ("y ~ relevel(f, 'q')", "not among the levels"),
        ("y ~ cut(w, c(1, 1, 5))", "distinct numbers"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(InputError, match=re.escape(message)):
        design(formula)


def test_a_syntax_error_points_at_the_token():
    with pytest.raises(InputError) as caught:
        design("y ~ a + * b")
    assert str(caught.value).splitlines()[1:] == ["  y ~ a + * b", "          ^"]


@pytest.mark.parametrize(
    "code",
    [
        "__import__('pathlib').Path('made').touch()",
        "__import__('os')",
        "open('made', 'w')",
        "I(a.__class__)",
        "I((a).real)",
        "{open('made', 'w')}",
        "a + b - open('made', 'w')",
    ],
)
def test_python_is_refused_and_does_not_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        design(f"y ~ {code}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(" * 5000 + "a" + ")" * 5000, "nested more than"),
        ("-" * 5000 + "a", "nested more than"),
        ("I(a" + "^a" * 5000 + ")", "nested more than"),
        ("a + " * 30_000 + "a", "characters; the limit"),
        ("*".join(f"I(a + {k})" for k in range(40)), "too many terms"),
        ("(. + I(a + 1) + I(a + 2))^1e300", "too many terms"),
        ("poly(w, 1e9)", "whole degree from 1"),
        ("cut(w, 1e9)", "or a count from 2"),
        ("I(k %in% 1:1e12)", "values at most"),
        ("factor(a):factor(b):factor(w)", "limit of 2,000 columns"),
    ],
    ids=lambda text: text[:20],
)
def test_limits(terms, message):
    with pytest.raises(InputError, match=message):
        design(f"y ~ {terms}")


def test_limit_on_levels():
    table = pd.DataFrame({"y": np.arange(2000.0), "g": np.arange(2000) % (limits.MAX_LEVELS + 1)})
    with pytest.raises(InputError, match="501 levels; the limit is 500"):
        design("y ~ factor(g)", table)


def test_the_longest_and_deepest_formulas_allowed_work():
    names = [f"x{j}" for j in range(limits.MAX_COLUMNS)]
    assert len(expand("y ~ " + " + ".join(names), ()).terms) == len(names)
    term = "w"
    for _ in range(limits.MAX_NESTING - 4):
        term = f"abs({term}^1 %% 2 * 1 + 1 > 0 & TRUE | FALSE)"
    assert (design(f"y ~ {term}").rows.values == 1).all()


def test_any_text_gives_a_design_or_an_input_error():
    rng = random.Random(0)
    leaves = [*"abgflok.", "1", "2", "-1", "1e400", "NA", "TRUE", "'a'", "c()", "1:2", "poly(w,2)"]
    operators = [*"+-*/^:<&|,~=(`", "==", "%in%", "%%"]

    def noise(depth):
        if depth == 0:
            return rng.choice(leaves)
        parts = [noise(rng.randrange(depth)) for _ in range(rng.choice([1, 1, 2, 2, 3]))]
        joint = rng.choice([",", rng.choice(operators)])
        return f"{rng.choice([*FUNCTIONS, 'offset', ''])}({joint.join(parts)})"

    built = 0
    for _ in range(2000):
        with contextlib.suppress(InputError):
            result = design(f"y ~ {noise(rng.choice([1, 1, 2]))}")
            assert not np.isinf(result.recipe.matrix(result.rows.values)).any()
            built += 1
    assert built > 100
