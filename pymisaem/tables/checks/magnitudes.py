"""Refuses numbers whose squares, and ratios of squares, a float cannot hold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.tables.limits import MAX_MAGNITUDE
from pymisaem.tables.values.frames import name_row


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
