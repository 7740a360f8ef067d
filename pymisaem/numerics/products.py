"""A design column as a product of variables."""

from typing import NamedTuple

import numpy as np

from pymisaem.numerics.arrays import Floats


class Part(NamedTuple):
    """One variable's share in a column: a number, or a factor through its value at each level."""

    variable: int
    contrast: tuple[float, ...] | None = None


Product = tuple[Part, ...]


def plain(variable: int) -> Product:
    """Return the column that is one number as it stands."""
    return (Part(variable),)


def look_up(table: object, codes: Floats) -> Floats:
    """Return ``table[codes]``, with NaN where the code is NaN."""
    padded = np.append(np.asarray(table, dtype=float), np.nan)
    return padded.take(np.fmin(codes, len(padded) - 1).astype(np.intp))


def multiply(parts: Product, values: Floats) -> Floats:
    """Evaluate a column on (variables, rows) values; it is missing where a part is."""
    result = None
    for variable, contrast in parts:
        part = values[variable] if contrast is None else look_up(contrast, values[variable])
        result = part if result is None else result * part
    return np.ones(values.shape[1]) if result is None else result
