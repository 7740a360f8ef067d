"""Recognises a likelihood that has no maximum, and names the coefficients at fault."""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Point
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.numerics.arrays import Bools, Floats
from pymisaem.numerics.logistic import information_spectrum, moved_coefficients

# Information along a direction, for each unit of squared change in eta: an average p (1 - p).
_FLAT = 1e-7
_GONE = 1e-12


class Separation:
    """Looks for directions of beta along which the likelihood has flattened out."""

    def __init__(self, gram: Floats, directions: Directions) -> None:
        self.gram, self.directions = gram, directions

    @classmethod
    def of(cls, objective: Objective, directions: Directions) -> Separation | None:
        """Return a watch for the objective; None if it cannot separate."""
        if not objective.model.family.can_separate or objective.penalty is not None:
            return None
        return cls(objective.design_gram, directions)

    def _spectrum(self, point: Point) -> tuple[Floats, Floats]:
        restrict = self.directions.restrict
        values, vectors = information_spectrum(restrict(point.beta_curvature), restrict(self.gram))
        return values, self.directions.basis @ vectors

    def is_certain(self, point: Point) -> bool:
        """Return whether some direction has no information left at all."""
        return bool(self._spectrum(point)[0].min(initial=1.0) < _GONE)

    def coefficients(self, point: Point, step: Floats) -> Bools:
        """Return which plain coefficients are heading for infinity, given the next step.

        One far outlier also flattens a direction, but then the steps have died away, and
        the other rows' logits are ordinary.
        """
        margin = self.directions.restrict(point.beta_curvature - _FLAT * self.gram)
        if smallest_variance(margin) > 0:
            return np.zeros(len(step), dtype=bool)
        values, vectors = self._spectrum(point)
        moving = step @ self.gram @ step > 0.05**2 * point.objective.mean_weight
        least = values.min(initial=1.0)
        if least >= _FLAT or not (least < _GONE or moving or _saturated(point)):
            return np.zeros(len(step), dtype=bool)
        design = point.objective.layout.design
        flat = vectors[:, values < _FLAT]
        return moved_coefficients(flat, design.centre, design.spread, design.intercept)


def _saturated(point: Point) -> bool:
    """Return whether many logits are huge. With missing numbers, steps can die away out there."""
    beta = point.parameters.beta
    logits = np.concatenate([beta @ block.design for block in point.objective.first_blocks])
    return bool((np.abs(logits) > 100).mean() > 0.1)
