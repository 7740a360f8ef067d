"""A block's missing values, given the observed covariates and, where it is known, the outcome."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.families.base import Integrals
from pymisaem.engines.exact.likelihood.block import Block
from pymisaem.engines.exact.model.chain import chain_curvature, chain_probabilities
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats, inner, softmax, softmax_within, sum_by
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import multinomial_curvature

_FEW_ENTRIES = 50_000  # below this, building a SciPy matrix takes longer than the product


class Levels:
    """The probabilities of a block's levels, and of each component, which the components share.

    Attributes
    ----------
    log_probability : of each unit's levels, with its weight in any sample or quadrature
    fitted : (T, U) the chain's probabilities
    mixing, log_mixing : (K, U) the components' probabilities, if there are several
    """

    def __init__(self, block: Block, parameters: Parameters) -> None:
        self.block, self.log_probability = block, block.log_weight
        if block.layout.factors:
            own, self.fitted = chain_probabilities(block.layout, parameters.chain, block.predictors)
            self.log_probability = own + block.log_weight
        if len(parameters.mixing):
            logits = parameters.mixing @ block.predictors
            self.mixing, total = softmax(logits)
            self.log_mixing = logits - total

    def sums(self, weights: Floats, curvature: bool) -> tuple[Floats, Floats, list[Floats]]:
        """Return the chain's and the mixing's scores, given each component's (K, U) weights.

        With `curvature`, the third value has each factor's information, then the mixing's.
        """
        layout, predictors = self.block.layout, self.block.predictors
        total, matrices = weights.sum(axis=0), []
        chain = mixing = predictors.T[:0]
        if layout.factors:
            residual = predictors[len(layout.given) :] - self.fitted
            chain = inner(residual * total, predictors) * layout.chain_mask
            if curvature:
                matrices += chain_curvature(layout, predictors, self.fitted, total)
        if len(weights) > 1:
            mixing = inner(weights - self.mixing * total, predictors)
            if curvature:
                matrices.append(multinomial_curvature(predictors, self.mixing, total))
        return chain, mixing, matrices


class Conditioned:
    """A block's missing numbers in one component, given the rest of each unit.

    Attributes
    ----------
    residual : (q, U) the numbers less their regression, with conditional means filled in
    cells : the conditional means themselves
    design : (P, U) with those means
    eta_cov : over cells, u = V b, the covariance of each missing number with eta
    mean, variance : (U,) eta's moments
    log_density : (U,) of the observed numbers
    """

    def __init__(self, block: Block, parameters: Parameters, component: int, root: bool) -> None:
        self.block, gaussian = block, parameters.joint[component]
        self.gaussian = gaussian
        patterns, (precision, log_det) = block.patterns, gaussian.inverse
        self.conditional = Conditional(patterns, precision, root)
        self.residual = block.numbers - np.dot(gaussian.slopes, block.regressors)
        before = self.residual.take(patterns.cell_flat)
        self.log_density = self.conditional.complete(self.residual, log_det)
        self.cells = self.residual.take(patterns.cell_flat) - before
        self.design = block.design.copy()
        self.design.ravel()[block.slot_flat] += block.in_slots(self.cells)
        slot_slopes = parameters.beta.take(block.slot_column) * block.slot_multiplier
        self.slopes = sum_by(block.slot_cell, slot_slopes, len(self.cells))
        self.eta_cov = self.conditional.covariance @ self.slopes
        self.mean = parameters.beta @ self.design + block.offset
        self.variance = np.maximum(patterns.sum_by_row(self.slopes * self.eta_cov), 0.0)

    @cached_property
    def design_cov(self) -> Floats:
        """The design's (P, U) covariance with eta."""
        return self.block.in_design(self.eta_cov)

    @cached_property
    def number_cov(self) -> Floats:
        """The numbers' (q, U) covariance with eta."""
        return self.block.patterns.scatter(self.eta_cov)

    @cached_property
    def cell_design_cov(self) -> Floats:
        """Each cell's (cells, P) covariance with its unit's design."""
        return self.conditional.covariance @ self.block.multiplier_table()

    def design_scatter(self, weights: Floats) -> Floats:
        """Return the weighted sum of the design's covariances before the outcome is seen."""
        block = self.block
        shape = len(block.design), len(self.cells)
        entries = block.slot_multiplier * weights.take(block.slot_unit)
        if shape[0] * shape[1] < _FEW_ENTRIES:
            slopes = np.zeros(shape)
            slopes[block.slot_column, block.slot_cell] = entries
            return slopes @ self.cell_design_cov
        starts = np.searchsorted(block.slot_column, np.arange(shape[0] + 1))
        return sparse.csr_array((entries, block.slot_cell, starts), shape) @ self.cell_design_cov


