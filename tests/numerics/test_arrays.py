import numpy as np
import pytest

from pymisaem.numerics.arrays import inner


# Around the lengths at which the sum is cut into runs, with and without rows left over.
@pytest.mark.parametrize("rows", [0, 1, 2499, 2500, 2501, 5000, 7507])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_long_sum_of_products_counts_every_row_once(rows, order):
    rng = np.random.default_rng(rows)
    left, right = (rng.integers(1, 10, (lines, rows)) for lines in (16, 25))
    found = inner(left.astype(float, order=order), right.astype(float, order=order))
    np.testing.assert_array_equal(found, left @ right.T)
