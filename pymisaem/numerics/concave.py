"""The integral L(m, v) = E p(m + sqrt(v) Z) of a log-concave p, with its derivatives in m.

The integrand may be a spike far from m, as for a count in the thousands, or a wide Gaussian that
ends in a cliff, as for a count of zero. So each unit gets its own trapezoid rule: from where the
integrand has died away on one side of its mode to the other, in steps that suit its width.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pymisaem.numerics.arrays import Floats, chunks

_DROP = 38.0  # of the integrand's logarithm, at the rule's ends
_STRIP = 1.35  # exp(-exp(eta)) stays bounded up to pi / 2 from the real line
_MOST_NODES = 4096
_NODES_AT_ONCE = 2**15  # keeps the work arrays in cache

# A function f of eta, then the derivatives of f p over p.
Stack = Sequence[Floats]


class Density(Protocol):
    """p(y | eta), where `y` has the units on its only axis, and `eta` on its last."""

    def shape(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return log p, its slope, and minus its second derivative."""

    def terms(self, y: Floats, eta: Floats) -> tuple[Floats, Sequence[Stack]]:
        """Return log p, and the stacks to average. The first lacks its f, which is 1."""


def concave_normal(
    density: Density, y: Floats, mean: Floats, variance: Floats, bound: Floats
) -> tuple[Floats, list[Floats]]:
    """Return log L, and for each stack E[f p] and its derivatives in the mean, over L.

    The integrand's mode must lie between `mean` and `bound`. A variance may be zero.
    """
    with np.errstate(all="ignore"):  # a trial step may overflow; its NaN is then rejected
        log_value, terms = density.terms(y, mean)
        stacks = [np.array(stack) for stack in terms]
        spread = np.flatnonzero(variance > 1e-20)
        y, mean, variance = y[spread], mean[spread], variance[spread]
        mode, curvature = _mode(density, y, mean, variance, bound[spread])
        width = 1 / np.sqrt(curvature + 1 / variance)
        low, high = _ends(density, y, mean, variance, mode, width)
        strip = np.minimum(width * np.sqrt(2 * _DROP), _STRIP)
        step = 2 * np.pi * strip / (_DROP + 0.5 * (strip / width) ** 2)
        needed = np.clip(np.nan_to_num((high - low) / step + 1), 16, _MOST_NODES)
        counts = np.ceil(2 ** (np.ceil(3 * np.log2(needed)) / 3)).astype(np.intp)
        kinds = 2 * counts + (curvature * variance > 1)
        for kind in np.unique(kinds).tolist():
            (count, sharp), members = divmod(kind, 2), np.flatnonzero(kinds == kind)
            for run in chunks(np.full(len(members), count), _NODES_AT_ONCE):
                own = members[run]
                span = np.linspace(low[own], high[own], count)
                units = y[own], mean[own], variance[own], mode[own]
                log_value[spread[own]], averages = _rule(density, *units, span, bool(sharp))
                for stack, average in zip(stacks, averages, strict=True):
                    stack[:, spread[own]] = average
    return log_value, stacks


def _mode(
    density: Density, y: Floats, mean: Floats, variance: Floats, bound: Floats
) -> tuple[Floats, Floats]:
    """Return the mode by Newton's method within a bracket, and p's curvature there."""
    eta, low, high = bound, np.minimum(mean, bound), np.maximum(mean, bound)
    for _ in range(60):
        _, slope, curvature = density.shape(y, eta)
        slope, total = slope - (eta - mean) / variance, curvature + 1 / variance
        if not (moving := slope**2 > 1e-4 * total).any():
            break
        low, high = np.where(slope > 0, eta, low), np.where(slope > 0, high, eta)
        guess = eta + slope / total
        inside = np.abs(guess - eta) < 0.75 * (high - low)
        eta = np.where(moving, np.where(inside, guess, 0.5 * (low + high)), eta)
    return eta, curvature


def _ends(
    density: Density, y: Floats, mean: Floats, variance: Floats, mode: Floats, width: Floats
) -> Floats:
    """Return how far from the mode the integrand has died away: (2, U), the first negative."""
    away, peak = mode - mean, density.shape(y, mode)[0]
    reach = np.sqrt(2 * _DROP) * np.array([-width, width])
    near, far = 1e-3 * reach, 1.1 * np.sqrt(2 * _DROP * variance) * np.sign(reach)
    for _ in range(40):
        value, slope, _ = density.shape(y, mode + reach)
        drop = peak - value + reach * (away + 0.5 * reach) / variance
        rise = (away + reach) / variance - slope
        if (found := np.abs(np.log(drop / _DROP)) < 0.4).all():
            break
        near, far = np.where(drop < _DROP, [reach, far], [near, reach])
        # Newton's method in logarithms, or else their bisection.
        guess = reach * (_DROP / drop) ** (drop / (rise * reach))
        inside = np.abs(np.log(guess / reach)) < 0.75 * np.log(far / near)
        reach = np.where(found, reach, np.where(inside, guess, near * np.sqrt(far / near)))
    return reach + (_DROP - drop) / rise  # a tangent errs on the far side


def _rule(
    density: Density,
    y: Floats,
    mean: Floats,
    variance: Floats,
    mode: Floats,
    span: Floats,
    sharp: bool,
) -> tuple[Floats, list[list[Floats]]]:
    sd = np.sqrt(variance)
    z = (span + (mode - mean)) / sd
    logs, stacks = density.terms(y, span + mode)
    logs -= 0.5 * z * z
    peak = logs.max(axis=0)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=0)
    weights /= total
    log_value = peak + np.log(total * (span[-1] - span[0]) / (len(span) - 1) / sd)
    if sharp:  # p's derivatives would cancel, so by parts the Gaussian's take their place
        hermite = [np.ones_like(z), z / sd]
        for k in range(1, max(len(stacks[0]), 2)):
            hermite.append(hermite[1] * hermite[k] - k / variance * hermite[k - 1])
        others = [[stack[0] * each for each in hermite[: len(stack)]] for stack in stacks[1:]]
        stacks = [hermite[1 : 1 + len(stacks[0])], *others]
    averages = [[np.einsum("ju,ju->u", weights, each) for each in stack] for stack in stacks]
    return log_value - 0.5 * np.log(2 * np.pi), averages


def ratios_from(slope: Floats, *higher: Floats) -> list[Floats]:
    """Return p's first two or four derivatives over p, from those of its logarithm."""
    second = slope * slope + higher[0]
    if len(higher) == 1:
        return [slope, second]
    third = slope * (second + 2 * higher[0]) + higher[1]
    return [
        slope,
        second,
        third,
        slope * (third + 3 * higher[1]) + 3 * higher[0] * second + higher[2],
    ]
