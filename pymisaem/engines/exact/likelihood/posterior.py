"""A block's missing values, given the observed covariates and then the outcome too."""

from functools import cached_property

import numpy as np

from pymisaem.engines.exact.families.base import Integrals
from pymisaem.engines.exact.likelihood.block import Block
from pymisaem.engines.exact.model.chain import chain_probabilities
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats, inner, softmax_within, sum_by
from pymisaem.numerics.conditional import Conditional


class Prior:
    """What the observed covariates say. Given a unit, eta is Gaussian.

    Attributes
    ----------
    residual : (q, U) the numbers less their regression, with conditional means filled in
    cells : the conditional means themselves
    design : (P, U) with those means
    eta_cov : over cells, u = V b, the covariance of each missing number with eta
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
            levels, self.fitted = chain_probabilities(
                block.layout, parameters.chain, block.predictors
            )
            self.log_density += levels + block.log_weight
        self.design = block.design.copy()
        self.design.ravel()[block.slot_flat] += block.in_slots(self.cells)
        slot_slopes = parameters.beta.take(block.slot_column) * block.slot_multiplier
        self.slopes = sum_by(block.slot_cell, slot_slopes, len(self.cells))
        self.eta_cov = self.conditional.covariance @ self.slopes
        self.mean = parameters.beta @ self.design + block.offset
        self.variance = np.maximum(patterns.sum_by_row(self.slopes * self.eta_cov), 0.0)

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
    h2 : (U,) the second derivative of log L, g2 - g1^2
    log_joint : (U,) of the outcome and the unit
    share : (U,) the unit's probability within its row; `weights` is that times the row's weight
    row_loglik : (rows,)
    """

    def __init__(
        self, block: Block, parameters: Parameters, order: int = 2, root: bool = False
    ) -> None:
        super().__init__(block, parameters, root)
        given = self.mean, self.variance, parameters.nuisance
        if block.y is None:
            nothing = np.zeros((order, len(self.mean)))
            self.integrals = Integrals(nothing[0], *given, nothing[0], nothing)
        else:
            self.integrals = block.family.integrate(block.y, *given, order)
        self.ratios, self.h2 = self.integrals.ratios, self.integrals.h2
        self.log_joint = self.log_density + self.integrals.log_value
        self.share, self.row_loglik = self.mix(self.log_joint)
        self.weights = self.share * block.weights if block.mixed else block.weights

    def cell_shift(self) -> Floats:
        """Return how far the outcome moves each missing number's mean: g1 u."""
        return self.ratios[0].take(self.block.patterns.cell_row) * self.eta_cov

    def mean_residual(self) -> Floats:
        """Return the (q, U) expected residuals."""
        residual = self.residual.copy()
        residual.ravel()[self.block.patterns.cell_flat] += self.cell_shift()
        return residual

    def number_scatter(self) -> Floats:
        """Return the weighted sum of the numbers' covariances, V + h2 u u'."""
        eta_cov = self.block.patterns.scatter(self.eta_cov)
        return self.conditional.total(self.weights) + inner(
            eta_cov * (self.weights * self.h2), eta_cov
        )

    def design_scatter(self, weights: Floats) -> Floats:
        """Return the weighted sum of the design's covariances before the outcome is seen."""
        multipliers, covariances = self.multipliers
        return np.dot(multipliers.T * weights.take(self.block.patterns.cell_row), covariances)

    @cached_property
    def multipliers(self) -> tuple[Floats, Floats]:
        """The (cells, P) derivatives of the design in each cell, and its covariances with them."""
        multipliers = self.block.multiplier_table()
        return multipliers, self.conditional.covariance @ multipliers
