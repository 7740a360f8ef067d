"""Rows that miss the same values, summed over all their levels as rows times combinations.

Among such rows the missing numbers' covariance is one matrix, and each table of their units is a
part for the row plus a part for the combination. So the Gaussian is conditioned n + C times, not
n C times, and sums are matrix products. Little but the weights is paid by the unit.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from pymisaem.engines.exact.families.base import Integrals
from pymisaem.engines.exact.likelihood.block import Block
from pymisaem.engines.exact.likelihood.levels import Units, count_combinations
from pymisaem.engines.exact.likelihood.posterior import Conditioned, Levels, Mixture, Posterior
from pymisaem.engines.exact.model.chain import dummy_spans
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints, chunks, softmax
from pymisaem.numerics.crossing import Crossing, chebyshev
from pymisaem.numerics.logistic import normalise
from pymisaem.numerics.patterns import label_patterns

_FEWEST_SAVED = 2000  # units; a smaller group costs more in calls than it saves in arithmetic
_UNITS_A_BLOCK = 250_000
_SMOOTH_WITHIN = 2.0  # of the real line, which sets the points of an interpolation
_TAIL = 1e-11  # its last coefficients, relative, past which every unit is integrated


def crossed_runs(layout: Layout, values: Floats, limit: int) -> list[Ints]:
    """Return the runs of rows that are worth crossing, each with at most `limit` combinations."""
    if not layout.factors:
        return []
    counts = count_combinations(layout, values)
    rows = np.flatnonzero((counts > 3) & (counts <= limit))
    missing, factors = np.isnan(values[:, rows]), [factor.variable for factor in layout.factors]
    numbers, keys = (
        layout.numbers.variables,
        [np.unique(label_patterns(missing), return_inverse=True)[1]],
    )
    usable = ~missing[list(layout.on_nodes)].any(axis=0)
    for column in layout.design.columns:
        variables = {variable for variable, _ in column}
        as_factor, as_number = (missing[[*variables & {*own}]].sum(0) for own in (factors, numbers))
        # A derived variable, or a number's product with something else missing, is not additive.
        absent = missing[[*variables]].sum(axis=0)
        usable &= (absent == as_factor) | ((absent == 1) & (as_number == 1))
        if len(variables) > 1:  # what multiplies a missing value must be the same in every row
            keys += [np.nan_to_num(values[v, rows]) * (absent > 0) for v in variables]
    rows, table = rows[usable], np.array(keys)[:, usable]
    order = np.lexsort(table)
    edges = np.flatnonzero(np.diff(table[:, order], axis=1).any(axis=0)) + 1
    sizes, first = np.diff([0, *edges, len(rows)]), np.append(0, edges)
    return [
        group[run]
        for start, size in zip(first.tolist(), sizes.tolist(), strict=True)
        if size and (size - 1) * (counts[rows[order[start]]] - 3) >= _FEWEST_SAVED
        for group in [rows[order[start : start + size]]]
        for run in chunks(counts[group], _UNITS_A_BLOCK)
    ]


class CrossedBlock(Block):
    """The units of one of the `crossed_runs`, in the order in which a `Block` would have them.

    Attributes
    ----------
    edges : the block of each row at the first combination, then of the first row at each
    steps : for each factor, how many consecutive combinations share the factors before it
    table, earlier : the units' predictors; and each factor's own, at every step
    """

    mixed, log_weight = True, 0.0

    def __init__(self, model: Model, values: Floats, y: Floats, weights: Floats) -> None:
        self.model, self.family, self.layout = model, model.family, model.layout
        self.values, self.row_y, self.row_weights, self.n_rows = values, y, weights, len(y)
        factors = self.layout.factors
        options = [f.levels if np.isnan(values[f.variable, 0]) else (np.nan,) for f in factors]
        self.levels = np.array(list(product(*options))).T
        self.count = count = self.levels.shape[1]
        self.steps = np.cumprod([len(each) for each in options[::-1]])[::-1].tolist()
        self.starts, rows = count * np.arange(len(y)), np.arange(len(y))
        edges = self._filled(np.pad(rows, (0, count)), np.pad(np.arange(count), (len(y), 0)))
        self.edges = Block(model, Units(edges, np.arange(len(y) + count)))
        self.table, spans = self.split(self.edges.predictors), self.layout.spans
        self.earlier = [
            self.table.part(slice(span.start), step)
            for span, step in zip(spans, self.steps, strict=True)
        ]

    def _filled(self, rows: Ints, combinations: Ints) -> Floats:
        table = self.values.take(rows, axis=1)
        for factor, levels in zip(self.layout.factors, self.levels, strict=True):
            if not np.isnan(levels[0]):
                table[factor.variable] = levels[combinations]
        return table

    def units(self) -> Units:
        """Return the units one by one."""
        return Units(
            self._filled(self.owner, np.tile(np.arange(self.count), self.n_rows)), self.owner
        )

    @cached_property
    def some(self) -> Block:
        """Two units of each row, which show the design as well as all would."""
        owner = np.arange(2 * self.n_rows) // 2
        units = Units(self._filled(owner, np.arange(len(owner)) * 7919 % self.count), owner)
        return Block(self.model, units, self.row_y, self.row_weights)

    def split(self, table: Floats) -> Crossing:
        """Return the units' table, given that of the `edges`."""
        return Crossing(table[:, : self.n_rows], table[:, self.n_rows :] - table[:, :1])

    def by_row(self, units: Floats) -> Floats:
        return units.reshape(*units.shape[:-1], self.n_rows, self.count) @ np.ones(self.count)

    # These are formed when asked for, so that a block keeps nothing as long as its units.

    @property
    def owner(self) -> Ints:  # type: ignore[override]
        return np.arange(self.n_rows).repeat(self.count)

    @property
    def y(self) -> Floats:  # type: ignore[override]
        return ((self.row_y - self.model.centre) / self.model.spread).repeat(self.count)

    @property
    def weights(self) -> Floats:  # type: ignore[override]
        return self.row_weights.repeat(self.count)

    @property
    def predictors(self) -> Floats:  # type: ignore[override]
        return self.table.full()


