"""One table laid out in blocks, and the sums over it that the likelihood and its score need."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from pymisaem.engines.exact.block import Block, split_rows
from pymisaem.engines.exact.chain import chain_curvature, chain_ridge
from pymisaem.engines.exact.combinations import Units, count_combinations
from pymisaem.engines.exact.model import Model, Parameters
from pymisaem.engines.exact.posterior import Posterior
from pymisaem.engines.exact.support import sampled_units
from pymisaem.numerics.arrays import Floats, Ints, inner
from pymisaem.numerics.penalty import Penalty
from pymisaem.numerics.threads import map_blocks

Result = TypeVar("Result")

_SAFE_MOVE = 5.0
_SLOPE_RIDGE = 1e-6  # keeps the Gaussian regression defined when its predictors are collinear


@dataclass(frozen=True)
class Sample:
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
    noise_score: float = 0.0
    noise_curvature: float = 0.0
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
    g1, g2 = posterior.ratios[:2]
    pulls = block.in_slots(posterior.pull) * (weights * g2).take(block.slot_unit)
    residual = posterior.mean_residual()
    weighted = residual * weights
    sums = Sums(
        loglik=float(posterior.row_loglik @ block.weights[block.starts]),
        beta_score=inner(design, weights * g1) + np.bincount(block.slot_column, pulls, len(design)),
        beta_curvature=inner(design * (weights * np.maximum(-posterior.bend, 0.0)), design),
        predictor_gram=inner(block.predictors * weights, block.predictors),
        cross=inner(weighted, block.predictors),
        scatter=inner(weighted, residual) + posterior.number_scatter(),
    )
    if posterior.parameters.noise is not None:
        # Fisher scoring: beta also acts through the variance of y given the observed values.
        through_variance = weights * posterior.bend**2
        pull = block.in_design(posterior.pull)
        sums.beta_curvature += inner(pull * (2 * through_variance), pull)
        sums.noise_score = 0.5 * float(weights @ g2)
        sums.noise_curvature = 0.5 * float(through_variance.sum())
    if block.layout.factors:
        surprise = block.predictors[len(block.layout.given) :] - posterior.fitted
        sums.chain_score = inner(surprise * weights, block.predictors) * block.layout.chain_mask
        if with_chain_curvature:
            sums.chain_curvature = chain_curvature(
                block.layout, block.predictors, posterior.fitted, weights
            )
    return sums


class Problem:
    """A table in blocks, with the penalties that are added to its log-likelihood.

    Parameters
    ----------
    model : Model
        Gives the layout. Its parameters guide the sample of combinations, if one is needed.
    sample : Sample
    limit : int
        The most combinations of missing levels for one row.
    penalty : Penalty, optional
        On beta. A linear model's is divided by the residual variance, which with complete
        data gives the usual penalised least squares.
    shrinkage : float
        Imaginary rows for the Gaussian model.
    shrink_noise : bool
        Whether those rows also have an outcome, with a residual of one standard deviation.
    """

    def __init__(
        self,
        model: Model,
        sample: Sample,
        limit: int,
        penalty: Penalty | None = None,
        shrinkage: float = 0.0,
        shrink_noise: bool = False,
    ) -> None:
        self.model, self.layout, self.sample = model, model.layout, sample
        self.limit, self.penalty = limit, penalty
        self.total_weight = float(sample.weights.sum())
        self.mean_weight = self.total_weight / len(sample.y)
        # Priors count in rows. Weights that average under 1 are not counts, so scale with them.
        row = min(1.0, self.mean_weight)
        self.shrinkage = row * shrinkage
        self.noise_rows = self.shrinkage * shrink_noise
        self.slope_ridge = np.full(self.layout.n_predictors, row * max(shrinkage, _SLOPE_RIDGE))
        self.slope_ridge[0] = 0.0
        self.slope_ridge_matrix = np.diag(self.slope_ridge)
        self.imaginary_scatter = self.shrinkage * np.eye(len(self.layout.numbers))
        self.chain_ridge = row * chain_ridge(self.layout, self.total_weight / row)
        counts = count_combinations(self.layout, sample.values)
        self.n_sampled = int((counts > limit).sum())
        self.rows = split_rows(self.layout, sample.values, np.minimum(counts, limit))
        self.blocks = list(map_blocks(self._block, self.rows))

    def resampled(self, parameters: Parameters) -> Problem:
        """Return the problem on a new sample of combinations, guided by these parameters."""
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
        if self.model.linear or self._design_reach @ np.abs(step) <= _SAFE_MOVE:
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
        if self.penalty is None or parameters.noise is None:
            return self.penalty
        return self.penalty.scaled(1.0 / parameters.noise)
