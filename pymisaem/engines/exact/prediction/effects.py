"""The mean outcome of the fitted rows, had some of their variables been different.

A row's missing values keep their law given all that was observed, the outcome included. Within a
unit the outcome acts on them only through the actual eta, so a rule over that is enough: at each
of its points the missing numbers, and with them any other linear predictor, are Gaussian.
docs/after-the-fit.md gives the gradient.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.likelihood.coordinates import Coordinates, add_embedded
from pymisaem.engines.exact.likelihood.objective import Observations
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.units import Resolution, make_blocks, make_units
from pymisaem.engines.exact.model.chain import NEGLIGIBLE
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Floats, Ints, chunks, ranks_within, softmax_within

# From filled-in (variables, units) values and each unit's row, to the values it would have had.
# It must be linear in the missing numbers, other than those that have nodes.
Scenario = Callable[[Floats, Ints], Floats]

_REACH = 7.0  # of the rule, in standard deviations of eta given the outcome
_NUMBERS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Averages:
    """Quantities that are averaged over the rows, in the outcome's units."""

    estimate: Floats  # (A,)
    gradient: Floats  # (A, size), in the model's `Coordinates`
    by_row: Floats  # (A, rows) each row's expectation
    unknown: Floats  # (A, A) the rows' covariances given their data, summed by `spread_weights`
    undefined: float  # the largest share of the rows at which a scenario has no value


def average_outcomes(
    model: Model,
    sample: Observations,
    resolution: Resolution,
    scenarios: Sequence[Scenario],
    contrasts: Floats,
    spread_weights: Floats,
    on_nodes: Sequence[int] = (),
) -> Averages:
    """Return (A, scenarios) `contrasts` of the mean outcome; `on_nodes` lists curved numbers."""
    model = replace(model, layout=replace(model.layout, on_nodes=tuple(on_nodes)))
    place, weights = Coordinates(model), sample.weights / sample.weights.sum()
    by_row, gradient = (
        np.empty((len(contrasts), len(weights))),
        np.zeros((place.size, len(contrasts))),
    )
    unknown, undefined = np.zeros((len(contrasts),) * 2), np.zeros(len(scenarios))
    for rows in _runs(model, sample.values, resolution, len(scenarios)):
        y = sample.y[rows]
        units = make_units(model, sample.values.take(rows, axis=1), y, resolution, rows)
        mixture = Mixture(make_blocks(model, units, y, weights[rows]), model.parameters)
        parts = [
            _Counterfactual(part, own.values, rows[own.owner], scenarios)
            for part, own in zip(mixture.parts, units, strict=True)
        ]
        means = mixture.average(lambda part, parts=parts: parts[part.component].unit_means())  # type: ignore[misc]
        by_row[:, rows] = contrasts @ means
        for k, part in enumerate(parts):
            local = np.array([part.gradient(j, own, place.local) for j, own in enumerate(means)])
            add_embedded(gradient, place.embedding(model.parameters, k), (contrasts @ local).T)
            unknown += part.scatter(contrasts, means, spread_weights[rows])
            undefined += part.undefined
    by_row = model.centre * contrasts.sum(axis=1, keepdims=True) + model.spread * by_row
    return Averages(
        by_row @ weights,
        model.spread * gradient.T,
        by_row,
        model.spread**2 * unknown,
        float(undefined.max()),
    )


def _runs(model: Model, values: Floats, resolution: Resolution, count: int) -> Iterator[Ints]:
    missing = np.isnan(values[model.layout.numbers.variables]).sum(axis=0)
    width = np.where(missing, 20 + missing * len(model.layout.design), 0) + len(model.layout.design)
    costs = resolution.counts(model, values) * width * count
    return (np.arange(run.start, run.stop) for run in chunks(costs, 10 * _NUMBERS_AT_ONCE))


@dataclass(frozen=True)
class _Predictor:
    """A scenario's eta in each unit: `mean`, plus `loading` times z, plus independent noise."""

    design: Floats  # (P, U) at the cells' conditional means
    multipliers: Floats  # (P, cells) the design's derivative in each cell
    mean: Floats
    loading: Floats
    slopes: Floats  # over cells
    rest_cov: Floats  # over cells, their covariance with that noise
    rest_variance: Floats


