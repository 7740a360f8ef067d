"""The logistic-normal integral L(m, v) = E sigma(m + sqrt(v) Z), with its derivatives in m.

Both rules are trapezoid rules, whose error falls as exp(-2 pi d / step) for an integrand that
is analytic within d of the real line. A narrow Gaussian is integrated over its own noise Z. A
wide one is integrated over the logistic's noise, which takes the same nodes at any width.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import log_ndtr

from pymisaem.numerics.arrays import Floats

# Row k holds the k-th derivative of sigma as a polynomial in sigma, from the first power up.
_DERIVATIVES = np.array(
    [
        [1, 0, 0, 0, 0],
        [1, -1, 0, 0, 0],
        [1, -3, 2, 0, 0],
        [1, -7, 12, -6, 0],
        [1, -15, 50, -60, 24],
    ],
    dtype=float,
)
_NODES_AT_ONCE = 2**17  # keeps the work arrays in cache


class _NarrowRule:
    """The trapezoid rule in Z, for standard deviations from `narrowest` to `widest`."""

    def __init__(self, narrowest: float, widest: float, step: float) -> None:
        self.narrowest, self.widest, self.step = narrowest, widest, step
        # Below zero the integrand falls as exp(sd z) times the density. Far in L's left tail it
        # is a Gaussian centred on the standard deviation.
        low, high = np.sqrt(narrowest**2 + 62) - narrowest, 7.1 + widest
        self.nodes = step * np.arange(-np.ceil(low / step), np.ceil(high / step) + 1)
        self.weights = step * np.exp(-0.5 * self.nodes**2) / np.sqrt(2 * np.pi)
        self.hermite_weights = hermevander(self.nodes, 4).T * self.weights

    def __call__(self, mean: Floats, sd: Floats, order: int) -> tuple[Floats, Floats]:
        # exp(-sd z) is geometric along the nodes, so doubling fills it from two exponentials.
        size, filled = len(self.nodes), 1
        work = np.empty((size, len(mean)))
        work[0], ratio = np.exp(sd * -self.nodes[0]), np.exp(sd * -self.step)
        while filled < size:
            count = min(filled, size - filled)
            np.multiply(work[:count], ratio, out=work[filled : filled + count])
            filled, ratio = 2 * filled, ratio * ratio
        odds = np.exp(mean)
        work += odds
        scaled = np.reciprocal(work, out=work)  # sigma / exp(m), which cannot underflow
        if self.narrowest:
            # By parts, a derivative in m is the same sum with Hermite weights, over a power of sd.
            values = self.hermite_weights[: order + 1] @ scaled
            for k in range(1, order + 1):
                values[k:] /= sd
            return mean, values
        # That division would magnify rounding near sd = 0, so there sigma is differentiated.
        powers = np.empty((order + 1, len(mean)))
        powers[0] = self.weights @ scaled
        power, factor = scaled, odds
        for k in range(1, order + 1):
            power = np.multiply(power, scaled, out=None if k == 1 else power)
            np.multiply(self.weights @ power, factor, out=powers[k])
            factor = factor * odds
        return mean, _DERIVATIVES[: order + 1, : order + 1] @ powers


class _WideRule:
    """The trapezoid rule in the logistic's noise t, of the normal probability of m - t."""

    widest = np.inf
    nodes = 0.6 * np.arange(-100, 101)
    weights = 0.6 * 0.25 / np.cosh(nodes / 2) ** 2

    def __call__(self, mean: Floats, sd: Floats, order: int) -> tuple[Floats, Floats]:
        # Left of -v/2 the mass leaves the nodes: L(m) = exp(m + v/2) L(-m - v) brings it back.
        variance = sd * sd
        far = mean < -0.5 * variance
        centre = np.where(far, -mean - variance, mean)
        z = (centre - self.nodes[:, None]) / sd
        peak = -0.5 * (np.minimum(centre, 0.0) / sd) ** 2  # factored out against underflow
        values = np.empty((order + 1, len(mean)))
        values[0] = self.weights @ np.exp(log_ndtr(z) - peak)
        hermite, before = np.exp(-0.5 * z * z - peak) / np.sqrt(2 * np.pi), np.zeros(1)
        for k in range(1, order + 1):
            values[k] = (self.weights @ hermite) / sd**k
            hermite, before = -z * hermite - (k - 1) * before, hermite
        reflected = values[:, far]
        for k in range(1, order + 1):  # Leibniz's rule, as repeated differences
            reflected[k:] = reflected[k - 1 : -1] - reflected[k:]
        values[:, far] = reflected
        return peak + np.where(far, mean + 0.5 * variance, 0.0), values


