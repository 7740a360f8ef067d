"""Before a fit, find the columns that a float cannot hold, or the data cannot determine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, Note, quoted
from pymisaem.tables.checks.dependence import Relation, Table, find_relations
from pymisaem.tables.limits import MAX_MAGNITUDE
from pymisaem.tables.values.frames import name_row

_ROUNDING = 8 * np.finfo(float).eps
_PAIRS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Screening:
    """Which design columns to fit, and what to tell the user."""

    kept: np.ndarray  # bool, (columns,)
    notes: tuple[Note, ...]
    unpaired: list[tuple[int, int]]  # kept columns never observed together, by design position


def screen(
    matrix: np.ndarray,
    names: Sequence[str],
    *,
    intercept: bool,
    penalised: bool,
    keep_collinear: bool = False,
) -> Screening:
    """Mark constant and linearly dependent columns; of a dependent set, the last is dropped.

    Parameters
    ----------
    matrix : ndarray, (columns, rows)
        The design without its intercept, with NaN for missing.
    names : sequence of str
        The columns' names.
    intercept, penalised : bool
        Whether the model has an intercept, and a penalty.
    keep_collinear : bool
        Whether to keep dependent sets of complete columns, which a ridge penalty can fit.
    """
    if not len(matrix):
        return Screening(np.ones(0, dtype=bool), (), [])
    table = Table(matrix, intercept)
    reasons = _uninformative(table)
    live = [j for j in range(len(matrix)) if j not in reasons]
    wide = len(live) + intercept > table.rows
    if wide and not penalised:
        raise InputError(
            f"The model has more coefficients ({len(live) + intercept}) than rows ({table.rows}). "
            "Use fewer terms, or add a penalty with lambda_, such as lambda_=0.1."
        )
    relations = []
    if live:
        relations = _copies(table, live) if wide else find_relations(table, live, keep_collinear)
    for *others, column in relations:
        form = "duplicates, up to scale," if len(others) == 1 else "is a linear combination of"
        reasons[column] = f"{form} {quoted(names[j] for j in others)}" if others else "is constant"
    kept = np.ones(len(matrix), dtype=bool)
    kept[list(reasons)] = False
    notes = [_aliased(names[j], reasons[j]) for j in sorted(reasons)]
    unpaired = _unpaired(table, kept)
    if unpaired:
        notes.append(_unpaired_note(unpaired, names))
    return Screening(kept, tuple(notes), unpaired)


def _uninformative(table: Table) -> dict[int, str]:
    constant = table.high / 2 - table.low / 2 <= _ROUNDING * table.size
    if not table.intercept:  # then a complete column of ones is the user's own intercept
        constant &= (table.size == 0) | (table.counts < table.rows)
    reasons = dict.fromkeys(np.flatnonzero(constant).tolist(), "is constant")
    sparse = np.flatnonzero(table.counts < 2).tolist()
    return reasons | dict.fromkeys(sparse, "is observed in fewer than two rows")


def _copies(table: Table, columns: list[int]) -> list[Relation]:
    """Find incomplete columns that repeat an earlier one, which no penalty can tell apart."""
    first: dict[bytes, int] = {}
    relations = []
    for j in columns:
        if table.counts[j] < table.rows:
            content = np.nan_to_num(table.matrix[j] + 0.0, nan=np.inf).tobytes()
            if first.setdefault(content, j) != j:
                relations.append([first[content], j])
    return relations


def _aliased(name: str, reason: str) -> Note:
    message = (
        f"Column {name!r} {reason}, so it was left out and its coefficient is NaN. "
        "Remove it from the model to silence this."
    )
    return Note("aliased", message, (name,))


def _unpaired(table: Table, kept: np.ndarray) -> list[tuple[int, int]]:
    pairs = set()
    # One column of such a pair must miss at least half of the rows.
    for i in np.flatnonzero(kept & (2 * table.counts <= table.rows)).tolist():
        apart = kept & ~(table.seen & table.seen[i]).any(axis=1)
        pairs |= {(min(i, j), max(i, j)) for j in np.flatnonzero(apart).tolist()}
    return sorted(pairs)


def _unpaired_note(pairs: list[tuple[int, int]], names: Sequence[str]) -> Note:
    shown = "; ".join(f"{names[i]!r} and {names[j]!r}" for i, j in pairs[:_PAIRS_SHOWN])
    if len(pairs) > _PAIRS_SHOWN:
        shown += f"; and {len(pairs) - _PAIRS_SHOWN} more pairs"
    message = (
        f"Some columns are never observed together: {shown}. Their covariance is not identified, "
        "so the coefficients rest on an assumption that the data cannot check. "
        "Leave one of each pair out, or merge the two if they measure the same thing."
    )
    return Note("unpaired", message, tuple(names[j] for j in sorted({j for p in pairs for j in p})))


def _largest(table: np.ndarray) -> np.ndarray:
    high, low = (pick.reduce(table, axis=1, initial=0.0) for pick in (np.fmax, np.fmin))
    return np.maximum(high, -low)


def check_scale(table: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a column of a (columns, rows) table to be fitted that is huge, or tiny throughout."""
    for name, size in zip(names, _largest(table).tolist(), strict=True):
        if size > MAX_MAGNITUDE or 0 < size < 1 / MAX_MAGNITUDE:
            raise InputError(
                f"The largest value of {name!r} has size {size:.3g}, outside the range from "
                f"{1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g} that can be fitted. Change its unit, "
                "or make the value NaN if it is a code for missing."
            )


def check_size(table: np.ndarray, names: Sequence[str], index: pd.Index) -> None:
    """Refuse a huge value in a (columns, rows) table to be predicted."""
    for j in np.flatnonzero(_largest(table) > MAX_MAGNITUDE).tolist():
        row = int(np.nanargmax(np.abs(table[j])))
        raise InputError(
            f"{names[j]!r} is {table[j, row]:.3g} in {name_row(index, row)}, past the limit of "
            f"{MAX_MAGNITUDE:g}. Correct it, or make it NaN if it is a code for missing."
        )
