"""A model's parameters, and what they mean together with a layout."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.numerics.arrays import Floats, invert_positive


@dataclass(frozen=True)
class Parameters:
    """Every parameter, on standardised columns."""

    beta: Floats  # (P,)
    nuisance: Floats  # (N,) the family's own, such as a residual variance
    slopes: Floats  # (q, r): the Gaussian mean is slopes @ predictors
    covariance: Floats  # (q, q)
    chain: Floats  # (T, r): the factors' logits are chain @ predictors

    @cached_property
    def inverse(self) -> tuple[Floats, float]:
        """The precision matrix, and the covariance's log-determinant."""
        return invert_positive(self.covariance)

    def flatten(self, family: Family) -> Floats:
        """Return one vector, in which the optimiser extrapolates."""
        blocks = [self.slopes.ravel(), self.covariance.ravel(), self.chain.ravel()]
        return np.concatenate([self.beta, family.unconstrain(self.nuisance), *blocks])

    def unflatten(self, vector: Floats, family: Family) -> Parameters:
        """Return parameters shaped like these."""
        start = len(self.beta) + len(self.nuisance)
        middle = start + self.slopes.size
        end = middle + self.covariance.size
        covariance = vector[middle:end].reshape(self.covariance.shape)
        return Parameters(
            vector[: len(self.beta)],
            family.constrain(vector[len(self.beta) : start]),
            vector[start:middle].reshape(self.slopes.shape),
            0.5 * (covariance + covariance.T),
            vector[end:].reshape(self.chain.shape),
        )


@dataclass(frozen=True)
class Model:
    """A layout with its parameters. The outcome is standardised by `centre` and `spread`."""

    family: Family
    layout: Layout
    parameters: Parameters
    centre: float = 0.0
    spread: float = 1.0

    @property
    def residual_sd(self) -> float | None:
        """A linear outcome's residual standard deviation, in its own units."""
        if not self.family.is_linear:
            return None
        return self.spread * self.family.dispersion(self.parameters.nuisance) ** 0.5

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
