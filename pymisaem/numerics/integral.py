"""The logistic-normal integral L(m, v) = E sigma(m + sqrt(v) Z), with its derivatives in m.

Both rules are trapezoid rules, whose error falls as exp(-2 pi d / step) for an integrand that
is analytic within d of the real line. A narrow Gaussian is integrated over its own noise Z. A
wide one is integrated over the logistic's noise, which takes the same nodes at any width.
"""

from __future__ import annotations

import numpy as np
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
_NODES_AT_ONCE = 2**15  # keeps the work arrays in cache


class _NarrowRule:
    """The trapezoid rule in Z, for standard deviations up to `widest`."""

    def __init__(self, widest: float, step: float) -> None:
        self.widest, self.step = widest, step
        # Far in the left tail the integrand is a Gaussian centred on the standard deviation.
        self.nodes = step * np.arange(-np.ceil(6.8 / step), np.ceil((6.5 + widest) / step) + 1)
        self.weights = step * np.exp(-0.5 * self.nodes**2) / np.sqrt(2 * np.pi)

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
        powers = np.empty((order + 1, len(mean)))
        powers[0] = self.weights @ scaled
        power, factor = scaled, odds
        for k in range(1, order + 1):
            power = np.multiply(power, scaled, out=None if k == 1 else power)
            np.multiply(self.weights @ power, factor, out=powers[k])
            factor = factor * odds
        return mean, powers.T @ _DERIVATIVES[: order + 1, : order + 1].T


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
        return peak + np.where(far, mean + 0.5 * variance, 0.0), values.T


_RULES = (
    _NarrowRule(0.7, 0.58),
    _NarrowRule(1.5, 0.33),
    _NarrowRule(2.6, 0.2),
    _NarrowRule(4.5, 0.115),
    _NarrowRule(8.0, 0.062),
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
    left, tier = -np.abs(mean), _WIDEST.searchsorted(sd)
    log_scale, values = left.copy(), np.empty((len(mean), order + 1))
    for index in np.flatnonzero(np.bincount(tier)).tolist():
        rule, members = _RULES[index], np.flatnonzero(tier == index)
        length = max(_NODES_AT_ONCE // len(rule.nodes), 500)
        for start in range(0, len(members), length):
            rows = members[start : start + length]
            log_scale[rows], values[rows] = rule(left[rows], sd[rows], order)
    # Right of zero, L(m) = 1 - L(-m).
    right = mean > 0
    scale = np.exp(log_scale * right)
    value = np.abs(right - scale * values[:, 0])
    ratios = np.multiply(values.T[1:], scale / value, order="C")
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
