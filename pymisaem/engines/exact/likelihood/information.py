"""The observed information of all parameters, in closed form.

The outcome tilts a unit's missing numbers along u alone. With h the log of L as a function of
eta's mean, their cumulants are x + h1 u, V + h2 uu', h3 uuu and h4 uuuu, and Louis' formula
needs nothing else. Within a row, the variance of the units' scores is subtracted too.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import issparse

from pymisaem.engines.exact.likelihood.baseline import eliminate
from pymisaem.engines.exact.likelihood.coordinates import Coordinates, add_embedded
from pymisaem.engines.exact.likelihood.crossed import CrossedPosterior
from pymisaem.engines.exact.likelihood.crossed_scores import CrossedScores, crossed_hessians
from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.pairs import Pairs
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.scores import (
    UnitScores,
    added_scores,
    score_runs,
)
from pymisaem.numerics.arrays import Floats, inner

_MOST_WAITING = 4_000_000  # numbers in the tables of pairs that are summed together


@dataclass
class Hessian:
    """Some rows' Hessian, without the covariate model's complete-data part.

    With many columns the Gaussian's own block is huge and costs as much for few units as for
    many, so the runs' `pairs` wait, and are summed together into one matrix.
    """

    place: Coordinates
    strip: Floats | None = None  # the outcome's rows
    square: Floats | None = None
    pairs: list[Pairs] = field(default_factory=list)

    def __iadd__(self, other: "Hessian") -> "Hessian":
        for name in ("strip", "square"):
            mine, theirs = getattr(self, name), getattr(other, name)
            if theirs is not None:
                setattr(self, name, theirs if mine is None else np.add(mine, theirs, out=mine))
        self.pairs += other.pairs
        if sum(each.means.size for each in self.pairs) > _MOST_WAITING:
            self.matrix()
        return self

    def matrix(self) -> Floats:
        """Return it as one matrix, which it keeps."""
        place, k = self.place, self.place.outcome.stop
        square = np.zeros((place.size, place.size)) if self.square is None else self.square
        if self.strip is not None:
            square[:k] += self.strip
            square[k:, :k] += self.strip[:, k:].T
        if self.pairs:
            pairs, own = Pairs.joined(self.pairs), place.regressions[0]
            self.pairs.clear()
            pairs.add_to(square[own, own], place.packings[0])
        self.strip, self.square = None, square
        return square


def block_hessian(mixture: Mixture, place: Coordinates) -> Hessian:
    """Return a run's Hessian."""
    units = [_unit_hessians(part, place.local) for part in mixture.parts]
    sparse_only = all(issparse(each.covariances) for each in units[0].pairs)
    if place.local is place and not mixture.parts[0].block.mixed and sparse_only:
        return units[0]
    local = [each.matrix() for each in units]
    embeddings = [place.embedding(mixture.parameters, k) for k in range(len(local))]
    hessian = local[0] if place.local is place else np.zeros((place.size, place.size))
    block, several = mixture.parts[0].block, len(local) > 1
    crossed = [
        CrossedScores(p, place.local) for p in mixture.parts if isinstance(p, CrossedPosterior)
    ]
    if crossed:
        for each, own in zip(crossed, local, strict=True):
            own += each.products()
        by_row = np.hstack(list(added_scores(crossed, place, mixture.parameters)))
        by_row *= np.sqrt(mixture.row_weights)
        hessian -= by_row @ by_row.T
    elif several or block.mixed:
        rows = np.flatnonzero(several | (np.bincount(block.owner) > 1))
        parts = [UnitScores(part, place.local, rows) for part in mixture.parts]
        for run in score_runs(parts, place):
            total = np.zeros((place.size, run.stop - run.start)) if several else None
            for part, own, embedding in zip(parts, local, embeddings, strict=True):
                live, scores, by_row = part.of_rows(run)
                if total is None:  # centring first loses no digits
                    scores -= by_row.repeat(part.counts[run], axis=1)
                else:
                    add_embedded(total, embedding, by_row)
                scores *= np.sqrt(part.posterior.weights[live])
                own += scores @ scores.T
            if total is not None:
                total *= np.sqrt(mixture.row_weights[run])
                hessian -= total @ total.T
    if place.local is not place:
        for own, embedding in zip(local, embeddings, strict=True):
            half = np.zeros((place.size, len(own)))
            add_embedded(half, embedding, own)
            add_embedded(hessian, embedding, half.T)
    return Hessian(place, square=hessian)


