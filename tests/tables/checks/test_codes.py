"""Numbers that stand for missing, and real ones that resemble them."""

import numpy as np
import pytest

from pymisaem.tables.checks.codes import find_codes

RNG = np.random.default_rng(0)
BMI, AGE = RNG.normal(27, 4, 1000).round(1), RNG.integers(18, 96, 1000)
SKEWED, SCALE = RNG.lognormal(5, 1, 1000).round(), RNG.integers(1, 6, 1000)


@pytest.mark.parametrize(
    ("column", "added"),
    [
        (BMI, [999]),
        (BMI, [999] * 2),
        (BMI, [999] * 2000),
        (BMI, [99] * 5),
        (BMI, [99.9] * 5),
        (BMI, [-1] * 5),
        (BMI, [0] * 20),
        (BMI, [500] * 5),
        (BMI, [997, 998, 998, 999]),
        (BMI, [-99, -99, 999, 999]),
        (AGE, [99] * 120),
        (SKEWED, [-9, -8, -9]),
        (SKEWED, [999] * 30),
        (SCALE, [9] * 10),
        (SCALE, [8, 9] * 10),
        (SCALE % 2, [9] * 10),
        (np.tile(BMI, 100), [999] * 2),
    ],
)
def test_codes_are_found(column, added):
    assert find_codes(np.concatenate([column, added, [np.nan]])) == sorted(set(added))


@pytest.mark.parametrize(
    "column",
    [
        BMI,
        np.append(AGE, [99, 99]),
        np.append(SKEWED, 999),
        np.minimum(SKEWED, 600),
        np.where(SCALE > 2, SKEWED, 0),
        2 * (SCALE % 3) + 4,
        SCALE - 2,
        2 * (SCALE % 2) - 1,
        RNG.integers(1, 100, 1000),
        np.append(RNG.poisson(1, 1000), [9, 9]),
    ],
)
def test_ordinary_columns_have_none(column):
    assert find_codes(column.astype(float)) == []
