"""A run of units, with everything about them that does not depend on the parameters."""

from functools import cached_property

import numpy as np

from pymisaem.engines.exact.likelihood.levels import Units
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Floats, Ints, chunks
from pymisaem.numerics.patterns import Patterns, label_patterns
from pymisaem.numerics.products import multiply

_NUMBERS_A_BLOCK = 1_000_000


def split_rows(layout: Layout, values: Floats, copies: Floats) -> list[Ints]:
    """Share the rows out among blocks of bounded size; a row counts `copies` times."""
    mask = np.isnan(values)[layout.numbers.variables]
    width = len(layout.design) + len(layout.numbers) + layout.n_predictors
    costs = copies * (width + mask.sum(axis=0) ** 2)
    if costs.sum() <= _NUMBERS_A_BLOCK:
        return [np.arange(len(costs))]
    # Like rows go together, so that a pattern is solved in few blocks.
    order = np.argsort(label_patterns(mask), kind="stable")
    runs = chunks(costs[order], _NUMBERS_A_BLOCK)
    return [order[run] for run in runs] if len(runs) > 1 else [np.arange(len(costs))]


class Block:
    """Units laid out for the likelihood.

    The design is linear in the numbers still missing. A "slot" is one entry of the design that
    holds a missing cell, times a multiplier: the rest of that column's product.

    Attributes
    ----------
    predictors, regressors : (r, U), and the same with the outcome's summaries
    numbers : (q, U) standardised, zero where missing
    design : (P, U) with the missing numbers at zero
    owner, starts : (U,) each unit's row, and (rows,) each row's first unit
    y, weights : (U,) the row's outcome on eta's scale, and its weight
    """

    def __init__(
        self, model: Model, units: Units, y: Floats | None = None, weights: Floats | None = None
    ) -> None:
        layout, values = model.layout, units.values
        self.family, self.layout = model.family, layout
        self.owner, self.log_weight = units.owner, units.log_weight
        self.n_rows = int(units.owner[-1]) + 1
        self.mixed = len(units.owner) > self.n_rows
        self.starts = np.flatnonzero(np.diff(self.owner, prepend=-1)) if self.mixed else self.owner
        self.y = None if y is None else ((y - model.centre) / model.spread)[self.owner]
        self.weights = np.ones(len(self.owner)) if weights is None else weights[self.owner]
        self.offset = np.array(model.eta_offset(values))
        self.regressors = layout.regressors(values)
        self.predictors = self.regressors[: layout.n_predictors]
        self.numbers = layout.numbers.evaluate(values)
        self.patterns = patterns = Patterns(np.isnan(self.numbers))
        self.numbers.ravel()[patterns.cell_flat] = 0.0
        values = self.with_cells(values, np.zeros(len(patterns.cell_row)))
        self.design = layout.design.evaluate(values)
        self._find_slots(values)

    def with_cells(self, values: Floats, cells: Floats) -> Floats:
        """Return the units' variables, with standardised numbers put in the missing cells."""
        numbers, column = self.layout.numbers, self.patterns.cell_column
        filled = values.copy()
        variable = np.array(numbers.variables, dtype=np.intp)[column]
        filled[variable, self.patterns.cell_row] = (
            numbers.centre[column] + numbers.spread[column] * cells
        )
        return filled

    @cached_property
    def cells_by_column(self) -> list[Ints]:
        """The missing cells of each Gaussian column."""
        column = self.patterns.cell_column
        return [np.flatnonzero(column == k) for k in range(len(self.numbers))]

    def _find_slots(self, values: Floats) -> None:
        design, numbers = self.layout.design, self.layout.numbers
        position = {variable: k for k, variable in enumerate(numbers.variables)}
        cells: list[Ints] = [np.zeros(0, dtype=np.intp)]
        multipliers, columns = [np.zeros(0)], [0]
        for j, column in enumerate(design.columns):
            for part in column:
                if part[0] in position:
                    k = position[part[0]]
                    cells.append(self.cells_by_column[k])
                    multipliers.append(
                        np.full(len(cells[-1]), numbers.spread[k] / design.spread[j])
                    )
                    columns.append(j + design.intercept)
                    if rest := tuple(other for other in column if other != part):
                        multipliers[-1] *= multiply(rest, values)[self.patterns.cell_row[cells[-1]]]
        self.slot_cell, self.slot_multiplier = np.concatenate(cells), np.concatenate(multipliers)
        self.slot_column = np.repeat(columns, [len(group) for group in cells])
        self.slot_unit = self.patterns.cell_row[self.slot_cell]
        self.slot_flat = self.slot_column * len(self.owner) + self.slot_unit

    def in_slots(self, cells: Floats) -> Floats:
        """Return what a vector over cells adds to each slot of the design."""
        return self.slot_multiplier * cells.take(self.slot_cell)

    def in_design(self, cells: Floats) -> Floats:
        """Return what a vector over cells adds to the (P, U) design."""
        table = np.zeros_like(self.design)
        table.ravel()[self.slot_flat] = self.in_slots(cells)
        return table

    def multiplier_table(self) -> Floats:
        """Return the (cells, P) derivative of the design in each missing cell."""
        table = np.zeros((len(self.patterns.cell_row), len(self.design)))
        table[self.slot_cell, self.slot_column] = self.slot_multiplier
        return table

    def by_row(self, units: Floats) -> Floats:
        """Add up the last axis within each row."""
        return np.add.reduceat(units, self.starts, axis=-1) if self.mixed else units
