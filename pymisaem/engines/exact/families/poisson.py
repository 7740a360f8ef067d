"""A count with the log link."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, wrightomega

from pymisaem.engines.exact.families.base import Family, Integrals
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.concave import Stack, concave_normal, ratios_from


@dataclass(frozen=True)
class _Density:
    """exp(y eta - exp(eta)), less a constant that would swamp its digits if y is large."""

    order: int

    def shape(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mu, typical = np.exp(eta), np.maximum(y, 1.0)
        return y * (eta - np.log(typical)) - (mu - typical), y - mu, mu

    def terms(self, y: Floats, eta: Floats) -> tuple[Floats, list[Stack]]:
        log_value, slope, mu = self.shape(y, eta)
        return log_value, [ratios_from(slope, *[-mu] * (self.order - 1))]


def poisson_mode(y: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the mode of the Poisson probability times the Gaussian, by Lambert's function."""
    mode, spread = mean.copy(), np.flatnonzero(variance > 0)
    log_variance, tilted = np.log(variance[spread]), (mean + variance * y)[spread]
    pull = wrightomega(log_variance + tilted)
    mode[spread] = np.where(pull > 1, np.log(np.maximum(pull, 1.0)) - log_variance, tilted - pull)
    return mode


def poisson_normal(y: Floats, mean: Floats, variance: Floats, order: int) -> tuple[Floats, Floats]:
    """Return log L, and L's derivatives in the mean over L."""
    bound, typical = poisson_mode(y, mean, variance), np.maximum(y, 1.0)
    log_value, (ratios,) = concave_normal(_Density(order), y, mean, variance, bound)
    return log_value + (y * np.log(typical) - typical - gammaln(y + 1)), ratios


class Poisson(Family):
    """L = E exp(y eta - exp(eta)) / y!."""

    name = "poisson"
    can_separate = True

    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        return Integrals(y, mean, variance, nuisance, *poisson_normal(y, mean, variance, order))

    def complete_curvature(self, at: Integrals) -> Floats:
        # exp(eta) p = y p - p', so E[exp(eta) p] and its slopes come from L's.
        return at.y * np.vstack([np.ones(len(at.y)), at.ratios[:2]]) - at.ratios[:3]

    def variance_information(self, at: Integrals) -> Floats | None:
        return 0.5 * at.h2**2  # a large count fixes eta as a Gaussian outcome does

    def summaries(self, y: Floats, weights: Floats) -> Floats:
        return np.log1p(y)[None]

    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        peak = np.max(offset)
        exposure = (weights * np.exp(offset - peak)).sum()
        return float(np.log(weights @ y / exposure) - peak), np.empty(0)

    def link(self, mean: Floats) -> tuple[Floats, Floats]:
        inside = np.maximum(mean, 1e-300)
        return np.log(inside), 1 / inside

    def inverse_link(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def expected_mean(self, mean: Floats, variance: Floats, order: int = 0) -> Floats:
        return np.tile(self.inverse_link(mean + 0.5 * variance), (order + 1, 1))

    def expected_square(self, mean: Floats, variance: Floats) -> Floats:
        return self.inverse_link(2 * (mean + variance))
