"""Give every column its type: numbers, booleans, dates, categories or text."""

import re

import numpy as np
import pandas as pd

from pymisaem.errors import quoted
from pymisaem.tables.readers.cells import Cells, decimal_by_column, missing_numbers
from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.readers.numbers import are_codes, decimal_marks, parse_numbers, written_plainly
from pymisaem.tables.values.levels import label, sort_levels


def typed_columns(raw: RawTable, reading: Reading) -> list[pd.Series]:
    """Convert the columns that are still text, and apply the user's options to all."""
    columns = [_natural(column) for column in raw.columns]
    untyped = {
        name: Cells.of(name, column, reading)
        for name, column in zip(raw.names, columns, strict=True)
        if pd.api.types.is_string_dtype(column.dtype)
    }
    decimals = decimal_by_column(untyped, raw, reading)
    return [
        _from_cells(name, untyped[name], decimals[name], raw, reading)
        if name in untyped
        else _from_typed(name, column, reading)
        for name, column in zip(raw.names, columns, strict=True)
    ]


def _natural(column: pd.Series) -> pd.Series:
    """Unpack the Python objects that libraries leave in a column."""
    kind = pd.api.types.infer_dtype(column) if column.dtype == object else ""
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    if kind == "boolean":
        return column.astype("boolean")
    return column.astype(float) if kind in ("decimal", "empty") else column


def _from_cells(
    name: str, cells: Cells, decimal: str, raw: RawTable, reading: Reading
) -> pd.Series:
    if name in reading.factors:
        return _factor(cells.spread([label(value) for value in cells.values]), reading, decimal)
    if name not in reading.numeric and are_codes(cells.text):
        sample = next(cell for cell in cells.text if are_codes([cell]))
        reading.note(
            f"Column {name!r} has leading zeros ({sample!r}), so it was read as categories; "
            f"{option('numeric', [name])} reads it as numbers."
        )
        return _factor(cells.spread([label(value) for value in cells.values]), reading, decimal)
    if cells.all_numbers:
        return _numbers(name, cells, decimal, reading)
    if len(cells.text) == len(cells.values):
        if all(cell.upper() in ("TRUE", "FALSE") for cell in cells.text):
            truths = cells.spread([cell.upper() == "TRUE" for cell in cells.text])
            return truths.astype("boolean" if truths.hasnans else bool)
        if (dates := parse_dates(name, cells.text, reading)) is not None:
            return pd.Series(dates.take(cells.codes, allow_fill=True, fill_value=pd.NaT))
    return _text(name, cells, decimal, raw, reading)


def _numbers(name: str, cells: Cells, decimal: str, reading: Reading) -> pd.Series:
    if cells.unit:
        reading.note(f"Column {name!r} was read as numbers, without its {cells.unit} sign.")
    if cells.odd_marks:
        reading.note(f"Read {quoted(cells.odd_marks)} in column {name!r} as missing.")
    values = np.array([np.nan if isinstance(v, str) else v for v in cells.values] + [np.nan])
    values[:-1][[isinstance(v, str) for v in cells.values]] = parse_numbers(cells.text, decimal)
    column = _without_missing_numbers(pd.Series(values[cells.codes]), reading, decimal)
    written_whole = not set("".join(cells.text)) & {decimal, "e", "E"}
    if written_whole and (column.abs() < 2**53).all() and (column % 1 == 0).all():
        return column.astype("int64")
    if (
        written_whole
        and len(cells.text) == len(cells.values)
        and 2**53 <= column.abs().max() < 2**63
    ):
        # Floats would make one identifier of several long ones.
        exact = cells.spread([int(cell) for cell in written_plainly(cells.text, decimal)])
        return exact.where(column.notna()).astype("Int64" if column.hasnans else "int64")
    return column


def _text(name: str, cells: Cells, decimal: str, raw: RawTable, reading: Reading) -> pd.Series:
    texts = [label(value) for value in cells.values]
    strays = [c for c in cells.text if decimal not in decimal_marks([c])] if cells.marks else []
    if name in reading.numeric or (strays and len(texts) > 2 * len(strays)):
        stray = (strays or cells.text)[0]
        reading.note(
            f"Column {name!r} stays text, since {stray!r} ({raw.place(cells.first_row(stray))}) "
            f"is not a number. If it marks a missing value, pass {option('na', [stray])}."
        )
        # Written plainly, the other cells are seen as numbers when the formula uses the column.
        texts = [
            written_plainly([text], decimal)[0]
            if isinstance(value, str) and decimal in decimal_marks([text])
            else text
            for value, text in zip(cells.values, texts, strict=True)
        ]
    return cells.spread(texts).infer_objects()


