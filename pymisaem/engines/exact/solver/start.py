"""Where the optimiser starts, with one Gaussian."""

from dataclasses import replace

import numpy as np

from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Observations
from pymisaem.engines.exact.model.chain import marginal_chain
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import GaussianRegression, Model, Parameters
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.numerics.arrays import Floats, solve_positive

_MOST_CELLS = 2_000_000  # a larger table is thinned, since a start need not be precise
_FEWEST_PAIRS = 10
_LEAST_VARIANCE = 0.02  # below it, pairwise moments are too near singular to trust


def independent_model(family: Family, layout: Layout, sample: Observations) -> Model:
    """Return the model in which nothing depends on anything."""
    a, r, beta = layout.n_auxiliary, layout.n_predictors, np.zeros(len(layout.design))
    q = len(layout.numbers) - a
    offset = 0.0 if layout.offset is None else sample.values[layout.offset]
    outcome, intercept = (sample.y, offset, sample.weights), layout.design.intercept
    beta[:intercept], nuisance = family.start(*outcome)
    chain = marginal_chain(layout, sample.values, sample.weights)
    gaussian = GaussianRegression(np.zeros((q, r)), np.eye(q))
    auxiliary = GaussianRegression(np.zeros((a, r + len(layout.summaries) + q)), np.eye(a))
    parameters = Parameters(beta, nuisance, (gaussian,), chain, auxiliary=auxiliary if a else None)
    return Model(family, layout, parameters, *family.outcome_scale(*outcome, intercept))


def moment_start(model: Model, sample: Observations, directions: Directions) -> Parameters:
    """Improve on an `independent_model` by pairwise moments, where they are well behaved.

    That saves about a third of the passes.
    """
    layout, start = model.layout, model.parameters
    size = len(layout.design)
    if layout.factors or layout.offset is not None or not layout.design.intercept:
        return start
    rows = slice(None, None, 1 + len(sample.y) * size // _MOST_CELLS)
    y = (sample.y[rows] - model.centre) / model.spread
    covariance = _pairwise(layout.design.evaluate(sample.values[:, rows]), y, sample.weights[rows])
    if covariance is None or smallest_variance(covariance[1:, 1:]) < _LEAST_VARIANCE:
        return start

    place = {column: j + 1 for j, column in enumerate(layout.design.columns)}
    if all(column in place for column in layout.given.columns + layout.numbers.columns):
        given, numbers = ([place[c] for c in b.columns] for b in (layout.given, layout.numbers))
        cross, slopes = covariance[given][:, numbers], np.zeros_like(start.components[0].slopes)
        slopes[:, 1:] = solve_positive(covariance[given][:, given], cross).T
        residual = covariance[numbers][:, numbers] - slopes[:, 1:] @ cross
        start = replace(start, components=(GaussianRegression(slopes, residual),))

    variance, cross = covariance[0, 0], covariance[0].copy()
    cross[0] = covariance[0] = covariance[:, 0] = 0.0
    covariance[0, 0] = 1.0
    beta = directions.step(covariance, cross, start.beta, None)
    found = model.family.start_from_least_squares(beta, start.beta[0], beta @ cross, variance)
    return start if found is None else replace(start, beta=found[0], nuisance=found[1])


def _pairwise(design: Floats, y: Floats, weights: Floats) -> Floats | None:
    """Return pairwise covariances of a standardised design, with y in the intercept's place."""
    design[0] = y - weights @ y / weights.sum()
    missing = np.isnan(design)
    design[missing] = 0.0
    seen = 1.0 - missing
    totals = (seen * weights) @ seen.T
    if totals.min() < _FEWEST_PAIRS * min(1.0, weights.mean()):
        return None
    return (design * weights) @ design.T / totals


def outlying_values(layout: Layout, sample: Observations) -> list[tuple[int, int]]:
    """Return (variable, row) wherever one value has most of a Gaussian number's variance."""
    found, numbers = [], layout.numbers
    for variable, centre, spread in zip(
        numbers.variables, numbers.centre, numbers.spread, strict=True
    ):
        column = sample.values[variable]
        distance = max(np.fmax.reduce(column) - centre, centre - np.fmin.reduce(column)) / spread
        if distance > 8:
            squares = np.nan_to_num(((column - centre) / spread) ** 2) * sample.weights
            if squares.max() > squares.sum() / 2:
                found.append((variable, int(squares.argmax())))
    return found


def complete_row_start(
    objective: Objective, known: Parameters, directions: Directions
) -> Parameters | None:
    """Return the parameters with the complete rows' regression; None if it has nothing new."""
    parts = []
    for block in objective.first_blocks:
        whole = np.bincount(block.owner)[block.owner] == 1
        whole[block.patterns.rows] = False
        offset = np.broadcast_to(block.offset, block.owner.shape)
        parts.append(np.vstack([np.asarray(block.y), offset, block.design])[:, whole])
    table = np.hstack(parts)
    y, offset, design = table[0], table[1], directions.basis.T @ table[2:]
    if not 0 < len(design) < len(y) - 2:
        return None
    found = objective.model.family.start_from_complete_rows(
        design, y, offset, known.beta @ directions.basis, known.nuisance
    )
    return found and replace(known, beta=directions.basis @ found[0], nuisance=found[1])
