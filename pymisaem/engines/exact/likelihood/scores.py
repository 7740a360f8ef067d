"""All parameters as one vector, and each row's score in them.

The order is beta, the family's nuisance, each Gaussian regression's natural parameters, the
chain, then the mixing. Beta's covariance does not depend on how the others are parametrised.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.regressions import Packing, packing
from pymisaem.engines.exact.model.chain import NEGLIGIBLE
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints, chunks

_NUMBERS_AT_ONCE = 500_000
_MOST_DENSE = 32


class Coordinates:
    """Where each parameter sits.

    Attributes
    ----------
    outcome, nuisance, chain, mixing : slices of the vector; `outcome` is beta and the nuisance
    regressions, packings : a slice and an order for each Gaussian regression
    local : the coordinates of one component's units, which have one Gaussian for all numbers
    """

    def __init__(self, model: Model, local: bool = False) -> None:
        self.family, self.layout, now = model.family, model.layout, model.parameters
        regressions = now.joint[:1] if local else now.regressions
        self.packings = [packing(*each.slopes.shape) for each in regressions]
        self.n_beta = len(self.layout.design)
        self.n_nuisance = 0 if self.family.is_eliminated else len(now.nuisance)
        sizes = [self.n_beta, self.n_nuisance, *(order.size for order in self.packings)]
        ends = np.cumsum([*sizes, int(self.layout.chain_mask.sum()), now.mixing.size]).tolist()
        self.nuisance, *self.regressions, self.chain, self.mixing = (
            slice(*pair) for pair in pairwise(ends)
        )
        self.outcome, self.size = slice(0, self.nuisance.stop), ends[-1]
        self.local = self if len(regressions) == 1 else Coordinates(model, local=True)

    def score(self, point: Point) -> Floats:
        """Return the score, with beta's penalty left out."""
        parts = [point.sums.beta_score, point.nuisance.score[: self.n_nuisance]]
        parts += [each.score() for each in point.regressions]
        parts += [point.chain_score[self.layout.chain_mask], point.mixing_score.ravel()]
        return np.concatenate(parts)

    def chain_part(self, vector: Floats) -> Floats:
        """Return a vector's entries for the chain, as a (T, r) table."""
        chain = np.zeros(self.layout.chain_mask.shape)
        chain[self.layout.chain_mask] = vector[self.chain]
        return chain

    def move(self, now: Parameters, step: Floats) -> Parameters:
        """Return the parameters after a step; raise `LinAlgError` if it leaves their space.

        The step of an eliminated nuisance comes after all the others.
        """
        own = step[self.size :] if self.family.is_eliminated else step[self.nuisance]
        regressions = zip(self.packings, now.regressions, self.regressions, strict=True)
        return now.replaced(
            now.beta + step[: self.n_beta],
            self.family.move(now.nuisance, own),
            [order.move(each, step[span]) for order, each, span in regressions],
            now.chain + self.chain_part(step),
            now.mixing + step[self.mixing].reshape(now.mixing.shape),
        )

    def add_covariate_metric(self, matrix: Floats, point: Point) -> None:
        """Add the covariate model's information if nothing were missing, with its priors."""
        start, objective = self.outcome.stop, point.objective
        blocks = [block for each in point.regressions for block in each.metric()]
        for block in [*blocks, *point.sums.level_curvature]:
            matrix[start : start + len(block), start : start + len(block)] += block
            start += len(block)
        ridges = objective.chain_ridge[self.layout.chain_mask], objective.mixing_ridge.ravel()
        levels = np.arange(self.chain.start, self.size)
        matrix[levels, levels] += np.concatenate(ridges)

    def embedding(self, parameters: Parameters, component: int) -> sparse.csr_array | Ints:
        """Return the map from a component's local scores to these; without auxiliaries, places."""
        own, local = self.regressions[component], self.local
        if parameters.auxiliary is None:
            return np.r_[self.outcome, own, self.chain.start : self.size]
        pairs = zip((component, -1), parameters.own_vectors(component), strict=True)
        first, last = (_statistics(self.packings[k], local.packings[0], each) for k, each in pairs)
        others = [own.start - self.outcome.stop, self.regressions[-1].start - own.stop]
        before, after = (sparse.csr_array((size, first.shape[1])) for size in others)
        shared = self.outcome.stop, self.size - self.chain.start
        outcome, levels = (sparse.eye_array(size) for size in shared)
        gaussians = sparse.vstack([before, first, after, last])
        return sparse.csr_array(sparse.block_diag([outcome, gaussians, levels]))


