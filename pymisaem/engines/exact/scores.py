"""Each unit's score in all parameters, for mixtures over levels and for robust errors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.coordinates import Coordinates
from pymisaem.engines.exact.posterior import Posterior
from pymisaem.numerics.arrays import Floats, Ints, chunks, ranks_within

_NUMBERS_AT_ONCE = 1_500_000


def packed_covariances(posterior: Posterior, place: Coordinates) -> sparse.csr_array:
    """Return each pattern's V by distinct entries, and a last row of zeros for complete units."""
    patterns, q = posterior.block.patterns, len(place.packed)
    first, second = np.divmod(patterns.block_source, max(q, 1))
    kept = (patterns.block_source < q * q) & (first <= second)
    entries = (patterns.block_pattern[kept], place.packed[first[kept], second[kept]])
    return sparse.csr_array(
        (posterior.conditional.blocks[kept], entries),
        shape=(patterns.n_patterns + 1, len(place.first)),
    )


def unit_scores(
    posterior: Posterior, place: Coordinates, rows: Ints
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield runs of the rows' units, with their (size, units) and (size, rows) scores."""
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
    counts = np.bincount(block.owner)[rows]
    for run in chunks(counts * place.size, _NUMBERS_AT_ONCE):
        units = block.starts[rows[run]].repeat(counts[run]) + ranks_within(counts[run])
        residual, pull = residuals.take(units, axis=1), pulls.take(units, axis=1)
        predictors = block.predictors.take(units, axis=1)
        squares = residual[place.first] * residual[place.second] - expected
        squares += (pull * posterior.bend[units])[place.first] * pull[place.second]
        squares += covariances[pattern[units]].toarray().T
        parts = [
            outcome.take(units, axis=1),
            (residual[:, None] * predictors).reshape(-1, len(units)),
            squares * place.halves[:, None],
        ]
        if block.layout.factors:
            surprise = predictors[len(block.layout.given) :] - posterior.fitted.take(units, axis=1)
            dummy, predictor = np.nonzero(block.layout.chain_mask)
            parts.append(surprise[dummy] * predictors[predictor])
        scores = by_row = np.vstack(parts)
        if block.mixed:
            starts = np.cumsum(counts[run]) - counts[run]
            by_row = np.add.reduceat(scores * posterior.share[units], starts, axis=1)
        yield units, scores, by_row
