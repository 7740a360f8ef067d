"""A column that is still text, reduced to its distinct cells, and its decimal mark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.readers.numbers import decimal_marks, is_number, without_unit
from pymisaem.tables.values.levels import label

# Among numbers these can only mean "no value"; among words, "Na" or "null" may be a level.
_MARKS_AMONG_NUMBERS = {"na", "n/a", "n.a.", "nan", "-nan", "null", "\\n"}
_MARKS_AMONG_NUMBERS |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#nv", "#n/d", "#n/b"}


@dataclass(frozen=True)
class Cells:
    """The distinct cells of a column, and what they suggest."""

    codes: np.ndarray  # for each row, its position in `values`; -1 if missing
    values: list[str | float]  # a workbook's numbers are floats already
    text: list[str]  # those of `values` that are text
    marks: str  # the decimal marks under which all, or else most, of them are numbers
    all_numbers: bool
    unit: str = ""
    odd_marks: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, column: pd.Series, reading: Reading) -> Cells:
        """Trim a column's cells and take out the usual marks for missing."""
        codes, distinct = pd.factorize(column)
        values = [
            value if isinstance(value, float) else str(value).strip() for value in distinct.tolist()
        ]
        codes, values = _without(reading.usual_marks, codes, values)
        text = _text_among(values)
        if name in reading.factors:
            return cls(codes, values, text, marks="", all_numbers=False)
        odd = {cell for cell in text if len(cell) < 8 and cell.lower() in _MARKS_AMONG_NUMBERS}
        odd -= set(reading.not_na)
        bare, unit = without_unit([cell for cell in text if cell not in odd])
        marks = decimal_marks(bare) if bare else ".,"
        if not marks or (odd and len(odd) == len(values) and name not in reading.numeric):
            return cls(codes, values, text, _marks_of_most(values), all_numbers=False)
        codes, values = _without(frozenset(odd), codes, values)
        if unit and len(bare) < len(values):
            # A workbook holds 5% as 0.05, so typed and written percentages cannot be mixed.
            return cls(codes, values, _text_among(values), ".,", all_numbers=False)
        return cls(codes, list(bare) if unit else values, bare, marks, True, unit, (*sorted(odd),))

    def spread(self, converted: Sequence[object]) -> pd.Series:
        """Return the column that has `converted` in place of `values`."""
        return pd.Series(np.array([*converted, np.nan], dtype=object)[self.codes], dtype=object)

    def first_row(self, cell: str) -> int:
        """Find the first row that holds a cell."""
        return int(np.argmax(self.codes == self.values.index(cell)))


def _without(
    marks: frozenset[str], codes: np.ndarray, values: list[str | float]
) -> tuple[np.ndarray, list[str | float]]:
    kept = np.array([value not in marks for value in values], dtype=bool)
    if kept.all():
        return codes, values
    renumbered = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    return renumbered[codes], [value for value in values if value not in marks]


def _text_among(values: list[str | float]) -> list[str]:
    return [value for value in values if isinstance(value, str)]


def _marks_of_most(values: list[str | float]) -> str:
    sample = values[:200]
    numbers = [value for value in sample if decimal_marks([label(value)])]
    if 2 * len(numbers) <= len(sample):
        return ""
    written = _text_among(numbers)
    return (decimal_marks(written) if written else "") or "?"


_CHOICE = f"{option('decimal', '.')} or {option('decimal', ',')}"


def decimal_by_column(columns: dict[str, Cells], raw: RawTable, reading: Reading) -> dict[str, str]:
    """Give each column the mark that its own cells show, or else the one that the others show."""
    evident = {name: cells.marks for name, cells in columns.items() if cells.marks in (".", ",")}
    shown = {*evident.values(), *(raw.decimal or "")}
    usual = reading.decimal or (min(shown) if len(shown) == 1 else None)

    def example(name: str) -> str:
        return _example(name, columns[name], raw)

    for name, cells in columns.items():
        if cells.marks == ".," and usual is None and (signs := _signs(cells)):
            doubt = f"{example(name)} may have a decimal mark or a thousands separator"
            if "," in signs or raw.sep == ";" or shown:
                raise reading.error(f"{doubt}, and the file does not tell which. Pass {_CHOICE}.")
            if raw.sep == "\t":
                reading.doubt(f"{doubt}. It was read as a decimal; to be sure, pass {_CHOICE}.")
    decimals = {name: evident.get(name, usual or ".") for name in columns}

    main = reading.decimal or min(shown, default=".")
    if odd := [name for name, mark in evident.items() if mark != main]:
        reading.doubt(
            f"The file has both decimal points and decimal commas, such as {example(odd[0])}, and "
            f"each column was read in its own way. For codes, pass {option('factors', odd[:1])}."
        )
    elif usual == "," and not reading.decimal:
        reading.note("Read commas in numbers as decimal marks.")
    for name, cells in columns.items():
        if cells.all_numbers and (grouping := _signs(cells) - {decimals[name]}):
            reading.note(f"Read {grouping.pop()!r} in column {name!r} as a thousands separator.")
    return decimals


def _signs(cells: Cells) -> set[str]:
    text = "".join(cells.text)
    return {sign for sign in ".," if sign in text}


def _example(name: str, cells: Cells, raw: RawTable) -> str:
    """Quote a number that has a point or a comma, if possible one that can mean only one thing."""
    marked = (cell for cell in cells.text if not cell.isdigit() and is_number(cell))
    cell = min(
        marked,
        key=lambda cell: (len(decimal_marks([cell])), "." not in cell and "," not in cell),
        default=cells.text[0],
    )
    return f"{cell!r} in column {name!r} ({raw.place(cells.first_row(cell))})"