class CrossedLevels(Levels):
    """A factor's probabilities are computed once for each combination of the factors before it."""

    block: CrossedBlock

    def __init__(self, block: CrossedBlock, parameters: Parameters) -> None:
        self.block, layout, table = block, block.layout, block.table
        logits, dummies = table.mapped(parameters.chain), table.part(slice(len(layout.given), None))
        self.probabilities, totals = [], np.zeros((block.n_rows, 1))
        for own, step in zip(dummy_spans(layout), block.steps, strict=True):
            self.probabilities.append(logits.part(own, step).cube())
            total = normalise(self.probabilities[-1])
            totals = total + totals.repeat(total.shape[1] // totals.shape[1], axis=1)
        left = np.vstack([logits.rows, dummies.rows, np.ones(block.n_rows)])
        last = (logits.combinations * dummies.combinations).sum(axis=0)
        logs = left.T @ np.vstack([dummies.combinations, logits.combinations, last])
        totals -= (logits.rows * dummies.rows).sum(axis=0)[:, None]
        self.log_probability = logs.ravel() - totals.ravel().repeat(block.steps[-1])
        if len(parameters.mixing):
            mixing = table.mapped(parameters.mixing).full()
            self.mixing, total = softmax(mixing)
            self.log_mixing = mixing - total

    def surplus(self) -> Iterator[Floats]:
        """Yield each dummy less its probability, by units."""
        block = self.block
        for own, step, span in zip(
            self.probabilities, block.steps, block.layout.spans, strict=True
        ):
            dummies = block.table.part(span).cube()
            dummies -= own.repeat(step, axis=2)
            yield from map(np.ravel, dummies)

    def sums(self, weights: Floats, curvature: bool) -> tuple[Floats, Floats, list[Floats]]:
        layout, table, total = self.block.layout, self.block.table, weights.sum(axis=0)
        chain, matrices = table.products(total[None])[0, len(layout.given) :], []
        before = self.probabilities, self.block.steps, self.block.earlier, dummy_spans(layout)
        for fitted, step, part, own in zip(*before, strict=True):
            fitted = fitted.reshape(len(fitted), len(total) // step)
            expected = fitted * (total.reshape(-1, step) @ np.ones(step))
            chain[own, : len(part.rows)] -= part.total(expected)
            if curvature:
                matrices.append(_curvature(part, fitted, expected))
        mixing = chain[:0]
        if len(weights) > 1:
            mixing = table.total(weights - self.mixing * total)
            if curvature:
                matrices.append(_curvature(table, self.mixing, self.mixing * total))
        return chain * layout.chain_mask, mixing, matrices


def _curvature(predictors: Crossing, fitted: Floats, expected: Floats) -> Floats:
    """Return a multinomial regression's information, given its weighted `expected` counts."""
    levels, size = len(fitted), len(predictors.rows)
    matrix = np.empty((levels, size, levels, size))
    for j, line in enumerate(expected):
        blocks = -predictors.products(line * each for each in (fitted[j] - 1, *fitted[j + 1 :]))
        matrix[j:, :, j], matrix[j, :, j:] = blocks, blocks.transpose(1, 0, 2)
    return matrix.reshape(levels * size, levels * size)


class CrossedPosterior(Posterior):
    """It has no cells. Its tables are formed only for what takes units one by one.

    Attributes
    ----------
    number_shift, design_shift : (q,) and (P,), what every unit has in `number_cov` and `design_cov`
    """

    block: CrossedBlock
    levels: CrossedLevels

    def __init__(
        self, levels: CrossedLevels, parameters: Parameters, component: int, order: int, root: bool
    ) -> None:
        self.block = block = levels.block
        self.edges = edges = Conditioned(block.edges, parameters, component, root)
        self.gaussian, self.residuals = edges.gaussian, block.split(edges.residual)
        self.designs, self.first = block.split(edges.design), np.eye(1, len(edges.mean))[0]
        self.number_shift, self.design_shift = edges.number_cov[:, 0], edges.design_cov[:, 0]
        self.mean, self.log_density = block.split(np.array([edges.mean, edges.log_density])).full()
        self.variance = np.full(len(self.mean), edges.variance[0])
        away, pulls = self.residuals.rows, self.gaussian.inverse[0] @ self.residuals.combinations
        self.log_density -= np.dot((away - away[:, :1]).T, pulls).ravel()
        self._observe(levels, parameters, component, order)

    def _integrate(self, y: Floats, order: int) -> Integrals:
        """Interpolate, since a row's units differ only by a small shift of eta's mean."""
        rows, shifts = self.mean[self.block.starts], self.mean[: self.block.count] - self.mean[0]
        points, weights, tail = chebyshev(shifts, _SMOOTH_WITHIN)
        if 2 * len(points) > len(shifts):
            return super()._integrate(y, order)
        mean, nuisance = (rows[:, None] + points).ravel(), self.parameters.nuisance
        y_at, variance = y[self.block.starts].repeat(len(points)), self.variance[: len(mean)]
        at = self.block.family.integrate(y_at, mean, variance, nuisance, order)
        tables = [each.reshape(-1, len(points)) for each in (at.log_value, at.ratios, *at.extra)]
        if not all(np.abs(each @ tail).max() <= _TAIL * np.abs(each).max() for each in tables):
            return super()._integrate(y, order)
        (log_value,), ratios, *extra = ((each @ weights).reshape(-1, len(y)) for each in tables)
        return Integrals(y, self.mean, self.variance, nuisance, log_value, ratios, tuple(extra))

    def within_rows(self, logs: Floats) -> tuple[Floats, Floats]:
        shares, totals = softmax(logs.reshape(-1, self.block.count).T)
        return shares.T.ravel(), totals

    def stacked(self, with_design: bool = True) -> Crossing:
        """Return the regressors, the residuals and the design as one table."""
        tables = [self.block.edges.regressors, self.edges.residual, self.edges.design]
        return self.block.split(np.vstack(tables[: 2 + with_design]))

    def covariances(self) -> tuple[Floats, Floats, Floats]:
        """Return a unit's covariances of the numbers, of those with the design, and of that."""
        edges, patterns = self.edges, self.block.edges.patterns
        lines, own = np.zeros((patterns.n_columns, len(self.design_shift))), patterns.cell_row == 0
        lines[patterns.cell_column[own]] = edges.cell_design_cov[own]
        return edges.conditional.total(self.first), lines, edges.design_scatter(self.first)

    def moments(self) -> Floats:
        table, r, weights = self.stacked(False), len(self.block.edges.regressors), self.weights
        u = self.number_shift
        (moments,) = table.shifted_products(weights[None], self.ratios[0], np.pad(u, (r, 0)))
        moments[r:, r:] += self.edges.conditional.total(weights.sum() * self.first)
        moments[r:, r:] += (weights @ self.h2) * np.outer(u, u)
        return moments

    def design_total(self, level: Floats, slope: Floats) -> Floats:
        return self.designs.total(level[None])[0] + slope.sum() * self.design_shift

    def design_products(self, level: Floats, slope: Floats | None, curve: Floats | None) -> Floats:
        (total,), u = self.designs.products(level[None]), self.design_shift
        half = 0 * u if slope is None else self.designs.total(slope[None])[0]
        half += 0.0 if curve is None else 0.5 * curve.sum() * u
        return total + np.outer(half, u) + np.outer(u, half)

    def design_scatter(self, weights: Floats) -> Floats:
        return self.edges.design_scatter(weights.sum() * self.first)

    @cached_property
    def design(self) -> Floats:  # type: ignore[override]
        return self.designs.full()

    @cached_property
    def design_cov(self) -> Floats:
        return self.design_shift[:, None].repeat(len(self.mean), axis=1)


class CrossedMixture(Mixture):
    """Some rows of one `CrossedBlock`."""

    levels_of, part_of = CrossedLevels, CrossedPosterior


def mixture_of(blocks: list[Block], parameters: Parameters, order: int = 2) -> Mixture:
    """Return the posterior of either kind of block."""
    kind = CrossedMixture if isinstance(blocks[0], CrossedBlock) else Mixture
    return kind(blocks, parameters, order)
