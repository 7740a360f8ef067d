"""R's names for the levels of cut() and factor(), and models saved with other spellings."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymisaem as pm
from pymisaem.tables.design.training import build_design

TABLE = {"y": [1.0, 4, 2], "z": [1.0, 7, 9], "x": [1e5, 110000, 1e6], "k": [100000, 110000, 10**6]}


# From levels() in R 4.2.2, with k an integer vector.
@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("cut(z, c(0, 5, Inf))", ("(0,5]", "(5,Inf]")),
        ("cut(z, c(0, 5, Inf), right=FALSE, include.lowest=TRUE)", ("[0,5)", "[5,Inf]")),
        ("cut(z, c(-Inf, 5, Inf))", ("(-Inf,5]", "(5, Inf]")),
        ("factor(x)", ("1e+05", "110000", "1e+06")),
        ("factor(k)", ("100000", "110000", "1000000")),
        ("ordered(-k * 1)", ("-1e+06", "-110000", "-1e+05")),
        ("factor(as.integer(x))", ("100000", "110000", "1000000")),
        ("factor(z, labels=c(1e5, 2, 1e-4))", ("1e+05", "2", "1e-04")),
        ("factor(z, labels=99999:100001)", ("99999", "100000", "100001")),
    ],
)
def test_levels_are_named_as_in_r(term, levels):
    design = build_design(f"y ~ {term}", TABLE, family="gaussian")
    assert design.recipe.variables[0].levels == levels
    retyped = TABLE | {"x": TABLE["k"], "k": np.array(TABLE["x"])}
    assert_allclose(design.recipe.encode(retyped).values, design.rows.values)


def test_a_model_saved_with_other_spellings_keeps_them_and_its_answers(tmp_path):
    """Version 0.1.0 wrote the file, and made these predictions."""
    fit = pm.load(Path(__file__).with_name("old_level_names.json"))
    fit.save(tmp_path / "again.json")
    new = {"z": [1, 7, None], "u": [7, 1, 7], "a": [1e5, 2e5, 2e5], "b": [1e6, 1e5, 1e6]}
    for model in fit, pm.load(tmp_path / "again.json"):
        assert {"cut(z, c(0, 5, Inf))(5, Inf]", "factor(a)200000"} < set(model.coefficients.index)
        expected = [11.18800092473208, 12.180347149634045, 14.581171219613982]
        assert_allclose(model.predict(new), expected, rtol=1e-12)
