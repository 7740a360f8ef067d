"""Turns a score into a step: with the plain step's metric, or with a factorised information.

Vectors are in `Coordinates`, followed by any eliminated nuisance.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pymisaem.engines.exact.likelihood.baseline import eliminate
from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.information import observed_information
from pymisaem.engines.exact.likelihood.objective import Directions, Point
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.penalty import Penalty

_MOST_PARAMETERS = 2500


def information_cost(place: Coordinates, n_rows: int) -> float:
    """Return about how many passes it costs to form and factorise the information.

    It is reckoned from sizes and never timed, so that a fit always takes the same path.
    """
    if place.size > _MOST_PARAMETERS:
        return np.inf
    layout = place.layout
    # A pass spends about as long on a unit's number as a matrix product does on 600 operations.
    unit = 600 * (len(layout.design) + len(layout.numbers) + layout.n_predictors)
    several = bool(layout.factors or layout.curved) or place.mixing.start < place.size
    return 5 + (several * place.local.size**2 + place.size**3 / (n_rows + 1000)) / unit


def whole_score(point: Point, place: Coordinates) -> Floats:
    """Return the score, with beta's penalty left out."""
    return np.append(place.score(point), point.nuisance.score[place.n_nuisance :])


def _ridge_only(point: Point) -> Penalty | None:
    return point.penalty and Penalty(0 * point.penalty.lasso, point.penalty.ridge)


def plain_solve(
    point: Point, place: Coordinates, directions: Directions, vector: Floats, ridge: float = 0.0
) -> Floats:
    """Solve with the plain step's metric, whose blocks all have cheap inverses."""
    step, k, nuisance = np.empty_like(vector), place.n_beta, point.nuisance
    own = slice(place.size, None) if place.family.is_eliminated else place.nuisance
    slopes = np.zeros((len(nuisance.score), k)) if nuisance.coupling is None else nuisance.slopes
    score = vector[:k] - vector[own] @ slopes
    step[:k] = directions.step(
        point.beta_curvature + point.ridge_matrix(ridge), score, np.zeros(k), None
    )
    step[own] = nuisance.solve(vector[own]) - slopes @ step[:k]
    for regression, span in zip(point.regressions, place.regressions, strict=True):
        step[span] = regression.solve(vector[span])
    step[place.chain] = point.chain_step(place.chain_part(vector))[place.layout.chain_mask]
    step[place.mixing] = point.mixing_step(vector[place.mixing])
    return step


class Curvature:
    """An information with all but beta eliminated, so that it serves any directions of beta.

    It raises `LinAlgError` where it is not positive definite.
    """

    def __init__(self, point: Point, place: Coordinates, information: Floats) -> None:
        self.point, self.place, k = point, place, place.n_beta
        self.baseline = eliminate(point, place)
        self.root = cho_factor(information[k:, k:], check_finite=False) if place.size > k else None
        self.slopes = self._others(information[k:, :k])
        self.of_beta = information[:k, :k] - information[:k, k:] @ self.slopes

    @classmethod
    def at(cls, point: Point) -> Curvature | None:
        """Return the observed information, if it is definite and better than the plain metric."""
        objective, place = point.objective, Coordinates(point.objective.model)
        if objective.is_complete or place.size > _MOST_PARAMETERS:
            return None
        try:
            return cls(point, place, observed_information(point, place))
        except np.linalg.LinAlgError:
            return None

    def _others(self, right: Floats) -> Floats:
        return cho_solve(self.root, right, check_finite=False) if self.root else right

    def solve(self, directions: Directions, vector: Floats) -> Floats:
        """Solve with the information and the penalty's ridge."""
        return self._solve(directions, vector, np.zeros(len(self.of_beta)), _ridge_only(self.point))

    def step(self, directions: Directions, shift: Floats | None = None) -> Floats:
        """Return Newton's step from its own point, in which beta is also forced by a `shift`."""
        point = self.point
        score = whole_score(point, self.place)
        return self._solve(directions, score, point.parameters.beta, point.penalty, shift)

    def follow(self, now: Parameters, shift: Floats) -> Parameters | None:
        """Shift beta, and the rest to match; None if that leaves their space."""
        step = np.append(shift, -self.slopes @ shift)
        step = np.append(step, -self.baseline.slopes @ step) if self.baseline else step
        try:
            return self.place.move(now, step)
        except np.linalg.LinAlgError:
            return None

    def _solve(
        self,
        directions: Directions,
        vector: Floats,
        beta: Floats,
        penalty: Penalty | None,
        shift: Floats | None = None,
    ) -> Floats:
        k, baseline = self.place.n_beta, self.baseline
        ridge = self.point.ridge_matrix(1e-13 * self.point.objective.total_weight)
        np.linalg.cholesky(directions.restrict(self.of_beta + ridge))
        score, own = vector[: self.place.size], vector[self.place.size :]
        if baseline:
            score = score - own @ baseline.slopes
        shift = np.zeros(k) if shift is None else shift
        reduced = score[:k] - score[k:] @ self.slopes - self.of_beta @ shift
        first = shift + directions.step(self.of_beta, reduced, beta + shift, penalty)
        step = np.concatenate([first, self._others(score[k:]) - self.slopes @ first])
        return np.append(step, baseline.solve(own) - baseline.slopes @ step) if baseline else step
