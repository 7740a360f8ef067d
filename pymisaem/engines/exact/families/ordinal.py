"""Ordered levels with proportional odds. The nuisance is the thresholds, which rise."""

import numpy as np
from scipy.special import logit

from pymisaem.engines.exact.families.base import Family, Integrals, stretched
from pymisaem.numerics.arrays import Floats, inner, sum_by
from pymisaem.numerics.integral import logistic_normal


class Ordinal(Family):
    """P(y <= k) = sigma(threshold_k - eta), so L is a difference of two logistic integrals.

    `Integrals.extra` has the shares of the upper and of the lower threshold in L's derivatives.
    A threshold moves its share as minus m does. No mean outcome exists, so eta stands in for it.
    """

    name = "ordinal"
    can_separate = is_coupled = True

    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        level, edges = y.astype(np.intp), np.concatenate([[-np.inf], nuisance, [np.inf]])
        upper, lower = edges[level + 1] - mean, edges[level] - mean
        # Of two integrals near 1, the complements keep the digits of their difference.
        mirrored = upper + lower > 0
        near, far = np.where(mirrored, -lower, upper), np.where(mirrored, -upper, lower)
        log_value, larger = logistic_normal(near, variance, order)
        inner_level, smaller = np.flatnonzero(np.isfinite(far)), np.zeros_like(larger)
        log_far, smaller[:, inner_level] = logistic_normal(
            far[inner_level], variance[inner_level], order
        )
        rest = np.ones(len(y))
        rest[inner_level] = -np.expm1(log_far - log_value[inner_level])
        shares = np.array([larger / rest, smaller * (1 - 1 / rest)])
        shares[:, ::2] *= 2.0 * mirrored - 1
        sides = tuple(np.where(mirrored, shares[::-1], shares))
        log_value += np.log(rest)
        return Integrals(y, mean, variance, nuisance, log_value, shares.sum(axis=0), sides)

    def complete_curvature(self, at: Integrals) -> Floats:
        return self._complete_sides(at).sum(axis=0)

    def _complete_sides(self, at: Integrals) -> Floats:
        """Return `complete_curvature` of each threshold's sigma', by partial fractions."""
        (upper, lower), c = at.extra, _closeness(at)
        both = c * (1 + c) * np.vstack([np.ones(len(c)), at.ratios[:2]])
        signed = np.array([-upper[:3], lower[:3]])
        return (0.5 + c) * signed - 0.5 * np.array([upper[1:], lower[1:]]) - both

    def nuisance_scores(self, at: Integrals) -> Floats:
        return _scatter(at, *(-side[0] for side in at.extra))

    def nuisance_hessian(self, at: Integrals, weights: Floats) -> tuple[Floats, Floats, Floats]:
        g1, g2 = at.ratios[:2]
        first = _scatter(at, *(weights * (g1 * side[0] - side[1]) for side in at.extra))
        second = _scatter(at, *(weights * (g2 * side[0] - side[2]) for side in at.extra))
        return first, second - 2 * g1 * first, -self.nuisance_curvature(at, weights)

    def nuisance_curvature(self, at: Integrals, weights: Floats) -> Floats:
        (upper, lower), link = at.extra, -at.extra[0][0] * at.extra[1][0]
        own = upper[0] ** 2 - upper[1], lower[0] ** 2 - lower[1]
        return _tridiagonal(at, weights * own[0], weights * own[1], weights * link)

    def nuisance_sums(self, at: Integrals, weights: Floats, design: Floats) -> Floats:
        moved = _scatter(at, *(weights * (side[1] - at.ratios[0] * side[0]) for side in at.extra))
        return np.hstack([super().nuisance_sums(at, weights, design), inner(moved, design)])

    def complete_sums(
        self, at: Integrals, weights: Floats, design: Floats, eta_cov: Floats
    ) -> Floats:
        (upper, lower), c = weights * self._complete_sides(at), _closeness(at)
        link = weights * c * (1 + c)
        curvature = _tridiagonal(at, upper[0] + link, lower[0] + link, link)
        level, slope = (_scatter(at, upper[k], lower[k]) for k in (0, 1))
        coupling = -inner(level, design) - inner(slope, eta_cov)
        return np.column_stack([np.zeros(len(curvature)), curvature, coupling])

    def move(self, nuisance: Floats, step: Floats) -> Floats:
        gaps = np.diff(nuisance)
        gaps = gaps * np.exp(stretched(np.diff(step) / gaps))
        return nuisance[0] + step[0] + np.append(0.0, gaps.cumsum())

    def unconstrain(self, nuisance: Floats) -> Floats:
        return np.append(nuisance[0], np.log(np.diff(nuisance)))

    def constrain(self, free: Floats) -> Floats:
        return np.append(free[0], np.exp(np.clip(free[1:], -25.0, 25.0))).cumsum()

    def ancillary(self, beta: Floats, nuisance: Floats, shift: Floats) -> tuple[Floats, Floats]:
        gradient = np.hstack([np.tile(shift, (len(nuisance), 1)), np.eye(len(nuisance))])
        return nuisance + shift @ beta, gradient

    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        below = sum_by(y.astype(np.intp), weights).cumsum()
        return 0.0, logit(below[:-1] / below[-1]) + np.mean(offset)


def _closeness(at: Integrals) -> Floats:
    """Return 1 / (exp(gap) - 1) for the gap between each unit's thresholds; 0 at the ends."""
    gaps = np.minimum(np.diff(at.nuisance), 700.0)
    return np.pad(1 / np.expm1(gaps), 1)[at.y.astype(np.intp)]


def _scatter(at: Integrals, upper: Floats, lower: Floats) -> Floats:
    """Return an (N, U) table with these values at each unit's two thresholds."""
    level, units = at.y.astype(np.intp), np.arange(len(at.y))
    table = np.zeros((len(at.nuisance) + 2, len(level)))
    table[level + 1, units], table[level, units] = upper, lower
    return table[1:-1]


def _tridiagonal(at: Integrals, upper: Floats, lower: Floats, link: Floats) -> Floats:
    """Sum the units' 2 by 2 matrices, whose entry off the diagonal is minus `link`."""
    level, size = at.y.astype(np.intp), len(at.nuisance) + 1
    upper, lower, link = (sum_by(level, each, size) for each in (upper, lower, link))
    return np.diag(upper[:-1] + lower[1:]) - np.diag(link[1:-1], 1) - np.diag(link[1:-1], -1)
