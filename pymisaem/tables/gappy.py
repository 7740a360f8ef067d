"""Linear algebra on columns with gaps, done in chunks so that the table is never copied."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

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