def _from_typed(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        marked = [level for level in levels if label(level).strip() in ("", *reading.na)]
        if "" in marked and (column == "").any():
            reading.note(f"Read the empty level of {name!r} as missing.")
        column = column.cat.remove_categories(marked)
        if name not in reading.numeric:
            return column
        as_text = RawTable([name], [column.astype(object).map(label, na_action="ignore")])
        return typed_columns(as_text, reading)[0]
    if column.dtype.kind in "iuf":
        column = _without_missing_numbers(column, reading, reading.decimal or ".")
    if name in reading.factors and column.dtype.kind == "b":
        return column
    if name in reading.factors:
        return _factor(column.astype(object).map(label, na_action="ignore"), reading, ".")
    return column


def _without_missing_numbers(column: pd.Series, reading: Reading, decimal: str) -> pd.Series:
    marks = missing_numbers(reading, decimal)
    if column.dtype == np.float32:
        marks = marks.astype(np.float32)
    return column.mask(column.isin(marks)) if len(marks) else column


def _factor(texts: pd.Series, reading: Reading, decimal: str) -> pd.Series:
    levels = list(texts.dropna().unique())
    if decimal in decimal_marks(levels):
        numbers = parse_numbers(levels, decimal)
        kept = ~np.isin(numbers, missing_numbers(reading, decimal))
        levels = [levels[i] for i in np.argsort(numbers, kind="stable") if kept[i]]
    else:
        levels = list(sort_levels(levels))
    return texts.where(texts.isin(levels)).astype(pd.CategoricalDtype(levels))


_TIME = r"(?:[T ]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M|Z|UTC|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(?P<y>\d{{4}})[-/](?P<a>\d\d?)[-/](?P<b>\d\d?)(?P<t>{_TIME})")
_YEAR_LAST = re.compile(rf"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.](?P<y>\d{{4}})(?P<t>{_TIME})")
_OTHER = re.compile(r"\d\d?([-/.])\d\d?\1\d\d|\d\d?[- ]?[A-Za-z]{3}[- ]?(\d\d){1,2}")


def parse_dates(name: str, cells: list[str], reading: Reading) -> pd.DatetimeIndex | None:
    """Convert a column's distinct cells if they are dates that can mean only one thing."""
    if not cells:
        return None
    if all(map(_YEAR_FIRST.fullmatch, cells)):
        return _parsed(cells, _YEAR_FIRST, r"\g<y>-\g<a>-\g<b>\g<t>")
    if all(map(_YEAR_LAST.fullmatch, cells)):
        return _year_last(name, cells, reading)
    if all(map(_OTHER.fullmatch, cells)):
        reading.note(
            f"Column {name!r} stays text, though {cells[0]!r} looks like a date. "
            "To use it as one, save it in the form 2024-01-31."
        )
    return None


def _year_last(name: str, cells: list[str], reading: Reading) -> pd.DatetimeIndex | None:
    templates = {"dmy": r"\g<y>-\g<b>-\g<a>\g<t>", "mdy": r"\g<y>-\g<a>-\g<b>\g<t>"}
    possible = {
        order: dates
        for order, template in templates.items()
        if reading.dates in (None, order)
        and (dates := _parsed(cells, _YEAR_LAST, template)) is not None
    }
    if len(possible) == 1:
        order, dates = possible.popitem()
        if reading.dates is None:
            first = "day" if order == "dmy" else "month"
            reading.note(f"Column {name!r} was read as dates with the {first} first.")
        return dates
    cause = (
        f"{cells[0]!r} may have the day or the month first. Pass"
        if possible
        else "its cells are not all valid dates in one order. Correct them, and check"
    )
    reading.doubt(
        f"Column {name!r} stays text: {cause} {option('dates', 'dmy')} or {option('dates', 'mdy')}."
    )
    return None


def _parsed(cells: list[str], pattern: re.Pattern[str], template: str) -> pd.DatetimeIndex | None:
    texts = [pattern.sub(template, cell) for cell in cells]
    # The lenient parser would swap a month above 12 with the day.
    if any(int(text.split("-")[1]) > 12 for text in texts):
        return None
    style = "mixed" if any(text.endswith("M") for text in texts) else "ISO8601"
    try:
        return pd.to_datetime(texts, format=style, utc=True).tz_localize(None)
    except ValueError:
        return None
