"""The observed information of all parameters, in closed form.

The outcome tilts a unit's missing numbers along u alone. With h the log of L as a function of
eta's mean, their cumulants are x + h1 u, V + h2 uu', h3 uuu and h4 uuuu, and Louis' formula
needs nothing else. Within a row, the variance of the units' scores is subtracted too.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pymisaem.engines.exact.coordinates import Coordinates
from pymisaem.engines.exact.point import Point
from pymisaem.engines.exact.posterior import Posterior
from pymisaem.engines.exact.scores import packed_covariances, unit_scores
from pymisaem.numerics.arrays import Floats, Ints, inner

_FEW_NUMBERS = 10_000


def block_hessian(posterior: Posterior, place: Coordinates) -> Floats:
    """Return a block's Hessian, without the covariate model's complete-data part."""
    block, weights = posterior.block, posterior.weights
    g1, g2, g3, g4 = posterior.ratios
    h2 = posterior.bend
    h3 = g3 - g1 * (3 * h2 + g1 * g1)
    fourth = g4 - g1 * (4 * h3 + g1 * (6 * h2 + g1 * g1)) - h2 * h2  # h4 + 2 h2^2
    # Beta acts through eta's mean and its variance; the noise acts like more variance.
    by_variance = block.in_design(posterior.pull)
    by_mean = posterior.design + 2 * g1 * by_variance
    if posterior.parameters.noise is not None:
        by_mean, by_variance = np.vstack([by_mean, g1]), np.vstack([by_variance, 0.5 + 0 * g1])
    first = (weights * h2) * by_mean + (weights * h3) * by_variance
    second = (weights * h3) * by_mean + (weights * fourth) * by_variance

    hessian = np.zeros((place.size, place.size))
    hessian[place.outcome, place.outcome] = inner(by_mean, first) + inner(by_variance, second)
    if len(posterior.pull):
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
        self.pulls = np.zeros_like(self.means)
        self.pulls[patterns.cell_row, self.r + patterns.cell_column] = posterior.pull
        # (cells, q): each cell's covariance with its unit's numbers.
        indicator = (patterns.cell_column[:, None] == np.arange(self.q)).astype(float)
        self.lines = posterior.conditional.covariance @ indicator
        self.missing = patterns.scatter(np.ones(len(posterior.pull))) > 0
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
        mean, pull = self.means.take(units, axis=0), self.pulls.take(units, axis=0)
        first, second = (term.take(units, axis=1) * posterior.pull[cells] for term in outcome)
        cross = np.dot(first, mean) + 0.5 * np.dot(second, pull)
        moved = posterior.ratios[0, units, None] * mean + posterior.bend[units, None] * pull
        line = posterior.gates[1].take(cells, axis=0) * posterior.weights[units, None]
        cross[: self.place.n_beta] += np.dot(line.T, moved)
        return cross

    def _with_later_columns(self, a: int, cells: Ints, higher: tuple[Floats, Floats]) -> Floats:
        posterior, place, r = self.posterior, self.place, self.r
        units = posterior.block.patterns.cell_row[cells]
        mean, pull = self.means.take(units, axis=0), self.pulls.take(units, axis=0)
        weight, bend = posterior.weights[units, None], posterior.bend[units, None]
        # For each later column, the weights of mean mean', of mean pull' and of pull pull'.
        both = weight * pull[:, r + a, None] * pull[:, r + a :]
        shared = weight * self.lines.take(cells, axis=0)[:, a:]
        third, fourth = (cumulant[units, None] * both for cumulant in higher)
        mixing = np.array([shared + bend * both, 0.5 * third, bend * shared + 0.25 * fourth])
        together = self.missing[a:].take(units, axis=1)
        # Built transposed, so that each addition is to whole rows.
        slab = np.zeros((place.gaussian.stop - place.gaussian.start, r + self.q))
        if mean.size * len(together) < _FEW_NUMBERS:  # here zeros cost less than calls do
            parts: Iterable[tuple[int, Floats]] = enumerate(_pair_sums(mean, pull, mixing))
        else:
            parts = (
                (k, _pair_sums(mean[chosen], pull[chosen], mixing[:, chosen, k, None])[0])
                for k, chosen in enumerate(map(np.flatnonzero, together))
                if len(chosen)
            )
        for k, part in parts:
            part[r:, r:] += 0.5 * self.products[place.packed[a, a + k]].take(place.packed)
            slab[place.pairs[a + k]] += part if k else 0.5 * part
        return slab.T


def _pair_sums(mean: Floats, pull: Floats, mixing: Floats) -> Floats:
    """Return a (w, w) sum for each column of (3, units, columns) weights, over (units, w) rows."""
    (n, w), (on_means, mixed, on_pulls) = mean.shape, mixing[:, :, :, None]
    m, u = mean[:, None], pull[:, None]
    total = np.dot((on_means * m + mixed * u).reshape(n, -1).T, mean)
    total += np.dot((mixed * m + on_pulls * u).reshape(n, -1).T, pull)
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
    noise, beta, k = point.parameters.noise, point.parameters.beta, place.n_beta
    if noise is not None and not point.noise_is_free:
        information[k], information[:, k] = 0.0, 0.0
        information[k, k] = point.noise_curvature
        return information
    if noise is not None:
        information[k, k] += point.problem.noise_rows * (1 / noise - 0.5) / noise**2
    if noise is not None and point.penalty:
        slope = point.penalty.ridge * beta + point.penalty.lasso * np.sign(beta)
        information[k, :k] -= slope / noise
        information[:k, k] -= slope / noise
        information[k, k] += 2 * point.beta_cost / noise**2
    return information


def observed_information(point: Point, place: Coordinates) -> Floats:
    """Return the information at a point."""
    parts = point.problem.each(lambda each: block_hessian(each, place), point.parameters, order=4)
    hessian = next(parts)
    for part in parts:
        hessian += part
    return information_from(hessian, point, place)
