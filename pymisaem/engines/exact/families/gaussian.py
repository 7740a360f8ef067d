"""A numeric outcome with Gaussian errors. The nuisance is the residual variance."""

import numpy as np

from pymisaem.engines.exact.families.base import Family, Integrals, NuisancePrior
from pymisaem.numerics.arrays import Bools, Floats, observed_moments

# The residual variance of a standardised outcome stays above this, so a perfect fit ends.
SMALLEST_VARIANCE = 1e-14


class Gaussian(Family):
    """L is the Gaussian density with mean m and variance v plus the residual variance."""

    name = "gaussian"
    is_linear = True

    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        precision, error = 1.0 / (variance + nuisance[0]), y - mean
        ratios = np.ones((order + 1, len(y)))
        ratios[1] = error * precision
        for k in range(1, order):  # the Hermite recursion
            ratios[k + 1] = ratios[1] * ratios[k] - k * precision * ratios[k - 1]
        log_value = 0.5 * (np.log(precision / (2 * np.pi)) - error * ratios[1])
        return Integrals(y, mean, variance, nuisance, log_value, ratios[1:])

    def complete_curvature(self, at: Integrals) -> Floats:
        return np.vstack([np.ones(len(at.y)), at.ratios[:2]]) / at.nuisance[0]

    def variance_information(self, at: Integrals) -> Floats:
        return 0.5 * at.h2**2

    # The residual variance acts as more of v does, and dL/dv is half of L's second derivative.

    def nuisance_scores(self, at: Integrals) -> Floats:
        return 0.5 * at.ratios[1:2]

    def nuisance_curvature(self, at: Integrals, weights: Floats) -> Floats:
        return np.array([[weights @ self.variance_information(at)]])

    def nuisance_hessian(self, at: Integrals, weights: Floats) -> tuple[Floats, Floats, Floats]:
        g1, (h3, fourth) = at.ratios[0], at.higher
        first, second = weights * (at.h2 * g1 + 0.5 * h3), weights * (h3 * g1 + 0.5 * fourth)
        return first[None], second[None], np.array([[g1 @ first + 0.5 * second.sum()]])

    def dispersion(self, nuisance: Floats) -> float:
        """Return the residual variance, so that complete data give penalised least squares."""
        return float(nuisance[0])

    def prior(self, nuisance: Floats, beta_cost: float, rows: float) -> NuisancePrior:
        """Give each pseudo-observation a residual of one standard deviation of the outcome."""
        variance = float(nuisance[0])
        return NuisancePrior(
            cost=0.5 * rows * (np.log(variance) + 1 / variance),
            score=(beta_cost + rows * (1 / variance - 1) / 2) / variance,
            curvature=rows / (2 * variance**2),
            information=(rows * (1 / variance - 0.5) + 2 * beta_cost) / variance**2,
            dispersion_slope=1 / variance,
        )

    def is_free(self, nuisance: Floats, score: Floats) -> Bools:
        return (nuisance > 1.001 * SMALLEST_VARIANCE) | (score > 0)

    def move(self, nuisance: Floats, step: Floats) -> Floats:
        return np.array([max(nuisance[0] + step[0], nuisance[0] / 30, SMALLEST_VARIANCE)])

    def unconstrain(self, nuisance: Floats) -> Floats:
        return np.log(nuisance)

    def constrain(self, free: Floats) -> Floats:
        return np.maximum(np.exp(np.minimum(free, 50.0)), SMALLEST_VARIANCE)

    def outcome_scale(
        self, y: Floats, offset: Floats | float, weights: Floats, intercept: bool
    ) -> tuple[float, float]:
        centre, spread = observed_moments(y - offset, weights)
        return (centre, spread) if intercept else (0.0, float(np.hypot(centre, spread)))

    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        return 0.0, np.ones(1)

    def start_from_least_squares(
        self, slopes: Floats, intercept: float, explained: float, variance: float
    ) -> tuple[Floats, Floats] | None:
        unexplained = variance - explained
        return (slopes, np.array([unexplained])) if unexplained > 0.02 * variance else None

    def start_from_complete_rows(
        self, design: Floats, y: Floats, offset: Floats, beta: Floats, nuisance: Floats
    ) -> tuple[Floats, Floats] | None:
        size, fitted = len(design), np.linalg.lstsq(design.T, y - offset)[0]
        squares = float(np.square(y - offset - fitted @ design).sum())
        variance = max(squares / (len(y) - size), SMALLEST_VARIANCE)
        distance = np.square((fitted - beta) @ design).sum() / variance
        alike = distance < 2 * size and nuisance[0] < 2 * variance
        return None if alike else (fitted, np.array([variance]))

    def draw_eta(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, rng: np.random.Generator
    ) -> Floats:
        gain = variance / (variance + nuisance[0])
        return mean + gain * (y - mean) + np.sqrt(gain * nuisance[0]) * rng.standard_normal(len(y))
