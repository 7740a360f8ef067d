"""Array types, and the few linear-algebra steps that every engine repeats.

Tables are stored as (columns, rows) throughout, so that a column is contiguous.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pymisaem.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# OpenBLAS multiplies twice as fast up to this many terms, since it then copies nothing.
_SMALL_PRODUCT = 1_000_000
_SHORTEST_RUN = 500


def inner(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right.T``, a sum over rows of the table.

    The operator keeps the interpreter lock when its result is small, however long the sum, and
    so stalls the other threads. `np.dot` lets it go, and so does a stack of products.
    """
    run = _SMALL_PRODUCT // max(len(left) * len(right), 1)
    if right.ndim == 1 or not _SHORTEST_RUN <= run < right.shape[1]:
        return np.dot(left, right.T)
    count = -(-right.shape[1] // run)
    end = right.shape[1] // count * count
    a, b = (each[:, :end].reshape(len(each), count, -1).swapaxes(0, 1) for each in (left, right))
    return (a @ b.mT).sum(axis=0) + np.dot(left[:, end:], right[:, end:].T)


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive semi-definite system, with a trace of ridge if it is singular."""
    if right.size == 0:
        return np.zeros_like(right)
    # LAPACK is called directly: NumPy's checks cost more than these small systems do.
    _, solution, failed = lapack.dposv(matrix, right)
    if failed:
        ridge = 1e-12 * max(float(np.abs(np.diag(matrix)).max()), 1e-200)
        return np.linalg.solve(matrix + ridge * np.eye(len(matrix)), right)
    return solution


def invert_positive(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse and log-determinant; raise `LinAlgError` unless positive definite."""
    if matrix.size == 0:
        return matrix, 0.0
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(root[-1, -1]):
        raise np.linalg.LinAlgError("not positive definite")
    inverse_root, _ = lapack.dtrtri(root, lower=True)
    return inverse_root.T @ inverse_root, 2.0 * float(np.log(root.diagonal()).sum())


def observed_moments(column: Floats, weights: Floats | None = None) -> tuple[float, float]:
    """Return the mean and standard deviation (divisor n) of a column's observed values.

    A constant column gets a standard deviation of 1, so that it can be divided by.
    """
    observed = ~np.isnan(column)
    values = column[observed]
    if values.size == 0:
        return 0.0, 1.0
    if weights is None:
        mean = float(values.sum()) / values.size
        values -= mean
        variance = float(values @ values) / values.size
    else:
        share = weights[observed] / weights[observed].sum()
        mean = float(share @ values)
        variance = float(share @ (values - mean) ** 2)
    if not variance < 1e290 or (variance < 1e-290 and np.ptp(values) > 0):
        raise InputError("A column varies by over 1e145, or by under 1e-145. Change its units.")
    deviation = variance**0.5
    return mean, deviation if deviation > 1e-15 * abs(mean) else 1.0


def column_moments(table: Floats) -> tuple[Floats, Floats]:
    """Return `observed_moments` of every column."""
    centre, spread = np.array([observed_moments(column) for column in table]).reshape(-1, 2).T
    return centre, spread


def standardise(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the standardised table, with each column's observed mean and deviation."""
    centre, spread = column_moments(table)
    return (table - centre[:, None]) / spread[:, None], centre, spread


def unstandardising_map(centre: Floats, spread: Floats, intercept: bool = True) -> Floats:
    """Return the matrix that turns coefficients of standardised columns into plain ones."""
    if not intercept:
        return np.diag(1.0 / spread)
    matrix = np.diag(np.concatenate([[1.0], 1.0 / spread]))
    matrix[0, 1:] = -centre / spread
    return matrix


def chunks(costs: Floats | Ints, budget: float) -> list[slice]:
    """Cut consecutive items into runs of about equal cost, each near or under the budget."""
    if len(costs) == 0:
        return []
    running = np.cumsum(costs, dtype=float)
    count = int(np.ceil(running[-1] / budget))
    if count <= 1:
        return [slice(0, len(costs))]
    cuts = np.searchsorted(running, running[-1] * np.arange(1, count) / count, side="right")
    edges = np.unique(np.concatenate([[0], cuts, [len(costs)]])).tolist()
    return [slice(edges[k], edges[k + 1]) for k in range(len(edges) - 1)]


def sum_by(group: Ints, values: Floats, size: int = 0) -> Floats:
    """Add up values within groups numbered from 0; an empty input still gives floats."""
    return np.bincount(group, values, size).astype(float, copy=False)


def ranks_within(counts: Ints) -> Ints:
    """Return 0, 1, ..., count - 1 for each count, end to end."""
    ends = np.cumsum(counts)
    return np.arange(ends[-1] if len(ends) else 0) - np.repeat(ends - counts, counts)


def softmax_within(logs: Floats, starts: Ints, owner: Ints) -> tuple[Floats, Floats]:
    """Normalise log weights within runs; return the shares and each run's log total."""
    peak = np.maximum.reduceat(logs, starts)
    shares = np.exp(logs - peak[owner])
    totals = np.add.reduceat(shares, starts)
    return shares / totals[owner], peak + np.log(totals)


def softmax(logs: Floats) -> tuple[Floats, Floats]:
    """Normalise log weights along the first axis; return the shares and the log totals."""
    peak = logs.max(axis=0)
    shares = np.exp(logs - peak)
    totals = shares.sum(axis=0)
    return shares / totals, peak + np.log(totals)


def effective(weights: Floats) -> Floats:
    """Scale sampling weights to sum to Kish's effective number of rows."""
    relative = weights / weights.max()
    return relative * (relative.sum() / (relative @ relative))