_RULES: tuple[_NarrowRule | _WideRule, ...] = (
    _NarrowRule(0.0, 0.7, 0.58),
    _NarrowRule(0.7, 1.5, 0.33),
    _NarrowRule(1.5, 2.6, 0.2),
    _NarrowRule(2.6, 4.5, 0.115),
    _NarrowRule(4.5, 8.0, 0.062),
    _WideRule(),
)
_WIDEST = np.array([rule.widest for rule in _RULES[:-1]])


def logistic_normal(mean: Floats, variance: Floats, order: int = 2) -> tuple[Floats, Floats]:
    """Return log L, and L's derivatives in the mean divided by L.

    Parameters
    ----------
    mean, variance : ndarray of shape (n,)
        The Gaussian's moments. A variance may be zero.
    order : int
        The highest derivative wanted, at most 4.

    Returns
    -------
    log_value : ndarray of shape (n,)
    ratios : ndarray of shape (order, n)
    """
    spread = np.flatnonzero(variance > 0)
    if len(spread) == len(mean):
        return _integrate(mean, np.sqrt(variance), order)
    log_value, ratios = _logistic(mean, order)
    if len(spread):
        log_value[spread], integrated = _integrate(mean[spread], np.sqrt(variance[spread]), order)
        for line, values in zip(ratios, integrated, strict=True):
            line[spread] = values
    return log_value, ratios


def _integrate(mean: Floats, sd: Floats, order: int) -> tuple[Floats, Floats]:
    # Rules work left of zero, where L is small and keeps its relative accuracy.
    left, tier = -np.abs(mean), (sd > _WIDEST[:, None]).sum(axis=0, dtype=np.int8)
    by_tier, start = tier.argsort(kind="stable"), 0
    left, sd = left[by_tier], sd[by_tier]
    table = np.empty((order + 2, len(mean)))
    for rule, count in zip(_RULES, np.bincount(tier).tolist(), strict=False):
        end, length = start + count, max(_NODES_AT_ONCE // len(rule.nodes), 500)
        for first in range(start, end, length):
            rows = slice(first, min(first + length, end))
            table[0, rows], table[1:, rows] = rule(left[rows], sd[rows], order)
        start = end
    place = np.empty_like(by_tier)
    place[by_tier] = np.arange(len(mean))
    table = table.take(place, axis=1)
    log_scale, values = table[0], table[1:]
    # Right of zero, L(m) = 1 - L(-m).
    right = mean > 0
    scale = np.exp(log_scale * right)
    value = np.abs(right - scale * values[0])
    ratios = values[1:] * (scale / value)
    ratios[1::2] *= 1.0 - 2.0 * right
    return np.log(value) + log_scale * ~right, ratios


def _logistic(mean: Floats, order: int) -> tuple[Floats, Floats]:
    """Return the same results for no variance, in closed form."""
    clipped = np.minimum(-mean, 700.0)
    odds = np.exp(clipped)
    p = 1.0 / (1.0 + odds)
    ratios = np.empty((max(order, 2), len(mean)))
    q = np.multiply(odds, p, out=ratios[0])
    np.multiply(q, q - p, out=ratios[1])
    if order > 2:
        ratios[2] = q * (1 - 6 * p * q)
        ratios[3:] = ratios[1] * (1 - 12 * p * q)
    return np.log(p) + (mean + clipped), ratios[:order]
