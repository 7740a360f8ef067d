"""What an expression can see: the table, and what was learned from the training table."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, Note, quoted, suggest, warn_of
from pymisaem.tables.values.cells import (
    TIME_UNITS,
    Source,
    as_trained,
    learn_column,
    read_levels,
    read_times,
    read_vector,
    without_r_missing,
)
from pymisaem.tables.values.frames import name_row
from pymisaem.tables.values.vectors import Vector


@dataclass
class Scope:
    """A table being read. Training fills `sources` and `learned`; prediction only reads them."""

    frame: pd.DataFrame
    training: bool
    sources: dict[str, Source] = field(default_factory=dict)
    learned: dict[str, list[Any]] = field(default_factory=dict)
    unseen: str = "error"  # or "missing"; "outcome" is an error that offers no option
    as_levels: Collection[str] = ()  # columns whose text is never taken for numbers
    notes: list[Note] = field(default_factory=list)
    filled: dict[str, Vector] = field(default_factory=dict)  # expressions whose value is given
    listed: int = 0  # constants written out so far, towards MAX_LISTED

    def column(self, name: str) -> Vector:
        """Read a column of the table."""
        series = self.frame[name]
        if self.training and name not in self.sources:
            as_levels = name in self.as_levels
            self.sources[name], vector = learn_column(series, name, self.notes, as_levels=as_levels)
            return vector
        source, notes = self.sources[name], list[Note]()
        series = without_r_missing(series, name, notes)
        if not self.training:
            warn_of(notes)
            series = as_trained(series, name, source, is_outcome=self.unseen == "outcome")
        if source.kind in TIME_UNITS:
            return Vector(read_times(series, name, source.kind))
        if source.kind == "number":
            return read_vector(series, name)
        codes = self.conform(read_levels(series, name), source.levels, name)
        return Vector(codes, source.kind, source.levels)

    def learn(self, key: str, compute: Callable[[], list[Any]]) -> list[Any]:
        """Compute something from the training table, and recall it for any other."""
        if self.training and key not in self.learned:
            self.learned[key] = compute()
        return self.learned[key]

    def conform(self, factor: Vector, levels: Sequence[str], name: str) -> np.ndarray:
        """Return the codes of `factor` among the training `levels`, minding new ones."""
        codes = factor.recode(levels).data
        if self.unseen == "missing" or codes is factor.data:
            return codes
        if (new := np.isnan(codes) & ~np.isnan(factor.data)).any():
            position = int(new.argmax())
            level = factor.levels[int(factor.data[position])]
            option = ', or pass unseen="missing" to treat it as missing' * (self.unseen == "error")
            raise InputError(
                f"Level {level!r} of {name!r}, in {self.row(position)}, was not seen in training."
                f"{suggest(level, levels)} The levels are {quoted(levels)}. Correct it{option}."
            )
        return codes

    def row(self, position: int) -> str:
        """Name a row for a message."""
        return name_row(self.frame.index, position)
