"""Give every column its type: numbers, booleans, dates, categories or text."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import quoted
from pymisaem.tables.readers.cells import Cells, decimal_by_column
from pymisaem.tables.readers.context import USUAL_MARKS, RawTable, Reading, option
from pymisaem.tables.readers.marks import (
    without_marked_dates,
    without_marked_numbers,
    without_marks,
)
from pymisaem.tables.readers.numbers import are_codes, decimal_marks, parse_numbers, written_plainly
from pymisaem.tables.readers.times import parse_dates
from pymisaem.tables.values.doubts import CENSORING_BIAS, is_censored
from pymisaem.tables.values.levels import label, sort_levels
from pymisaem.tables.values.times import to_moments


def typed_columns(raw: RawTable, reading: Reading) -> list[pd.Series]:
    """Convert the columns that are still text, and apply the user's options to all."""
    columns, untyped = {}, {}
    for name, column in zip(raw.names, raw.columns, strict=True):
        labels = raw.value_labels.get(name, {})
        column = without_marks(name, _natural(column), labels, reading)
        column = _with_labels(name, column, labels, reading) if labels else column
        is_text = pd.api.types.is_string_dtype(column.dtype)
        if is_text and (not raw.typed or name in reading.numeric or reading.decimal):
            untyped[name] = Cells.of(name, column, reading)
        elif is_text:
            column = _kept_text(name, column, raw, reading)
        columns[name] = column
    decimals = decimal_by_column(untyped, raw, reading)
    return [
        _from_cells(name, untyped[name], decimals[name], raw, reading)
        if name in untyped
        else _from_typed(name, column, reading)
        for name, column in columns.items()
    ]


def level_names(labels: dict[Any, str]) -> dict[Any, str]:
    """Name each code by its label, and by the code too where two share a label."""
    uses = Counter(labels.values())
    return {
        code: (tag.strip() or label(code)) + f" ({label(code)})" * (uses[tag] > 1)
        for code, tag in labels.items()
    }


def _natural(column: pd.Series) -> pd.Series:
    """Unpack the Python objects that libraries leave in a column."""
    kind = pd.api.types.infer_dtype(column) if column.dtype == object else ""
    if kind in ("date", "datetime"):
        return to_moments(column)
    if kind == "boolean":
        return column.astype("boolean")
    if kind == "integer":
        return column.astype("Int64")
    if kind == "bytes":
        return column.map(label, na_action="ignore")
    return column.astype(float) if kind in ("decimal", "empty") else column


def _with_labels(
    name: str, column: pd.Series, labels: dict[Any, str], reading: Reading
) -> pd.Series:
    """Turn a column whose values all have labels into a factor, in the order of its codes."""
    column = column.mask(column.isin([""]))
    seen = sorted(column.dropna().unique().tolist())
    labelled = [code for code in seen if code in labels]
    if name in reading.numeric or not labelled:
        return column
    is_text = isinstance(seen[0], str)
    if len(labelled) < len(seen) and name not in reading.factors and not is_text:
        code, tag = labelled[-1], labels[labelled[-1]]
        advice = f"If that marks a missing value, pass {option('na', [tag])}; for"
        reading.doubt(
            f"Column {name!r} was read as numbers, since only some values have labels, such as "
            f"{label(code)} = {tag!r}. {'For' if is_censored(tag) else advice} categories, pass "
            f"{option('factors', [name])}; for numbers, {option('numeric', [name])}."
        )
        return column
    names = level_names(labels)
    levels = {code: names.get(code, label(code)) for code in seen}
    return column.map(levels).astype(pd.CategoricalDtype(list(dict.fromkeys(levels.values()))))


