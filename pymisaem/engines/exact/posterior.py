"""The law of a block's missing values: given the observed covariates, then the outcome too."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pymisaem.engines.exact.block import Block
from pymisaem.engines.exact.chain import chain_law
from pymisaem.engines.exact.model import Parameters
from pymisaem.numerics.arrays import Floats, inner, softmax_within, sum_by
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.integral import logistic_normal


class Prior:
    """What the observed covariates say. Given a unit, eta is Gaussian.

    Attributes
    ----------
    residual : (q, U) the numbers less their regression, with conditional means filled in
    cells : the conditional means themselves
    design : (P, U) with those means
    pull : over cells, u = V b, the covariance of each missing number with eta
    mean, variance : (U,) eta's moments
    log_density : (U,) of the unit's levels and observed numbers
    """

    def __init__(self, block: Block, parameters: Parameters, root: bool = False) -> None:
        self.block, self.parameters = block, parameters
        patterns = block.patterns
        precision, log_det = parameters.inverse
        self.conditional = Conditional(patterns, precision, root)
        self.residual = block.numbers - np.dot(parameters.slopes, block.predictors)
        before = self.residual.take(patterns.cell_flat)
        self.log_density = self.conditional.complete(self.residual, log_det)
        self.cells = self.residual.take(patterns.cell_flat) - before
        if block.layout.factors:
            levels, self.fitted = chain_law(block.layout, parameters.chain, block.predictors)
            self.log_density += levels + block.log_weight
        self.design = block.design.copy()
        self.design.ravel()[block.slot_flat] += block.in_slots(self.cells)
        slot_slopes = parameters.beta.take(block.slot_column) * block.slot_gate
        self.slopes = sum_by(block.slot_cell, slot_slopes, len(self.cells))
        self.pull = self.conditional.covariance @ self.slopes
        self.mean = parameters.beta @ self.design + block.offset
        self.variance = np.maximum(patterns.sum_by_row(self.slopes * self.pull), 0.0)

    def mix(self, logs: Floats) -> tuple[Floats, Floats]:
        """Return each unit's share of its row, and the log of each row's total."""
        if not self.block.mixed:
            return np.ones(len(logs)), logs
        return softmax_within(logs, self.block.starts, self.block.owner)


class Posterior(Prior):
    """What the outcome adds, through L = p(y | unit) as a function of eta's mean.

    Attributes
    ----------
    ratios : (order, U) L's derivatives over L, called g1, g2, ...
    bend : (U,) the second derivative of log L, g2 - g1^2
    log_joint : (U,) of the outcome and the unit
    share : (U,) the unit's probability within its row; `weights` is that times the row's weight
    row_loglik : (rows,)
    """

    def __init__(
        self, block: Block, parameters: Parameters, order: int = 2, root: bool = False
    ) -> None:
        super().__init__(block, parameters, root)
        log_outcome, self.ratios = self._outcome(order)
        self.bend = self.ratios[1] - self.ratios[0] ** 2
        self.log_joint = self.log_density + log_outcome
        self.share, self.row_loglik = self.mix(self.log_joint)
        self.weights = self.share * block.weights if block.mixed else block.weights

    def _outcome(self, order: int) -> tuple[Floats, Floats]:
        y, noise = self.block.y, self.parameters.noise
        if y is None:
            return np.zeros(len(self.mean)), np.zeros((order, len(self.mean)))
        if noise is None:
            sign = 2 * y - 1
            log_outcome, ratios = logistic_normal(sign * self.mean, self.variance, order)
            ratios[::2] *= sign
            return log_outcome, ratios
        precision, error = 1.0 / (self.variance + noise), y - self.mean
        ratios = np.ones((order + 1, len(y)))
        ratios[1] = error * precision
        for k in range(1, order):  # the Hermite recursion
            ratios[k + 1] = ratios[1] * ratios[k] - k * precision * ratios[k - 1]
        return 0.5 * (np.log(precision / (2 * np.pi)) - error * ratios[1]), ratios[1:]

    def cell_shift(self) -> Floats:
        """Return how far the outcome moves each missing number's mean: g1 u."""
        return self.ratios[0].take(self.block.patterns.cell_row) * self.pull

    def mean_residual(self) -> Floats:
        """Return the (q, U) expected residuals."""
        residual = self.residual.copy()
        residual.ravel()[self.block.patterns.cell_flat] += self.cell_shift()
        return residual

    def number_scatter(self) -> Floats:
        """Return the weighted sum of the numbers' covariances, V + bend u u'."""
        pull = self.block.patterns.scatter(self.pull)
        return self.conditional.total(self.weights) + inner(pull * (self.weights * self.bend), pull)

    def design_scatter(self, weights: Floats) -> Floats:
        """Return the weighted sum of the design's covariances before the outcome is seen."""
        gates, covariances = self.gates
        return np.dot(gates.T * weights.take(self.block.patterns.cell_row), covariances)

    @cached_property
    def gates(self) -> tuple[Floats, Floats]:
        """The (cells, P) derivatives of the design in each cell, and its covariances with them."""
        gates = self.block.gate_table()
        return gates, self.conditional.covariance @ gates