def _unit_hessians(posterior: Posterior, place: Coordinates) -> Hessian:
    """Return the weighted sum of the units' own Hessians, in local coordinates."""
    if isinstance(posterior, CrossedPosterior):
        return Hessian(place, square=crossed_hessians(posterior, place))
    block, weights, k = posterior.block, posterior.weights, place.n_beta
    (g1, g2), h2, (h3, fourth) = posterior.ratios[:2], posterior.h2, posterior.integrals.higher
    # Beta acts through eta's mean and its variance.
    by_variance = posterior.design_cov
    by_mean = posterior.design + 2 * g1 * by_variance
    # The weighted derivatives of g1 and of h2 in each of the outcome's parameters.
    first, second, own = block.family.nuisance_hessian(posterior.integrals, weights)
    first = np.vstack([(weights * h2) * by_mean + (weights * h3) * by_variance, first])
    second = np.vstack([(weights * h3) * by_mean + (weights * fourth) * by_variance, second])

    strip = np.zeros((place.outcome.stop, place.size))
    strip[:k, place.outcome] = inner(by_mean, first) + inner(by_variance, second)
    strip[place.nuisance, :k] = strip[:k, place.nuisance].T
    strip[place.nuisance, place.nuisance] = own
    if not len(posterior.eta_cov):
        return Hessian(place, strip)
    strip[:k, :k] += posterior.design_scatter(weights * g2)
    order, patterns = place.packings[0], block.patterns
    pairs, gaussian = Pairs.of(posterior, order), strip[:, place.regressions[0]]
    for column, cells in enumerate(block.cells_by_column):  # with the Gaussian's statistics
        units, owners = patterns.cell_row[cells], patterns.cell_owner[cells]
        mean, eta_cov = pairs.means.take(owners, axis=0), pairs.eta_covs.take(owners, axis=0)
        pull = posterior.eta_cov[cells]
        cross = np.dot(first.take(units, axis=1) * pull, mean)
        cross += np.dot(second.take(units, axis=1) * (0.5 * pull), eta_cov)
        moved = g1[units, None] * mean + h2[units, None] * eta_cov
        cross[:k] += np.dot(posterior.cell_design_cov.take(cells, axis=0).T * weights[units], moved)
        gaussian[:, order.pairs[column]] += cross
    return Hessian(place, strip, pairs=[pairs])


def information_from(hessian: Hessian, point: Point, place: Coordinates) -> Floats:
    """Turn the blocks' summed Hessian into the information, in place.

    Beta's own penalty is left for the caller, since the lasso has no second derivative.
    """
    information = hessian.matrix()
    np.negative(information, out=information)
    place.add_covariate_metric(information, point)
    own, prior, beta = place.nuisance, point.nuisance_prior, point.parameters.beta
    information[own, own] += prior.information
    if point.objective.is_complete and (expected := _expected_information(point)) is not None:
        information[: place.n_beta], information[:, : place.n_beta] = 0.0, 0.0
        information[: place.n_beta, : place.n_beta] = expected
    if point.penalty:
        slope = point.penalty.ridge * beta + point.penalty.lasso * np.sign(beta)
        information[: place.n_beta, own] -= slope[:, None] * prior.dispersion_slope
        information[own, : place.n_beta] = information[: place.n_beta, own].T
    for j in np.flatnonzero(~point.nuisance_is_free):  # held at a bound, so not estimated
        k = own.start + j
        information[k], information[:, k] = 0.0, 0.0
        information[k, k] = point.nuisance.curvature[j, j]
    return baseline.profile(information) if (baseline := eliminate(point, place)) else information


def _expected_information(point: Point) -> Floats | None:
    now, parts = point.parameters, []
    for block in point.objective.first_blocks:
        bend = block.family.expected_curvature(now.beta @ block.design + block.offset, now.nuisance)
        if bend is None:
            return None
        parts.append(inner(block.design * (block.weights * bend), block.design))
    return np.sum(parts, axis=0)


def observed_information(point: Point, place: Coordinates) -> Floats:
    """Return the information at a point."""
    parts = point.objective.each(lambda each: block_hessian(each, place), point.parameters, order=4)
    hessian = next(parts)
    for part in parts:
        hessian += part
    return information_from(hessian, point, place)
