"""Each unit's score in all parameters, for mixtures over levels and for robust errors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.chain import NEGLIGIBLE
from pymisaem.engines.exact.coordinates import Coordinates
from pymisaem.engines.exact.posterior import Posterior
from pymisaem.numerics.arrays import Floats, Ints, chunks

_NUMBERS_AT_ONCE = 500_000
_MOST_DENSE = 32


def packed_covariances(posterior: Posterior, place: Coordinates) -> Floats | sparse.csr_array:
    """Return each pattern's V by distinct entries, and a last row of zeros for complete units.

    With many columns most entries are zero, and the result is sparse.
    """
    patterns, q = posterior.block.patterns, len(place.packed)
    first, second = np.divmod(patterns.block_source, max(q, 1))
    kept = (patterns.block_source < q * q) & (first <= second)
    entries = (patterns.block_pattern[kept], place.packed[first[kept], second[kept]])
    shape = patterns.n_patterns + 1, len(place.first)
    if q > _MOST_DENSE:
        return sparse.csr_array((posterior.conditional.blocks[kept], entries), shape=shape)
    table = np.zeros(shape)
    table[entries] = posterior.conditional.blocks[kept]
    return table


def unit_scores(
    posterior: Posterior, place: Coordinates, rows: Ints
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield runs of the ascending rows' units, with their scores and their rows' scores."""
    block, patterns = posterior.block, posterior.block.patterns
    g1, g2 = posterior.ratios[:2]
    outcome = g1 * posterior.design + g2 * block.in_design(posterior.pull)
    if posterior.parameters.noise is not None:
        outcome = np.vstack([outcome, 0.5 * g2])
    residuals, pulls = posterior.mean_residual(), patterns.scatter(posterior.pull)
    covariances = packed_covariances(posterior, place)
    pattern = np.full(patterns.n_rows, patterns.n_patterns)
    pattern[patterns.rows] = patterns.pattern
    expected = posterior.parameters.covariance[place.first, place.second, None]
    chosen = np.zeros(block.n_rows, dtype=bool)
    chosen[rows] = True
    live = np.flatnonzero(chosen[block.owner] & (posterior.share > NEGLIGIBLE))
    counts = np.bincount(block.owner[live], minlength=block.n_rows)[rows]
    ends = np.cumsum(counts)
    for run in chunks(counts * place.size, max(_NUMBERS_AT_ONCE, place.size**2)):
        starts = ends[run] - counts[run]
        units = live[starts[0] : ends[run][-1]]
        residual, pull = residuals.take(units, axis=1), pulls.take(units, axis=1)
        predictors = block.predictors.take(units, axis=1)
        scores = np.empty((place.size, len(units)))
        scores[place.outcome] = outcome.take(units, axis=1)
        slopes, squares = np.split(scores[place.gaussian], [place.n_slopes])
        by_column = slopes.reshape(len(residual), *predictors.shape)
        np.multiply(residual[:, None], predictors, out=by_column)
        squares[:] = residual[place.first] * residual[place.second] - expected
        squares += (pull * posterior.bend[units])[place.first] * pull[place.second]
        own = covariances[pattern[units]]
        squares += (own if isinstance(own, np.ndarray) else own.toarray()).T
        squares *= place.halves[:, None]
        if block.layout.factors:
            surprise = predictors[len(block.layout.given) :] - posterior.fitted.take(units, axis=1)
            at = place.chain.start
            for line, reach in zip(surprise, block.layout.chain_mask.sum(axis=1), strict=True):
                np.multiply(line, predictors[:reach], out=scores[at : at + reach])
                at += reach
        by_row = scores
        if block.mixed:
            by_row = np.add.reduceat(scores * posterior.share[units], starts - starts[0], axis=1)
        yield units, scores, by_row
