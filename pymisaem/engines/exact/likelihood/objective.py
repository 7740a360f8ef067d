"""The penalised log-likelihood of a table, with its score and the EM step from any point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import TypeVar

import numpy as np

from pymisaem.engines.exact.families.base import NuisanceSums
from pymisaem.engines.exact.likelihood.block import Block
from pymisaem.engines.exact.likelihood.crossed import CrossedBlock, crossed_runs, mixture_of
from pymisaem.engines.exact.likelihood.levels import Units, count_combinations
from pymisaem.engines.exact.likelihood.nodes import FEWEST_NODES, curved_cells
from pymisaem.engines.exact.likelihood.posterior import Mixture
from pymisaem.engines.exact.likelihood.regressions import (
    MIXING_RIDGE,
    GaussianPrior,
    RegressionPoint,
)
from pymisaem.engines.exact.likelihood.sums import Sums, block_sums
from pymisaem.engines.exact.likelihood.units import Resolution, make_blocks, make_units
from pymisaem.engines.exact.model.chain import chain_ridge, chain_step
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints, solve_positive
from pymisaem.numerics.penalty import Penalty, newton_step
from pymisaem.numerics.threads import map_blocks

Result = TypeVar("Result")

_SAFE_MOVE = 5.0


@dataclass(frozen=True)
class Observations:
    """The rows to fit: (variables, rows) values with NaN, the outcome, and frequency weights."""

    values: Floats
    y: Floats
    weights: Floats
    # For each variable, its change for one unit of the table's column, where that is constant.
    scales: Floats | None = None


@dataclass(frozen=True)
class Settings:
    """The controls of an exact fit. `solve` settles those that are None."""

    maxruns: int = 500
    tol_score: float = 1e-6
    lambda_: float = 0.0
    alpha: float = 0.0
    max_combinations: int | None = None
    max_crossed: int = 0  # the same limit for rows that are summed as a product, which is cheaper
    nodes: int | None = None
    components: int | None = 1
    shrinkage: float | None = None  # pseudo-observations for the Gaussian regressions
    shrink_dispersion: bool = False  # whether those also have an outcome
    weights_are_counts: bool = True
    var_cal: bool = True  # whether standard errors will follow
    on_iteration: Callable[[str], None] | None = None  # is told the stage of each step
    on_plan: Callable[[Model, Observations, Settings], None] | None = None  # before each climb

    @property
    def resolution(self) -> Resolution:
        """The settled limits on combinations and nodes."""
        return Resolution(self.max_combinations or 1, self.nodes or FEWEST_NODES)


class Objective:
    """A table in blocks, with the penalties that are added to its log-likelihood.

    The model gives the layout, and its parameters place any nodes and guide any sample of
    combinations. Those then stay fixed, so that the objective is smooth.

    Attributes
    ----------
    rows, blocks : each run of rows, and for each run a block for each component
    listed : the rows that are not in crossed blocks
    row : the weight that counts as one row in the priors
    penalty : on beta, before it is divided by the family's dispersion
    """

    def __init__(self, model: Model, sample: Observations, settings: Settings) -> None:
        self.model, self.layout = model, layout = model, model.layout
        self.sample, self.settings, parameters = sample, settings, model.parameters
        self.total_weight = float(sample.weights.sum())
        self.mean_weight = self.total_weight / len(sample.y)
        self.penalty = None
        if settings.lambda_ > 0:
            penalised = np.ones(len(layout.design))
            penalised[: layout.design.intercept] = 0.0
            net = Penalty.elastic_net(
                settings.lambda_ * self.total_weight, settings.alpha, penalised
            )
            self.penalty = Penalty(net.lasso / model.spread, net.ridge)
        # Weights that average under 1 are not counts, so the priors scale with them.
        shrinkage, count = settings.shrinkage or 0.0, len(parameters.components)
        self.row = min(1.0, self.mean_weight)
        # A mixture leans on its priors, which survey weights in the thousands would swamp.
        self.mixture_row = self.row if settings.weights_are_counts else self.mean_weight
        self.row = self.mixture_row if count > 1 else self.row
        self.dispersion_rows = self.row * shrinkage * settings.shrink_dispersion
        self.priors = [
            GaussianPrior.single(each.slopes.shape[1], shrinkage, self.row)
            for each in parameters.regressions
        ]
        if count > 1 and model.floor is not None:
            sizes = layout.n_predictors, shrinkage, self.row, self.total_weight
            self.priors[:count] = [GaussianPrior.component(*sizes, model.floor)] * count
        self.chain_ridge = self.row * chain_ridge(layout, self.total_weight / self.row)
        self.mixing_ridge = np.full(parameters.mixing.shape, self.row * MIXING_RIDGE)
        crossed = crossed_runs(layout, sample.values, settings.max_crossed)
        self.listed = np.delete(
            np.arange(len(sample.y)), np.concatenate([np.zeros(0, int), *crossed])
        )
        counts = count_combinations(layout, sample.values)[self.listed]
        self.n_sampled = int((counts > settings.resolution.combinations).sum())
        self.n_curved = int(curved_cells(layout, sample.values).any(axis=0).sum())
        self.rows = self._runs(settings.resolution)
        self.blocks = list(
            map_blocks(lambda rows: self._blocks(model, settings.resolution, rows), self.rows)
        )
        for rows in crossed:
            own = sample.values.take(rows, axis=1), sample.y[rows], sample.weights[rows]
            self.rows.append(rows)
            self.blocks.append([CrossedBlock(model, *own)] * count)

    def _runs(self, resolution: Resolution) -> list[Ints]:
        values, listed = self.sample.values, self.listed
        values = values if len(listed) == values.shape[1] else values.take(listed, axis=1)
        return [listed[run] for run in resolution.runs(self.model, values) if len(run)]

    def by_units(self) -> Iterator[tuple[list[Units], list[Block]]]:
        """Yield each run's units and blocks for each component, with none of them crossed."""
        for rows, blocks in zip(self.rows, self.blocks, strict=True):
            if isinstance(blocks[0], CrossedBlock):
                units = [blocks[0].units()] * len(blocks)
                yield units, make_blocks(self.model, units, blocks[0].row_y, blocks[0].row_weights)
            else:
                yield self._units(self.model, self.settings.resolution, rows), blocks

    def _units(self, model: Model, resolution: Resolution, rows: Ints) -> list[Units]:
        values, y, weights = self.sample.values, self.sample.y[rows], self.sample.weights[rows]
        values = values if len(rows) == len(self.sample.y) else values.take(rows, axis=1)
        return make_units(model, values, y, resolution, rows, weights)

    def _blocks(self, model: Model, resolution: Resolution, rows: Ints) -> list[Block]:
        units = self._units(model, resolution, rows)
        return make_blocks(model, units, self.sample.y[rows], self.sample.weights[rows])

    def finer_point(self, parameters: Parameters) -> Point:
        """Return the point with twice the nodes and a new sample, both guided by its parameters."""
        model, now = self.model.at(parameters), self.settings.resolution
        finer = Resolution(now.combinations, 2 * now.nodes)

        def visit(run: Ints | list[Block]) -> Sums:
            blocks = run if isinstance(run, list) else self._blocks(model, finer, run)
            return block_sums(mixture_of(blocks, parameters), True)

        runs: list[Ints | list[Block]] = [*self._runs(finer)]
        runs += [blocks for blocks in self.blocks if isinstance(blocks[0], CrossedBlock)]
        return Point(self, parameters, reduce(iadd, map_blocks(visit, runs)))

    @property
    def is_complete(self) -> bool:
        """Whether no covariate has a missing value."""
        return not self.layout.factors and len(self.layout.numbers) == self.layout.n_auxiliary

    @property
    def first_blocks(self) -> list[Block]:
        """The first component's blocks, which show the design as well as any."""
        return [one.some if isinstance(one, CrossedBlock) else one for one, *_ in self.blocks]

    @cached_property
    def design_gram(self) -> Floats:
        """The design's weighted products, roughly: missing numbers count as their means."""
        total = np.zeros((len(self.layout.design),) * 2)
        for block in self.first_blocks:
            total += (
                block.design * block.weights / np.bincount(block.owner)[block.owner]
            ) @ block.design.T
        return total

    @cached_property
    def _design_reach(self) -> Floats:
        return np.max([np.abs(block.design).max(axis=1) for block in self.first_blocks], axis=0)

    def safe_share(self, beta: Floats, step: Floats) -> float:
        """Return how much of a step keeps every logit from leaping into saturation.

        A logit may move by 5, or double. Out there the curvature is lost, and so is the way back.
        """
        if not self.model.family.can_separate or self._design_reach @ np.abs(step) <= _SAFE_MOVE:
            return 1.0
        worst = 1.0
        for block in self.first_blocks:
            room = np.maximum(np.abs(beta @ block.design + block.offset), _SAFE_MOVE)
            worst = max(worst, float((np.abs(step @ block.design) / room).max()))
        return 1.0 / worst

    def each(
        self, function: Callable[[Mixture], Result], parameters: Parameters, order: int = 2
    ) -> Iterator[Result]:
        """Yield the function of each run's posterior."""
        return map_blocks(
            lambda blocks: function(mixture_of(blocks, parameters, order)), self.blocks
        )

    def point(self, parameters: Parameters, level_curvature: list[Floats] | None = None) -> Point:
        """Return the point at these parameters. The levels' curvature is costly, so may be lent."""
        own = level_curvature is None
        sums = reduce(iadd, self.each(lambda mixture: block_sums(mixture, own), parameters))
        sums.level_curvature = level_curvature or sums.level_curvature
        return Point(self, parameters, sums, borrows=bool(level_curvature))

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
    """The objective and its scores. Beta's penalty is left out of `sums.beta_score`."""

    def __init__(
        self, objective: Objective, parameters: Parameters, sums: Sums, borrows: bool = False
    ) -> None:
        self.objective, self.parameters, self.sums = objective, parameters, sums
        self.borrows = borrows  # the levels' curvature, from another point
        self.penalty = objective.beta_penalty(parameters)
        triples = zip(parameters.regressions, sums.moments, objective.priors, strict=True)
        self.regressions = [RegressionPoint(*triple) for triple in triples]
        on_chain = objective.chain_ridge * parameters.chain
        on_mixing = objective.mixing_ridge * parameters.mixing
        self.chain_score, self.mixing_score = (
            sums.chain_score - on_chain,
            sums.mixing_score - on_mixing,
        )
        self.beta_cost = self.penalty(parameters.beta) if self.penalty else 0.0
        family = objective.model.family
        self.nuisance_prior = prior = family.prior(
            parameters.nuisance, self.beta_cost, objective.dispersion_rows
        )
        own = family.total(sums.nuisance, parameters.nuisance)
        score, sums.nuisance = own.score + prior.score, ()
        self.nuisance_is_free = family.is_free(parameters.nuisance, score)
        self.nuisance = type(own)(
            score * self.nuisance_is_free, own.curvature + prior.curvature, own.coupling
        )
        self.baseline: NuisanceSums | None = None  # see `eliminate`
        costs = self.beta_cost + prior.cost + sum(each.cost for each in self.regressions)
        costs += 0.5 * (np.vdot(on_chain, parameters.chain) + np.vdot(on_mixing, parameters.mixing))
        self.value = float(sums.loglik - costs)

    @cached_property
    def beta_curvature(self) -> Floats:
        """The plain step's curvature in beta, with the nuisance following it."""
        return self.nuisance.profile(self.sums.beta_curvature)

    def chain_step(self, score: Floats) -> Floats:
        """Solve a (T, r) score with each factor's own curvature."""
        objective = self.objective
        curvature = self.sums.level_curvature[: len(objective.layout.factors)]
        return chain_step(objective.layout, score, curvature, objective.chain_ridge)

    def mixing_step(self, score: Floats) -> Floats:
        """Solve a (K, r) score with the mixing's curvature."""
        if not score.size:
            return score
        curvature = self.sums.level_curvature[-1] + np.diag(self.objective.mixing_ridge.ravel())
        return solve_positive(curvature, score.ravel()).reshape(score.shape)

    def ridge_matrix(self, extra: float) -> Floats:
        """Return what the penalty's ridge, and an `extra` one, add to beta's curvature."""
        ridge = self.penalty.ridge if self.penalty else 0.0
        return np.eye(len(self.parameters.beta)) * (extra + ridge)

    def step(self, directions: Directions) -> tuple[Parameters, float]:
        """Return where EM and block-wise Newton steps lead, and the length of the score.

        The length is in standard errors of a complete table, for rows of average weight.
        """
        now, score = self.parameters, self.nuisance.efficient(self.sums.beta_score)
        beta_step = directions.step(self.beta_curvature, score, now.beta, self.penalty)
        length = beta_step @ self.beta_curvature @ beta_step
        if self.penalty:
            length += self.penalty.ridge @ beta_step**2
        nuisance = now.nuisance
        if len(nuisance):
            length += self.nuisance.solve(self.nuisance.score) @ self.nuisance.score
            nuisance = self.objective.model.family.move(nuisance, self.nuisance.step(beta_step))
        steps = [each.step() for each in self.regressions]
        length += sum(squared for _, squared in steps)
        chain, mixing = now.chain, now.mixing
        if chain.size:
            move = self.chain_step(self.chain_score)
            length += np.vdot(move, self.chain_score)
            # A rare level has almost no curvature, and its raw step can be absurdly long.
            chain = chain + move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / 3, 1.0)
        if mixing.size:
            move = self.mixing_step(self.mixing_score)
            length += np.vdot(move, self.mixing_score)
            mixing = mixing + move / max(np.abs(move).max() / 3, 1.0)
        regressions = [regression for regression, _ in steps]
        target = now.replaced(now.beta + beta_step, nuisance, regressions, chain, mixing)
        return target, float(np.sqrt(max(float(length), 0.0) / self.objective.mean_weight))