class _Counterfactual:
    """One component's units, each with a rule over z, the actual eta standardised.

    Attributes
    ----------
    along : over cells, how far each moves for one unit of z
    unit, z, p : each point's unit, its place, and its probability within the unit
    moments : (scenarios, 3, points) the mean outcome, and its two derivatives in eta's mean
    """

    def __init__(
        self, part: Posterior, values: Floats, rows: Ints, scenarios: Sequence[Scenario]
    ) -> None:
        self.part, self.patterns, block = part, part.block.patterns, part.block
        cell_row, sd = self.patterns.cell_row, np.sqrt(part.variance)
        self.along = part.eta_cov / np.where(sd > 1e-12, sd, np.inf)[cell_row]
        # The units, then each once more for each of its cells, with that cell moved by 1.
        numbers, column = block.layout.numbers, self.patterns.cell_column
        source = np.append(np.arange(len(rows)), cell_row)
        table = block.with_cells(values, part.cells).take(source, axis=1)
        variable = np.array(numbers.variables, dtype=np.intp)[column]
        table[variable, len(rows) + np.arange(len(column))] += numbers.spread[column]
        self.predictors, self.undefined = [], np.zeros(len(scenarios))
        for j, scenario in enumerate(scenarios):
            design = block.layout.design.evaluate(scenario(table, rows[source]))
            lost = np.bincount(source, ~np.isfinite(design).all(axis=0)) > 0
            design[:, lost[source]] = block.layout.design.evaluate(table[:, lost[source]])
            self.undefined[j] = part.weights @ lost
            self.predictors.append(self._predictor(*np.hsplit(design, [len(rows)])))
        self._place_points(sd)
        self.moments = np.array(
            [
                block.family.expected_mean(
                    each.mean[self.unit] + each.loading[self.unit] * self.z,
                    each.rest_variance[self.unit],
                    2,
                )
                for each in self.predictors
            ]
        )

    def _predictor(self, design: Floats, moved: Floats) -> _Predictor:
        part, patterns, beta = self.part, self.patterns, self.part.parameters.beta
        multipliers = moved - design[:, patterns.cell_row]
        slopes = beta @ multipliers
        loading = patterns.sum_by_row(slopes * self.along)
        rest_cov = part.conditional.covariance @ slopes - loading[patterns.cell_row] * self.along
        variance = np.maximum(patterns.sum_by_row(slopes * rest_cov), 0.0)
        mean = beta @ design + part.block.offset
        return _Predictor(design, multipliers, mean, loading, slopes, rest_cov, variance)

    def _place_points(self, sd: Floats) -> None:
        """Lay a trapezoid rule over z's law given the outcome, finer where eta moves faster."""
        part = self.part
        centre, spread = (
            sd * part.ratios[0],
            np.sqrt(np.maximum(1 + part.variance * part.h2, 1e-14)),
        )
        speed = spread * np.abs([sd, *(each.loading for each in self.predictors)]).max(axis=0)
        step = np.clip(1.2 / np.maximum(speed, 1.0), 0.05, 0.75)
        step = np.full(len(sd), 0.75) if part.block.family.is_linear else step
        half = np.ceil(_REACH / step).astype(np.intp) * (sd > 1e-12) * (part.share > NEGLIGIBLE)
        counts = 2 * half + 1
        self.unit, self.starts = np.repeat(np.arange(len(sd)), counts), np.cumsum(counts) - counts
        unit = self.unit
        self.z = centre[unit] + (spread * step)[unit] * (ranks_within(counts) - half[unit])
        y, eta = np.asarray(part.block.y)[unit], part.mean[unit] + sd[unit] * self.z
        at = part.block.family.integrate(y, eta, 0 * eta, part.parameters.nuisance, 2)
        self.p = softmax_within(at.log_value - 0.5 * self.z**2, self.starts, unit)[0]
        self.eta_score, self.nuisance_scores = at.ratios[0], part.block.family.nuisance_scores(at)

    def _mean(self, points: Floats) -> Floats:
        return np.add.reduceat(points * self.p, self.starts, axis=-1)

    def unit_means(self) -> Floats:
        """Return the (scenarios, U) expected outcomes."""
        return self._mean(self.moments[:, 0])

    def gradient(self, j: int, row_means: Floats, place: Coordinates) -> Floats:
        """Return a scenario's local gradient: its own slope, plus its covariance with the score."""
        part, patterns, own, z = self.part, self.patterns, self.predictors[j], self.z
        block, cell_row, weights = part.block, patterns.cell_row, part.weights
        outcome, slope, curve = self.moments[j]
        f, g = outcome - row_means[block.owner[self.unit]], self.eta_score
        points = [f, f * z, f * z * z, slope, slope * z, curve, f * g, f * g * z, slope * g]
        f0, f1, f2, h0, h1, c0, g0, g1, gh = weights * self._mean(np.array(points))

        beta = own.design @ h0 + part.design @ g0
        beta += own.multipliers @ (h1[cell_row] * self.along + c0[cell_row] * own.rest_cov)
        beta += block.in_design(g1[cell_row] * self.along + gh[cell_row] * own.rest_cov).sum(axis=1)
        nuisance = self.nuisance_scores @ (f * self.p * weights[self.unit])

        residual, e, u = part.residual, patterns.scatter(self.along), patterns.scatter(own.rest_cov)
        shift, order = f1 * e + h0 * u, place.packings[0]
        slopes = (f0 * residual + shift) @ block.regressors.T
        half = (0.5 * f0 * residual + shift) @ residual.T + (0.5 * c0 * u + h1 * e) @ u.T
        squares = half + half.T + ((f2 - f0) * e) @ e.T + part.conditional.total(f0)
        squares -= f0.sum() * part.gaussian.covariance
        result = [beta, nuisance, slopes.ravel(), squares[order.first, order.second] * order.halves]

        layout, weighted = block.layout, (f0 * block.predictors).T
        if layout.factors:
            surplus = block.predictors[len(layout.given) :] - part.levels.fitted
            result.append((surplus @ weighted)[layout.chain_mask])
        if count := len(part.parameters.mixing):
            surplus = np.eye(count)[:, [part.component]] - part.levels.mixing
            result.append((surplus @ weighted).ravel())
        return np.concatenate(result)

    def scatter(self, contrasts: Floats, row_means: Floats, row_weights: Floats) -> Floats:
        """Return the weighted sum of the contrasts' covariances within rows.

        That of the noise beyond z is taken to first order, which is exact for a linear outcome.
        """
        owner, cell_row = self.part.block.owner, self.patterns.cell_row
        weights = row_weights[owner] * self.part.share
        away = contrasts @ (self.moments[:, 0] - row_means[:, owner[self.unit]])
        slope = self._mean(self.moments[:, 1])[:, cell_row]
        slopes = contrasts @ (slope * [each.slopes for each in self.predictors])
        covariances = contrasts @ (slope * [each.rest_cov for each in self.predictors])
        between = (away * (self.p * weights[self.unit])) @ away.T
        return between + (slopes * weights[cell_row]) @ covariances.T
