"""An overdispersed count. The nuisance is alpha = 1 / theta, in the variance mu + alpha mu^2."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln

from pymisaem.engines.exact.families.base import Integrals
from pymisaem.engines.exact.families.poisson import Poisson, poisson_mode
from pymisaem.numerics.arrays import Bools, Floats
from pymisaem.numerics.concave import Stack, concave_normal, ratios_from

# Alpha stays above this, which is where counts with no overdispersion end.
_SMALLEST = 1e-12
_SERIES = [-((-1) ** k) * (k + 1) * (k + 2) / (k + 3) for k in range(7)]
_MOST_ADDED = 2000
_NODES, _WEIGHTS = leggauss(24)


def _summands(alpha: float, j: Floats) -> Floats:
    ratio = j / (1 + alpha * j)
    return np.array([np.log1p(alpha * j), ratio, ratio**2])


def _sums(alpha: float, counts: Floats) -> Floats:
    """Return (3, counts): log(1 + alpha j) over j < y, and its derivatives in alpha, up to sign.

    These take the place of gamma functions, whose differences fail as alpha falls.
    """
    added = np.minimum(counts, _MOST_ADDED).astype(np.intp)
    terms = _summands(alpha, np.arange(float(added.max(initial=0))))
    sums = np.pad(terms.cumsum(axis=1, dtype=np.longdouble), [(0, 0), (1, 0)])[:, added]
    if (large := counts > _MOST_ADDED).any():  # the rest by Euler and Maclaurin's formula
        low, high = _MOST_ADDED - 0.5, counts[large] - 0.5
        half = 0.5 * np.log(high / low)
        j = low * np.exp(np.outer(half, 1 + _NODES))
        ends = np.diff(_summands(alpha, np.append(low, high)[:, None] + [-0.5, 0.5]))[..., 0]
        area = half * (j * _summands(alpha, j) @ _WEIGHTS)
        sums[:, large] += area - (ends[:, 1:] - ends[:, :1]) / 24
    return sums.astype(float)


class _Density:
    """The probability at one alpha, with the stacks for alpha's derivatives and for `fmi`."""

    def __init__(self, alpha: float, y: Floats, order: int) -> None:
        self.alpha, self.order, self.counts = alpha, order, np.unique(y)
        self.table = _sums(alpha, self.counts)

    def sums(self, y: Floats) -> Floats:
        return self.table[:, np.searchsorted(self.counts, y)]

    def shape(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        alpha, mu = self.alpha, np.exp(eta)
        q = 1 / (1 + alpha * mu)
        log_value = y * eta - (y + 1 / alpha) * np.log1p(alpha * mu)
        return log_value, (y - mu) * q, (1 + alpha * y) * mu * q * q

    def terms(self, y: Floats, eta: Floats) -> tuple[Floats, list[Stack]]:
        (log_value, slope, w), mu = self.shape(y, eta), np.exp(eta)
        x, (_, first, second) = self.alpha * mu, self.sums(y)
        q = 1 / (1 + x)
        # The derivative of (log(1 + x) - x q) / x^2.
        bend = np.where(x < 0.01, polyval(x, _SERIES), (q * q - 2 * (np.log1p(x) / x - q) / x) / x)
        score = 0.5 * mu * mu * (q * q - x * bend) - y * mu * q + first
        if self.order == 2:
            return log_value, [ratios_from(slope, -w), [score]]
        w1, w2 = w * (2 * q - 1), w * (1 - 6 * q * (1 - q))
        ratios, damped = ratios_from(slope, -w, -w1, -w2), mu * q

        def stack(f: Floats, f1: Floats, f2: Floats) -> Stack:
            return [f, f * slope + f1, f * ratios[1] + 2 * f1 * slope + f2]

        by_alpha = stack(score, -slope * damped, damped * (damped - slope * (2 * q - 1)))
        twice = score**2 + mu**3 * bend + y * damped**2 - second
        return log_value, [ratios, by_alpha, [twice], stack(w, w1, w2)]


class NegativeBinomial(Poisson):
    """The Poisson's rule, on a flatter integrand."""

    name = "negative_binomial"

    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        density = _Density(float(nuisance[0]), y, order)
        bound = poisson_mode(y, mean, variance)
        log_value, (ratios, *extra) = concave_normal(density, y, mean, variance, bound)
        log_value += density.sums(y)[0] - gammaln(y + 1)
        return Integrals(y, mean, variance, nuisance, log_value, ratios, tuple(extra))

    def complete_curvature(self, at: Integrals) -> Floats:
        return at.extra[2]

    def expected_curvature(self, eta: Floats, nuisance: Floats) -> Floats:
        return 1 / (np.exp(-eta) + nuisance[0])

    def nuisance_scores(self, at: Integrals) -> Floats:
        return at.extra[0][:1]

    def nuisance_curvature(self, at: Integrals, weights: Floats) -> Floats:
        return np.array([[0.5 * weights @ at.h2**2]])  # alpha acts much as more of v does

    def nuisance_hessian(self, at: Integrals, weights: Floats) -> tuple[Floats, Floats, Floats]:
        (g1, g2), (score, *moved), (twice,) = at.ratios[:2], *at.extra[:2]
        first = moved[0] - g1 * score
        second = moved[1] - g2 * score - 2 * g1 * first
        own = np.array([[weights @ (twice - score**2)]])
        return (weights * first)[None], (weights * second)[None], own

    def is_free(self, nuisance: Floats, score: Floats) -> Bools:
        return (nuisance > 1.001 * _SMALLEST) | (score > 0)

    def move(self, nuisance: Floats, step: Floats) -> Floats:
        return np.maximum(np.maximum(nuisance + step, nuisance / 30), _SMALLEST)

    def unconstrain(self, nuisance: Floats) -> Floats:
        return np.log(nuisance)

    def constrain(self, free: Floats) -> Floats:
        return np.maximum(np.exp(np.minimum(free, 20.0)), _SMALLEST)

    def ancillary(self, beta: Floats, nuisance: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Return theta, which is infinite at alpha's bound."""
        if nuisance[0] <= 1.001 * _SMALLEST:
            return np.full(1, np.inf), np.full((1, len(beta) + 1), np.nan)
        return 1 / nuisance, np.append(0 * beta, -(nuisance**-2))[None]

    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        return super().start(y, offset, weights)[0], np.full(1, 0.5)
