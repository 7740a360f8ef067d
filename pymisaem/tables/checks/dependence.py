"""Find exact linear relations among columns that have missing values.

A relation counts only if it holds on every row where its own columns are all observed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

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


TOLERANCE = 1e-6  # residual over spread; looser than rounding to float32 or to eight digits
_CHUNK_CELLS = 1 << 19
_SWEEPS = 6

Relation = list[int]  # ascending; the last column is a combination of the others


class Table:
    """Columns, (columns, rows), read in standardised chunks and never copied whole."""

    def __init__(self, matrix: np.ndarray, intercept: bool) -> None:
        self.matrix, self.intercept = matrix, intercept
        self.rows = matrix.shape[1]
        step = max(1, _CHUNK_CELLS // max(1, self.rows))
        blocks = (matrix[start : start + step] for start in range(0, len(matrix), step))
        self.seen = np.concatenate([np.packbits(~np.isnan(block), axis=1) for block in blocks])
        self.counts = count(self.seen)
        self.low, self.high = np.fmin.reduce(matrix, axis=1), np.fmax.reduce(matrix, axis=1)
        self.size = np.maximum(abs(self.low), abs(self.high))
        self.centre = self.low / 2 + self.high / 2 if intercept else np.zeros(len(matrix))
        self.unit = self.high / 2 - self.low / 2 if intercept else self.size

    def joint(self, columns: Sequence[int]) -> np.ndarray:
        """Return the rows in which all of `columns` are observed."""
        bits = np.bitwise_and.reduce(self.seen[list(columns)], axis=0)
        return np.flatnonzero(np.unpackbits(bits, count=self.rows))

    def block(self, columns: Sequence[int], rows: np.ndarray) -> np.ndarray:
        """Return some rows of some columns, scaled into [-1, 1]."""
        at = np.asarray(columns)[:, None]
        return (self.matrix[at, rows] - self.centre[at]) / self.unit[at]

    def blocks(self, columns: Sequence[int], rows: np.ndarray) -> Iterator[np.ndarray]:
        """Yield `block` in chunks of rows."""
        step = max(_CHUNK_CELLS // len(columns), 2 * len(columns))
        for start in range(0, len(rows), step):
            yield self.block(columns, rows[start : start + step])


def count(bits: np.ndarray) -> np.ndarray:
    """Count the rows marked in packed masks."""
    return np.bitwise_count(bits).sum(axis=-1, dtype=np.intp)


def relations_on(table: Table, columns: list[int], rows: np.ndarray) -> list[Relation]:
    """Return the relations that hold on `rows`, each as small as it can be."""
    if _plainly_independent(table, columns, thin(rows, 200 + 20 * len(columns))):
        return []
    triangle: np.ndarray = np.empty((0, len(columns) + table.intercept))
    for block in table.blocks(columns, rows):
        block = np.vstack([np.ones(block.shape[1]), block]) if table.intercept else block
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.T]), mode="r"))
    noise = 1e-13 * np.linalg.norm(triangle, axis=0)[int(table.intercept) :]
    vectors = (triangle[1:, 1:] if table.intercept else triangle).T
    vectors = unit_rows(vectors) * (np.linalg.norm(vectors, axis=1) > noise)[:, None]
    return [[columns[k] for k in relation] for relation in _eliminate(vectors)]


def _plainly_independent(table: Table, columns: list[int], rows: np.ndarray) -> bool:
    block = centred(table.block(columns, rows), table.intercept)
    gram = block @ block.T
    try:
        pivots = np.diag(np.linalg.cholesky(gram)) ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > 1e-7 * np.diag(gram) + 1e-20).all())


def _eliminate(vectors: np.ndarray) -> Iterator[Relation]:
    """Orthogonalise unit vectors in order, and yield each that vanishes with those it needs."""
    basis = np.empty_like(vectors)
    inverse = np.zeros((len(vectors), len(vectors)))  # basis = inverse @ vectors[kept]
    kept: list[int] = []
    for position, vector in enumerate(vectors):
        rank = len(kept)
        loadings = basis[:rank] @ vector
        loadings += basis[:rank] @ (vector - loadings @ basis[:rank])
        residual = vector - loadings @ basis[:rank]
        weights = loadings @ inverse[:rank, :rank]
        norm = np.linalg.norm(residual)
        if norm < TOLERANCE:
            yield [*(kept[k] for k in np.flatnonzero(abs(weights) > TOLERANCE / 2)), position]
        else:
            basis[rank] = residual / norm
            inverse[rank, : rank + 1] = np.append(-weights, 1.0) / norm
            kept.append(position)


def partial_correlations(table: Table, columns: list[int]) -> np.ndarray:
    """Estimate the size of the partial correlations roughly, with no need of complete rows."""
    rows = thin(np.arange(table.rows), max(2 * _CHUNK_CELLS // len(columns), 2000))
    block = table.block(columns, rows)
    gaps, values = np.isnan(block), unit_rows(filled(block, table.intercept))
    unexplained = np.zeros(len(columns))
    for _ in range(_SWEEPS):
        precision = np.linalg.inv(values @ values.T + np.diag(unexplained + 0.01))
        diagonal = np.diag(precision)[:, None]
        # Means in the gaps blur a relation; each sweep moves them towards their regressions.
        values -= gaps * (precision @ values) / (2 * diagonal)
        unexplained = gaps.mean(axis=1) / diagonal[:, 0]
    return abs(precision / np.sqrt(diagonal * diagonal.T))


def thin(rows: np.ndarray, most: int) -> np.ndarray:
    """Take evenly spaced rows, `most` at most."""
    return rows[:: max(1, -(-len(rows) // most))]


def centred(block: np.ndarray, intercept: bool) -> np.ndarray:
    """Take out what an intercept would."""
    return block - block.mean(axis=1, keepdims=True) if intercept else block


def filled(block: np.ndarray, intercept: bool) -> np.ndarray:
    """Put each column's mean in its gaps, and centre it."""
    seen = ~np.isnan(block)
    means = np.nansum(block, axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return centred(np.where(seen, block, means), intercept)


def unit_rows(block: np.ndarray) -> np.ndarray:
    """Scale each column of the table to length 1, unless it is all zeros."""
    return block / np.maximum(np.linalg.norm(block, axis=1, keepdims=True), 1e-300)
