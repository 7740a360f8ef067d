"""Where the climb starts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymisaem.engines.exact.chain import marginal_chain
from pymisaem.engines.exact.layout import Layout
from pymisaem.engines.exact.model import SMALLEST_NOISE, Model, Parameters
from pymisaem.engines.exact.point import Directions
from pymisaem.engines.exact.problem import Problem, Sample
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.numerics.arrays import Floats, observed_moments, solve_positive
from pymisaem.numerics.logistic import newton_fit
from pymisaem.numerics.penalty import Penalty

_MOST_CELLS = 2_000_000  # a larger table is thinned, since a start need not be precise
_FEWEST_PAIRS = 10
_LEAST_VARIANCE = 0.02  # below it, pairwise moments are too near singular to trust


def independent_model(layout: Layout, sample: Sample, linear: bool) -> Model:
    """Return the model in which nothing depends on anything."""
    q, beta = len(layout.numbers), np.zeros(len(layout.design))
    offset = 0.0 if layout.offset is None else sample.values[layout.offset]
    centre, spread = 0.0, 1.0
    if linear:
        centre, spread = observed_moments(sample.y - offset, sample.weights)
        if not layout.design.intercept:
            centre, spread = 0.0, float(np.hypot(centre, spread))
    elif layout.design.intercept:
        rate = sample.weights @ sample.y / sample.weights.sum()
        beta[0] = np.log(rate / (1 - rate)) - (0.0 if layout.offset is None else np.mean(offset))
    chain = marginal_chain(layout, sample.values, sample.weights)
    slopes = np.zeros((q, layout.n_predictors))
    parameters = Parameters(beta, 1.0 if linear else None, slopes, np.eye(q), chain)
    return Model(layout, parameters, centre, spread)


def moment_start(model: Model, sample: Sample, directions: Directions) -> Parameters:
    """Improve on an `independent_model` by pairwise moments, where they are well behaved.

    The regression is least squares, or for a binary outcome Fisher's discriminant, which is
    close to the logistic fit. That saves about a third of the passes.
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
        cross, slopes = covariance[given][:, numbers], np.zeros_like(start.slopes)
        slopes[:, 1:] = solve_positive(covariance[given][:, given], cross).T
        residual = covariance[numbers][:, numbers] - slopes[:, 1:] @ cross
        start = replace(start, slopes=slopes, covariance=residual)

    variance, cross = covariance[0, 0], covariance[0].copy()
    cross[0] = covariance[0] = covariance[:, 0] = 0.0
    covariance[0, 0] = 1.0
    beta = directions.step(covariance, cross, start.beta, None)
    unexplained = variance - beta @ cross
    if not unexplained > (_LEAST_VARIANCE if model.linear else 0.3) * variance:
        return start
    if model.linear:
        return replace(start, beta=beta, noise=float(unexplained))
    rate = 1 / (1 + np.exp(-start.beta[0]))
    beta /= unexplained
    beta[0] = start.beta[0] - (0.5 - rate) * (beta @ cross) / variance
    # Skewed columns and rare levels can make the discriminant wild.
    return replace(start, beta=beta) if np.abs(beta[1:]).max(initial=0.0) < 4 else start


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


def wild_values(layout: Layout, sample: Sample) -> list[tuple[int, int]]:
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
    problem: Problem, known: Parameters, directions: Directions
) -> Parameters | None:
    """Return the parameters with the complete rows' regression; None if it has nothing new."""
    parts = []
    for block in problem.blocks:
        whole = np.bincount(block.owner)[block.owner] == 1
        whole[block.patterns.rows] = False
        offset = np.broadcast_to(block.offset, block.owner.shape)
        parts.append(np.vstack([np.asarray(block.y), offset, block.design])[:, whole])
    table = np.hstack(parts)
    y, offset, design = table[0], table[1], directions.basis.T @ table[2:]
    size = len(design)
    if len(y) <= size + 2 or size == 0:
        return None
    if known.noise is None:
        slight = Penalty(np.zeros(size), np.full(size, 1e-8))
        free = newton_fit(design, y, offset, np.zeros(size), slight)
        return None if free is None else replace(known, beta=directions.basis @ free)
    free = np.linalg.lstsq(design.T, y - offset)[0]
    noise = max(
        float(np.square(y - offset - free @ design).sum()) / (len(y) - size), SMALLEST_NOISE
    )
    distance = np.square((free - known.beta @ directions.basis) @ design).sum() / noise
    if distance < 2 * size and known.noise < 2 * noise:
        return None
    return replace(known, beta=directions.basis @ free, noise=noise)
