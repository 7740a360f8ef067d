"""New data at prediction, and a recipe in storage."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymisaem.errors import InputError
from pymisaem.tables.design.storage import dump_recipe, restore_recipe
from pymisaem.tables.design.training import build_design, design_from_arrays

NAN = np.nan
TABLE = pd.DataFrame(
    {
        "y": ["no", "yes", "yes"],
        "a": [1.0, 3.0, 5.0],
        "k": [1, 2, 3],
        "g": pd.Categorical([1, 2, 2]),
        "l": [True, False, True],
    }
)
RECIPE = build_design("y ~ l + scale(a) + factor(k) + g", TABLE, family="binomial").recipe
ROW = {"a": 7, "k": 3, "g": 2, "l": True}


@pytest.mark.parametrize(
    "data",
    [
        ROW,
        [ROW],
        pd.Series(ROW),
        {"l": ["True"], "g": ["2"], "k": ["3"], "a": ["7"], "extra": [[1]]},
        {"l": 1, "g": 2.0, "k": 3.0, "a": 7.0},
        {"l": "TRUE", "g": "2.0", "k": "3.0", "a": 7.0},
        pd.DataFrame([ROW]).astype("category"),
        pd.DataFrame([[0, 0, *ROW.values()]], columns=["z", "z", *ROW]),
        np.array([[7, 3, 2, 1]]),
        [7, 3, 2, 1],
    ],
)
def test_one_row_in_any_form(data):
    assert_array_equal(RECIPE.encode(data).values, [[1], [2], [2], [1]])


@pytest.mark.parametrize("blank", [None, NAN, pd.NA, pd.NaT])
def test_nothing_observed(blank):
    rows = RECIPE.encode(pd.DataFrame({name: [blank] * 2 for name in ROW}, index=["p", "p"]))
    assert np.isnan(rows.values).all()
    assert np.isnan(RECIPE.matrix(rows.values)).all()
    assert rows.index.tolist() == ["p", "p"]


def test_no_rows():
    assert RECIPE.matrix(RECIPE.encode(TABLE[:0]).values).shape == (5, 0)


@pytest.mark.parametrize(("name", "variable"), [("k", 2), ("g", 3), ("l", 0)])
def test_a_level_never_seen(name, variable):
    with pytest.raises(InputError, match=f"Level '9' of .*{name}.*row 1.*unseen=\"missing\""):
        RECIPE.encode(ROW | {name: 9})
    values = RECIPE.encode(ROW | {name: 9}, unseen="missing").values
    assert np.flatnonzero(np.isnan(values)).tolist() == [variable]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"A": 1, "k": 1, "g": 1, "l": True}, {}, "no column 'a'.*Did you mean 'A'.*NaN"),
        (ROW | {"a": "<0.5"}, {}, "'a' should hold numbers"),
        (ROW | {"a": np.inf}, {}, "infinite"),
        (np.ones((2, 3)), {}, "3 unnamed columns, but the model uses 4"),
        (TABLE[["a", "a", "k", "g", "l"]], {}, "More than one column is named 'a'"),
        (ROW, {"unseen": "drop"}, "unseen must be"),
        (ROW, {"outcome": True}, "no column 'y', which holds the outcome"),
        (ROW | {"y": "Yes"}, {"outcome": True, "unseen": "missing"}, "Level 'Yes' of 'y'"),
    ],
)
def test_bad_new_data(data, options, message):
    with pytest.raises(InputError, match=message):
        RECIPE.encode(data, **options)


def test_the_outcome_is_coded_as_in_training():
    assert_array_equal(
        RECIPE.encode(TABLE.assign(y=["yes", None, "yes"]), outcome=True).y, [1, NAN, 1]
    )


def test_an_offset_must_be_known():
    recipe = build_design("y ~ l + offset(2 * a)", TABLE, family="binomial").recipe
    assert recipe.encode(ROW).offset == 14
    with pytest.raises(InputError, match="is missing in row 1"):
        recipe.encode(ROW | {"a": None})


def test_a_model_of_one_column_reads_a_vector_as_rows():
    recipe = design_from_arrays([0, 1, 1], [1.0, 2.0, 4.0], family="binomial").recipe
    for data in ([5, 6], np.array([5, 6]), pd.Series([5, 6]), pd.DataFrame([5, 6])):
        assert_array_equal(recipe.encode(data).values, [[5, 6]])


def test_a_product_that_overflows_is_named():
    recipe = build_design("y ~ a:k", TABLE, family="binomial").recipe
    with pytest.raises(InputError, match="a:k overflows"):
        recipe.matrix(np.full((2, 1), 1e200))


def test_pickle():
    assert_array_equal(pickle.loads(pickle.dumps(RECIPE)).encode(ROW).values, [[1], [2], [2], [1]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formula": "y ~ __import__('os')"}, "not a function that formulas know"),
        ({"formula": "y ~ I(a.__class__)"}, "damaged"),
        ({"version": 99}, "Upgrade pymisaem"),
        ({"learned": {"scale(a)": [NAN, 1], "factor(k)": ["1", "2", "3"]}}, "not finite"),
        ({"outcome_levels": ["yes", "no"]}, "levels do not match"),
    ],
)
def test_a_changed_recipe_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        restore_recipe(dump_recipe(RECIPE) | change)


def test_damage_anywhere_is_refused():
    stored = dump_recipe(RECIPE)

    def paths(node, path=()):
        yield path
        if isinstance(node, dict | list):
            for key in node if isinstance(node, dict) else range(len(node)):
                yield from paths(node[key], (*path, key))

    for *path, last in list(paths(stored))[1:]:
        damaged = parent = copy.deepcopy(stored)
        for key in path:
            parent = parent[key]
        parent[last] = {"junk": None}
        with pytest.raises(InputError, match="damaged"):
            restore_recipe(damaged)
