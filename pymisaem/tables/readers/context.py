"""What every reader is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pymisaem.errors import InputError, Note

USUAL_MARKS = frozenset(
    ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", ".", "?", "#N/A", "#NA", "<NA>", "NULL", "#NULL!"]
)


class IfPresent(str):
    """A name in `factors` or `numeric` that comes from a model, and that the file may lack."""


@dataclass(frozen=True)
class Reading:
    """One file being read: the caller's options, and the decisions made so far."""

    name: str
    path: Path | None = None
    sheet: str | int | None = None
    object: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    dates: str | None = None
    skip: int | None = None
    header: bool = True
    drop_lines: frozenset[int] = frozenset()
    fill: bool = False
    keep_blank: bool = False
    row_names: str | bool | None = None
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    notes: list[Note] = field(default_factory=list)

    @property
    def marks(self) -> frozenset[str]:
        """The cells that mean a missing value."""
        return USUAL_MARKS.difference(self.not_na).union(self.na, [""])

    def note(self, message: str) -> None:
        """Record a decision that the file itself settles."""
        self.notes.append(Note("reading", message, warning=False))

    def doubt(self, message: str) -> None:
        """Record a decision that the user should check."""
        self.notes.append(Note("reading", message))

    def error(self, message: str) -> InputError:
        """Make an error that names the file."""
        return InputError(f"Cannot read {self.name}: {message}")


@dataclass
class RawTable:
    """Named columns, each either typed already or still holding text."""

    names: list[str]
    columns: list[pd.Series]
    lines: Sequence[int] | None = None  # where each row is in the file, counted from 1
    index: pd.Index | None = None
    sep: str | None = None
    decimal: str | None = None  # the mark that the columns already typed were written with

    def place(self, row: int) -> str:
        """Say where the user will find a row."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def option(name: str, value: Any) -> str:
    """Spell an option both ways, for a message: ``decimal=',' (--decimal ',')``."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{flag if value else 'no-' + flag})"
    typed = value[0] if isinstance(value, list) else value
    plain = str(typed).replace("_", "").isalnum()
    flag = {"factors": "factor", "drop-lines": "drop-line"}.get(flag, flag)
    return f"{name}={value!r} (--{flag} {typed if plain else repr(str(typed))})"


def counted(count: int, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def excerpt(cells: Sequence[object], most: int = 50) -> str:
    """Show the start of a row, for a message."""
    text = " ".join(str(cell) for cell in cells if cell != "")
    return repr(text if len(text) <= most else text[:most] + "...")
