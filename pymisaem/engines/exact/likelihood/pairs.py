"""The covariance of the Gaussian's statistics with each other, given what was observed.

A statistic varies only through a missing column, so the sums run over each pair of columns and
only the units that miss both: that is what keeps a hundred columns affordable.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.likelihood.regressions import Packing
from pymisaem.engines.exact.likelihood.scores import packed_covariances
from pymisaem.numerics.arrays import Bools, Floats, Ints, sum_by
from pymisaem.numerics.threads import map_blocks

_FEW_NUMBERS = 10_000
_TILE = 256


@dataclass(frozen=True)
class Pairs:
    """What the sums need of the units that miss a number.

    Attributes
    ----------
    means, eta_covs : (U, r + q) the predictors and expected residuals, and u in the same places
    missing : (q, U)
    factors : (4, U) the weight, h2, h3, and h4 + 2 h2^2
    covariances, pattern : each pattern's V by distinct entries, and each unit's pattern
    """

    means: Floats
    eta_covs: Floats
    missing: Bools
    factors: Floats
    covariances: Floats | sparse.csr_array
    pattern: Ints

    @classmethod
    def of(cls, posterior: Posterior, order: Packing) -> Pairs:
        """Gather them from a posterior of order 4."""
        patterns, rows = posterior.block.patterns, posterior.block.patterns.rows
        means = posterior.expected_table().T[rows]
        eta_covs, missing = np.zeros(means.shape), np.zeros((order.q, len(rows)), dtype=bool)
        eta_covs[patterns.cell_owner, order.r + patterns.cell_column] = posterior.eta_cov
        missing[patterns.cell_column, patterns.cell_owner] = True
        factors = np.array([posterior.weights, posterior.h2, *posterior.integrals.higher])[:, rows]
        covariances = packed_covariances(posterior.conditional, order)
        return cls(means, eta_covs, missing, factors, covariances, patterns.pattern)

    @classmethod
    def joined(cls, parts: Sequence[Pairs]) -> Pairs:
        """Return several blocks' units as one; their covariances must be sparse."""
        if len(parts) == 1:
            return parts[0]
        firsts = np.cumsum([0] + [part.covariances.shape[0] for part in parts])
        return cls(
            np.vstack([part.means for part in parts]),
            np.vstack([part.eta_covs for part in parts]),
            np.hstack([part.missing for part in parts]),
            np.hstack([part.factors for part in parts]),
            sparse.vstack([part.covariances for part in parts], format="csr"),
            np.concatenate([p.pattern + first for p, first in zip(parts, firsts, strict=False)]),
        )

    def add_to(self, matrix: Floats, order: Packing) -> None:
        """Add the sums to a symmetric matrix."""
        products, columns = None, np.flatnonzero(self.missing.any(axis=1)).tolist()
        if isinstance(self.covariances, np.ndarray):
            weights = sum_by(self.pattern, self.factors[0], len(self.covariances))
            rooted = self.covariances * np.sqrt(weights)[:, None]
            products = rooted.T @ rooted
        matrix *= 0.5
        # With dense covariances the blocks are many, and already have the threads.
        spread = map if products is not None else map_blocks
        slabs = spread(lambda a: self._with_later_columns(a, order, products), columns)
        for a, slab in zip(columns, slabs, strict=True):
            matrix[order.pairs[a]] += slab
        _add_transpose(matrix)

    def _with_later_columns(self, a: int, order: Packing, products: Floats | None) -> Floats:
        r, units, entries = order.r, np.flatnonzero(self.missing[a]), order.packed[a, a:]
        mean, eta_cov = self.means.take(units, axis=0), self.eta_covs.take(units, axis=0)
        weight, h2, *higher = self.factors.take(units, axis=1)[:, :, None]
        if products is None:
            own = sparse.csr_array(self.covariances)[self.pattern[units]]
            shared = weight * own[:, entries[0] : entries[-1] + 1].toarray()
        else:
            shared = weight * self.covariances[:, entries].take(self.pattern[units], axis=0)
        # For each later column, the weights of mean mean', of mean u' and of u u'.
        both = weight * eta_cov[:, r + a, None] * eta_cov[:, r + a :]
        third, fourth = (cumulant * both for cumulant in higher)
        mixing = np.array([shared + h2 * both, 0.5 * third, h2 * shared + 0.25 * fourth])
        if products is None:  # u u' is as sparse as V, so it is summed with that
            stacked = sparse.vstack([own, _outer_like(own, eta_cov[:, r:], order)], format="csr")
            squares = np.ascontiguousarray((stacked.T @ np.vstack([0.5 * shared, mixing[2]])).T)
            mixing = mixing[:2]
        else:
            squares = 0.5 * products[entries]
        together = self.missing[a:].take(units, axis=1)
        # Built transposed, so that each addition is to whole rows.
        slab = np.zeros((order.size, r + order.q))
        if mean.size * len(together) < _FEW_NUMBERS:  # here zeros cost less than calls do
            parts: Iterable[tuple[int, Floats]] = enumerate(_pair_sums(mean, eta_cov, mixing))
        else:
            parts = (
                (k, _pair_sums(mean[chosen], eta_cov[chosen], mixing[:, chosen, k, None])[0])
                for k, chosen in enumerate(map(np.flatnonzero, together))
                if len(chosen)
            )
        for k, part in parts:
            part[r:, r:] += squares[k].take(order.packed)
            slab[order.pairs[a + k]] += part if k else 0.5 * part
        return np.ascontiguousarray(slab.T)


def _outer_like(like: sparse.csr_array, lines: Floats, order: Packing) -> sparse.csr_array:
    """Return each line's products with itself, by distinct entries, where `like` has any."""
    unit, entry = np.arange(len(lines)).repeat(np.diff(like.indptr)), like.indices
    values = lines[unit, order.first[entry]] * lines[unit, order.second[entry]]
    return sparse.csr_array((values, entry, like.indptr), shape=like.shape)


def _pair_sums(mean: Floats, eta_cov: Floats, mixing: Floats) -> Floats:
    """Return a (w, w) sum for each column of (terms, units, columns) weights, over (units, w)."""
    (n, w), (on_means, mixed, *on_pulls) = mean.shape, mixing[:, :, :, None]
    m, u = mean[:, None], eta_cov[:, None]
    half = np.dot((0.5 * on_means * m + mixed * u).reshape(n, -1).T, mean)
    if on_pulls:
        half += np.dot((0.5 * on_pulls[0] * u).reshape(n, -1).T, eta_cov)
    half = half.reshape(-1, w, w)
    return half + half.mT


def _add_transpose(matrix: Floats) -> None:
    """Do so by tiles, which stay in the cache and need no second matrix."""
    tiles = [slice(start, start + _TILE) for start in range(0, len(matrix), _TILE)]
    for k, rows in enumerate(tiles):
        for columns in tiles[k:]:
            total = matrix[rows, columns] + matrix[columns, rows].T
            matrix[rows, columns], matrix[columns, rows] = total, total.T
