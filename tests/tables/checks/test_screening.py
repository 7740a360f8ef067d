"""Aliased columns, with and without complete rows."""

import numpy as np
import pytest

from pymisaem.errors import InputError
from pymisaem.tables.checks.screening import screen
from pymisaem.tables.design.training import build_design
from tests.helpers import table

NAN = np.nan


def screened(matrix, **options):
    names = [f"x{j}" for j in range(len(matrix))]
    return screen(
        np.array(matrix, dtype=float), names, **{"intercept": True, "penalised": False} | options
    )


def dropped(matrix, **options):
    return np.flatnonzero(~screened(matrix, **options).kept).tolist()


def normal(columns, rows, seed=0):
    return np.random.default_rng(seed).normal(size=(columns, rows))


def holes(matrix, rate, seed=1):
    return np.where(np.random.default_rng(seed).random(np.shape(matrix)) < rate, NAN, matrix)


@pytest.mark.parametrize(
    ("name", "messages"),
    [
        ("sleep", ["Column 'Sleep' is a linear combination of 'NonD', 'Dream'"]),
        ("boys", []),
        ("pbc", []),
        ("housevotes", []),
        ("paper_heavy", []),
    ],
)
def test_reference_tables(name, messages):
    design = build_design("y ~ .", table(name), family="binomial")
    matrix = design.recipe.matrix(design.rows.values)
    result = screen(matrix, design.recipe.names, intercept=True, penalised=False)
    assert [note.message.partition(", so")[0] for note in result.notes] == messages
    assert (~result.kept).sum() == len(messages)


@pytest.mark.parametrize("rate", [0, 0.1, 0.4])
def test_the_later_column_goes(rate):
    a, b, c = normal(3, 600)
    dummies = np.eye(3)[np.arange(600) % 3].T
    matrix = holes([a, 0 * a + 0.1, 3 - 2 * a, b + c, b, c, *dummies], rate)
    result = screened(matrix)
    assert [(note.kind, note.columns) for note in result.notes] == [
        ("aliased", (name,)) for name in ("x1", "x2", "x5", "x8")
    ]
    assert "combination of 'x3', 'x4'" in result.notes[2].message


def test_scale_does_not_matter():
    a, b, c = normal(3, 200)
    matrix = [1.7e9 + 10 * a, 1e-9 * b, 1e200 * c, 0.9998 * b + 0.02 * normal(1, 200, seed=5)[0]]
    assert dropped(holes(matrix, 0.1)) == []
    assert dropped(holes([*matrix, a + b], 0.1)) == [4]


def test_powers_of_a_year_are_kept_and_a_rounded_sum_is_not():
    year = np.arange(1990.0, 2030.0)
    assert dropped([year, year**2, year**3]) == []
    a, b = normal(2, 100)
    assert dropped(np.float32([a, b, a + b])) == [2]


def test_without_an_intercept_nothing_is_centred():
    a, b = normal(2, 50)
    assert dropped([0 * a + 1, a, 0 * a, a + 2], intercept=False) == [2, 3]
    assert dropped([a, a + 2, b > 0], intercept=False) == []
    assert dropped([a, b > 0, b <= 0], intercept=False) == []


def test_a_relation_that_fails_outside_the_complete_rows_does_not_count():
    a, b = normal(2, 100)
    copy, dummy = a.copy(), np.zeros(100)
    copy[77] += 1
    b[70:] = NAN
    dummy[90:] = 1
    assert dropped([a, b, copy, dummy]) == []


def test_a_relation_hidden_in_the_complete_rows_is_found():
    a, b = normal(2, 100)
    b[70:] = NAN
    dummy = np.arange(100) >= 90
    assert dropped([dummy, a, b, a + dummy]) == [3]


def test_too_few_shared_rows_prove_nothing():
    a, b = normal(2, 60)
    a[31:], b[:29] = NAN, NAN
    assert dropped([a, b]) == []


@pytest.mark.parametrize("weights", [[], [2], [1, 1], [1, 0.001], [1, -1, 1, 1, 2]])
@pytest.mark.parametrize("seed", range(3))
def test_with_no_complete_row(weights, seed):
    matrix = normal(30, 500, seed) + normal(1, 500, seed + 10) * seed
    if weights:
        matrix[20] = weights @ matrix[[3, 8, 11, 14, 19][: len(weights)]]
    matrix = holes(matrix, 0.3, seed)
    assert np.isnan(matrix).any(axis=0).all()
    assert dropped(matrix) == [20] * bool(weights)


def test_more_columns_than_rows():
    matrix = normal(30, 20)
    with pytest.raises(InputError, match=r"coefficients \(31\) than rows \(20\).*lambda_"):
        screened(matrix)
    matrix[0, 0] = NAN
    matrix[[5, 6, 7]] = matrix[0], matrix[1], np.ones(20)
    assert dropped(matrix, penalised=True) == [5, 7]


def test_a_ridge_keeps_relations_among_complete_columns_only():
    a, b, c = normal(3, 80)
    c = holes(c, 0.2)
    assert dropped([a, b, a + b, c, 2 * c, 0 * a], penalised=True, keep_collinear=True) == [4, 5]


def test_columns_never_observed_together():
    a, b, c = normal(3, 40)
    a[25:], c[:25] = NAN, NAN
    result = screened([a, b, c, a * c])
    assert (result.kept.tolist(), result.unpaired) == ([True, True, True, False], [(0, 2)])
    assert "'x3' is observed in fewer than two rows" in result.notes[0].message
    assert (result.notes[1].kind, result.notes[1].columns) == ("unpaired", ("x0", "x2"))


def test_no_columns():
    assert dropped(np.empty((0, 5))) == []
