"""Where a table's missing values are, indexed once so that no later step loops over rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pymisaem.numerics.arrays import Bools, Floats, Ints, ranks_within, sum_by

# Arithmetic that takes as long as the NumPy calls of one elimination step.
_CALL_COST = 4000


@dataclass(frozen=True)
class Stack:
    """Patterns that are solved together, padded to one width with the identity."""

    patterns: Ints
    width: int
    entries: slice  # its place in the flat array of all blocks, laid out (width, width, patterns)


def label_patterns(mask: Bools) -> Ints:
    """Return a key for each row that sorts its pattern as R does: observed before missing."""
    if len(mask) <= 62:
        key = np.zeros(mask.shape[1], dtype=np.int64)
        for column in mask:
            key += key
            key += column
        return key
    packed = np.ascontiguousarray(np.packbits(mask, axis=0).T)
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


class Patterns:
    """The missing cells of a table, and their patterns.

    Cells are listed row by row. A vector "over cells" has one value for each.

    Attributes
    ----------
    rows : (incomplete,) the rows that miss something
    counts, first_cell, pattern : (incomplete,) for each of those rows
    cell_row, cell_column, cell_flat : (cells,) places in the (columns, rows) table
    cell_owner, cell_rank : (cells,) the cell's place in `rows`, and within its row
    block_source : (entries,) for each entry of each pattern's block, its place in a raveled
        (columns, columns) matrix; padding points just past it, at a zero and then a one
    block_pattern : (entries,) the pattern that the entry belongs to
    """

    def __init__(self, mask: Bools) -> None:
        self.n_columns, self.n_rows = mask.shape
        self.cell_row, self.cell_column = np.divmod(np.flatnonzero(mask.T), max(len(mask), 1))
        self.cell_flat = self.cell_column * self.n_rows + self.cell_row
        all_counts = np.bincount(self.cell_row, minlength=self.n_rows)
        self.rows = np.flatnonzero(all_counts)
        self.counts = all_counts[self.rows]
        self.first_cell = np.cumsum(self.counts) - self.counts
        self.cell_owner = np.repeat(np.arange(len(self.rows)), self.counts)
        self.cell_rank = ranks_within(self.counts)
        keys, self.pattern = np.unique(label_patterns(mask)[self.rows], return_inverse=True)
        self.n_patterns = len(keys)
        self.example = np.empty(self.n_patterns, dtype=np.intp)
        self.example[self.pattern] = np.arange(len(self.rows))
        self.sizes = self.counts[self.example]
        self.stacks = _stack(self.sizes)
        self._index_blocks()
        self._index_entries()

    def sum_by_row(self, cells: Floats) -> Floats:
        """Add up a vector over cells within each row of the table."""
        return sum_by(self.cell_row, cells, self.n_rows)

    def scatter(self, cells: Floats) -> Floats:
        """Return a (columns, rows) table that holds these values at the cells, else zero."""
        table = np.zeros((self.n_columns, self.n_rows))
        table.ravel()[self.cell_flat] = cells
        return table

    def columns_of(self, patterns: Ints, width: int) -> Ints:
        """Return the (width, patterns) missing columns; past a pattern's size they are junk."""
        cells = self.first_cell[self.example[patterns]] + np.arange(width)[:, None]
        return self.cell_column.take(cells, mode="clip")

    def _index_blocks(self) -> None:
        size = self.stacks[-1].entries.stop if self.stacks else 0
        self.block_source = np.empty(size, dtype=np.intp)
        self.block_pattern = np.empty(size, dtype=np.intp)
        for stack in self.stacks:
            columns = self.columns_of(stack.patterns, stack.width)
            real = np.arange(stack.width)[:, None] < self.sizes[stack.patterns]
            padding = self.n_columns**2 + np.eye(stack.width, dtype=np.intp)[:, :, None]
            source = columns[:, None] * self.n_columns + columns
            self.block_source[stack.entries] = np.where(
                real[:, None] & real, source, padding
            ).ravel()
            self.block_pattern[stack.entries].reshape(source.shape)[:] = stack.patterns

    def _index_entries(self) -> None:
        """Lay out the block-diagonal (cells, cells) matrix that has one block for each row."""
        origin, stride, width = np.empty((3, self.n_patterns), dtype=np.intp)
        for stack in self.stacks:
            origin[stack.patterns] = stack.entries.start + np.arange(len(stack.patterns))
            stride[stack.patterns] = len(stack.patterns)
            width[stack.patterns] = stack.width
        pattern, lengths = self.pattern[self.cell_owner], self.counts[self.cell_owner]
        rank = ranks_within(lengths)
        line_start = origin[pattern] + self.cell_rank * (width * stride)[pattern]
        self.entry_source = line_start.repeat(lengths) + rank * stride[pattern].repeat(lengths)
        self._partners = (self.first_cell[self.cell_owner].repeat(lengths) + rank).astype(np.int32)

    @cached_property
    def template(self) -> sparse.csr_array:
        """The block-diagonal matrix, without its values."""
        ends = np.append(0, np.cumsum(self.counts[self.cell_owner])).astype(np.int32)
        values = np.broadcast_to(0.0, len(self._partners))
        return sparse.csr_array((values, self._partners, ends), shape=(len(ends) - 1,) * 2)

    @cached_property
    def entry_cells(self) -> tuple[Ints, Ints]:
        """The two cells of every entry of the block-diagonal matrix."""
        lengths = self.counts[self.cell_owner]
        return np.repeat(np.arange(len(lengths)), lengths), self._partners.astype(np.intp)


def _stack(sizes: Ints) -> list[Stack]:
    """Group patterns by size, and merge sizes where padding is cheaper than more calls."""
    tally = np.bincount(sizes)
    spans: list[list[int]] = []
    for size in np.flatnonzero(tally)[::-1].tolist():
        if spans and tally[size] * (spans[-1][1] ** 3 - size**3) < _CALL_COST * size:
            spans[-1][0] = size
        else:
            spans.append([size, size])
    stacks, start = [], 0
    for smallest, width in spans:
        members = np.flatnonzero((sizes >= smallest) & (sizes <= width))
        stacks.append(Stack(members, width, slice(start, start + width**2 * len(members))))
        start = stacks[-1].entries.stop
    return stacks
