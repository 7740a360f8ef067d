"""The penalised log-likelihood of a table, with its score and the EM step from any point."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from pymisaem.engines.exact.likelihood.block import Block, split_rows
from pymisaem.engines.exact.likelihood.levels import Units, count_combinations
from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.likelihood.units import sampled_units
from pymisaem.engines.exact.model.chain import chain_curvature, chain_ridge, chain_step
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints, inner, solve_positive
from pymisaem.numerics.penalty import Penalty, newton_step
from pymisaem.numerics.threads import map_blocks

Result = TypeVar("Result")

_SAFE_MOVE = 5.0
_SLOPE_RIDGE = 1e-6  # keeps the Gaussian regression defined when its predictors are collinear


@dataclass(frozen=True)
class Observations:
    """The rows to fit: (variables, rows) values with NaN, the outcome, and frequency weights."""

    values: Floats
    y: Floats
    weights: Floats


@dataclass
class Sums:
    """Weighted sums over units, from which the score and the step follow."""

    loglik: float
    beta_score: Floats
    beta_curvature: Floats  # positive definite; the information when nothing is missing
    predictor_gram: Floats  # (r, r)
    cross: Floats  # (q, r) residuals by predictors
    scatter: Floats  # (q, q) the residuals' second moments
    nuisance_score: Floats
    nuisance_curvature: Floats
    chain_score: Floats | float = 0.0
    chain_curvature: list[Floats] = field(default_factory=list)

    def __iadd__(self, other: Sums) -> Sums:
        pairs = zip(self.chain_curvature, other.chain_curvature, strict=True)
        curvature: list[Floats] = [mine + theirs for mine, theirs in pairs]
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        self.chain_curvature = curvature
        return self


def block_sums(posterior: Posterior, with_chain_curvature: bool) -> Sums:
    """Return one block's sums."""
    block, weights, design = posterior.block, posterior.weights, posterior.design
    family, integrals, (g1, g2) = block.family, posterior.integrals, posterior.ratios[:2]
    eta_covs = block.in_slots(posterior.eta_cov) * (weights * g2).take(block.slot_unit)
    residual = posterior.mean_residual()
    weighted = residual * weights
    sums = Sums(
        loglik=float(posterior.row_loglik @ block.weights[block.starts]),
        beta_score=inner(design, weights * g1)
        + np.bincount(block.slot_column, eta_covs, len(design)),
        beta_curvature=inner(design * (weights * np.maximum(-posterior.h2, 0.0)), design),
        predictor_gram=inner(block.predictors * weights, block.predictors),
        cross=inner(weighted, block.predictors),
        scatter=inner(weighted, residual) + posterior.number_scatter(),
        nuisance_score=family.nuisance_scores(integrals) @ weights,
        nuisance_curvature=family.nuisance_curvature(integrals, weights),
    )
    if (on_variance := family.variance_information(integrals)) is not None:
        # Fisher scoring: beta also acts through v, whose gradient is 2 u.
        eta_cov = block.in_design(posterior.eta_cov)
        sums.beta_curvature += inner(eta_cov * (4 * weights * on_variance), eta_cov)
    if block.layout.factors:
        level_residual = block.predictors[len(block.layout.given) :] - posterior.fitted
        sums.chain_score = (
            inner(level_residual * weights, block.predictors) * block.layout.chain_mask
        )
        if with_chain_curvature:
            sums.chain_curvature = chain_curvature(
                block.layout, block.predictors, posterior.fitted, weights
            )
    return sums


