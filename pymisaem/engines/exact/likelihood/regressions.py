"""A Gaussian regression's part in the objective: its prior, score, EM step and information.

Scores are those of the natural parameters. The statistics are the products of a residual with a
predictor or with another residual, a square being halved.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from pymisaem.engines.exact.model.parameters import GaussianRegression
from pymisaem.numerics.arrays import Floats, invert_positive, solve_positive

_SLOPE_RIDGE = 1e-6  # keeps the regression defined when its predictors are collinear
_LINES_AT_ONCE = 32
# The priors of a mixture, which docs/exact-likelihood.md explains.
COMPONENT_ROWS = 2.0
COMPONENT_RIDGE = 1.0
FLOOR_SHARE = 0.2
BARRIER_SHARE = 0.005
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

    def add_squares_information(self, matrix: Floats, covariance: Floats, rows: float) -> None:
        """Add the covariance of the residuals' products, summed over so many rows."""
        # By runs of lines, since with many columns one copy of the matrix is hundreds of megabytes.
        first, second = covariance[:, self.first] * self.halves, covariance[:, self.second] * rows
        for start in range(0, len(matrix), _LINES_AT_ONCE):
            run = slice(start, start + _LINES_AT_ONCE)
            a, b = self.first[run], self.second[run]
            matrix[run] += (first[a] * second[b] + first[b] * second[a]) * self.halves[run, None]

    def move(self, now: GaussianRegression, step: Floats) -> GaussianRegression:
        """Return the regression after a step; raise `LinAlgError` if it leaves its space."""
        linear_part, quadratic_part = self.unpack(step)
        covariance, _ = invert_positive(now.inverse[0] - quadratic_part)
        return GaussianRegression(now.slopes + covariance @ linear_part, covariance)


packing = cache(Packing)


def variance_floor(single: GaussianRegression) -> Floats:
    """Return the least variance that a component may have in each column, given the others.

    Without it, components shrink onto ties and bounds, the missing values' conditional means
    take on spurious detail, and the coefficients are biased towards zero.
    """
    return FLOOR_SHARE / single.inverse[0].diagonal()


@dataclass(frozen=True)
class GaussianPrior:
    """Pseudo-observations of uncorrelated columns, and a ridge on the slopes.

    A mixture's component also has the barrier log|I - D Q| times half of `barrier`, where Q is
    its precision and D the diagonal `floor`.
    """

    rows: float
    squares: float  # each column's sum of squares in those rows
    ridge: Floats  # (r,)
    floor: Floats | None = None
    barrier: float = 0.0

    @classmethod
    def single(cls, r: int, shrinkage: float, row: float = 1.0) -> Self:
        """Return the prior of `shrinkage` pseudo-observations, when one row weighs `row`."""
        ridge = np.full(r, row * max(shrinkage, _SLOPE_RIDGE))
        ridge[0] = 0.0
        return cls(row * shrinkage, row * shrinkage, ridge)

    @classmethod
    def component(cls, r: int, shrinkage: float, row: float, total: float, floor: Floats) -> Self:
        """Return the prior of a mixture's component, in a table that weighs `total`."""
        ridge = np.full(r, row * (shrinkage + COMPONENT_RIDGE))
        ridge[0] = row * _SLOPE_RIDGE  # a component may come to hold no row at all
        barrier = max(row * COMPONENT_ROWS, BARRIER_SHARE * total)
        return cls(row * (shrinkage + COMPONENT_ROWS), row * shrinkage, ridge, floor, barrier)

    def covariance(self, scatter: Floats, rows: float) -> Floats:
        """Return the likeliest covariance, given sums that include the pseudo-observations."""
        if self.floor is None:
            return scatter / rows
        # Where the floor is the identity, each eigenvalue solves a quadratic.
        unit = np.sqrt(np.outer(self.floor, self.floor))
        values, vectors = np.linalg.eigh(scatter / unit)
        middle = (rows + values + self.barrier) / (2 * rows)
        return (vectors * (middle + np.sqrt(middle**2 - values / rows))) @ vectors.T * unit

    def estimate(self, moments: Floats) -> GaussianRegression:
        """Return the posterior mode, from the summed products of (predictors, columns)."""
        r = len(self.ridge)
        slopes = solve_positive(moments[:r, :r] + np.diag(self.ridge), moments[:r, r:]).T
        scatter = moments[r:, r:] - slopes @ moments[:r, r:]
        scatter = 0.5 * (scatter + scatter.T) + self.squares * np.eye(len(scatter))
        return GaussianRegression(
            slopes.copy(), self.covariance(scatter, moments[0, 0] + self.rows)
        )


class RegressionPoint:
    """One regression at one value, given the summed products of (predictors, residuals)."""

    def __init__(self, now: GaussianRegression, moments: Floats, prior: GaussianPrior) -> None:
        (precision, log_det), (q, r) = now.inverse, now.slopes.shape
        self.now, self.prior, self.packing = now, prior, packing(q, r)
        self.rows = moments[0, 0] + prior.rows
        self.gram = moments[:r, :r] + np.diag(prior.ridge)
        ridged = now.slopes * prior.ridge
        pseudo = ridged @ now.slopes.T
        pseudo.flat[:: q + 1] += prior.squares
        self.slope_score, self.scatter = moments[r:, :r] - ridged, moments[r:, r:] + pseudo
        self.scatter_score = self.scatter - self.rows * now.covariance
        self.cost = 0.5 * (prior.rows * log_det + np.vdot(precision, pseudo))
        if prior.floor is not None:
            self.repulsion, log_room = invert_positive(np.diag(1 / prior.floor) - precision)
            self.scatter_score += prior.barrier * self.repulsion
            self.cost -= 0.5 * prior.barrier * (log_room + np.log(prior.floor).sum())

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
        covariance = self.prior.covariance(
            self.scatter - slope_step @ self.slope_score.T, self.rows
        )
        return GaussianRegression(now.slopes + slope_step, covariance), float(length)

    def add_metric(self, matrix: Floats) -> None:
        """Add the information if nothing were missing."""
        order, covariance, k = self.packing, self.now.covariance, self.packing.n_slopes
        slopes = covariance[:, None, :, None] * self.gram[:, None, :]  # their Kronecker product
        matrix[:k, :k] += slopes.reshape(k, k)
        order.add_squares_information(matrix[k:, k:], covariance, self.rows)
        if self.prior.floor is not None:
            order.add_squares_information(matrix[k:, k:], self.repulsion, self.prior.barrier)

    def solve(self, score: Floats) -> Floats:
        """Solve with that metric, any barrier aside, whose blocks have cheap inverses."""
        order, precision = self.packing, self.now.inverse[0]
        linear_part, quadratic_part = order.unpack(score)
        squares = precision @ (quadratic_part + np.diag(quadratic_part.diagonal())) @ precision
        slopes = solve_positive(self.gram, (precision @ linear_part).T).T
        return np.concatenate([slopes.ravel(), squares[order.first, order.second] / self.rows])
