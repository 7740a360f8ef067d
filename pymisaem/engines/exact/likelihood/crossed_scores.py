"""The scores and Hessians of a crossed block's units, summed without forming any of them."""

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.crossed import CrossedPosterior
from pymisaem.numerics.arrays import Floats, Ints


class CrossedScores:
    """What `UnitScores` gives, for rows times combinations.

    A unit's score is a fixed linear map of some `fields`, such as g1 or a level's surplus over its
    probability, times the regressors and residuals; and for g1, times the design too.
    """

    def __init__(
        self, posterior: CrossedPosterior, place: Coordinates, tilt: Floats | None = None
    ) -> None:
        block, order = posterior.block, place.packings[0]
        self.posterior, self.counts = posterior, np.ones(block.n_rows, dtype=np.intp)
        table, self.width = posterior.stacked(), order.r + order.q
        g0, g1, g2 = (np.ones(len(posterior.mean)), *posterior.ratios[:2]) if tilt is None else tilt
        own = block.family.nuisance_scores(posterior.integrals) * (tilt is None)
        moved, levels = posterior.residuals.full(), posterior.levels
        surplus = [*levels.surplus()]
        if count := len(posterior.parameters.mixing):
            surplus += [*(np.eye(count)[:, [posterior.component]] - levels.mixing)]
        if tilt is not None:
            moved, surplus = g0 * moved, [g0 * line for line in surplus]
        for k in np.flatnonzero(posterior.number_shift):
            moved[k] += posterior.number_shift[k] * g1
        self.fields = [g0, g2, *own, *moved, *surplus, g1]
        self.tables = [table.part(slice(self.width))] * (len(self.fields) - 1) + [table]
        self.map = self._map(place, count)

    def _map(self, place: Coordinates, count: int) -> sparse.csr_array:
        order, u = place.packings[0], self.posterior.number_shift
        a, b, r, halves = order.first, order.second, order.r, order.halves
        starts = self.width * np.arange(len(self.fields))  # where each field's products begin
        (g0, g2), own, moved, surplus, (g1,) = np.split(
            starts, [2, 2 + place.n_nuisance, 2 + place.n_nuisance + order.q, -1]
        )
        every, beta = np.arange(place.size), np.arange(place.n_beta)
        slopes, squares = np.split(every[place.regressions[0]], [order.n_slopes])
        reach = np.pad(place.layout.chain_mask, [(0, count), (0, 0)], constant_values=True)
        level, predictor = np.nonzero(reach)
        constant = (self.posterior.covariances()[0] - self.posterior.gaussian.covariance)[a, b]
        terms: list[tuple[Ints, Ints, Floats | float]] = [  # (score, product, coefficient)
            (beta, g1 + self.width + beta, 1.0),
            (beta, g2, self.posterior.design_shift),
            (every[place.nuisance], own, 1.0),
            (slopes, (moved[:, None] + np.arange(r)).ravel(), 1.0),
            (squares, moved[b] + r + a, halves),
            (squares, g1 + r + b, halves * u[a]),
            (squares, g2, halves * u[a] * u[b]),
            (squares, g0, halves * constant),
            (every[place.chain.start :], surplus[level] + predictor, 1.0),
        ]
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, columns, values = map(np.concatenate, parts)
        shape = place.size, g1 + len(self.tables[-1].rows)
        return sparse.csr_array((values, (rows, columns)), shape=shape)

    def by_row(self, run: slice) -> Floats:
        """Return a run of the rows' scores."""
        count = self.posterior.block.count
        units, sums = slice(run.start * count, run.stop * count), []
        for field, table in zip(self.fields, self.tables, strict=True):
            grid = (field[units] * self.posterior.share[units]).reshape(-1, count)
            sums.append(table.combinations @ grid.T + table.rows[:, run] * (grid @ np.ones(count)))
        return self.map @ np.vstack(sums)

    def products(self) -> Floats:
        """Return the weighted sum of the units' scores' outer products."""
        fields, width, size = self.fields, self.width, self.map.shape[1]
        matrix = np.zeros((size, size))
        for k, table in enumerate(self.tables):  # the lower triangle, with half the diagonal blocks
            weighted, start = fields[k] * self.posterior.weights, k * width
            *earlier, own = table.products(weighted * each for each in fields[: k + 1])
            line = np.hstack([*(block[:, :width] for block in earlier), 0.5 * own])
            matrix[start : start + len(own), : line.shape[1]] = line
        half = self.map @ (self.map @ matrix).T
        return half + half.T


def crossed_hessians(posterior: CrossedPosterior, place: Coordinates) -> Floats:
    """Return the weighted sum of the units' own Hessians. V and u are the same in all."""
    weights, k, order, h2 = posterior.weights, place.n_beta, place.packings[0], posterior.h2
    (g1, g2), (h3, fourth) = posterior.ratios[:2], posterior.integrals.higher
    first, second, own = posterior.block.family.nuisance_hessian(posterior.integrals, weights)
    # One table: the regressors and expected residuals, then the design, which moves twice as far.
    table, size = posterior.stacked(), order.r + order.q
    moved, u = np.zeros((2, size + k))
    moved[order.r : size], moved[size:] = posterior.number_shift, 2 * posterior.design_shift
    u[order.r : size], u[size:] = 0.5 * posterior.number_shift, posterior.design_shift
    # Half of a pull on a residual's square, as against all of one on the design, is `u`'s scale.
    plain, bent = table.shifted_products(np.array([weights, weights * h2]), g1, moved)
    skew, tilted, *by_nuisance = table.total(
        np.vstack([weights * h3, weights * g1, first]), g1, moved
    )
    bent += np.outer(skew, u) + np.outer(u, skew) + (weights @ fourth) * np.outer(u, u)
    pull, (variance, lines, scatter) = moved[:size], posterior.covariances()
    plain = plain[:size, :size] + (weights @ h2) * np.outer(pull, pull)
    plain[order.r :, order.r :] += 0.5 * weights.sum() * variance

    hessian, shift = np.zeros((place.size, place.size)), posterior.number_shift
    by_nuisance = np.reshape(by_nuisance, (-1, size + k)) + np.outer(second.sum(axis=1), u)
    outcome = np.vstack([bent[size:], by_nuisance])
    hessian[place.outcome, :k] = outcome[:, size:]
    hessian[:k, :k] += (weights @ g2) * scatter
    hessian[:k, place.nuisance], hessian[place.nuisance, place.nuisance] = outcome[k:, size:].T, own
    gaussian = hessian[place.regressions[0], place.regressions[0]]
    with_outcome = hessian[place.regressions[0], place.outcome]
    tilted = tilted[:size] + (weights @ h2) * pull
    for a in (missing := np.flatnonzero(variance.diagonal())):
        with_outcome[order.pairs[a]] += shift[a] * outcome[:, :size].T
        with_outcome[order.pairs[a], :k] += np.outer(tilted, lines[a])
        for b in missing:
            pair = variance[a, b] * plain + shift[a] * shift[b] * bent[:size, :size]
            gaussian[np.ix_(order.pairs[a], order.pairs[b])] += pair
    hessian[place.outcome, place.regressions[0]] = with_outcome.T
    return hessian
