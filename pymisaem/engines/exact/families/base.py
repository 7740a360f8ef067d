"""What the engine needs from an outcome's distribution.

Given a unit, eta is Gaussian with mean m and variance v, and L(m, v) is the probability of the
outcome. A family's own parameters are its `nuisance` vector, of length N; the defaults here are
for a family that has none.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymisaem.numerics.arrays import Bools, Floats, Ints, solve_positive


@dataclass(frozen=True)
class Integrals:
    """L at some units. `ratios` (order, U) are its derivatives in m over L, called g1, g2, ..."""

    y: Floats
    mean: Floats
    variance: Floats
    nuisance: Floats
    log_value: Floats
    ratios: Floats
    extra: tuple[Floats, ...] = ()  # what else the family wants from the same integration

    @cached_property
    def h2(self) -> Floats:
        """The second derivative of log L in m. The first is g1."""
        return self.ratios[1] - self.ratios[0] ** 2

    @cached_property
    def higher(self) -> tuple[Floats, Floats]:
        """h3, and h4 + 2 h2^2."""
        (g1, _, g3, g4), h2 = self.ratios, self.h2
        h3 = g3 - g1 * (3 * h2 + g1 * g1)
        return h3, g4 - g1 * (4 * h3 + g1 * (6 * h2 + g1 * g1)) - h2 * h2


@dataclass(frozen=True)
class NuisancePrior:
    """What the priors, and beta's penalty through the dispersion, add for the nuisance."""

    cost: float = 0.0
    score: Floats | float = 0.0
    curvature: Floats | float = 0.0  # for the plain step
    information: Floats | float = 0.0
    dispersion_slope: Floats | float = 0.0  # the gradient of the dispersion's logarithm


@dataclass(frozen=True)
class NuisanceSums:
    """The nuisance's score and information, and what it shares with other parameters."""

    score: Floats
    curvature: Floats
    coupling: Floats | None = None  # (N, others); None if their steps can ignore each other

    def solve(self, right: Floats) -> Floats:
        """Solve with the curvature."""
        return solve_positive(self.curvature, right)

    @cached_property
    def slopes(self) -> Floats:
        """How far the best nuisance falls for a unit of each of the others."""
        return self.solve(np.asarray(self.coupling))

    def profile(self, curvature: Floats) -> Floats:
        """Return the others' information when the nuisance follows them."""
        return curvature if self.coupling is None else curvature - self.coupling.T @ self.slopes

    def efficient(self, score: Floats) -> Floats:
        """Return the others' score at the best nuisance."""
        return score if self.coupling is None else score - self.score @ self.slopes

    def step(self, others: Floats) -> Floats:
        """Return the Newton step that goes with the others' step."""
        own = self.solve(self.score)
        return own if self.coupling is None else own - self.slopes @ others


def stretched(relative: Floats) -> Floats:
    """Return a step in a positive number's logarithm, from a relative step that may be under -1."""
    return np.sign(relative) * np.log1p(np.abs(relative))


