"""What every reader is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pymisaem.errors import InputError, Note

USUAL_MARKS = frozenset(
    ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", ".", "?", "#N/A", "#NA", "<NA>", "NULL", "#NULL!"]
)


class IfPresent(str):
    """A column's name or a mark that comes from a model, and that the file may lack."""


class Typed(str):
    """A mark from the command line, where ``bmi=99`` is the mark 99 in the column bmi."""

    def splits(self) -> list[tuple[str, str]]:
        """List the ways to take it as a column and a mark; either may hold an equals sign."""
        signs = [
            i for i, character in enumerate(self) if character == "=" and self[:i].strip("<>= ")
        ]
        return [(self[:i].strip(), self[i + 1 :].strip()) for i in signs]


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
    na_by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    not_na: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    notes: list[Note] = field(default_factory=list)
    erased: dict[str, dict[str, int]] = field(default_factory=dict)  # by mark, then by column

    @cached_property
    def usual_marks(self) -> frozenset[str]:
        """The cells that mean a missing value without the user's saying so."""
        return USUAL_MARKS.difference(self.not_na).union([""])

    @cached_property
    def own_marks(self) -> frozenset[str]:
        """The user's marks, for whichever column."""
        typed = [own for mark in self.na if isinstance(mark, Typed) for _, own in mark.splits()]
        return frozenset(self.na).union(typed, *self.na_by_column.values())

    @cached_property
    def marks(self) -> frozenset[str]:
        """The cells that may mean a missing value, for use before the columns have names."""
        return self.usual_marks | self.own_marks

    def marks_of(self, name: str) -> tuple[str, ...]:
        """Return the user's marks for one column."""
        return (*self.na_by_column.get(name, ()), *self.na)

    def note(self, message: str) -> None:
        """Record a decision that the file itself settles."""
        self.notes.append(Note("reading", message, warning=False))

    def doubt(self, message: str) -> None:
        """Record a decision that the user should check."""
        self.notes.append(Note("reading", message))

    def left_out(self, name: str) -> None:
        """Record that a column is of no use to a model."""
        self.doubt(f"Column {name!r} was left out: it does not hold one number or text a row.")

    def error(self, message: str) -> InputError:
        """Make an error that names the file."""
        return InputError(f"Cannot read {self.name}: {message}")


@dataclass
class RawTable:
    """Named columns, each either typed already or still holding text."""

    names: list[str]
    columns: list[pd.Series]
    line_of: Callable[[int], int] | None = None  # where a row is in the file, counted from 1
    index: pd.Index | None = None
    sep: str | None = None
    decimal: str | None = None  # the mark that the columns already typed were written with
    typed: bool = False  # whether the format has types, so that its text is text
    labels: dict[str, str | None] = field(default_factory=dict)  # what each column is, in words
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # of each column's codes
    dates: set[str] = field(default_factory=set)  # the columns of days, with no time of day
    integers: set[str] = field(default_factory=set)  # where R takes whole numbers for integers
    contrasts: list[str] = field(default_factory=list)  # the factors that had their own

    def place(self, row: int) -> str:
        """Say where the user will find a row."""
        return f"row {row + 1}" if self.line_of is None else f"line {self.line_of(row)}"


def option(name: str, value: Any) -> str:
    """Spell an option both ways, for a message: ``decimal=',' (--decimal ',')``."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{flag if value else 'no-' + flag})"
    typed = value[0] if isinstance(value, list) else value
    if isinstance(value, dict):
        typed = next(f"{column}={marks[0]}" for column, marks in value.items())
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