class Posterior(Conditioned):
    """The units of one component. Given a unit, eta is Gaussian until the outcome is seen.

    The outcome acts through L = p(y | unit), as a function of eta's mean.

    Attributes
    ----------
    log_density : (U,) of the unit's levels, component and observed numbers
    ratios : (order, U) L's derivatives over L, called g1, g2, ...
    h2 : (U,) the second derivative of log L, g2 - g1^2
    log_joint : (U,) of the outcome and the unit
    share : (U,) the unit's probability within its row; `weights` is that times the row's weight
    """

    share: Floats
    weights: Floats

    def __init__(
        self, levels: Levels, parameters: Parameters, component: int, order: int, root: bool
    ) -> None:
        super().__init__(levels.block, parameters, component, root)
        self._observe(levels, parameters, component, order)

    def _observe(self, levels: Levels, parameters: Parameters, component: int, order: int) -> None:
        self.levels, self.parameters, self.component = levels, parameters, component
        self.log_density += levels.log_probability
        if len(parameters.mixing):
            self.log_density += levels.log_mixing[component]
        eta, y = (self.mean, self.variance, parameters.nuisance), self.block.y
        if y is None:
            nothing = np.zeros((order, len(self.mean)))
            self.integrals = Integrals(nothing[0], *eta, nothing[0], nothing)
        else:
            self.integrals = self._integrate(y, order)
        self.ratios, self.h2 = self.integrals.ratios, self.integrals.h2
        self.log_joint = self.log_density + self.integrals.log_value

    def _integrate(self, y: Floats, order: int) -> Integrals:
        nuisance = self.parameters.nuisance
        return self.block.family.integrate(y, self.mean, self.variance, nuisance, order)

    def within_rows(self, logs: Floats) -> tuple[Floats, Floats]:
        """Return each unit's share among its row's units here, and the log of each row's total."""
        if not self.block.mixed:
            return np.ones(len(logs)), logs
        return softmax_within(logs, self.block.starts, self.block.owner)

    def cell_shift(self) -> Floats:
        """Return how far the outcome moves each missing number's mean: g1 u."""
        return self.ratios[0].take(self.block.patterns.cell_row) * self.eta_cov

    def expected_table(self) -> Floats:
        """Return the (r + q, U) regressors and expected residuals."""
        table = np.concatenate([self.block.regressors, self.residual])
        table[len(self.block.regressors) :].ravel()[self.block.patterns.cell_flat] += (
            self.cell_shift()
        )
        return table

    def number_scatter(self) -> Floats:
        """Return the weighted sum of the numbers' covariances, V + h2 u u'."""
        u = self.number_cov
        return self.conditional.total(self.weights) + inner(u * (self.weights * self.h2), u)

    def moments(self) -> Floats:
        """Return the weighted sum of the expected products of (regressors, residuals)."""
        r, table = len(self.block.regressors), self.expected_table()
        moments = inner(table * self.weights, table)
        moments[r:, r:] += self.number_scatter()
        return moments

    def design_total(self, level: Floats, slope: Floats) -> Floats:
        """Return the sum of level d + slope u, where d is the design and u its `design_cov`."""
        block = self.block
        in_slots = block.in_slots(self.eta_cov) * slope.take(block.slot_unit)
        return inner(self.design, level) + np.bincount(
            block.slot_column, in_slots, len(self.design)
        )

    def design_products(self, level: Floats, slope: Floats | None, curve: Floats | None) -> Floats:
        """Return the sum of level d d' + slope (d u' + u d') + curve u u'.

        None is zero, and a slope counts only beside a curve.
        """
        if slope is None or curve is None:
            total = inner(self.design * level, self.design)
            return (
                total if curve is None else total + inner(self.design_cov * curve, self.design_cov)
            )
        design, u = self.design, self.design_cov
        return inner(level * design + slope * u, design) + inner(slope * design + curve * u, u)


class Mixture:
    """Some rows, with a block for each component; components may share one.

    Attributes
    ----------
    parts : a `Posterior` for each component, whose shares add up to 1 within a row
    row_loglik, row_weights : (rows,)
    """

    levels_of: type[Levels] = Levels
    part_of: type[Posterior] = Posterior

    def __init__(
        self, blocks: Sequence[Block], parameters: Parameters, order: int = 2, root: bool = False
    ) -> None:
        self.parameters, self.layout = parameters, blocks[0].layout
        self.row_weights = blocks[0].weights[blocks[0].starts]
        levels = {block: self.levels_of(block, parameters) for block in dict.fromkeys(blocks)}
        self.parts = [
            self.part_of(levels[block], parameters, k, order, root)
            for k, block in enumerate(blocks)
        ]
        self.reweigh()

    def reweigh(self, extra: Sequence[Floats] = ()) -> None:
        """Share each row out among its units, with any `extra` log weights for each part's."""
        logs: list[Floats] = [part.log_joint for part in self.parts]
        for k, own in enumerate(extra):
            logs[k] = logs[k] + own
        shares, self.row_loglik = self._normalise(logs)
        for part, share in zip(self.parts, shares, strict=True):
            part.share, part.weights = share, share * part.block.weights

    def _normalise(self, logs: list[Floats]) -> tuple[list[Floats], Floats]:
        pairs = [part.within_rows(own) for part, own in zip(self.parts, logs, strict=True)]
        if len(pairs) == 1:
            return [pairs[0][0]], pairs[0][1]
        components, total = softmax(np.array([by_row for _, by_row in pairs]))
        return [
            within * own[part.block.owner] if part.block.mixed else own
            for part, (within, _), own in zip(self.parts, pairs, components, strict=True)
        ], total

    def covariate_loglik(self) -> Floats:
        """Return the log density of each row's observed covariates."""
        return self._normalise([part.log_density for part in self.parts])[1]

    def average(self, function: Callable[[Posterior], Floats]) -> Floats:
        """Return each row's expectation of a function whose last axis is the units."""
        totals = [part.block.by_row(function(part) * part.share) for part in self.parts]
        return totals[0] if len(totals) == 1 else np.sum(totals, axis=0)
