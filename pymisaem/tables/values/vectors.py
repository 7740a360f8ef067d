"""The one kind of value that a column or an expression has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymisaem.numerics.products import look_up
from pymisaem.tables.values.levels import LOGICAL, label, locate


@dataclass(frozen=True)
class Vector:
    """Numbers or level codes, as float64 with NaN for missing.

    `data` has the shape (rows,); () for a constant; (columns, rows) for ``poly`` or a spline.
    """

    data: np.ndarray
    kind: str = "number"  # or "logical", "text", "factor", "ordered"
    levels: tuple[str, ...] = ()
    undefined: np.ndarray | None = None  # NaN made from observed values, as by log(-1)
    integer: bool = False  # whether R would hold the numbers as integers, not as doubles
    suffixes: tuple[str, ...] = ()  # that name several columns, if not 1, 2, ...
    time: np.ndarray | None = None  # from Surv(), of the events and censorings in `data`

    @property
    def is_numeric(self) -> bool:
        """Whether arithmetic applies."""
        return self.kind in ("number", "logical")

    def as_factor(self, write: Callable[[float], str] = label) -> Vector:
        """Give numbers a level for each distinct value, in ascending order."""
        if self.kind != "number":
            return self
        distinct = np.unique(self.data[~np.isnan(self.data)])
        labels = [write(value) for value in distinct.tolist()]
        levels = tuple(dict.fromkeys(labels))
        codes = np.append(locate(labels, levels), np.nan)[np.searchsorted(distinct, self.data)]
        return Vector(codes, "factor", levels, self.undefined)

    def recode(self, levels: Sequence[str]) -> Vector:
        """Express a factor in other levels; values that are not among them become NaN."""
        if tuple(levels) == self.levels:
            return self
        codes = look_up(locate(self.levels, levels), self.data)
        return replace(self, data=codes, levels=tuple(levels))

    def used_levels(self, rows: Any = slice(None)) -> tuple[str, ...]:
        """Return the levels that occur in `rows`."""
        codes = self.data[rows]
        counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(self.levels))
        return tuple(level for level, count in zip(self.levels, counts, strict=True) if count)


def logical(data: Any) -> Vector:
    """Wrap zeros, ones and NaN as R's logical."""
    return Vector(np.asarray(data, dtype=float), "logical", LOGICAL)
