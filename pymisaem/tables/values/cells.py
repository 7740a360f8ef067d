"""Read one column of a table, of any dtype, as numbers or levels."""

import datetime
import decimal
import numbers
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, Note, quoted
from pymisaem.numerics.products import look_up
from pymisaem.tables.formula.nodes import backquote
from pymisaem.tables.limits import MAX_LEVELS, check_level_count
from pymisaem.tables.values.frames import name_row
from pymisaem.tables.values.levels import (
    LOGICAL,
    as_number,
    as_number_or_truth,
    label,
    locate,
    sort_levels,
)
from pymisaem.tables.values.vectors import Vector, logical

TIME_UNITS = {
    "datetime": "seconds since 1970-01-01 UTC",
    "date": "days since 1970-01-01",
    "duration": "days",
}
LEVELLED = ("text", "factor", "ordered")
KINDS = ("number", "logical", *LEVELLED, *TIME_UNITS)
_BLANKS = {"", "na", "nan", "n/a", "<na>"}
_MISSING_MARKS = {"", "NA", "NaN", "nan", "<NA>", "?", "."}
_CODE = re.compile(r"-?[0-9]+")
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~=\s]*[-+−]?[0-9.,][0-9.,\s]*%?")
_MOST_CODES = 10
_NUMBER_TYPES = (numbers.Real, decimal.Decimal, np.bool_)


@dataclass(frozen=True)
class Source:
    """How a column was read in training, and so how it is read ever after."""

    kind: str  # one of KINDS
    levels: tuple[str, ...] = ()


def learn_column(
    series: pd.Series, name: str, notes: list[Note], *, as_levels: bool = False
) -> tuple[Source, Vector]:
    """Decide what a training column is, and read it. `as_levels` keeps any text as text."""
    series = series.infer_objects() if series.dtype == object else series
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = tuple(dict.fromkeys(map(label, dtype.categories)))
        source = Source("ordered" if dtype.ordered else "factor", levels)
        return source, Vector(read_levels(series, name).recode(levels).data, source.kind, levels)
    if dtype.kind in "fiub" and not isinstance(dtype, pd.SparseDtype):
        source = Source("logical", LOGICAL) if dtype.kind == "b" else Source("number")
        return source, Vector(read_numbers(series, name), source.kind, source.levels)
    codes, distinct = _factorize(series, name)
    kind = _kind_of(distinct, name)
    if kind == "text":
        if all(as_number(label(value)) is None for value in distinct[:MAX_LEVELS]):
            check_level_count(backquote(name), len(distinct))  # early: there may be millions
        text = _as_text(codes, distinct)
        typed = any(isinstance(value, _NUMBER_TYPES) for value in distinct)
        if as_levels or not _holds_numbers(text, typed, series.index, name, notes):
            levels = sort_levels(text.levels)
            return Source("text", levels), text.recode(levels)
        kind = "number"
    if kind == "logical":
        return Source(kind, LOGICAL), logical(read_numbers(series, name))
    if kind in TIME_UNITS:
        message = f"Column {name!r} is used as a number: {TIME_UNITS[kind]}."
        notes.append(Note("converted", message, (name,), warning=False))
        return Source(kind), Vector(read_times(series, name, kind))
    return Source(kind), Vector(read_numbers(series, name))


def read_numbers(series: pd.Series, name: str) -> np.ndarray:
    """Read a column that must hold finite numbers."""
    dtype = series.dtype
    if dtype.kind not in "fiub":
        values = _parse_numbers(series, name)
    elif isinstance(dtype, np.dtype):
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN; a product makes it quiet
            values = np.multiply(series.to_numpy(), 1.0, dtype=float)
    else:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"Column {name!r} is infinite in {name_row(series.index, int(infinite.argmax()))}. "
            "Correct the value, or set it to NaN if it is unknown."
        )
    return values


def read_levels(series: pd.Series, name: str) -> Vector:
    """Read a column as text, with its levels in order of appearance."""
    return _as_text(*_factorize(series, name))


def _factorize(series: pd.Series, name: str) -> tuple[np.ndarray, list[object]]:
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise _unusable(name, "lists or other containers") from error
    return np.where(codes < 0, np.nan, codes), distinct.tolist()


def _as_text(codes: np.ndarray, distinct: list[object]) -> Vector:
    labels = [label(value) for value in distinct]
    levels = tuple(dict.fromkeys(labels))
    return Vector(look_up(locate(labels, levels), codes), "text", levels)


def _kind_of(distinct: list[object], name: str) -> str:
    types = set(map(type, distinct))
    if any(issubclass(t, complex | np.complexfloating) for t in types):
        raise _unusable(name, "complex numbers")
    for kind, wanted in (
        ("logical", (bool, np.bool_)),
        ("duration", (datetime.timedelta, np.timedelta64)),
        ("number", _NUMBER_TYPES),
        ("datetime", (datetime.datetime, np.datetime64)),
        ("date", (datetime.date,)),
    ):
        if all(issubclass(t, wanted) for t in types):
            return kind if types else "number"
    return "text"


