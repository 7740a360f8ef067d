"""Outcomes, labels, rows left out, weights, clusters and identifiers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymisaem.errors import InputError
from pymisaem.tables.checks.screening import screen
from pymisaem.tables.design.training import build_design, design_from_arrays, guess_family

NAN = np.nan


def small(**changes):
    columns = {"y": [0, 1, 1, 0, 1], "a": [1, 4, NAN, 3, 2], "g": ["u", "v", "v", None, "u"]}
    return pd.DataFrame(columns | changes, index=[7, 7, 3, 1, 9])


def logistic(table, formula="y ~ .", **options):
    return build_design(formula, table, family="binomial", **options)


@pytest.mark.parametrize(
    ("y", "levels"),
    [
        ([False, True, True, False, True], ("FALSE", "TRUE")),
        ([1, 2, 2, 1, 2], ("1", "2")),
        ([-1.0, 1.0, 1.0, -1.0, 1.0], ("-1", "1")),
        (["alive", "Dead", "Dead", "alive", "Dead"], ("alive", "Dead")),
        (pd.Categorical(list("zaaza"), ["z", "unused", "a"]), ("z", "a")),
    ],
)
def test_the_second_level_is_the_event(y, levels):
    design = logistic(small(y=y))
    assert design.recipe.outcome_levels == levels
    assert_array_equal(design.rows.y, [0, 1, 1, 0, 1])
    (note,) = design.notes
    assert (note.message, note.warning) == (
        f"The event is y = {levels[1]!r}, against {levels[0]!r}.",
        False,
    )
    assert guess_family("y ~ .", small(y=y)) == "binomial"


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 1, 1, NAN, 1], "only one value, '1'"),
        ([0, 1, 9, 0, 1], "has '0', '1', '9'"),
        (list("abcab"), "has 'a', 'b', 'c'"),
        ([NAN] * 5, "No row is left.*outcome y is missing"),
    ],
)
def test_an_outcome_without_two_values_shows_them(y, message):
    with pytest.raises(InputError, match=message):
        logistic(small(y=y))


def test_linear_outcomes():
    for y in ([0, 1, 9, 0, 1], list("01901")):
        assert guess_family("y ~ .", small(y=y)) == "gaussian"
        assert_array_equal(
            build_design("y ~ a", small(y=y), family="gaussian").rows.y, [0, 1, 9, 0, 1]
        )
    with pytest.raises(InputError, match="must be numbers"):
        build_design("y ~ a", small(y=list("abcab")), family="gaussian")


def test_rows_left_out_are_counted_once_each_with_a_reason():
    table = pd.DataFrame(
        {
            "y": [0, 1, NAN, 1, 0, 1, NAN],
            "a": [1, 2, NAN, NAN, 5, 6, 7],
            "w": [1, 2, NAN, 1, 0, 3, 0],
            "site": ["q", "p", None, "r", "r", "q", "p"],
        }
    )
    design = logistic(table, weights="w", cluster="site", drop_empty_rows=True)
    assert design.recipe.names == ["a"]
    assert [note.message for note in design.notes] == [
        "2 of 7 rows were left out because the outcome y is missing.",
        "1 of 7 rows was left out because every covariate is missing.",
        "1 of 7 rows was left out because the weight is zero.",
    ]
    assert design.positions.tolist() == design.rows.index.tolist() == [0, 1, 5]
    assert (design.weights.tolist(), design.cluster.of_row.tolist()) == ([1, 2, 3], [0, 1, 0])
    assert_array_equal(design.all_rows.values, [table["a"]])
    assert len(logistic(table, "y ~ a").positions) == 5
    assert len(logistic(table, "y ~ 1", drop_empty_rows=True).positions) == 5


def test_a_row_is_empty_when_its_design_columns_are():
    assert logistic(small(), "y ~ a:g", drop_empty_rows=True).positions.tolist() == [0, 1, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 1, NAN, 1, 1]}, r"weight is missing in row 3 \(index 3\)"),
        ({"weights": [1, -1, 1, 1, 1]}, "weight is negative in row 2"),
        ({"weights": [1, np.inf, 1, 1, 1]}, "infinite in row 2"),
        ({"weights": [0] * 5}, "No row is left"),
        ({"weights": [1, 1]}, "2 values but the table has 5 rows"),
        ({"weights": pd.Series([1.0] * 5)}, "different index"),
        ({"weights": "A"}, "which weights= names. Did you mean 'a'"),
        ({"weights": 2.5}, "one value for each row"),
        ({"cluster": "g"}, "cluster is missing in row 4"),
        ({"cluster": [1] * 5}, "one cluster"),
        ({"formula": "y ~ g + offset(a)"}, "offset.* is missing in row 3"),
    ],
)
def test_bad_weights_clusters_and_offsets(options, message):
    with pytest.raises(InputError, match=message):
        logistic(small(), **options)


@pytest.mark.parametrize(
    ("a", "count"), [([NAN] * 5, "no"), ([None] * 5, "no"), ([1, *[NAN] * 4], "only one")]
)
@pytest.mark.parametrize("drop", [False, True])
def test_a_column_that_is_hardly_observed_is_named(a, count, drop):
    with pytest.raises(InputError, match=f"'a' has {count} observed value.*`- a`"):
        logistic(small(a=a), "y ~ a", drop_empty_rows=drop)


def test_unused_levels_go_and_a_lone_level_is_aliased():
    design = logistic(small(y=[0, 1, NAN, 0, 1], g=["v", "v", "u", None, "v"]))
    assert "dropped: 'u'" in design.notes[-1].message
    assert_array_equal(design.all_rows.values[1], [0, 0, NAN, NAN, 0])
    matrix, names = design.recipe.matrix(design.rows.values), design.recipe.names
    assert names == ["a", "gv"]
    assert screen(matrix, names, intercept=True, penalised=False).kept.tolist() == [True, False]


def test_odd_labels_are_kept_and_the_table_is_not_touched():
    table = small().set_axis([0, "durée (h)", 2], axis=1)
    before = table.copy()
    design = logistic(table, "`0` ~ .")
    assert design.recipe.names == ["`durée (h)`", "`2`v"]
    assert design.rows.index.tolist() == [7, 7, 3, 1, 9]
    assert design.rows is design.all_rows
    design.rows.values[:] = design.rows.y[:] = 0
    pd.testing.assert_frame_equal(table, before)


def test_names_that_clash():
    with pytest.raises(InputError, match="More than one column is named '1'"):
        logistic(small().set_axis(["y", 1, "1"], axis=1))
    with pytest.raises(InputError, match="both be named 'gv'"):
        logistic(small(gv=[1, 5, 2, 3, 3]))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("id", [f"p{k}" for k in range(60)]),
        ("name", [f"p{k}" for k in range(60)]),
        ("patient_id", [f"p{k // 2}" for k in range(60)]),
        ("id", np.arange(60) * 7 + 1000),
        ("PassengerId", np.arange(60)[::-1]),
    ],
)
def test_identifiers_caught_by_the_dot(name, values):
    table = pd.DataFrame({"y": np.arange(60) % 2, "a": np.sin(np.arange(60)), name: values})
    with pytest.raises(InputError, match=f"'{name}' looks like an identifier.*`- {name}`"):
        logistic(table)
    assert logistic(table, f"y ~ . - {name}").recipe.inputs == ("a",)
    assert logistic(table, f"y ~ . + {name}").recipe.inputs == ("a", name)


def test_real_covariates_are_not_taken_for_identifiers():
    k = np.arange(60)
    columns = {"lipid": k * 3, "COVID": k[::-1], "year": k + 1950, "arm_id": k % 3, "ID50": k / 7}
    table = pd.DataFrame({"y": k % 2, "site": [f"s{i % 25}" for i in k]} | columns)
    assert logistic(table).notes == ()
    assert [(n.kind, n.columns) for n in logistic(table.assign(X=k + 1)).notes] == [
        ("identifier", ("X",))
    ]


def test_arrays():
    X = np.array([[1, 2], [3, NAN], [5, 7.0]])
    design = design_from_arrays([[0], [1], [1]], X, family="binomial", intercept=False)
    assert (design.recipe.names, design.recipe.intercept) == (["X1", "X2"], False)
    assert_array_equal(design.rows.values, X.T)
    named = design_from_arrays([0, 1, 1], pd.DataFrame(X, columns=["y", "b"]), family="binomial")
    assert (named.recipe.names, named.rows.y.tolist()) == (["y", "b"], [0, 1, 1])
    assert design_from_arrays([0, 1, 1], X[:, :0], family="binomial").recipe.names == []


@pytest.mark.parametrize(
    ("y", "X", "message"),
    [
        ([0, 1], np.ones((3, 2)), "2 values but the table has 3 rows"),
        (np.ones((3, 2)), np.ones((3, 2)), "one value for each row"),
        (small()["y"][::-1], small()[["a"]], "different index"),
        (small()["y"], small(), "also a column of X"),
        ([0, 1], np.ones((2, 2, 2)), "3 dimensions"),
        ([0, 1], "table.csv", "read_table"),
        ([0, 1], None, "must be a DataFrame"),
        ([0, 1], {"a": [1, 2], "b": [1]}, "equal length"),
        ([], np.ones((0, 2)), "no rows"),
    ],
)
def test_bad_arrays(y, X, message):
    with pytest.raises(InputError, match=message):
        design_from_arrays(y, X, family="binomial")


def test_an_identifier_past_the_limit_on_levels_gets_the_same_advice():
    table = pd.DataFrame({"y": np.arange(900) % 2, "id": [f"p{k}" for k in range(900)]})
    with pytest.raises(InputError, match=r"900 levels.*`- id`"):
        logistic(table)
