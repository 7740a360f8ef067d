"""A model's parameters, and what they mean together with a layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.numerics.arrays import Floats, invert_positive


@dataclass(frozen=True)
class GaussianRegression:
    """Columns that are jointly Gaussian, with the mean ``slopes @ predictors``."""

    slopes: Floats  # (q, r)
    covariance: Floats  # (q, q)

    def __post_init__(self) -> None:
        # A product's last bit depends on the layout, and a loaded model must give the same.
        for name in ("slopes", "covariance"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @cached_property
    def inverse(self) -> tuple[Floats, float]:
        """The precision matrix, and the covariance's log-determinant."""
        return invert_positive(self.covariance)


@dataclass(frozen=True)
class Parameters:
    """Every parameter, on standardised columns."""

    beta: Floats  # (P,)
    nuisance: Floats  # (N,) the family's own, such as a residual variance
    components: tuple[GaussianRegression, ...]  # of the incomplete numbers, on the predictors
    chain: Floats  # (T, r): the factors' logits are chain @ predictors
    mixing: Floats = field(default_factory=lambda: np.zeros((0, 1)))  # (K, r) logits, if K > 1
    # The auxiliaries, on the predictors, the outcome's summaries and the incomplete numbers.
    auxiliary: GaussianRegression | None = None

    @property
    def regressions(self) -> tuple[GaussianRegression, ...]:
        """The components, then any regression of auxiliaries."""
        return self.components + ((self.auxiliary,) if self.auxiliary else ())

    @cached_property
    def joint(self) -> tuple[GaussianRegression, ...]:
        """Each component's numbers and auxiliaries together, on the predictors and summaries."""
        if self.auxiliary is None:
            return self.components
        q, r = self.components[0].slopes.shape
        on_rest, on_numbers = np.hsplit(self.auxiliary.slopes, [self.auxiliary.slopes.shape[1] - q])
        loading, result = np.vstack([np.eye(q), on_numbers]), []
        for own in self.components:
            slopes = np.vstack([np.zeros((q, on_rest.shape[1])), on_rest])
            slopes[:, :r] += loading @ own.slopes
            covariance = loading @ own.covariance @ loading.T
            covariance[q:, q:] += self.auxiliary.covariance
            result.append(GaussianRegression(slopes, covariance))
        return tuple(result)

    def own_vectors(self, component: int) -> tuple[Floats, Floats]:
        """Return the maps from `joint`'s (predictors, residuals) to those of its two parts."""
        assert self.auxiliary is not None
        slopes, (a, width) = self.components[component].slopes, self.auxiliary.slopes.shape
        (q, r), vector = slopes.shape, np.eye(width + a)
        numbers = slice(width - q, width)
        own = vector[np.r_[:r, numbers]]
        vector[numbers, :r] = slopes
        vector[width:, numbers] = -self.auxiliary.slopes[:, numbers]
        return own, vector

    def replaced(
        self,
        beta: Floats,
        nuisance: Floats,
        regressions: Sequence[GaussianRegression],
        chain: Floats,
        mixing: Floats,
    ) -> Parameters:
        """Return other parameters of the same shape."""
        components = tuple(regressions[: len(self.components)])
        auxiliary = regressions[-1] if self.auxiliary else None
        return Parameters(beta, nuisance, components, chain, mixing, auxiliary)

    def _arrays(self) -> list[Floats]:
        pairs = [array for each in self.regressions for array in (each.slopes, each.covariance)]
        return [self.beta, self.nuisance, *pairs, self.chain, self.mixing]

    def flatten(self, family: Family) -> Floats:
        """Return one vector, in which the optimiser extrapolates."""
        rest = (array.ravel() for array in self._arrays()[2:])
        return np.concatenate([self.beta, family.unconstrain(self.nuisance), *rest])

    def unflatten(self, vector: Floats, family: Family) -> Parameters:
        """Return parameters shaped like these."""
        arrays, start = [], 0
        for like in self._arrays():
            arrays.append(vector[start : start + like.size].reshape(like.shape))
            start += like.size
        beta, nuisance, *pairs, chain, mixing = arrays
        regressions = [
            GaussianRegression(slopes, 0.5 * (covariance + covariance.T))
            for slopes, covariance in zip(pairs[::2], pairs[1::2], strict=True)
        ]
        return self.replaced(beta, family.constrain(nuisance), regressions, chain, mixing)


@dataclass(frozen=True)
class Model:
    """A layout with its parameters. The outcome is standardised by `centre` and `spread`."""

    family: Family
    layout: Layout
    parameters: Parameters
    centre: float = 0.0
    spread: float = 1.0
    floor: Floats | None = None  # (q,) under a mixture's variances; only fitting needs it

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

    def marginal(self) -> Model:
        """Return the model without its auxiliaries, which is the one that predicts."""
        if self.parameters.auxiliary is None:
            return self
        layout, parameters = self.layout.without_auxiliaries(), self.parameters
        return replace(self, layout=layout, parameters=replace(parameters, auxiliary=None))

    def eta_offset(self, values: Floats) -> Floats | float:
        """Return the part of the standardised linear predictor that has no coefficient."""
        if self.layout.offset is None:
            return 0.0
        return values[self.layout.offset] / self.spread
