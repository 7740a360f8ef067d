import numpy as np
import pytest

from pymisaem.numerics.rstream import RStream, uniform_at
from tests.helpers import recorded


@pytest.mark.parametrize(("seed", "draws"), recorded("results")["draws"].items())
def test_gives_the_draws_of_r(seed, draws):
    stream = RStream(int(seed))
    np.testing.assert_allclose(stream.uniform(3), draws["runif3"], rtol=1e-13)
    np.testing.assert_allclose(stream.normal(3), draws["then_rnorm3"], rtol=1e-13)


def test_draws_do_not_depend_on_how_they_are_asked_for():
    whole, pieces, skipping = RStream(7).normal(1000), RStream(7), RStream(7)
    np.testing.assert_array_equal(np.hstack([pieces.normal(k) for k in (1, 0, 311, 688)]), whole)
    skipping.skip(2 * 700)
    np.testing.assert_array_equal(skipping.normal(300), whole[700:])


def test_uniforms_stay_inside_the_unit_interval():
    low, high = uniform_at(np.array([0, 2**32 - 1]), np.arange(2))
    assert low == 0.5 / (2**32 - 1)
    assert high < 1
