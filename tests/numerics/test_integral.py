import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.special import expit, log_expit

from pymisaem.numerics.integral import logistic_normal


def reference(mean, sd):
    """log L and four derivative ratios, by a fine trapezoid rule in 40-digit arithmetic."""
    grid = np.linspace(mean - 14 * sd, mean + sd * sd + 14 * sd, 20_001)

    def window(logs):
        inside = grid[logs > logs.max() - 55]
        return inside[0] - 1e-2 * sd, inside[-1] + 1e-2 * sd

    gaussian = -0.5 * ((grid - mean) / sd) ** 2
    if mean > 0:  # the derivatives' mass can lie far left of L's own
        grid = 2 * mean - grid[::-1]
        gaussian = gaussian[::-1]
    low, high = window(gaussian + log_expit(grid if mean <= 0 else -grid))
    with localcontext(prec=40):
        step = Decimal(min(0.35, sd / 2))
        z, dz = (Decimal(low) - Decimal(mean)) / Decimal(sd), step / Decimal(sd)
        # Along the nodes the odds are geometric, and so are the ratios of the Gaussian's weights.
        odds, growth = Decimal(low).exp(), step.exp()
        weight = dz * (-z * z / 2).exp() / Decimal(math.tau).sqrt()
        ratio, decay = (-z * dz - dz * dz / 2).exp(), (-dz * dz).exp()
        sums = [0] * 5
        for _ in range(int((high - low) / float(step)) + 2):
            q = 1 / (1 + odds)
            p = odds * q
            terms = [p if mean <= 0 else q, p * q, p * q * (q - p), p * q * (1 - 6 * p * q)]
            terms.append(p * q * (q - p) * (1 - 12 * p * q))
            sums = [total + weight * term for total, term in zip(sums, terms, strict=True)]
            odds, weight, ratio = odds * growth, weight * ratio, ratio * decay
        value = sums[0] if mean <= 0 else 1 - sums[0]
        return float(value.ln()), np.array([float(total / value) for total in sums[1:]])


# Each rule is tried at both ends of its range, where it is weakest.
@pytest.mark.parametrize(
    "sd", [1e-3, 0.7, 0.701, 1.5, 1.501, 2.6, 2.601, 4.5, 4.501, 8, 8.001, 100]
)
def test_value_and_derivatives_match_high_precision_quadrature(sd):
    means = [-700.0, -90.0, -40.5, -7.3, -0.9, 0.01, 3.1, 35.0, 340.0, 700.0]
    log_value, ratios = logistic_normal(np.array(means), np.full(len(means), sd**2), order=4)
    for k, mean in enumerate(means):
        expected_log, expected = reference(mean, sd)
        assert log_value[k] == pytest.approx(expected_log, abs=1e-10, rel=0)
        np.testing.assert_allclose(ratios[:2, k], expected[:2], rtol=1e-9, atol=0)
        # The third and fourth, which only the information uses, cross zero: judge them by L'.
        np.testing.assert_allclose(ratios[2:, k], expected[2:], rtol=0, atol=1e-9 * expected[0])


def test_no_variance_gives_the_logistic_function():
    mean = np.array([-800.0, -3.0, 0.0, 2.0, 800.0])
    log_value, ratios = logistic_normal(mean, np.zeros(5))
    np.testing.assert_allclose(log_value, log_expit(mean), atol=1e-15)
    np.testing.assert_allclose(ratios[0], expit(-mean), rtol=1e-14)
    np.testing.assert_allclose(ratios[1], expit(-mean) * (1 - 2 * expit(mean)), atol=1e-15)


def test_stays_finite_where_the_value_underflows():
    log_value, ratios = logistic_normal(np.array([-5e3, -1e6, 1e6]), np.array([1e4, 1e7, 1e7]))
    assert log_value[0] == pytest.approx(reference(-5e3, 100.0)[0], abs=1e-9, rel=0)
    assert np.isfinite(log_value).all()
    assert np.isfinite(ratios).all()
