"""Find exact linear relations among columns that have missing values.

A relation counts only if it holds on every row where its own columns are all observed.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pymisaem.tables.gappy import (
    Relation,
    Table,
    centred,
    count,
    filled,
    partial_correlations,
    relations_on,
    thin,
    unit_rows,
)

SPARE_ROWS = 10  # beyond a relation's columns, so that it is no coincidence
_MANY_ROWS = 30
_MOST_NEIGHBOURS = 40


def find_relations(table: Table, columns: list[int], keep_complete: bool) -> list[Relation]:
    """Return a relation for each of `columns` that earlier ones determine.

    With `keep_complete`, relations among columns that are never missing are passed over.
    """
    search = _Search(table, columns, keep_complete)
    # Any true relation holds on the complete rows, so with enough of them nothing escapes.
    if len(table.joint(columns)) > len(columns) or (table.counts[columns] == table.rows).all():
        doubtful = search.examine(columns)
    else:
        search.examine([j for j in columns if table.counts[j] == table.rows])
        doubtful = {j for j in columns if table.counts[j] < table.rows}
    for column in sorted(doubtful):
        search.around(column)
    return sorted(search.found.values(), key=lambda relation: relation[-1])


class _Search:
    def __init__(self, table: Table, columns: list[int], keep_complete: bool) -> None:
        self.table, self.columns, self.keep_complete = table, columns, keep_complete
        self.found: dict[int, Relation] = {}

    def examine(self, columns: list[int]) -> set[int]:
        """Record the relations among `columns`; return those in relations that did not hold up."""
        table, doubtful = self.table, set()
        if not columns:
            return set()
        rows = table.joint(columns)
        for relation in relations_on(table, columns, rows):
            own_rows = len(table.joint(relation))
            if own_rows > len(rows):  # it may fail on the rows not yet seen
                doubtful |= self.examine(relation)
                if relation[-1] in self.found or self.passed_over(relation):
                    continue
            elif self.passed_over(relation):
                continue
            elif self.is_convincing(relation, own_rows):
                self.found.setdefault(relation[-1], relation)
                continue
            doubtful.update(relation)
        return doubtful

    def passed_over(self, relation: Relation) -> bool:
        return self.keep_complete and bool((self.table.counts[relation] == self.table.rows).all())

    def is_convincing(self, relation: Relation, rows: int) -> bool:
        table, size = self.table, len(relation)
        if (table.counts[relation] == rows).all():  # missing together, so no other row can help
            return rows >= size + table.intercept
        if rows >= 10 * size + _MANY_ROWS:
            return True
        # Rare dummies agree by chance, so the commonest row, however often it comes, counts once.
        values = table.matrix[np.ix_(np.array(relation), table.joint(relation))]
        telling = rows + 1 - np.unique(values, axis=1, return_counts=True)[1].max(initial=1)
        return rows >= size + SPARE_ROWS and telling >= size + min(size + 2, SPARE_ROWS)

    def around(self, column: int) -> None:
        """Look for relations among `column` and those that predict it best."""
        while column not in self.found:
            known = len(self.found)
            ranking = [self.columns[k] for k in np.argsort(-self.affinity[self.place[column]])]
            group = self.affordable(column, ranking)
            if self.examine(sorted(group)):
                # On so few rows, chance relations can hide a true one. Smaller groups have more.
                for size in (16, 8, 4, 3, 2):
                    if size < len(group):
                        self.examine(sorted(j for j in group[:size] if j not in self.found))
            elif len(self.found) == known:
                self.follow_residual(group)
            if len(self.found) == known:
                return

    def affordable(self, column: int, ranking: Sequence[int]) -> list[int]:
        """Add columns to `column` in the order given, while enough rows observe them all."""
        seen = self.table.seen
        group, bits, rows, costly = [column], seen[column], self.table.counts[column], 0
        others = [j for j in ranking if j != column and j not in self.found]
        free = count(seen[others] & bits) == rows
        for other, is_free in zip(others, free.tolist(), strict=True):
            if not is_free and costly >= _MOST_NEIGHBOURS:
                continue
            costly += not is_free
            left = rows if is_free else count(bits & seen[other])
            if left > len(group) + (1 if left == rows else SPARE_ROWS):
                group.append(other)
                bits, rows = bits & seen[other], left
        return group

    def follow_residual(self, group: list[int]) -> None:
        """Find a relation's small terms, which filled-in correlations are too coarse to see."""
        table, column = self.table, group[0]
        core = group[: max(2, min(len(group) // 2, 6))]
        for _ in range(4):
            rows = thin(table.joint(core), 2000)
            if len(core) < 2 or len(rows) < len(core) + SPARE_ROWS:
                return
            block = centred(table.block(core, rows), table.intercept)
            basis = np.linalg.qr(block[1:].T)[0]
            residual = block[0] - basis @ (block[0] @ basis)
            if residual @ residual > 0.05 * (block[0] @ block[0]):
                return
            others = [j for j in self.columns if j not in core and j not in self.found]
            if not others:
                return
            raw = table.block(others, rows)
            rest = filled(raw, table.intercept)
            rest -= (rest @ basis) @ basis.T
            ranking = [others[k] for k in np.argsort(-abs(unit_rows(rest) @ residual))]
            known = len(self.found)
            self.examine(sorted(self.affordable(column, core + ranking)))
            if len(self.found) > known:
                return
            core = [*core, ranking[0]]

    @cached_property
    def place(self) -> dict[int, int]:
        return {column: place for place, column in enumerate(self.columns)}

    @cached_property
    def affinity(self) -> np.ndarray:
        return partial_correlations(self.table, self.columns)
