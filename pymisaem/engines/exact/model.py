"""A model's parameters, and what they mean together with a layout."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymisaem.engines.exact.layout import Layout
from pymisaem.numerics.arrays import Floats, invert_positive

# The residual variance of a standardised outcome stays above this, so a perfect fit ends.
SMALLEST_NOISE = 1e-14


@dataclass(frozen=True)
class Parameters:
    """Every parameter, on standardised columns."""

    beta: Floats  # (P,)
    noise: float | None  # a linear outcome's residual variance; None for a logistic one
    slopes: Floats  # (q, r): the Gaussian mean is slopes @ predictors
    covariance: Floats  # (q, q)
    chain: Floats  # (T, r): the factors' logits are chain @ predictors

    @cached_property
    def inverse(self) -> tuple[Floats, float]:
        """The precision matrix, and the covariance's log-determinant."""
        return invert_positive(self.covariance)

    def flatten(self) -> Floats:
        """Return one vector, in which the optimiser extrapolates."""
        log_noise = [] if self.noise is None else [np.log(self.noise)]
        blocks = [self.slopes.ravel(), self.covariance.ravel(), self.chain.ravel()]
        return np.concatenate([self.beta, log_noise, *blocks])

    def unflatten(self, vector: Floats) -> Parameters:
        """Return parameters shaped like these."""
        start = len(self.beta) + (self.noise is not None)
        middle = start + self.slopes.size
        end = middle + self.covariance.size
        noise = None
        if self.noise is not None:
            noise = max(float(np.exp(min(vector[start - 1], 50.0))), SMALLEST_NOISE)
        covariance = vector[middle:end].reshape(self.covariance.shape)
        return Parameters(
            vector[: len(self.beta)],
            noise,
            vector[start:middle].reshape(self.slopes.shape),
            0.5 * (covariance + covariance.T),
            vector[end:].reshape(self.chain.shape),
        )


@dataclass(frozen=True)
class Model:
    """A layout with its parameters. A linear outcome is `centre` + offset + `spread` * eta."""

    layout: Layout
    parameters: Parameters
    centre: float = 0.0
    spread: float = 1.0

    @property
    def linear(self) -> bool:
        """Whether the outcome is Gaussian."""
        return self.parameters.noise is not None

    def to_plain(self) -> tuple[Floats, Floats]:
        """Return the matrix and the shift that turn beta into coefficients in the data's units."""
        shift = np.zeros(len(self.layout.design))
        shift[: self.layout.design.intercept] = self.centre
        return self.spread * self.layout.design.to_plain(), shift

    def coefficients(self, beta: Floats | None = None) -> Floats:
        """Return beta in the data's units."""
        matrix, shift = self.to_plain()
        return matrix @ (self.parameters.beta if beta is None else beta) + shift

    def at(self, parameters: Parameters) -> Model:
        """Return the same model with other parameters."""
        return replace(self, parameters=parameters)

    def eta_offset(self, values: Floats) -> Floats | float:
        """Return the part of the standardised linear predictor that has no coefficient."""
        if self.layout.offset is None:
            return 0.0
        return values[self.layout.offset] / self.spread