def _holds_numbers(
    text: Vector, typed: bool, index: pd.Index, name: str, notes: list[Note]
) -> bool:
    """Tell measurements stored as text from levels, and refuse a mixture.

    `typed` says that some cells are number objects, so that the column is not just labels.
    """
    filled = [level for level in text.levels if level.strip().lower() not in _BLANKS]
    numeric = {level for level in filled if as_number(level) is not None}
    others = [level for level in filled if level not in numeric]
    blanks = len(filled) < len(text.levels)
    codes = not typed and len(numeric) <= _MOST_CODES and all(map(_CODE.fullmatch, numeric))
    if numeric and not others and (blanks or not codes):
        message = f"Column {name!r} holds numbers as text, and is used as numbers."
        message += " Its blank and NA cells are missing." * blanks
        notes.append(Note("converted", message, (name,), warning=False))
        return True
    nearly = sum(bool(_NEARLY_A_NUMBER.fullmatch(level)) for level in others)
    mostly = 2 * (len(numeric) + nearly) > len(filled)
    if mostly and (not codes or nearly > _MOST_CODES):
        hint = f" If the column is a factor, write factor({backquote(name)})."
        raise _not_a_number(text, others[0], index, name, hint)
    if mostly and numeric:
        message = (
            f"Column {name!r} is text, so it is used as a factor, with the levels "
            f"{quoted(sort_levels(text.levels))}. Convert it if it is a number, or write "
            f"factor({backquote(name)}) to silence this."
        )
        notes.append(Note("text_codes", message, (name,)))
    elif marks := [level for level in text.levels if level.strip() in _MISSING_MARKS]:
        message = (
            f"Column {name!r} has the text {quoted(marks)}, which is used as a level. "
            "Set those cells to NaN if they are missing."
        )
        notes.append(Note("blank_level", message, (name,)))
    return False


def _parse_numbers(series: pd.Series, name: str) -> np.ndarray:
    codes, distinct = _factorize(series, name)
    values = []
    for value in distinct:
        if isinstance(value, _NUMBER_TYPES) and not isinstance(value, np.timedelta64):
            values.append(
                np.inf if type(value) is int and value.bit_length() > 1023 else float(value)
            )
        elif (number := as_number_or_truth(label(value))) is not None:
            values.append(number)
        elif label(value).strip().lower() in _BLANKS:
            values.append(np.nan)
        else:
            raise _not_a_number(_as_text(codes, distinct), label(value), series.index, name)
    return look_up(values, codes)


def _not_a_number(
    text: Vector, value: str, index: pd.Index, name: str, hint: str = ""
) -> InputError:
    row = name_row(index, int(np.argmax(text.data == text.levels.index(value))))
    return InputError(
        f"Column {name!r} should hold numbers, but {row} has {value[:60]!r}. Replace it with a "
        f"number, or with NaN if it is unknown.{hint}"
    )


def _unusable(name: str, content: str) -> InputError:
    return InputError(
        f"Column {name!r} holds {content}. Convert it to real numbers or text, or leave it out."
    )


def read_times(series: pd.Series, name: str, kind: str) -> np.ndarray:
    """Read a column in the unit of `kind`, whatever its own resolution. ISO 8601 text will do."""
    if series.isna().all():
        return np.full(len(series), np.nan)
    try:
        elapsed = _elapsed(series, kind)
    except (TypeError, ValueError, OverflowError) as error:
        example = "3 days" if kind == "duration" else "2024-12-31"
        raise InputError(
            f"Column {name!r} should hold a {kind} in each row, such as {example!r}: "
            f"{str(error).splitlines()[0]}"
        ) from error
    unit = np.timedelta64(1, "s" if kind == "datetime" else "D")
    # Whole units and their fraction apart, so that the digits do not depend on the resolution.
    with np.errstate(invalid="ignore"):
        whole, rest = np.divmod(elapsed, unit)
    return whole + rest / unit


def _elapsed(series: pd.Series, kind: str) -> np.ndarray:
    if not isinstance(series.dtype, np.dtype | pd.DatetimeTZDtype):
        series = series.astype(object)
    if pd.api.types.infer_dtype(series).startswith(("integer", "floating", "mixed-int", "boolean")):
        raise TypeError("plain numbers have no unit.")
    if kind == "duration":
        return pd.to_timedelta(series).to_numpy()
    moments = pd.to_datetime(series, utc=True, format="ISO8601").dt.tz_localize(None)
    return moments.to_numpy() - np.datetime64(0, "s")