def _statistics(own: Packing, joint: Packing, vector: Floats) -> sparse.csr_array:
    """Return the map between two regressions' statistics, given that between their vectors."""
    residual = np.concatenate([np.repeat(np.arange(own.q), own.r), own.first])
    other = np.concatenate([np.tile(np.arange(own.r), own.q), own.r + own.second])
    products = sparse.kron(vector[own.r :, joint.r :], sparse.csr_array(vector), format="csr")
    chosen = sparse.csr_array(products)[residual * len(vector) + other]
    own_halves, halves = (np.append(np.ones(each.n_slopes), each.halves) for each in (own, joint))
    places = joint.pairs.ravel()
    unpack = sparse.csr_array((1 / halves[places], (np.arange(len(places)), places)))
    return sparse.csr_array(sparse.diags_array(own_halves) @ chosen @ unpack)


def add_embedded(total: Floats, embedding: sparse.csr_array | Ints, local: Floats) -> None:
    """Add (local, columns) values to a (size, columns) table."""
    if isinstance(embedding, np.ndarray):
        total[embedding] += local
    else:
        total += embedding @ local


def packed_covariances(posterior: Posterior, order: Packing) -> Floats | sparse.csr_array:
    """Return each pattern's V by distinct entries, and a last row of zeros for complete units.

    With many columns most entries are zero, and the result is sparse.
    """
    patterns, q = posterior.block.patterns, order.q
    first, second = np.divmod(patterns.block_source, max(q, 1))
    kept = (patterns.block_source < q * q) & (first <= second)
    entries = (patterns.block_pattern[kept], order.packed[first[kept], second[kept]])
    shape = patterns.n_patterns + 1, len(order.first)
    if q > _MOST_DENSE:
        return sparse.csr_array((posterior.conditional.blocks[kept], entries), shape=shape)
    table = np.zeros(shape)
    table[entries] = posterior.conditional.blocks[kept]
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
        block, patterns = posterior.block, posterior.block.patterns
        self.g1, self.g2 = posterior.ratios[:2] if tilt is None else tilt[1:]
        beta = self.g1 * posterior.design + self.g2 * block.in_design(posterior.eta_cov)
        if tilt is None:
            nuisance = block.family.nuisance_scores(posterior.integrals)
        else:
            nuisance = np.zeros((place.n_nuisance, len(self.g1)))
        self.outcome, self.u = np.vstack([beta, nuisance]), patterns.scatter(posterior.eta_cov)
        self.covariances = packed_covariances(posterior, place.packings[0])
        self.pattern = np.full(patterns.n_rows, patterns.n_patterns)
        self.pattern[patterns.rows] = patterns.pattern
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


def score_runs(parts: Sequence[UnitScores], place: Coordinates) -> list[slice]:
    """Cut the rows into runs whose scores fit in memory."""
    costs = np.max([part.counts for part in parts], axis=0) * place.local.size + place.size
    return chunks(costs, max(_NUMBERS_AT_ONCE, place.size**2))


def row_scores(
    mixture: Mixture, place: Coordinates, tilts: Sequence[Floats] | None = None
) -> Iterator[Floats]:
    """Yield the (size, rows) scores of every row, in runs."""
    rows = np.arange(len(mixture.row_loglik))
    parts = [
        UnitScores(part, place.local, rows, tilts[k] if tilts else None)
        for k, part in enumerate(mixture.parts)
    ]
    embeddings = [place.embedding(mixture.parameters, k) for k in range(len(parts))]
    for run in score_runs(parts, place):
        total = np.zeros((place.size, run.stop - run.start))
        for part, embedding in zip(parts, embeddings, strict=True):
            add_embedded(total, embedding, part.of_rows(run)[2])
        yield total