def _kept_text(name: str, column: pd.Series, raw: RawTable, reading: Reading) -> pd.Series:
    """Leave text as text where the format could have held a number or a missing value."""
    cells = Cells.of(name, column, replace(reading, factors=(name,), not_na=(*USUAL_MARKS,)))
    wants_dates = reading.dates and name not in reading.factors
    if wants_dates and (dates := _dates(name, cells, raw, reading)) is not None:
        return dates
    if marks := sorted(reading.usual_marks.intersection(cells.text)):
        reading.note(
            f"Column {name!r} has the text {quoted(marks)}, which in this format is not a missing "
            f"value. If it means one, pass {option('na', {name: marks})}."
        )
    return cells.spread([label(value) for value in cells.values]).infer_objects()


def _from_cells(
    name: str, cells: Cells, decimal: str, raw: RawTable, reading: Reading
) -> pd.Series:
    are_levels = name in reading.factors
    if not are_levels and name not in reading.numeric and are_codes(cells.text):
        sample, are_levels = next(cell for cell in cells.text if are_codes([cell])), True
        reading.note(
            f"Column {name!r} has leading zeros ({sample!r}), so it was read as categories; "
            f"{option('numeric', [name])} reads it as numbers."
        )
    if are_levels:
        return _factor(name, cells.spread([label(v) for v in cells.values]), reading, decimal)
    if cells.all_numbers:
        return _numbers(name, cells, decimal, reading)
    if len(cells.text) == len(cells.values):
        if all(cell.upper() in ("TRUE", "FALSE") for cell in cells.text):
            truths = cells.spread([cell.upper() == "TRUE" for cell in cells.text])
            return truths.astype("boolean" if truths.hasnans else bool)
        if (dates := _dates(name, cells, raw, reading)) is not None:
            return dates
    return _text(name, cells, decimal, raw, reading)


def _dates(name: str, cells: Cells, raw: RawTable, reading: Reading) -> pd.Series | None:
    if (dates := parse_dates(name, cells.text, reading)) is None:
        return None
    if not any(":" in cell for cell in cells.text):
        raw.dates.add(name)
    column = pd.Series(dates.take(cells.codes, allow_fill=True, fill_value=pd.NaT))
    return without_marked_dates(name, column, reading)


def _numbers(name: str, cells: Cells, decimal: str, reading: Reading) -> pd.Series:
    if cells.unit:
        reading.note(f"Column {name!r} was read as numbers, without its {cells.unit} sign.")
    if cells.odd_marks:
        reading.note(f"Read {quoted(cells.odd_marks)} in column {name!r} as missing.")
    values = np.array([np.nan if isinstance(v, str) else v for v in cells.values] + [np.nan])
    values[:-1][[isinstance(v, str) for v in cells.values]] = parse_numbers(cells.text, decimal)
    column = pd.Series(values[cells.codes])
    column = without_marked_numbers(name, column, column, decimal, reading)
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
        advice = f"If it marks a missing value, pass {option('na', [stray])}."
        reading.note(
            f"Column {name!r} stays text, since {stray!r} ({raw.place(cells.first_row(stray))}) "
            f"is not a number. {CENSORING_BIAS if is_censored(stray) else advice}"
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
        empty = [level for level in column.cat.categories if not label(level).strip()]
        if column.isin(empty).any():
            reading.note(f"Read the empty level of {name!r} as missing.")
        column = column.cat.remove_categories(empty)
        if name not in reading.numeric:
            return column
        as_text = RawTable([name], [column.astype(object).map(label, na_action="ignore")])
        return typed_columns(as_text, reading)[0]
    if name in reading.factors and column.dtype.kind != "b":
        return _factor(name, column.astype(object).map(label, na_action="ignore"), reading, ".")
    return column


def _factor(name: str, texts: pd.Series, reading: Reading, decimal: str) -> pd.Series:
    levels = list(texts.dropna().unique())
    if decimal in decimal_marks(levels):
        numbers = dict(zip(levels, parse_numbers(levels, decimal), strict=True))
        if reading.marks_of(name):
            texts = without_marked_numbers(name, texts, texts.map(numbers), decimal, reading)
        levels = sorted(texts.dropna().unique(), key=numbers.__getitem__)
    else:
        levels = list(sort_levels(levels))
    return texts.astype(pd.CategoricalDtype(levels))
