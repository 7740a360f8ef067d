"""The penalised objective at one value of the parameters, and the plain step from there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymisaem.engines.exact.chain import chain_step
from pymisaem.engines.exact.model import SMALLEST_NOISE, Parameters
from pymisaem.engines.exact.problem import Problem, Sums
from pymisaem.numerics.arrays import Floats, solve_positive
from pymisaem.numerics.penalty import Penalty, newton_step


@dataclass(frozen=True)
class Directions:
    """The (P, free) directions in which beta may move. Under a penalty they must be axes."""

    basis: Floats

    @classmethod
    def axes(cls, size: int, free: np.ndarray | list[int] | None = None) -> Directions:
        """Return the directions that free these coefficients, or all of them."""
        return cls(np.eye(size) if free is None else np.eye(size)[:, free])

    def active(self, penalty: Penalty | None, *betas: Floats) -> Directions:
        """Return these directions without those that the lasso holds at zero in every beta."""
        if penalty is None or not penalty.lasso.any():
            return self
        held = (penalty.lasso > 0) & ~np.any(betas, axis=0)
        return Directions(self.basis[:, held @ self.basis == 0])

    def restrict(self, matrix: Floats) -> Floats:
        """Return a (P, P) quadratic form in the free directions."""
        return self.basis.T @ matrix @ self.basis

    def step(
        self, curvature: Floats, score: Floats, beta: Floats, penalty: Penalty | None
    ) -> Floats:
        """Return the Newton step for beta."""
        if penalty is not None:
            penalty = Penalty(penalty.lasso @ self.basis, penalty.ridge @ self.basis)
        free = newton_step(self.restrict(curvature), score @ self.basis, beta @ self.basis, penalty)
        return self.basis @ free


class Point:
    """The objective and its scores. Beta's penalty is left out of `sums.beta_score`.

    The Gaussian scores are those of the natural parameters, with residuals as the statistics.
    """

    def __init__(self, problem: Problem, parameters: Parameters, sums: Sums) -> None:
        self.problem, self.parameters, self.sums = problem, parameters, sums
        self.penalty = problem.beta_penalty(parameters)
        precision, log_det = parameters.inverse
        self.gaussian_rows = problem.total_weight + problem.shrinkage
        self.gram = sums.predictor_gram + problem.slope_ridge_matrix
        ridged = parameters.slopes * problem.slope_ridge
        imaginary = ridged @ parameters.slopes.T + problem.imaginary_scatter
        self.slope_score = sums.cross - ridged
        self.scatter_score = sums.scatter + imaginary - self.gaussian_rows * parameters.covariance
        self.chain_score = sums.chain_score - problem.chain_ridge * parameters.chain
        self.beta_cost = self.penalty(parameters.beta) if self.penalty else 0.0
        noise, rows = parameters.noise or 1.0, problem.noise_rows
        self.noise_score = sums.noise_score + (self.beta_cost + rows * (1 / noise - 1) / 2) / noise
        self.noise_curvature = sums.noise_curvature + rows / (2 * noise**2)
        gaussian_cost = problem.shrinkage * log_det + np.vdot(precision, imaginary)
        gaussian_cost += rows * (np.log(noise) + 1 / noise)
        chain_cost = np.vdot(problem.chain_ridge, parameters.chain**2)
        self.objective = float(sums.loglik - self.beta_cost - 0.5 * (gaussian_cost + chain_cost))

    @cached_property
    def noise_is_free(self) -> bool:
        """Whether there is a residual variance that is not held at its floor."""
        noise = self.parameters.noise
        return noise is not None and (noise > 1.001 * SMALLEST_NOISE or self.noise_score > 0)

    def ridge_matrix(self, extra: float) -> Floats:
        """Return what the penalty's ridge, and an `extra` one, add to beta's curvature."""
        ridge = self.penalty.ridge if self.penalty else 0.0
        return np.eye(len(self.parameters.beta)) * (extra + ridge)

    def step(self, directions: Directions) -> tuple[Parameters, float]:
        """Return where EM and block-wise Newton steps lead, and the length of the score.

        The length is in standard errors of a complete table, for rows of average weight.
        """
        now, sums = self.parameters, self.sums
        beta_step = directions.step(sums.beta_curvature, sums.beta_score, now.beta, self.penalty)
        length = beta_step @ sums.beta_curvature @ beta_step
        if self.penalty:
            length += self.penalty.ridge @ beta_step**2
        noise = now.noise
        if noise is not None and self.noise_is_free:
            length += self.noise_score**2 / self.noise_curvature
            noise = max(noise + self.noise_score / self.noise_curvature, noise / 30, SMALLEST_NOISE)
        precision = now.inverse[0]
        slope_step = solve_positive(self.gram, self.slope_score.T).T
        relative = precision @ self.scatter_score
        length += np.vdot(precision @ slope_step, self.slope_score)
        length += np.vdot(relative, relative.T) / (2 * self.gaussian_rows)
        spread = (self.scatter_score - slope_step @ self.slope_score.T) / self.gaussian_rows
        chain = now.chain
        if chain.size:
            problem = self.problem
            move = chain_step(
                problem.layout, self.chain_score, sums.chain_curvature, problem.chain_ridge
            )
            length += np.vdot(move, self.chain_score)
            # A rare level has almost no curvature, and its raw step can be absurdly long.
            chain = chain + move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / 3, 1.0)
        target = Parameters(
            now.beta + beta_step, noise, now.slopes + slope_step, now.covariance + spread, chain
        )
        return target, float(np.sqrt(max(float(length), 0.0) / self.problem.mean_weight))
