"""Find numbers that look like codes for missing, such as 999 or -9."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pymisaem.errors import Note
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Call, Name, Node
from pymisaem.tables.values.vectors import Vector

_NINES = (99.0, 999.0, 9999.0)
_CODE = re.compile(r"-?(9+[6-9]|77+|88+|[789])(\.9+)?")
_RECODING = {"ifelse", "pmin", "pmax", "is.na", "factor", "as.factor", "ordered", "as.ordered"}
_MOST_ROWS = 50_000
_MOST_CODES = 4  # at one end, as in 996 to 999
_NEIGHBOURS = 5
_SMALLEST_PILE = 10  # rows


def check_codes(
    nodes: Sequence[Node], vectors: Sequence[Vector], scope: Scope, used: np.ndarray
) -> list[Note]:
    """Look at the numeric columns that `nodes` read, unless the formula recodes them."""
    pairs = zip(nodes, vectors, strict=True)
    columns = {node.name: vector for node, vector in pairs if isinstance(node, Name)}
    for node in nodes:
        if not any(isinstance(part, Call) and part.function in _RECODING for part in node.walk()):
            columns |= {name: scope.column(name) for name in node.columns() if name not in columns}
    notes = []
    for name, vector in columns.items():
        if scope.sources[name].kind == "number" and (codes := find_codes(vector.data[used])):
            count = int(np.isin(vector.data[used], codes).sum())
            message = (
                f"Column {name!r} has what looks like a code for missing: "
                f"{', '.join(f'{code:.10g}' for code in codes)}, in {count:,} of its rows. Fitted "
                "as a number, a code distorts the coefficients. Make it NaN; if it is real, check "
                "that the fit holds without those rows."
            )
            notes.append(Note("missing_code", message, (name,)))
    return notes


def find_codes(column: np.ndarray) -> list[float]:
    """Return the values that stand apart at either end, or pile up on 99, 999 or 9999."""
    ends = float(np.fmin.reduce(column)), float(np.fmax.reduce(column))
    piled = (
        np.count_nonzero(column == nine) >= _SMALLEST_PILE for nine in _NINES if nine <= ends[1]
    )
    if not (
        any(_is_code(end) or np.count_nonzero(column == end) > 1 for end in ends) or any(piled)
    ):
        return []  # as for most measurements, which this spares a sort
    if len(column) > _MOST_ROWS:
        some = column[:: len(column) // _MOST_ROWS + 1]
        outer = (column < np.fmin.reduce(some)) | (column > np.fmax.reduce(some))
        column = np.concatenate([some, column[outer]])
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 3:
        return []
    high = _apart(values, counts)
    inner = slice(len(values) - high)
    low = _apart(values[inner][::-1], counts[inner][::-1])
    if low and not high:  # codes at the low end widen the range that hides those at the top
        high = _apart(values[low:], counts[low:])
    apart = [*values[:low].tolist(), *values[len(values) - high :].tolist()]
    return sorted({*apart, *_piles(values, counts)})


def _is_code(value: float) -> bool:
    return value == -1 or bool(_CODE.fullmatch(f"{value:.7g}"))


def _apart(values: np.ndarray, counts: np.ndarray) -> int:
    """Count the values at the end of an ordered list that a gap parts from the rest."""
    first, last = float(values[0]), values[-_MOST_CODES - 1 :].tolist()
    for size in range(min(_MOST_CODES, len(values) - 2), 0, -1):
        edge, outer = last[-size - 1], last[-size:]
        gap = abs(outer[0] - edge) / abs(edge - first)  # in ranges of the rest
        if gap < 0.35 and not outer[0] < 0 <= edge:
            continue
        rows, total, others = int(counts[-size:].sum()), int(counts.sum()), len(values) - size
        if total - rows < 10:
            continue
        repeated = rows > size
        if all(map(_is_code, outer)):
            if abs(outer[0]) > 10 and gap > (0.5 if repeated and others >= 10 else 2):
                return size
            # One digit is a code below a column of positive values, or well above a short scale.
            below = outer[0] < 0 <= edge and edge - outer[0] > 1
            above = outer[0] >= edge + 3 and others == edge - first + 1
            if repeated and (below or (above and 50 * counts[-size - 1] > total)):
                return size
            if repeated and gap > 3 and others >= 10:
                return size
        elif size == 1 and repeated and others >= 10 and 2 * rows < total:
            zero = outer[0] == 0 and 5 * rows < total
            if gap > 3 or (zero and total >= 100):
                return size
    return 0


def _piles(values: np.ndarray, counts: np.ndarray) -> Iterator[float]:
    """Yield the nines that are far commoner than any value near them."""
    if len(values) <= 4 * _NEIGHBOURS or values[-1] < _NINES[0]:
        return
    for code, place in zip(_NINES, np.searchsorted(values, _NINES).tolist(), strict=True):
        if place < len(values) and values[place] == code and counts[place] >= _SMALLEST_PILE:
            near = np.sort(counts[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1])
            if counts[place] >= 5 * near[-2] and not _is_rounded(values, counts, place):
                yield code


def _is_rounded(values: np.ndarray, counts: np.ndarray, place: int) -> bool:
    """Tell whether other values pile up too, as whole numbers do among decimals, or prices."""
    near = abs(values - values[place]) <= 0.05 * values[place]
    return bool((3 * counts[near] > counts[place]).sum() > 1)
