"""The user's own marks for missing: whose they are, what they match, and what they erased."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import quoted, suggest
from pymisaem.tables.readers.context import IfPresent, Reading, Typed, counted, option
from pymisaem.tables.readers.numbers import decimal_marks, parse_numbers
from pymisaem.tables.values.doubts import CENSORING_BIAS, is_censored
from pymisaem.tables.values.levels import label
from pymisaem.tables.values.times import to_moments


def with_typed_marks_placed(reading: Reading, names: list[str]) -> Reading:
    """Give ``bmi=99`` from the command line to its column; with no such column it is one mark."""
    everywhere, by_column = [], dict(reading.na_by_column)
    for mark in reading.na:
        splits = mark.splits() if isinstance(mark, Typed) else []
        if found := [(name, own) for name, own in splits if name in names]:
            name, own = found[-1]
            by_column[name] = (*by_column.get(name, ()), own)
        else:
            everywhere.append(mark)
    return replace(reading, na=tuple(everywhere), na_by_column=by_column)


def without_marks(
    name: str, column: pd.Series, labels: Mapping[Any, str], reading: Reading
) -> pd.Series:
    """Erase the cells whose text, value label, number or date is a mark."""
    if not (marks := reading.marks_of(name)):
        return column
    for code, tag in labels.items():
        if tag.strip() in marks:
            column = _erase(name, column, column.isin([code]), tag.strip(), reading)
    if column.dtype.kind in "iuf":
        return without_marked_numbers(name, column, column, reading.decimal or ".", reading)
    if column.dtype.kind == "M":
        return without_marked_dates(name, column, reading)
    codes, distinct = pd.factorize(column)
    texts = np.array([label(value).strip() for value in distinct] + [None], dtype=object)
    for mark in marks:
        column = _erase(name, column, (texts == mark)[codes], mark, reading)
    # The numbers among a sheet's text, or a factor's levels.
    numbers = np.array([v if type(v) in (int, float) else np.nan for v in distinct] + [np.nan])
    column = without_marked_numbers(name, column, numbers[codes], reading.decimal or ".", reading)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        gone = levels.isin(distinct) & ~levels.isin(column.dropna().unique())
        gone |= np.array([label(level).strip() in marks for level in levels], dtype=bool)
        return column.cat.remove_categories(levels[gone])
    return column.astype("boolean") if distinct.dtype.kind == "b" and column.hasnans else column


def without_marked_numbers(
    name: str, column: pd.Series, numbers: Any, decimal: str, reading: Reading
) -> pd.Series:
    """Erase the cells of `column` whose `numbers` are marks, so that -99 also matches -99.0."""
    for mark in reading.marks_of(name):
        if signs := decimal_marks([mark]):
            number = parse_numbers([mark], decimal if decimal in signs else signs)[0]
            values = pd.Series(numbers)
            column = _erase(name, column, values.isin(_as_stored(number, values)), mark, reading)
    return column


def without_marked_dates(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    """Erase the dates that a mark such as 9999-12-31 names."""
    for mark in reading.marks_of(name):
        if mark[4:5] == "-" and mark[:4].isdigit():
            try:
                moment = to_moments([mark]).to_numpy("datetime64[us]")[0]
            except ValueError:
                continue
            local = column.dt.tz_localize(None).to_numpy("datetime64[us]")
            column = _erase(name, column, local == moment, mark, reading)
    return column


def _as_stored(number: float, values: pd.Series) -> list[float]:
    """Return the number, and what Stata's floats and SAS's short numbers make of it."""
    with np.errstate(over="ignore"):
        single = float(np.float32(number))
        if not number.is_integer():
            bits = np.float64(number).view(np.uint64)
            cuts = np.array([8, 16, 24, 32, 40], dtype=np.uint64)
            short = (bits >> cuts << cuts).view(np.float64)
            return [number, single, *(x for x in short.tolist() if not x.is_integer())]
        if single == number or values.dtype.kind != "f":
            return [number]
        # 99999999 becomes 1e8, which in a column of doubles or of counts is another number.
        known = values.dropna().to_numpy(dtype=float)
        is_single = (known == known.astype(np.float32)).all() and (known != known.round()).any()
    return [number, single] if is_single or values.dtype.itemsize == 4 else [number]


def _erase(name: str, column: pd.Series, where: Any, mark: str, reading: Reading) -> pd.Series:
    if not np.any(where):
        return column
    where = np.asarray(where, dtype=bool) & column.notna().to_numpy()
    if where.any():
        counts = reading.erased.setdefault(mark, {})
        counts[name] = counts.get(name, 0) + int(where.sum())
    return column.mask(where)


def report_marks(reading: Reading, names: list[str]) -> None:
    """Say what each mark erased, and warn of one that erased nothing or a censored value."""
    for mark, counts in reading.erased.items():
        if not mark:
            continue
        places = ", ".join(f"{counted(n, 'cell')} of {name!r}" for name, n in counts.items())
        message = f"The mark {mark!r} made {places} missing."
        if is_censored(mark):
            reading.doubt(f"{message} {CENSORING_BIAS}")
        elif len(counts) > 1 and mark in reading.na and decimal_marks([mark]):
            own = option("na", {next(iter(counts)): [mark]})
            reading.note(f"{message} If it is a real value in some, name the others, as in {own}.")
        else:
            reading.note(message)
    asked: list[tuple[str | None, str]] = [(None, mark) for mark in reading.na]
    asked += [(name, mark) for name, marks in reading.na_by_column.items() for mark in marks]
    for name, mark in asked:
        counts = reading.erased.get(mark, {})
        if not mark or isinstance(mark, IfPresent) or (counts if name is None else name in counts):
            continue
        place, hint = "" if name is None else f" of {name!r}", " Check its spelling."
        if isinstance(mark, Typed) and mark.splits():
            column = mark.splits()[0][0]
            hint = f" There is no column {quoted([column])}.{suggest(column, names)}"
        reading.doubt(f"The mark {mark!r} matches no cell{place}.{hint}")


def recorded_marks(reading: Reading) -> dict[str, Any]:
    """Return the marks as plain values, for a model to keep."""
    marks: dict[str, Any] = {"na": [*map(str, reading.na)], "not_na": [*map(str, reading.not_na)]}
    if by_column := {str(k): [*map(str, v)] for k, v in reading.na_by_column.items() if v}:
        marks["by_column"] = by_column
    return marks if any(marks.values()) else {}
