"""Levels that are not levels, R's NA in disguise, and booleans where numbers belong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymisaem as pm
from pymisaem.tables.design.training import build_design

NA = -(2**31)


def read(column, terms="x"):
    table = {"y": np.arange(len(column)) ** 2.0, "x": column}
    return build_design(f"y ~ {terms}", table, family="gaussian")


def warned(*arguments):
    return [note.kind for note in read(*arguments).notes if note.warning]


@pytest.mark.parametrize("store", [list, pd.Categorical])
@pytest.mark.parametrize(
    ("levels", "kind"),
    [
        (["0", "1", "UNK", "NASK"], "blank_level"),
        (["1", "2", "NI", "ND"], "blank_level"),
        (["no", "yes", "Yes"], "similar_levels"),
        (["no", "yes", "yes "], "similar_levels"),
        (["no", "yes", "yes."], "similar_levels"),
        (["M", "F", "male"], "similar_levels"),
        (["non-smoker", "Nonsmoker", "smoker"], "similar_levels"),
        (["caf\u00e9", "cafe\u0301", "tea"], "similar_levels"),
    ],
)
def test_levels_that_are_not_levels(levels, kind, store):
    assert warned(store(levels)) == warned(store(levels), "factor(x)") == [kind]


@pytest.mark.parametrize("word", ["Unknown", "n/a", "Don't know", "not recorded", "-99"])
def test_a_word_for_missing_is_warned_of_until_it_is_declared_a_level(word):
    levels = ["no", "yes", word]
    assert warned(levels) == ["blank_level"]
    assert warned(levels, "factor(x)") == warned(pd.Categorical(levels)) == []


@pytest.mark.parametrize(
    "levels",
    [
        ["AA", "Aa", "aa"],
        ["A+", "A-", "AB+", "O-"],
        ["none", "mild", "other", "missing"],
        ["NI", "ND", "US"],
        ["Na", "K", "N"],
        ["1-2", "12", "T1", "T1a"],
        ["-", "+", "++"],
    ],
)
def test_ordinary_levels_are_silent(levels):
    assert read(levels).notes == ()


def test_codes_that_are_one_number_are_warned_of():
    assert warned(["250.1", "250.10", "401.9"]) == ["converted"]
    assert warned(["250.1", "250.2", "401.9"]) == []


@pytest.mark.parametrize(
    "column",
    [
        np.int32([3, NA, 1]),
        np.int64([3, -(2**63), 1]),
        np.array([3.0, NA, 1]),
        pd.array([3, NA, 1], dtype="Int32"),
        pd.Series([3, NA, 1], dtype=object),
    ],
)
def test_integer_na_from_r_is_missing(column):
    design = read(column, "x + I(x^2)")
    assert_array_equal(design.rows.values, [[3, np.nan, 1], [9, np.nan, 1]])
    assert [(note.kind, note.columns) for note in design.notes] == [("r_missing", ("x",))]
    with pytest.warns(pm.MisaemWarning, match="R's NA"):
        assert_array_equal(design.recipe.encode({"x": column}).values, design.rows.values)


def test_integer_na_from_r_is_no_level():
    assert read(pd.Categorical([3, NA, 1])).recipe.names == ["x3"]
    assert read(np.int32([3, NA, 1]), "factor(x)").recipe.names == ["factor(x)3"]


@pytest.mark.parametrize(
    "new", [True, [False], [1.5, True], ["1", "TRUE"], pd.array([None, True], dtype="boolean")]
)
def test_a_boolean_is_no_number_at_prediction(new):
    with pytest.raises(pm.InputError, match=r"'x' held numbers in training.*NA_real_"):
        read([1.0, 0, 2]).recipe.encode({"x": new})


def test_a_boolean_outcome_and_an_empty_boolean_column_are_fine():
    recipe = build_design("y ~ x", {"y": [0, 1], "x": [1, 2]}, family="binomial").recipe
    rows = recipe.encode({"y": [True], "x": pd.array([None], dtype="boolean")}, outcome=True)
    assert rows.y == 1
    assert np.isnan(rows.values).all()
