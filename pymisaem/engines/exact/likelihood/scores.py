"""All parameters as one vector, and each unit's score in them.

The order is beta, the family's nuisance, the Gaussian's natural parameters, then the chain. The
Gaussian's statistics are the products of a residual with a predictor or with another residual,
a square being halved. Beta's covariance does not depend on how the others are parametrised.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.model.chain import NEGLIGIBLE
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints, chunks, invert_positive


class Coordinates:
    """Where each parameter sits.

    Attributes
    ----------
    outcome, nuisance, gaussian, chain : slices of the vector; `outcome` is beta and the nuisance
    first, second : the two columns of each distinct entry of a symmetric (q, q) matrix
    packed : (q, q) the number of each entry in that list
    pairs : (q, r + q) within `gaussian`, the place of each residual's product with each
        predictor and each residual
    """

    def __init__(self, model: Model) -> None:
        self.family, layout = model.family, model.layout
        q, r = len(layout.numbers), layout.n_predictors
        self.layout, self.n_beta, self.n_slopes = layout, len(layout.design), q * r
        self.first, self.second = np.nonzero(np.arange(q)[:, None] <= np.arange(q))
        self.halves = np.where(self.first == self.second, 0.5, 1.0)
        self.packed = np.empty((q, q), dtype=np.intp)
        self.packed[self.first, self.second] = np.arange(len(self.first))
        self.packed[self.second, self.first] = np.arange(len(self.first))
        self.pairs = np.hstack([np.arange(q * r).reshape(q, r), q * r + self.packed])
        self.outcome = slice(0, self.n_beta + len(model.parameters.nuisance))
        self.nuisance = slice(self.n_beta, self.outcome.stop)
        self.gaussian = slice(self.outcome.stop, self.outcome.stop + q * r + len(self.first))
        self.size = self.gaussian.stop + int(layout.chain_mask.sum())
        self.chain = slice(self.gaussian.stop, self.size)

    def score(self, point: Point) -> Floats:
        """Return the score, with beta's penalty left out."""
        scatter = self.halves * point.scatter_score[self.first, self.second]
        chain = point.chain_score[self.layout.chain_mask]
        return np.concatenate(
            [point.sums.beta_score, point.nuisance_score, point.slope_score.ravel(), scatter, chain]
        )

    def unpack(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a vector's (q, r), symmetric (q, q) and (T, r) parts."""
        both = vector[self.gaussian][self.pairs]
        chain = np.zeros(self.layout.chain_mask.shape)
        chain[self.layout.chain_mask] = vector[self.chain]
        return both[:, : self.layout.n_predictors], both[:, self.layout.n_predictors :], chain

    def move(self, now: Parameters, step: Floats) -> Parameters:
        """Return the parameters after a step; raise `LinAlgError` if it leaves their space."""
        linear_part, quadratic_part, chain = self.unpack(step)
        covariance, _ = invert_positive(now.inverse[0] - quadratic_part)
        return Parameters(
            now.beta + step[: self.n_beta],
            self.family.move(now.nuisance, step[self.nuisance]),
            now.slopes + covariance @ linear_part,
            covariance,
            now.chain + chain,
        )

    def covariate_metric(self, point: Point) -> Floats:
        """Return the covariate model's information if nothing were missing, with its priors."""
        covariance = point.parameters.covariance
        first, second = covariance[self.first], covariance[self.second]
        squares = first[:, self.first] * second[:, self.second]
        squares += first[:, self.second] * second[:, self.first]
        squares *= point.gaussian_rows * self.halves
        squares *= self.halves[:, None]
        metric = np.zeros((self.size - self.outcome.stop,) * 2)
        slopes = covariance[:, None, :, None] * point.gram[:, None, :]  # their Kronecker product
        start = 0
        for part in (
            slopes.reshape(self.n_slopes, self.n_slopes),
            squares,
            *point.sums.chain_curvature,
        ):
            metric[start : start + len(part), start : start + len(part)] = part
            start += len(part)
        chain = np.arange(self.chain.start, self.size) - self.outcome.stop
        metric[chain, chain] += point.objective.chain_ridge[self.layout.chain_mask]
        return metric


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
    outcome = g1 * posterior.design + g2 * block.in_design(posterior.eta_cov)
    outcome = np.vstack([outcome, block.family.nuisance_scores(posterior.integrals)])
    residuals, eta_covs = posterior.mean_residual(), patterns.scatter(posterior.eta_cov)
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
        residual, eta_cov = residuals.take(units, axis=1), eta_covs.take(units, axis=1)
        predictors = block.predictors.take(units, axis=1)
        scores = np.empty((place.size, len(units)))
        scores[place.outcome] = outcome.take(units, axis=1)
        slopes, squares = np.split(scores[place.gaussian], [place.n_slopes])
        by_column = slopes.reshape(len(residual), *predictors.shape)
        np.multiply(residual[:, None], predictors, out=by_column)
        squares[:] = residual[place.first] * residual[place.second] - expected
        squares += (eta_cov * posterior.h2[units])[place.first] * eta_cov[place.second]
        own = covariances[pattern[units]]
        squares += (own if isinstance(own, np.ndarray) else own.toarray()).T
        squares *= place.halves[:, None]
        if block.layout.factors:
            level_residual = predictors[len(block.layout.given) :] - posterior.fitted.take(
                units, axis=1
            )
            at = place.chain.start
            for line, reach in zip(
                level_residual, block.layout.chain_mask.sum(axis=1), strict=True
            ):
                np.multiply(line, predictors[:reach], out=scores[at : at + reach])
                at += reach
        by_row = scores
        if block.mixed:
            by_row = np.add.reduceat(scores * posterior.share[units], starts - starts[0], axis=1)
        yield units, scores, by_row