class Family(ABC):
    """An outcome's distribution, whose log p(y | eta) must be concave in eta."""

    name: str
    can_separate = False  # whether the likelihood can keep rising as a coefficient runs away
    is_linear = False  # whether the mean is eta itself
    is_coupled = False  # whether a step in beta must carry the nuisance along
    is_eliminated = False  # whether the nuisance is too long to have a place in the information

    # The outcome, which the engine takes as one number a row

    def for_rows(self, y: Floats, time: Floats, stratum: Ints) -> Family:
        """Return the family that fits these rows."""
        return self

    def encode(self, y: Floats, time: Floats, stratum: Ints) -> Floats:
        """Return the outcome as the engine takes it; NaN where it is unknown."""
        return y

    # The likelihood

    @abstractmethod
    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        """Return L and its derivatives up to `order`, which is 2 or 4."""

    @abstractmethod
    def complete_curvature(self, at: Integrals) -> Floats:
        """Return (3, U): E[w p(y | eta)] and its two derivatives in m, each over L.

        w is minus the second derivative of log p(y | eta) in eta.
        """

    def variance_information(self, at: Integrals) -> Floats | None:
        """Return the expected information on v, if the plain step needs it to converge."""
        return None

    def expected_curvature(self, eta: Floats, nuisance: Floats) -> Floats | None:
        """Return the expectation of w over y, if R's errors for a complete table use that."""
        return None

    def log_constant(self, y: Floats, weights: Floats) -> Floats | float:
        """Return what is added to each row's log-likelihood when it is reported."""
        return 0.0

    def summaries(self, y: Floats, weights: Floats) -> Floats:
        """Return the (S, rows) functions of the outcome that auxiliary variables may depend on."""
        return y[None]

    # The nuisance parameters

    def nuisance_scores(self, at: Integrals) -> Floats:
        """Return the (N, U) derivatives of log L."""
        return np.empty((0, len(at.mean)))

    def nuisance_curvature(self, at: Integrals, weights: Floats) -> Floats:
        """Return a positive definite (N, N) stand-in for their information."""
        return np.empty((0, 0))

    def nuisance_hessian(self, at: Integrals, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the weighted (N, U) derivatives of g1 and of h2, and the (N, N) Hessian."""
        return self.nuisance_scores(at), self.nuisance_scores(at), np.empty((0, 0))

    def nuisance_sums(self, at: Integrals, weights: Floats, design: Floats) -> Floats:
        """Return a piece for `total`: the score, the curvature, then any coupling with beta."""
        score = self.nuisance_scores(at) @ weights
        return np.column_stack([score, self.nuisance_curvature(at, weights)])

    def complete_sums(
        self, at: Integrals, weights: Floats, design: Floats, eta_cov: Floats
    ) -> Floats:
        """Return the same, expected had nothing been missing. Only a coupling makes it count."""
        return self.nuisance_sums(at, weights, design)

    def total(self, pieces: Sequence[Floats], nuisance: Floats) -> NuisanceSums:
        """Add up the blocks' pieces."""
        table, end = sum(pieces[1:], pieces[0]), 1 + len(nuisance)
        coupling = table[:, end:] if table.shape[1] > end else None
        return NuisanceSums(table[:, 0], table[:, 1:end], coupling)

    def ancillary(self, beta: Floats, nuisance: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Return the A values that are reported beside beta, and their (A, P + N) gradient.

        Centring the design took ``shift @ beta`` from eta.
        """
        return np.empty(0), np.empty((0, len(shift) + len(nuisance)))

    def dispersion(self, nuisance: Floats) -> float:
        """Return what a penalty on beta is divided by."""
        return 1.0

    def prior(self, nuisance: Floats, beta_cost: float, rows: float) -> NuisancePrior:
        """Return the terms of `rows` pseudo-observations, and of a penalty worth `beta_cost`."""
        return NuisancePrior()

    def is_free(self, nuisance: Floats, score: Floats) -> Bools:
        """Return which of them are not held at a bound."""
        return np.ones(len(nuisance), dtype=bool)

    def move(self, nuisance: Floats, step: Floats) -> Floats:
        """Take as much of a step as is safe."""
        return nuisance + step

    def unconstrain(self, nuisance: Floats) -> Floats:
        """Return them on a scale on which every value is valid."""
        return nuisance

    def constrain(self, free: Floats) -> Floats:
        """Undo `unconstrain`."""
        return free

    # Starts

    def outcome_scale(
        self, y: Floats, offset: Floats | float, weights: Floats, intercept: bool
    ) -> tuple[float, float]:
        """Return the centre and spread by which the outcome is standardised."""
        return 0.0, 1.0

    @abstractmethod
    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        """Return the intercept and the nuisance of a model with no slopes."""

    def start_from_least_squares(
        self, slopes: Floats, intercept: float, explained: float, variance: float
    ) -> tuple[Floats, Floats] | None:
        """Return beta and the nuisance from a linear fit of the outcome, if that is of use."""
        return None

    def start_from_complete_rows(
        self, design: Floats, y: Floats, offset: Floats, beta: Floats, nuisance: Floats
    ) -> tuple[Floats, Floats] | None:
        """Return the complete rows' estimates, unless they are much like those given."""
        return None

    # Prediction and imputation. The defaults are those of the identity link

    def link(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return eta at a mean outcome, and its derivative."""
        return mean, np.ones_like(mean)

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the mean outcome."""
        return eta

    def expected_mean(self, mean: Floats, variance: Floats, order: int = 0) -> Floats:
        """Return (order + 1, U): the mean outcome averaged over eta, and its derivatives in m."""
        return np.array([mean, np.ones_like(mean), np.zeros_like(mean)][: order + 1])

    def expected_square(self, mean: Floats, variance: Floats) -> Floats:
        """Return the square of the mean outcome, averaged over eta."""
        return mean**2 + variance

    def draw_eta(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw eta given the outcome, by rejection under two tangents of its log density."""

        def density(units: Ints, eta: Floats) -> tuple[Floats, Floats]:
            at = self.integrate(y[units], eta, 0 * eta, nuisance, 2)
            pull = (eta - mean[units]) / variance[units]
            return at.log_value - 0.5 * pull * (eta - mean[units]), at.ratios[0] - pull

        at, waiting = self.integrate(y, mean, variance, nuisance, 2), np.arange(len(y))
        centre, spread = mean + variance * at.ratios[0], np.sqrt(variance * (1 + variance * at.h2))
        # A mode is within root 3 standard deviations of the mean, so the tangents enclose it.
        left, right = centre - 1.8 * spread, centre + 1.8 * spread
        (low, rise), (high, fall) = density(waiting, left), density(waiting, right)
        apex = left + (high - low - fall * (right - left)) / (rise - fall)
        height, result = low + rise * (apex - left), centre.copy()
        waiting = waiting[(spread > 1e-6) & (rise > 0) & (fall < 0)]  # else rounding would rule
        result += spread * rng.standard_normal(len(y))
        while len(waiting):
            up, down = rise[waiting], fall[waiting]
            slope = np.where(rng.random(len(up)) < down / (down - up), up, down)
            depth, luck = rng.standard_exponential((2, len(up)))
            result[waiting] = eta = apex[waiting] - depth / slope
            waiting = waiting[~(density(waiting, eta)[0] > height[waiting] - depth - luck)]
        return result
