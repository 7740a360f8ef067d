"""A Gaussian regression's part in the objective: its prior, score, EM step and information.

Scores are those of the natural parameters. The statistics are the products of a residual with a
predictor or with another residual, a square being halved.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pymisaem.engines.exact.model.parameters import GaussianRegression
from pymisaem.numerics.arrays import Floats, invert_positive, solve_positive

_SLOPE_RIDGE = 1e-6  # keeps the regression defined when its predictors are collinear
# Each component of a mixture gets these pseudo-observations, so that none becomes singular.
COMPONENT_ROWS = 2.0
COMPONENT_VARIANCE = 0.05
COMPONENT_RIDGE = 0.5
MIXING_RIDGE = 0.1


class Packing:
    """The order of the statistics of q residuals with r predictors, the slopes' coming first.

    Attributes
    ----------
    first, second : the two columns of each distinct entry of a symmetric (q, q) matrix
    packed : (q, q) the number of each entry in that list
    pairs : (q, r + q) the place of each residual's product with each predictor and each residual
    """

    def __init__(self, q: int, r: int) -> None:
        self.q, self.r, self.n_slopes = q, r, q * r
        self.first, self.second = np.nonzero(np.arange(q)[:, None] <= np.arange(q))
        self.halves = np.where(self.first == self.second, 0.5, 1.0)
        self.packed = np.empty((q, q), dtype=np.intp)
        self.packed[self.first, self.second] = np.arange(len(self.first))
        self.packed[self.second, self.first] = np.arange(len(self.first))
        self.pairs = np.hstack([np.arange(q * r).reshape(q, r), q * r + self.packed])
        self.size = q * r + len(self.first)

    def unpack(self, vector: Floats) -> tuple[Floats, Floats]:
        """Return a vector's (q, r) and symmetric (q, q) parts."""
        both = vector[self.pairs]
        return both[:, : self.r], both[:, self.r :]

    def move(self, now: GaussianRegression, step: Floats) -> GaussianRegression:
        """Return the regression after a step; raise `LinAlgError` if it leaves its space."""
        linear_part, quadratic_part = self.unpack(step)
        covariance, _ = invert_positive(now.inverse[0] - quadratic_part)
        return GaussianRegression(now.slopes + covariance @ linear_part, covariance)


packing = cache(Packing)


@dataclass(frozen=True)
class GaussianPrior:
    """Pseudo-observations of uncorrelated columns, and a ridge on the slopes."""

    rows: float
    squares: float  # each column's sum of squares in those rows
    ridge: Floats  # (r,)

    @classmethod
    def of(cls, r: int, shrinkage: float, row: float, in_mixture: bool = False) -> "GaussianPrior":
        """Return the prior of `shrinkage` pseudo-observations, when one row weighs `row`."""
        rows = COMPONENT_ROWS * in_mixture
        ridge = np.full(r, max(shrinkage + COMPONENT_RIDGE * in_mixture, _SLOPE_RIDGE))
        ridge[0] = _SLOPE_RIDGE * in_mixture  # a component may come to hold no row at all
        squares = shrinkage + rows * COMPONENT_VARIANCE
        return cls(row * (shrinkage + rows), row * squares, row * ridge)

    def estimate(self, moments: Floats) -> GaussianRegression:
        """Return the posterior mode, from the summed products of (predictors, columns)."""
        r = len(self.ridge)
        slopes = solve_positive(moments[:r, :r] + np.diag(self.ridge), moments[:r, r:]).T
        scatter = moments[r:, r:] - slopes @ moments[:r, r:]
        scatter = 0.5 * (scatter + scatter.T) + self.squares * np.eye(len(scatter))
        return GaussianRegression(slopes.copy(), scatter / (moments[0, 0] + self.rows))


class RegressionPoint:
    """One regression at one value, given the summed products of (predictors, residuals)."""

    def __init__(self, now: GaussianRegression, moments: Floats, prior: GaussianPrior) -> None:
        (precision, log_det), (q, r) = now.inverse, now.slopes.shape
        self.now, self.packing = now, packing(q, r)
        self.rows = moments[0, 0] + prior.rows
        self.gram = moments[:r, :r] + np.diag(prior.ridge)
        ridged = now.slopes * prior.ridge
        pseudo = ridged @ now.slopes.T
        pseudo.flat[:: q + 1] += prior.squares
        self.slope_score = moments[r:, :r] - ridged
        self.scatter_score = moments[r:, r:] + pseudo - self.rows * now.covariance
        self.cost = 0.5 * (prior.rows * log_det + np.vdot(precision, pseudo))

    def score(self) -> Floats:
        """Return the score as a vector."""
        order = self.packing
        squares = order.halves * self.scatter_score[order.first, order.second]
        return np.concatenate([self.slope_score.ravel(), squares])

    def step(self) -> tuple[GaussianRegression, float]:
        """Return where EM leads, and the squared length of the score."""
        now, precision = self.now, self.now.inverse[0]
        slope_step = solve_positive(self.gram, self.slope_score.T).T
        relative = precision @ self.scatter_score
        length = np.vdot(precision @ slope_step, self.slope_score)
        length += np.vdot(relative, relative.T) / (2 * self.rows)
        spread = (self.scatter_score - slope_step @ self.slope_score.T) / self.rows
        return GaussianRegression(now.slopes + slope_step, now.covariance + spread), float(length)

    def metric(self) -> list[Floats]:
        """Return the two blocks of the information if nothing were missing."""
        order, covariance = self.packing, self.now.covariance
        first, second = covariance[order.first], covariance[order.second]
        squares = first[:, order.first] * second[:, order.second]
        squares += first[:, order.second] * second[:, order.first]
        squares *= self.rows * order.halves
        squares *= order.halves[:, None]
        slopes = covariance[:, None, :, None] * self.gram[:, None, :]  # their Kronecker product
        return [slopes.reshape(order.n_slopes, order.n_slopes), squares]

    def solve(self, score: Floats) -> Floats:
        """Solve with `metric`, whose blocks have cheap inverses."""
        order, precision = self.packing, self.now.inverse[0]
        linear_part, quadratic_part = order.unpack(score)
        squares = precision @ (quadratic_part + np.diag(quadratic_part.diagonal())) @ precision
        slopes = solve_positive(self.gram, (precision @ linear_part).T).T
        return np.concatenate([slopes.ravel(), squares[order.first, order.second] / self.rows])
