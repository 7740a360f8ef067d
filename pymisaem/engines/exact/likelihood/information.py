"""The observed information of all parameters, in closed form.

The outcome tilts a unit's missing numbers along u alone. With h the log of L as a function of
eta's mean, their cumulants are x + h1 u, V + h2 uu', h3 uuu and h4 uuuu, and Louis' formula
needs nothing else. Within a row, the variance of the units' scores is subtracted too.
"""

from collections.abc import Iterable

import numpy as np

from pymisaem.engines.exact.likelihood.baseline import eliminate
from pymisaem.engines.exact.likelihood.coordinates import Coordinates, add_embedded
from pymisaem.engines.exact.likelihood.crossed import CrossedPosterior
from pymisaem.engines.exact.likelihood.crossed_scores import CrossedScores, crossed_hessians
from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.regressions import Packing
from pymisaem.engines.exact.likelihood.scores import (
    UnitScores,
    added_scores,
    packed_covariances,
    score_runs,
)
from pymisaem.numerics.arrays import Floats, Ints, inner

_FEW_NUMBERS = 10_000


def block_hessian(mixture: Mixture, place: Coordinates) -> Floats:
    """Return a run's Hessian, without the covariate model's complete-data part."""
    local = [_unit_hessians(part, place.local) for part in mixture.parts]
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
                units, scores, by_row = part.of_rows(run)
                if total is None:  # centring first loses no digits
                    scores -= by_row.repeat(part.counts[run], axis=1)
                else:
                    add_embedded(total, embedding, by_row)
                scores *= np.sqrt(part.posterior.weights[units])
                own += scores @ scores.T
            if total is not None:
                total *= np.sqrt(mixture.row_weights[run])
                hessian -= total @ total.T
    if place.local is not place:
        for own, embedding in zip(local, embeddings, strict=True):
            half = np.zeros((place.size, len(own)))
            add_embedded(half, embedding, own)
            add_embedded(hessian, embedding, half.T)
    return hessian


def _unit_hessians(posterior: Posterior, place: Coordinates) -> Floats:
    """Return the weighted sum of the units' own Hessians, in local coordinates."""
    if isinstance(posterior, CrossedPosterior):
        return crossed_hessians(posterior, place)
    block, weights, k = posterior.block, posterior.weights, place.n_beta
    (g1, g2), h2, (h3, fourth) = posterior.ratios[:2], posterior.h2, posterior.integrals.higher
    # Beta acts through eta's mean and its variance.
    by_variance = posterior.design_cov
    by_mean = posterior.design + 2 * g1 * by_variance
    # The weighted derivatives of g1 and of h2 in each of the outcome's parameters.
    first, second, own = block.family.nuisance_hessian(posterior.integrals, weights)
    first = np.vstack([(weights * h2) * by_mean + (weights * h3) * by_variance, first])
    second = np.vstack([(weights * h3) * by_mean + (weights * fourth) * by_variance, second])

    hessian = np.zeros((place.size, place.size))
    hessian[:k, place.outcome] = inner(by_mean, first) + inner(by_variance, second)
    hessian[place.nuisance, :k] = hessian[:k, place.nuisance].T
    hessian[place.nuisance, place.nuisance] = own
    if len(posterior.eta_cov):
        hessian[: place.n_beta, : place.n_beta] += posterior.design_scatter(weights * g2)
        _Gaussian(posterior, place).add_to(hessian, (h3, fourth), (first, second))
    return hessian


