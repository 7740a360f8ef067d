"""The observed information of all parameters, in closed form.

The outcome tilts a unit's missing numbers along u alone. With h the log of L as a function of
eta's mean, their cumulants are x + h1 u, V + h2 uu', h3 uuu and h4 uuuu, and Louis' formula
needs nothing else. Within a row, the variance of the units' scores is subtracted too.
"""

from collections.abc import Iterable

import numpy as np

from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.likelihood.scores import Coordinates, packed_covariances, unit_scores
from pymisaem.numerics.arrays import Floats, Ints, inner

_FEW_NUMBERS = 10_000


def block_hessian(posterior: Posterior, place: Coordinates) -> Floats:
    """Return a block's Hessian, without the covariate model's complete-data part."""
    block, weights, k = posterior.block, posterior.weights, place.n_beta
    (g1, g2), h2, (h3, fourth) = posterior.ratios[:2], posterior.h2, posterior.integrals.higher
    # Beta acts through eta's mean and its variance.
    by_variance = block.in_design(posterior.eta_cov)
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
    if block.mixed:
        several = np.flatnonzero(np.bincount(block.owner) > 1)
        for units, scores, by_row in unit_scores(posterior, place, several):
            _, row = np.unique(block.owner[units], return_inverse=True)
            scores -= by_row.take(row, axis=1)
            scores *= np.sqrt(weights[units])
            hessian += scores @ scores.T
    return hessian


class _Gaussian:
    """The covariances of the Gaussian's statistics, with each other and with beta's score.

    A statistic varies only through a missing column, so the sums run over each pair of columns
    and only the units that miss both: that is what keeps a hundred columns affordable.
    """

    def __init__(self, posterior: Posterior, place: Coordinates) -> None:
        block, patterns = posterior.block, posterior.block.patterns
        self.posterior, self.place = posterior, place
        self.q, self.r = len(block.numbers), len(block.predictors)
        # (U, r + q): the predictors and expected residuals, and u in the same places.
        self.means = np.vstack([block.predictors, posterior.mean_residual()]).T.copy()
        self.eta_covs = np.zeros_like(self.means)
        self.eta_covs[patterns.cell_row, self.r + patterns.cell_column] = posterior.eta_cov
        # (cells, q): each cell's covariance with its unit's numbers.
        indicator = (patterns.cell_column[:, None] == np.arange(self.q)).astype(float)
        self.lines = posterior.conditional.covariance @ indicator
        self.missing = patterns.scatter(np.ones(len(posterior.eta_cov))) > 0
        self.products = _covariance_products(posterior, place)

    def add_to(
        self, hessian: Floats, higher: tuple[Floats, Floats], outcome: tuple[Floats, Floats]
    ) -> None:
        """Add both parts, given eta's `higher` cumulants and the two terms of beta's Hessian."""
        place, block = self.place, self.posterior.block
        gaussian = hessian[place.gaussian, place.gaussian]
        with_outcome = hessian[place.gaussian, place.outcome]
        for column, cells in enumerate(block.cells_by_column):
            if len(cells):
                with_outcome[place.pairs[column]] += self._with_outcome(cells, outcome).T
                gaussian[place.pairs[column]] += self._with_later_columns(column, cells, higher)
        gaussian += gaussian.T.copy()
        hessian[place.outcome, place.gaussian] = with_outcome.T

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
        posterior, place, r = self.posterior, self.place, self.r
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
        slab = np.zeros((place.gaussian.stop - place.gaussian.start, r + self.q))
        if mean.size * len(together) < _FEW_NUMBERS:  # here zeros cost less than calls do
            parts: Iterable[tuple[int, Floats]] = enumerate(_pair_sums(mean, eta_cov, mixing))
        else:
            parts = (
                (k, _pair_sums(mean[chosen], eta_cov[chosen], mixing[:, chosen, k, None])[0])
                for k, chosen in enumerate(map(np.flatnonzero, together))
                if len(chosen)
            )
        for k, part in parts:
            part[r:, r:] += 0.5 * self.products[place.packed[a, a + k]].take(place.packed)
            slab[place.pairs[a + k]] += part if k else 0.5 * part
        return slab.T


def _pair_sums(mean: Floats, eta_cov: Floats, mixing: Floats) -> Floats:
    """Return a (w, w) sum for each column of (3, units, columns) weights, over (units, w) rows."""
    (n, w), (on_means, mixed, on_pulls) = mean.shape, mixing[:, :, :, None]
    m, u = mean[:, None], eta_cov[:, None]
    total = np.dot((on_means * m + mixed * u).reshape(n, -1).T, mean)
    total += np.dot((mixed * m + on_pulls * u).reshape(n, -1).T, eta_cov)
    return total.reshape(-1, w, w)


def _covariance_products(posterior: Posterior, place: Coordinates) -> Floats:
    """Return the weighted sum over units of V_ab V_cd, by distinct entries."""
    covariances = packed_covariances(posterior, place)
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
    rest = slice(place.outcome.stop, None)
    if place.size > place.outcome.stop:
        information[rest, rest] += place.covariate_metric(point)
    own, prior, beta = place.nuisance, point.nuisance_prior, point.parameters.beta
    information[own, own] += prior.information
    if point.penalty:
        slope = point.penalty.ridge * beta + point.penalty.lasso * np.sign(beta)
        information[: place.n_beta, own] -= slope[:, None] * prior.dispersion_slope
        information[own, : place.n_beta] = information[: place.n_beta, own].T
    for j in np.flatnonzero(~point.nuisance_is_free):  # held at a bound, so not estimated
        k = own.start + j
        information[k], information[:, k] = 0.0, 0.0
        information[k, k] = point.nuisance_curvature[j, j]
    return information


def observed_information(point: Point, place: Coordinates) -> Floats:
    """Return the information at a point."""
    parts = point.objective.each(lambda each: block_hessian(each, place), point.parameters, order=4)
    hessian = next(parts)
    for part in parts:
        hessian += part
    return information_from(hessian, point, place)
