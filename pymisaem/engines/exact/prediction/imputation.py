"""Conditional means of the missing values, and exact draws of them."""

import numpy as np

from pymisaem.engines.exact.likelihood.block import Block
from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.engines.exact.prediction.expectation import unit_runs
from pymisaem.numerics.arrays import Floats


def conditional_means(model: Model, values: Floats, y: Floats | None, limit: int) -> Floats:
    """Return the table with numbers at their means and factors at their likeliest level."""
    result = values.copy()
    for rows, units in unit_runs(model, values, y, limit):
        block = Block(model, units, None if y is None else y[rows])
        posterior = Posterior(block, model.parameters)
        filled = block.with_cells(units.values, posterior.cells + posterior.cell_shift())
        means = block.by_row(filled * posterior.share)
        for factor in model.layout.factors:
            levels = np.array(factor.levels)
            chances = block.by_row((filled[factor.variable] == levels[:, None]) * posterior.share)
            means[factor.variable] = levels[chances.argmax(axis=0)]
        result[:, rows] = np.where(np.isnan(result[:, rows]), means, result[:, rows])
    return result


def draw_values(
    model: Model, values: Floats, y: Floats | None, limit: int, count: int,
    rng: np.random.Generator,
) -> Floats:  # fmt: skip
    """Return (count, variables, rows) independent draws, at the fitted parameters."""
    result = np.empty((count, *values.shape))
    for rows, units in unit_runs(model, values, y, limit):
        block = Block(model, units, None if y is None else y[rows])
        posterior = Posterior(block, model.parameters, root=True)
        running = np.cumsum(posterior.share)
        before = (running - posterior.share)[block.starts]
        last = np.append(block.starts[1:], len(running)) - 1
        for table in result:
            chosen = np.searchsorted(running, before + rng.random(len(rows)), side="right")
            filled = block.with_cells(units.values, _draw_cells(posterior, rng))
            table[:, rows] = filled[:, np.clip(chosen, block.starts, last)]
    return result


def _draw_cells(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """Draw without the outcome, then slide along u to a draw of eta given the outcome."""
    block, patterns = posterior.block, posterior.block.patterns
    deviation = posterior.conditional.root @ rng.standard_normal(len(posterior.cells))
    if block.y is not None:
        live = np.flatnonzero(posterior.variance > 1e-24)
        mean, variance, y = posterior.mean[live], posterior.variance[live], block.y[live]
        eta = block.family.draw_eta(y, mean, variance, posterior.parameters.nuisance, rng)
        slide = np.zeros(patterns.n_rows)
        drawn = patterns.sum_by_row(posterior.slopes * deviation)[live]
        slide[live] = (eta - mean - drawn) / variance
        deviation += slide[patterns.cell_row] * posterior.eta_cov
    return posterior.cells + deviation
