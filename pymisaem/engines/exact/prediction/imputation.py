"""Conditional means of the missing values, and exact draws of them."""

from collections.abc import Callable

import numpy as np

from pymisaem.engines.exact.likelihood.levels import Units
from pymisaem.engines.exact.likelihood.nodes import curved_cells
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.units import Resolution
from pymisaem.engines.exact.model.layout import Factor
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.engines.exact.prediction.expectation import mixtures
from pymisaem.numerics.arrays import Floats, Ints


def conditional_means(
    model: Model, values: Floats, y: Floats | None, resolution: Resolution
) -> Floats:
    """Return the table with numbers at their means and factors at their likeliest level."""
    result, parts = (
        values.copy(),
        (part for column in model.layout.design.columns for part in column),
    )
    factors = {v: Factor(v, tuple(range(len(contrast)))) for v, contrast in parts if contrast}
    factors |= {factor.variable: factor for factor in model.layout.factors}
    for rows, units, mixture in mixtures(model, values, y, resolution):
        means = _means(mixture, units, list(factors.values()))
        result[:, rows] = np.where(np.isnan(result[:, rows]), means, result[:, rows])
    return result


def _means(mixture: Mixture, units: list[Units], factors: list[Factor]) -> Floats:
    filled = {
        part: part.block.with_cells(own.values, part.cells + part.cell_shift())
        for part, own in zip(mixture.parts, units, strict=True)
    }
    means = mixture.average(filled.__getitem__)
    for factor in factors:
        levels = np.array(factor.levels)
        chosen = {part: own[factor.variable] == levels[:, None] for part, own in filled.items()}
        means[factor.variable] = levels[mixture.average(chosen.__getitem__).argmax(axis=0)]
    return means


def draw_values(
    model: Model,
    values: Floats,
    y: Floats | None,
    resolution: Resolution,
    count: int,
    rng: np.random.Generator,
    tilt: Callable[[Floats, Ints], Floats] | None = None,
) -> Floats:
    """Return (count, variables, rows) independent draws, at the model's parameters.

    `tilt` gives what to add to each unit's log probability, from its values and its row.
    """
    result = np.empty((count, *values.shape))
    if y is None and not model.layout.derives:  # products matter only through the outcome
        resolution = Resolution(resolution.combinations, 0)
    # Nodes are shifted anew for each draw, so that draws do not repeat.
    on_nodes = resolution.nodes and curved_cells(model.layout, values).any()
    for tables in np.split(result, count if on_nodes else 1):
        for rows, units, mixture in mixtures(model, values, y, resolution, root=True, rng=rng):
            if tilt:
                mixture.reweigh([tilt(own.values, rows[own.owner]) for own in units])
            for table in tables:
                table[:, rows] = _draw_rows(mixture, units, rng)
    return result


def _draw_rows(mixture: Mixture, units: list[Units], rng: np.random.Generator) -> Floats:
    level = rng.random(len(mixture.row_loglik))
    result = np.empty((len(units[0].values), len(level)))
    for part, own in zip(mixture.parts, units, strict=True):
        block, running = part.block, np.cumsum(part.share)
        last = np.append(block.starts[1:], len(running)) - 1
        chosen = np.searchsorted(running, (running - part.share)[block.starts] + level, "right")
        filled = block.with_cells(own.values, _draw_cells(part, rng))
        # A later component takes a row over if the level lies past this one's share.
        result[:, level >= 0] = filled[:, np.clip(chosen, block.starts, last)[level >= 0]]
        level -= block.by_row(part.share)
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
