"""Find columns that were computed from incomplete ones, and not linearly.

Such a column is missing wherever its inputs are, which few pairs of columns are. Only those are
examined, on a bounded sample of rows.
"""

import numpy as np

from pymisaem.tables.checks.dependence import centred, thin, unit_rows

_MOST_ROWS, _FEWEST_ROWS = 400, 20
_MOST_TARGETS, _MOST_INPUTS, _MOST_PRODUCTS = 50, 30, 8
_CLOSE = 0.03  # error over spread; it allows for rounding, as of a BMI to one decimal
_GAIN = 4  # how many times closer than a linear function
_JUMPS = 4  # rows that may be far off, as beside the thresholds of a step function


def nested(gaps: np.ndarray) -> np.ndarray:
    """Return whether [i, j]: column i is missing wherever j is, given (columns, rows) gaps."""
    marks = gaps.astype(np.float32)
    both = marks @ marks.T
    return (both == both.diagonal()) & ~np.eye(len(gaps), dtype=bool)


def find_functions(matrix: np.ndarray, related: np.ndarray) -> dict[int, list[int]]:
    """Return the inputs of each computed column, passing over the pairs that are `related`."""
    gaps = np.isnan(matrix)
    inputs, incomplete = nested(gaps) & ~related, gaps.any(axis=1)
    found: dict[int, list[int]] = {}
    # A computed column tends to come after its inputs.
    for target in np.flatnonzero((inputs & incomplete).any(axis=1))[::-1][:_MOST_TARGETS].tolist():
        rows, others = (
            thin(np.flatnonzero(~gaps[target]), _MOST_ROWS),
            np.flatnonzero(inputs[target]),
        )
        if len(rows) < _FEWEST_ROWS or not incomplete[others].any():
            continue
        column, block = matrix[target, rows], matrix[others[:, None], rows]
        likeness = abs(_standard(block) @ _standard(column[None])[0])
        order = np.lexsort((-likeness, ~incomplete[others]))[: min(_MOST_INPUTS, len(rows) // 4)]
        others, block = others[order], block[order]
        gappy = incomplete[others]
        used = (
            _curve(column, block[gappy])
            or _powers(column, block)
            or _product(column, block, int(gappy.sum()))
        )
        if gappy[used].any():
            found[target] = sorted(others[used].tolist())
            inputs[:, target] = False
    return found


def _standard(block: np.ndarray) -> np.ndarray:
    return unit_rows(centred(block, True))


def _regress(column: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes and the residual, for columns that are standardised."""
    slopes = np.linalg.solve(block @ block.T + 1e-10 * np.eye(len(block)), block @ column)
    return slopes, column - slopes @ block


def _trimmed_sum(errors: np.ndarray) -> np.ndarray:
    return np.partition(abs(errors), -_JUMPS)[..., :-_JUMPS].sum(axis=-1)


def _curve(column: np.ndarray, block: np.ndarray) -> list[int]:
    """Find an input in whose order each value lies on the line between its two neighbours."""
    spread = _trimmed_sum(column - np.median(column))
    if (column != np.median(column)).sum() < 2.5 * _JUMPS:
        return []
    order = np.argsort(block, axis=1)
    x, y = np.take_along_axis(block, order, axis=1), column[order]
    errors = _off_line(x, y)
    for k in np.flatnonzero(errors < _CLOSE * spread).tolist():
        # Repeats of one subject agree without any function, so each value counts once.
        first = np.flatnonzero(np.diff(x[k], prepend=-np.inf))
        own, middle = y[k, first], np.median(y[k, first])
        if len(first) < _FEWEST_ROWS or (own != middle).sum() <= _JUMPS:
            continue
        error = _off_line(x[k, first], own)
        straight = _trimmed_sum(_regress(own - own.mean(), _standard(x[k, first][None]))[1])
        if error < _CLOSE * _trimmed_sum(own - middle) < straight and _GAIN * error < straight:
            return [k]
    return []


def _off_line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    share = (x[..., 1:-1] - x[..., :-2]) / np.maximum(x[..., 2:] - x[..., :-2], 1e-300)
    return _trimmed_sum(y[..., 1:-1] - y[..., :-2] - share * (y[..., 2:] - y[..., :-2]))


def _product(column: np.ndarray, block: np.ndarray, incomplete: int) -> list[int]:
    """Find a square or a product, centred or not, in one of the first `incomplete` inputs."""
    target, block = _standard(column[None])[0], _standard(block)
    residual = _regress(target, block)[1]
    squares = block * block
    sizes = np.sqrt(squares[:incomplete] @ squares.T) + 1e-300
    scores = np.triu(abs((block[:incomplete] * residual) @ block.T) / sizes)
    best = np.argsort(-scores, axis=None)[: min(_MOST_PRODUCTS, np.count_nonzero(scores))]
    left, right = np.unravel_index(best, scores.shape)
    slopes, rest = _regress(target, np.vstack([block, _standard(block[left] * block[right])]))
    if not _is_explained(column, slopes, rest, residual):
        return []
    real = abs(slopes[len(block) :]) > 0.2 * abs(slopes[len(block) :]).max()
    return sorted({*left[real].tolist(), *right[real].tolist()})


def _powers(column: np.ndarray, block: np.ndarray) -> list[int]:
    """Find a product of powers, such as a ratio, or the logarithm of one."""
    usable = np.flatnonzero((block != 0).all(axis=1))
    if not len(usable):
        return []
    logs, plain = _standard(np.log(abs(block[usable]))), _standard(column[None])[0]
    straight = _regress(plain, _standard(block))[1]
    for target in [plain, *(_standard(np.log(abs(column))[None]) if column.all() else ())]:
        slopes, rest = _regress(target, logs)
        if target.any() and _is_explained(column, slopes, rest, straight):
            return usable[abs(slopes) > _CLOSE].tolist()
    return []


def _is_explained(
    column: np.ndarray, slopes: np.ndarray, rest: np.ndarray, straight: np.ndarray
) -> bool:
    """Tell whether a fit is near perfect, beats the linear one, and has values to spare."""
    error, linear = np.linalg.norm(rest), np.linalg.norm(straight)
    if not (error < _CLOSE < linear and _GAIN * error < linear):
        return False
    return len(np.unique(column)) >= (abs(slopes) > _CLOSE).sum() + 3