class _Gaussian:
    """The covariances of the Gaussian's statistics, with each other and with beta's score.

    A statistic varies only through a missing column, so the sums run over each pair of columns
    and only the units that miss both: that is what keeps a hundred columns affordable.
    """

    def __init__(self, posterior: Posterior, place: Coordinates) -> None:
        block, patterns = posterior.block, posterior.block.patterns
        self.posterior, self.place, self.order = posterior, place, place.packings[0]
        self.q, self.r = len(block.numbers), len(block.regressors)
        # (U, r + q): the predictors and expected residuals, and u in the same places.
        self.means = np.vstack([block.regressors, posterior.mean_residual()]).T.copy()
        self.eta_covs = np.zeros_like(self.means)
        self.eta_covs[patterns.cell_row, self.r + patterns.cell_column] = posterior.eta_cov
        # (cells, q): each cell's covariance with its unit's numbers.
        indicator = (patterns.cell_column[:, None] == np.arange(self.q)).astype(float)
        self.lines = posterior.conditional.covariance @ indicator
        self.missing = patterns.scatter(np.ones(len(posterior.eta_cov))) > 0
        self.products = _covariance_products(posterior, self.order)

    def add_to(
        self, hessian: Floats, higher: tuple[Floats, Floats], outcome: tuple[Floats, Floats]
    ) -> None:
        """Add both parts, given eta's `higher` cumulants and the two terms of beta's Hessian."""
        place, block = self.place, self.posterior.block
        gaussian = hessian[place.regressions[0], place.regressions[0]]
        with_outcome = hessian[place.regressions[0], place.outcome]
        for column, cells in enumerate(block.cells_by_column):
            if len(cells):
                with_outcome[self.order.pairs[column]] += self._with_outcome(cells, outcome).T
                gaussian[self.order.pairs[column]] += self._with_later_columns(
                    column, cells, higher
                )
        gaussian += gaussian.T.copy()
        hessian[place.outcome, place.regressions[0]] = with_outcome.T

    def _with_outcome(self, cells: Ints, outcome: tuple[Floats, Floats]) -> Floats:
        posterior = self.posterior
        units = posterior.block.patterns.cell_row[cells]
        mean, eta_cov = self.means.take(units, axis=0), self.eta_covs.take(units, axis=0)
        first, second = (term.take(units, axis=1) * posterior.eta_cov[cells] for term in outcome)
        cross = np.dot(first, mean) + 0.5 * np.dot(second, eta_cov)
        moved = posterior.ratios[0, units, None] * mean + posterior.h2[units, None] * eta_cov
        line = posterior.multipliers[1].take(cells, axis=0) * posterior.weights[units, None]
        cross[: self.place.n_beta] += np.dot(line.T, moved)
        return cross

    def _with_later_columns(self, a: int, cells: Ints, higher: tuple[Floats, Floats]) -> Floats:
        posterior, r = self.posterior, self.r
        units = posterior.block.patterns.cell_row[cells]
        mean, eta_cov = self.means.take(units, axis=0), self.eta_covs.take(units, axis=0)
        weight, h2 = posterior.weights[units, None], posterior.h2[units, None]
        # For each later column, the weights of mean mean', of mean u' and of u u'.
        both = weight * eta_cov[:, r + a, None] * eta_cov[:, r + a :]
        shared = weight * self.lines.take(cells, axis=0)[:, a:]
        third, fourth = (cumulant[units, None] * both for cumulant in higher)
        mixing = np.array([shared + h2 * both, 0.5 * third, h2 * shared + 0.25 * fourth])
        together = self.missing[a:].take(units, axis=1)
        # Built transposed, so that each addition is to whole rows.
        slab = np.zeros((self.order.size, r + self.q))
        if mean.size * len(together) < _FEW_NUMBERS:  # here zeros cost less than calls do
            parts: Iterable[tuple[int, Floats]] = enumerate(_pair_sums(mean, eta_cov, mixing))
        else:
            parts = (
                (k, _pair_sums(mean[chosen], eta_cov[chosen], mixing[:, chosen, k, None])[0])
                for k, chosen in enumerate(map(np.flatnonzero, together))
                if len(chosen)
            )
        for k, part in parts:
            part[r:, r:] += 0.5 * self.products[self.order.packed[a, a + k]].take(self.order.packed)
            slab[self.order.pairs[a + k]] += part if k else 0.5 * part
        return slab.T


def _pair_sums(mean: Floats, eta_cov: Floats, mixing: Floats) -> Floats:
    """Return a (w, w) sum for each column of (3, units, columns) weights, over (units, w) rows."""
    (n, w), (on_means, mixed, on_pulls) = mean.shape, mixing[:, :, :, None]
    m, u = mean[:, None], eta_cov[:, None]
    total = np.dot((on_means * m + mixed * u).reshape(n, -1).T, mean)
    total += np.dot((mixed * m + on_pulls * u).reshape(n, -1).T, eta_cov)
    return total.reshape(-1, w, w)


def _covariance_products(posterior: Posterior, order: Packing) -> Floats:
    """Return the weighted sum over units of V_ab V_cd, by distinct entries."""
    covariances = packed_covariances(posterior.conditional, order)
    weights = np.append(posterior.conditional.pattern_weights(posterior.weights), 0.0)
    if isinstance(covariances, np.ndarray):
        covariances *= np.sqrt(weights)[:, None]
        return covariances.T @ covariances
    return (covariances.T @ covariances.multiply(weights[:, None])).toarray()


def information_from(hessian: Floats, point: Point, place: Coordinates) -> Floats:
    """Turn the blocks' summed Hessian into the information, in place.

    Beta's own penalty is left for the caller, since the lasso has no second derivative.
    """
    information = np.negative(hessian, out=hessian)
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