class Objective:
    """A table in blocks, with the penalties that are added to its log-likelihood.

    Parameters
    ----------
    model : Model
        Gives the layout. Its parameters guide the sample of combinations, if one is needed.
    sample : Observations
    limit : int
        The most combinations of missing levels for one row.
    penalty : Penalty, optional
        On beta. It is divided by the family's dispersion.
    shrinkage : float
        Pseudo-observations for the Gaussian model.
    shrink_dispersion : bool
        Whether those also have an outcome.
    """

    def __init__(
        self,
        model: Model,
        sample: Observations,
        limit: int,
        penalty: Penalty | None = None,
        shrinkage: float = 0.0,
        shrink_dispersion: bool = False,
    ) -> None:
        self.model, self.layout, self.sample = model, model.layout, sample
        self.limit, self.penalty = limit, penalty
        self.total_weight = float(sample.weights.sum())
        self.mean_weight = self.total_weight / len(sample.y)
        # Priors count in rows. Weights that average under 1 are not counts, so scale with them.
        row = min(1.0, self.mean_weight)
        self.shrinkage = row * shrinkage
        self.dispersion_rows = self.shrinkage * shrink_dispersion
        self.slope_ridge = np.full(self.layout.n_predictors, row * max(shrinkage, _SLOPE_RIDGE))
        self.slope_ridge[0] = 0.0
        self.slope_ridge_matrix = np.diag(self.slope_ridge)
        self.prior_scatter = self.shrinkage * np.eye(len(self.layout.numbers))
        self.chain_ridge = row * chain_ridge(self.layout, self.total_weight / row)
        counts = count_combinations(self.layout, sample.values)
        self.n_sampled = int((counts > limit).sum())
        self.rows = split_rows(self.layout, sample.values, np.minimum(counts, limit))
        self.blocks = list(map_blocks(self._block, self.rows))

    def resampled(self, parameters: Parameters) -> Objective:
        """Return the objective on a new sample of combinations, guided by these parameters."""
        other = copy.copy(self)
        other.model = self.model.at(parameters)
        other.blocks = list(map_blocks(other._block, self.rows))
        return other

    def units(self, rows: Ints) -> Units:
        """Return the units of one block's rows."""
        values = self.sample.values
        values = values if len(self.rows) == 1 else values.take(rows, axis=1)
        return sampled_units(
            self.model, values, self.sample.y[rows], self.limit, rows, self.sample.weights[rows]
        )

    def _block(self, rows: Ints) -> Block:
        return Block(self.model, self.units(rows), self.sample.y[rows], self.sample.weights[rows])

    @cached_property
    def design_gram(self) -> Floats:
        """The design's weighted products, roughly: missing numbers count as their means."""
        shares = (
            block.weights / np.bincount(block.owner)[block.owner] if block.mixed else block.weights
            for block in self.blocks
        )
        return np.sum(
            [(b.design * share) @ b.design.T for b, share in zip(self.blocks, shares, strict=True)],
            axis=0,
        )

    @cached_property
    def _design_reach(self) -> Floats:
        return np.max([np.abs(block.design).max(axis=1) for block in self.blocks], axis=0)

    def safe_share(self, beta: Floats, step: Floats) -> float:
        """Return how much of a step keeps every logit from leaping into saturation.

        A logit may move by 5, or double. Out there the curvature is lost, and so is the way back.
        """
        if not self.model.family.can_separate or self._design_reach @ np.abs(step) <= _SAFE_MOVE:
            return 1.0
        worst = 1.0
        for block in self.blocks:
            room = np.maximum(np.abs(beta @ block.design + block.offset), _SAFE_MOVE)
            worst = max(worst, float((np.abs(step @ block.design) / room).max()))
        return 1.0 / worst

    def each(
        self, function: Callable[[Posterior], Result], parameters: Parameters, order: int = 2
    ) -> Iterator[Result]:
        """Yield the function of each block's posterior."""
        return map_blocks(lambda block: function(Posterior(block, parameters, order)), self.blocks)

    def sums(self, parameters: Parameters, with_chain_curvature: bool = True) -> Sums:
        """Return the sums over all blocks."""
        parts = self.each(lambda posterior: block_sums(posterior, with_chain_curvature), parameters)
        total = next(parts)
        for part in parts:
            total += part
        return total

    def beta_penalty(self, parameters: Parameters) -> Penalty | None:
        """Return the penalty on beta as it stands at these parameters."""
        dispersion = self.model.family.dispersion(parameters.nuisance)
        return self.penalty and self.penalty.scaled(1.0 / dispersion)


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

    def __init__(self, objective: Objective, parameters: Parameters, sums: Sums) -> None:
        self.objective, self.parameters, self.sums = objective, parameters, sums
        self.penalty = objective.beta_penalty(parameters)
        precision, log_det = parameters.inverse
        self.gaussian_rows = objective.total_weight + objective.shrinkage
        self.gram = sums.predictor_gram + objective.slope_ridge_matrix
        ridged = parameters.slopes * objective.slope_ridge
        pseudo = ridged @ parameters.slopes.T + objective.prior_scatter
        self.slope_score = sums.cross - ridged
        self.scatter_score = sums.scatter + pseudo - self.gaussian_rows * parameters.covariance
        self.chain_score = sums.chain_score - objective.chain_ridge * parameters.chain
        self.beta_cost = self.penalty(parameters.beta) if self.penalty else 0.0
        family = objective.model.family
        self.nuisance_prior = prior = family.prior(
            parameters.nuisance, self.beta_cost, objective.dispersion_rows
        )
        score = sums.nuisance_score + prior.score
        self.nuisance_is_free = family.is_free(parameters.nuisance, score)
        self.nuisance_score = score * self.nuisance_is_free
        self.nuisance_curvature = sums.nuisance_curvature + prior.curvature
        gaussian_cost = objective.shrinkage * log_det + np.vdot(precision, pseudo)
        chain_cost = np.vdot(objective.chain_ridge, parameters.chain**2)
        costs = self.beta_cost + prior.cost + 0.5 * (gaussian_cost + chain_cost)
        self.value = float(sums.loglik - costs)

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
        nuisance = now.nuisance
        if len(nuisance):
            move = solve_positive(self.nuisance_curvature, self.nuisance_score)
            length += move @ self.nuisance_score
            nuisance = self.objective.model.family.move(nuisance, move)
        precision = now.inverse[0]
        slope_step = solve_positive(self.gram, self.slope_score.T).T
        relative = precision @ self.scatter_score
        length += np.vdot(precision @ slope_step, self.slope_score)
        length += np.vdot(relative, relative.T) / (2 * self.gaussian_rows)
        spread = (self.scatter_score - slope_step @ self.slope_score.T) / self.gaussian_rows
        chain = now.chain
        if chain.size:
            objective = self.objective
            move = chain_step(
                objective.layout, self.chain_score, sums.chain_curvature, objective.chain_ridge
            )
            length += np.vdot(move, self.chain_score)
            # A rare level has almost no curvature, and its raw step can be absurdly long.
            chain = chain + move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / 3, 1.0)
        target = Parameters(
            now.beta + beta_step, nuisance, now.slopes + slope_step, now.covariance + spread, chain
        )
        return target, float(np.sqrt(max(float(length), 0.0) / self.objective.mean_weight))
