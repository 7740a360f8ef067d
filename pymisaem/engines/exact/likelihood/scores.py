"""Each unit's score in all parameters, and each row's."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.likelihood.coordinates import Coordinates, add_embedded
from pymisaem.engines.exact.likelihood.crossed import CrossedPosterior
from pymisaem.engines.exact.likelihood.crossed_scores import CrossedScores
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.regressions import Packing
from pymisaem.engines.exact.model.chain import NEGLIGIBLE
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats, Ints, chunks
from pymisaem.numerics.conditional import Conditional

_NUMBERS_AT_ONCE = 500_000
_MOST_DENSE = 32


def packed_covariances(conditional: Conditional, order: Packing) -> Floats | sparse.csr_array:
    """Return each pattern's V by distinct entries, and a last row of zeros for complete units.

    With many columns most entries are zero, and the result is sparse.
    """
    patterns, q = conditional.patterns, order.q
    first, second = np.divmod(patterns.block_source, max(q, 1))
    kept = (patterns.block_source < q * q) & (first <= second)
    entries = (patterns.block_pattern[kept], order.packed[first[kept], second[kept]])
    shape = patterns.n_patterns + 1, len(order.first)
    if q > _MOST_DENSE:
        return sparse.csr_array((conditional.blocks[kept], entries), shape=shape)
    table = np.zeros(shape)
    table[entries] = conditional.blocks[kept]
    return table


class UnitScores:
    """The local scores of one component's units.

    They are linear in (1, g1, g2). With a `tilt`, any function F of eta's mean and its two
    derivatives in their place, they are the gradient of F times the unit's density, over that.
    """

    def __init__(
        self, posterior: Posterior, place: Coordinates, rows: Ints, tilt: Floats | None = None
    ) -> None:
        self.posterior, self.place, self.tilt = posterior, place, tilt
        block = posterior.block
        self.g1, self.g2 = posterior.ratios[:2] if tilt is None else tilt[1:]
        beta = self.g1 * posterior.design + self.g2 * posterior.design_cov
        if tilt is None:
            nuisance = block.family.nuisance_scores(posterior.integrals)
        else:
            nuisance = np.zeros((place.n_nuisance, len(self.g1)))
        self.outcome, self.u = np.vstack([beta, nuisance]), posterior.number_cov
        self.covariances = packed_covariances(posterior.conditional, place.packings[0])
        self.pattern = np.full(block.patterns.n_rows, block.patterns.n_patterns)
        self.pattern[block.patterns.rows] = block.patterns.pattern
        chosen = np.zeros(block.n_rows, dtype=bool)
        chosen[rows] = True
        live = posterior.share > NEGLIGIBLE
        live[block.starts] = True  # so that every row has a unit
        self.live = np.flatnonzero(chosen[block.owner] & live)
        self.counts = np.bincount(block.owner[self.live], minlength=block.n_rows)[rows]
        self.ends = np.cumsum(self.counts)

    def of_rows(self, run: slice) -> tuple[Ints, Floats, Floats]:
        """Return a run of the rows' units, their scores, and each row's sum of them by share."""
        starts = self.ends[run] - self.counts[run]
        units = self.live[starts[0] : self.ends[run][-1]]
        scores = self._scores(units)
        by_row = scores * self.posterior.share[units]
        if len(units) > len(starts):
            by_row = np.add.reduceat(by_row, starts - starts[0], axis=1)
        return units, scores, by_row

    def by_row(self, run: slice) -> Floats:
        """Return a run of the rows' scores."""
        return self.of_rows(run)[2]

    def _scores(self, units: Ints) -> Floats:
        posterior, place, order = self.posterior, self.place, self.place.packings[0]
        layout, levels, (a, b) = place.layout, posterior.levels, (order.first, order.second)
        g0, g1, g2 = (
            1.0 if self.tilt is None else self.tilt[0, units],
            self.g1[units],
            self.g2[units],
        )
        residual, u = posterior.residual.take(units, axis=1), self.u.take(units, axis=1)
        regressors = posterior.block.regressors.take(units, axis=1)
        predictors, moved = regressors[: layout.n_predictors], g0 * residual + g1 * u
        scores = np.empty((place.size, len(units)))
        scores[place.outcome] = self.outcome.take(units, axis=1)
        slopes, squares = np.split(scores[place.regressions[0]], [order.n_slopes])
        np.multiply(moved[:, None], regressors, out=slopes.reshape(order.q, *regressors.shape))
        own = self.covariances[self.pattern[units]]
        squares[:] = (own if isinstance(own, np.ndarray) else own.toarray()).T
        squares -= posterior.gaussian.covariance[a, b, None]
        squares *= g0
        squares += residual[a] * moved[b] + u[a] * (g1 * residual + g2 * u)[b]
        squares *= order.halves[:, None]
        if layout.factors:
            surplus = g0 * (predictors[len(layout.given) :] - levels.fitted.take(units, axis=1))
            at = place.chain.start
            for line, reach in zip(surplus, layout.chain_mask.sum(axis=1), strict=True):
                np.multiply(line, predictors[:reach], out=scores[at : at + reach])
                at += reach
        if len(posterior.parameters.mixing):
            surplus = -levels.mixing.take(units, axis=1)
            surplus[posterior.component] += 1.0
            scores[place.mixing] = ((g0 * surplus)[:, None] * predictors).reshape(-1, len(units))
        return scores


def score_runs(parts: Sequence[UnitScores | CrossedScores], place: Coordinates) -> list[slice]:
    """Cut the rows into runs whose scores fit in memory."""
    costs = np.max([part.counts for part in parts], axis=0) * place.local.size + place.size
    return chunks(costs, max(_NUMBERS_AT_ONCE, place.size**2))


def row_scores(
    mixture: Mixture, place: Coordinates, tilts: Sequence[Floats] | None = None
) -> Iterator[Floats]:
    """Yield the (size, rows) scores of every row, in runs."""
    rows = np.arange(len(mixture.row_loglik))
    parts = [
        CrossedScores(part, place.local, tilt)
        if isinstance(part, CrossedPosterior)
        else UnitScores(part, place.local, rows, tilt)
        for part, tilt in zip_longest(mixture.parts, tilts or ())
    ]
    return added_scores(parts, place, mixture.parameters)


def added_scores(
    parts: Sequence[UnitScores | CrossedScores], place: Coordinates, parameters: Parameters
) -> Iterator[Floats]:
    """Yield the same from each component's local scores."""
    runs = score_runs(parts, place)
    if place.local is place:
        yield from map(parts[0].by_row, runs)
        return
    embeddings = [place.embedding(parameters, k) for k in range(len(parts))]
    for run in runs:
        total = np.zeros((place.size, run.stop - run.start))
        for part, embedding in zip(parts, embeddings, strict=True):
            add_embedded(total, embedding, part.by_row(run))
        yield total
