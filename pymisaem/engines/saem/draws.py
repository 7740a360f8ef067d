"""R's Monte Carlo steps after the iterations: the likelihood, predictions and Louis' formula."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from pymisaem.numerics.arrays import Floats, chunks, invert_positive, unstandardising_map
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import inverse_probability, log_sigmoid
from pymisaem.numerics.patterns import Patterns
from pymisaem.numerics.rstream import RStream, normal_at, uniform_at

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


def louis_words(table: Floats, draws: int) -> int:
    """Return how many words of the stream `louis_covariance` takes."""
    counts = np.isnan(table).sum(axis=0)
    return draws * int(2 * counts.sum() + np.count_nonzero(counts))


def louis_covariance(
    table: Floats,
    y: Floats,
    offset: Floats,
    parameters: tuple[Floats, Floats, Floats],
    draws: int,
    stream: RStream,
) -> Floats:
    """Return the inverse of beta's block of the information; NaN if that is singular.

    `parameters` are beta (intercept first), the mean and the covariance, in the table's units.
    """
    beta, mean, covariance = parameters
    spread = np.sqrt(np.diag(covariance))
    to_plain = unstandardising_map(mean, spread)
    beta = np.concatenate([[beta[0] + beta[1:] @ mean], beta[1:] * spread])
    observed = np.maximum((~np.isnan(table)).sum(axis=1), 1)
    start = np.nansum(table - mean[:, None], axis=1) / observed / spread
    information = np.zeros((len(beta), len(beta)))
    for chunk in filled_chunks(table, mean, covariance, draws, root=True):
        information += _information(
            chunk, y[chunk.rows], offset[chunk.rows], beta, start, draws, stream
        )
    if np.linalg.matrix_rank(information, hermitian=True) < len(beta):
        return np.full_like(information, np.nan)
    return to_plain @ np.linalg.inv(information) @ to_plain.T


def _information(
    chunk: Filled, y: Floats, offset: Floats, beta: Floats, start: Floats, draws: int,
    stream: RStream,
) -> Floats:  # fmt: skip
    """Sum E[(w - r^2) z z'] + E[r z] E[r z]' over rows, with r = y - p and w = p (1 - p).

    A state z is the row of conditional means plus a deviation in its missing cells, so only
    the deviations are ever held for every draw.
    """
    patterns = chunk.conditional.patterns
    rows, owner = patterns.rows, patterns.cell_owner
    design = np.vstack([np.ones(len(y)), chunk.table])
    eta = beta @ design + offset
    probability = 1.0 / inverse_probability(eta)
    weight = probability * (1 - probability)
    if len(rows) == 0:
        return (design * weight) @ design.T
    sign = 2 * y[rows] - 1
    deviation, miss, share = _chains(chunk, eta[rows], sign, beta, start, draws, stream)
    spread_weight = share * miss * (1 - 2 * miss)  # w - r^2, with miss = 1 - p(y | z)
    residual = share * miss * sign[:, None]
    weight[rows] = spread_weight.sum(axis=1)
    weighted = spread_weight[owner] * deviation
    cross = patterns.scatter(weighted.sum(axis=1)) @ design.T
    information = (design * weight) @ design.T
    information[1:] += cross
    information[:, 1:] += cross.T
    first, second = patterns.entry_cells
    size, column = len(chunk.table), patterns.cell_column
    products = _row_products(weighted, deviation, first, second)
    squares = np.bincount(column[first] * size + column[second], products, size * size)
    information[1:, 1:] += squares.reshape(size, size)
    score = design[:, rows] * residual.sum(axis=1)
    score[column + 1, owner] += np.einsum("cs,cs->c", residual[owner], deviation)
    return information + score @ score.T


def _row_products(left: Floats, right: Floats, first: np.ndarray, second: np.ndarray) -> Floats:
    length = len(left)  # as many pairs at once as there are cells, which bounds the memory
    return np.concatenate(
        [
            np.einsum("es,es->e", left[first[k : k + length]], right[second[k : k + length]])
            for k in range(0, len(first), length)
        ]
    )


def _chains(
    chunk: Filled, eta: Floats, sign: Floats, beta: Floats, start: Floats, draws: int,
    stream: RStream,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Run every row's chain; return the states, their 1 - p(y | z) and their share of time.

    Proposals do not depend on the state, so they are all drawn first. State 0 is the start.
    """
    patterns = chunk.conditional.patterns
    owner, n_rows = patterns.cell_owner, len(patterns.rows)
    stride = 2 * patterns.counts + 1  # a step takes a row's normals, then one uniform
    places = (draws * (np.cumsum(stride) - stride))[:, None] + stride[:, None] * np.arange(draws)
    words = stream.words(draws * int(stride.sum()))
    normals = normal_at(words, places[owner] + 2 * patterns.cell_rank[:, None])
    uniforms = uniform_at(words, places + 2 * patterns.counts[:, None])
    first = start[patterns.cell_column] - chunk.table.take(patterns.cell_flat)
    deviation = np.column_stack([first, chunk.conditional.root @ normals])
    moved = np.add.reduceat(deviation * beta[patterns.cell_column + 1, None], patterns.first_cell)
    inverse = inverse_probability(sign[:, None] * (eta[:, None] + moved))
    by_step = np.ascontiguousarray(inverse.T)
    thresholds = np.ascontiguousarray(uniforms.T) * by_step[1:]
    held, accepted = by_step[0], np.empty((draws, n_rows), dtype=bool)
    for step in range(draws):
        np.less(thresholds[step], held, out=accepted[step])
        np.putmask(held, accepted[step], by_step[step + 1])
    state = np.maximum.accumulate(accepted * np.arange(1, draws + 1)[:, None])
    visits = np.bincount((state + (draws + 1) * np.arange(n_rows)).ravel(), minlength=inverse.size)
    return deviation, 1.0 - 1.0 / inverse, visits.reshape(inverse.shape) / draws
