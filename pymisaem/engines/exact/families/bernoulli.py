"""A binary outcome with the logit link."""

import numpy as np

from pymisaem.engines.exact.families.base import Family, Integrals
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.integral import logistic_normal
from pymisaem.numerics.logistic import draw_tilted, inverse_probability, newton_fit
from pymisaem.numerics.penalty import Penalty


class Bernoulli(Family):
    """L = E sigma(s eta), with s = 2 y - 1."""

    name = "binomial"
    can_separate = True

    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        sign = 2 * y - 1
        log_value, ratios = logistic_normal(sign * mean, variance, order)
        ratios[::2] *= sign
        return Integrals(y, mean, variance, nuisance, log_value, ratios)

    def complete_curvature(self, at: Integrals) -> Floats:
        # sigma' sigma = (sigma' - sigma'') / 2, so E[p (1 - p)] and its slopes come from L's.
        return 0.5 * ((2 * at.y - 1) * at.ratios[:3] - at.ratios[1:])

    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        rate = weights @ y / weights.sum()
        return float(np.log(rate / (1 - rate)) - np.mean(offset)), np.empty(0)

    def start_from_least_squares(
        self, slopes: Floats, intercept: float, explained: float, variance: float
    ) -> tuple[Floats, Floats] | None:
        """Return Fisher's discriminant, which is close to the logistic fit."""
        unexplained = variance - explained
        if not unexplained > 0.3 * variance:
            return None
        beta = slopes / unexplained
        rate = 1 / (1 + np.exp(-intercept))
        beta[0] = intercept - (0.5 - rate) * explained / unexplained / variance
        # Skewed columns and rare levels can make the discriminant extreme.
        return (beta, np.empty(0)) if np.abs(beta[1:]).max(initial=0.0) < 4 else None

    def start_from_complete_rows(
        self, design: Floats, y: Floats, offset: Floats, beta: Floats, nuisance: Floats
    ) -> tuple[Floats, Floats] | None:
        slight = Penalty(np.zeros(len(design)), np.full(len(design), 1e-8))
        fitted = newton_fit(design, y, offset, np.zeros(len(design)), slight)
        return None if fitted is None else (fitted, nuisance)

    def link(self, mean: Floats) -> tuple[Floats, Floats]:
        inside = np.clip(mean, 1e-300, 1 - 1e-16)
        return np.log(inside / (1 - inside)), 1 / (inside * (1 - inside))

    def inverse_link(self, eta: Floats) -> Floats:
        return 1.0 / inverse_probability(eta)

    def expected_mean(self, mean: Floats, variance: Floats, order: int = 0) -> Floats:
        log_value, ratios = logistic_normal(mean, variance, order)
        value = np.exp(log_value)
        return np.vstack([value, value * ratios])

    def expected_square(self, mean: Floats, variance: Floats) -> Floats:
        value, slope = self.expected_mean(mean, variance, 1)
        return value - slope  # sigma^2 = sigma - sigma'

    def draw_eta(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, rng: np.random.Generator
    ) -> Floats:
        sign = 2 * y - 1
        return sign * draw_tilted(sign * mean, np.sqrt(variance), rng)
