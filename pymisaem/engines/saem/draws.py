"""R's Monte Carlo averages over the missing values, for the likelihood and for prediction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from pymisaem.numerics.arrays import Floats, chunks, invert_positive
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import inverse_probability, log_sigmoid
from pymisaem.numerics.patterns import Patterns
from pymisaem.numerics.rstream import RStream, normal_at

DRAWS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Filled:
    """A run of rows, with conditional means in the missing cells."""

    rows: slice
    table: Floats  # (columns, rows), standardised by the model's mean and deviation
    conditional: Conditional


def filled_chunks(
    table: Floats, mean: Floats, covariance: Floats, draws: int, root: bool = False
) -> Iterator[Filled]:
    """Yield the table in runs short enough for `draws` draws of each missing value."""
    spread = np.sqrt(np.diag(covariance))
    precision, _ = invert_positive(covariance / np.outer(spread, spread))
    mask = np.isnan(table)
    for rows in chunks(draws * mask.sum(axis=0) + len(table) + 1, DRAWS_AT_ONCE):
        patterns = Patterns(mask[:, rows])
        conditional = Conditional(patterns, precision, root)
        part = np.ascontiguousarray((table[:, rows] - mean[:, None]) / spread[:, None])
        part.ravel()[patterns.cell_flat] = 0.0
        part.ravel()[patterns.cell_flat] = conditional.shift(part)
        yield Filled(rows, part, conditional)


def average_log_probability(
    table: Floats,
    sign: Floats,
    offset: Floats,
    parameters: tuple[Floats, Floats, Floats],
    draws: int,
    stream: RStream,
) -> Floats:
    """Return the log of each row's average of sigma(sign * eta) over R's draws.

    `parameters` are beta (intercept first), the mean and the covariance, in the table's units.
    """
    beta, mean, covariance = parameters
    spread = np.sqrt(np.diag(covariance))
    result = np.empty(table.shape[1])
    for chunk in filled_chunks(table, mean, covariance, draws):
        patterns = chunk.conditional.patterns
        eta = beta[0] + beta[1:] @ mean + (beta[1:] * spread) @ chunk.table + offset[chunk.rows]
        part = log_sigmoid(sign[chunk.rows] * eta)
        if len(patterns.rows):
            # R fills a row's draws column by column, so each cell's normals are consecutive.
            count = len(patterns.cell_row) * draws
            noise = normal_at(stream.words(2 * count), np.arange(0, 2 * count, 2))
            noise = noise.reshape(-1, draws)
            noise *= _loadings(chunk.conditional, beta[1:], spread)[:, None]
            drawn = eta[patterns.rows, None] + np.add.reduceat(noise, patterns.first_cell)
            part[patterns.rows] = _log_mean_sigmoid(drawn * sign[chunk.rows][patterns.rows, None])
        result[chunk.rows] = part
    return result


def _log_mean_sigmoid(eta: Floats) -> Floats:
    result = np.log(np.reciprocal(inverse_probability(eta)).mean(axis=1))
    far = result < -600  # where `inverse_probability` saturates
    if far.any():
        result[far] = logsumexp(eta[far], axis=1) - np.log(eta.shape[1])
    return result


def _loadings(conditional: Conditional, slopes: Floats, spread: Floats) -> Floats:
    """Return each cell's weight in eta when normals go through V's eigenvectors, as in R."""
    patterns = conditional.patterns
    loadings = np.zeros((patterns.n_patterns, patterns.sizes.max()))
    for stack in patterns.stacks:
        blocks = conditional.blocks[stack.entries].reshape(stack.width, stack.width, -1)
        for size in np.unique(patterns.sizes[stack.patterns]):
            chosen = patterns.sizes[stack.patterns] == size
            columns = patterns.columns_of(stack.patterns[chosen], size).T
            scale, slope = spread[columns], slopes[columns]
            variance = blocks[:size, :size, chosen].T * scale[:, :, None] * scale[:, None, :]
            values, vectors = np.linalg.eigh(variance)
            loading = np.einsum("pj,pjk->pk", slope, vectors) * np.sqrt(np.abs(values))
            # Small eigenvalues are lost when units differ hugely; eta's variance must not be.
            target = np.einsum("pj,pjk,pk->p", slope, variance, slope).clip(0)
            loading *= np.sqrt(target / np.maximum((loading**2).sum(axis=1), 1e-300))[:, None]
            loadings[stack.patterns[chosen], :size] = loading[:, ::-1]
    return loadings[patterns.pattern[patterns.cell_owner], patterns.cell_rank]
