"""Read one column of a table, of any dtype, as numbers or levels."""

import datetime
import decimal
import json
import numbers
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, Note, quoted
from pymisaem.numerics.products import look_up
from pymisaem.tables.formula.nodes import backquote
from pymisaem.tables.limits import MAX_LEVELS, check_level_count
from pymisaem.tables.values.doubts import CENSORING_BIAS, check_levels, is_censored, lost_contrasts
from pymisaem.tables.values.frames import name_row
from pymisaem.tables.values.levels import (
    LOGICAL,
    as_number,
    as_number_or_truth,
    label,
    locate,
    sort_levels,
)
from pymisaem.tables.values.times import are_midnights, to_moments
from pymisaem.tables.values.vectors import Vector, logical

TIME_UNITS = {
    "datetime": "seconds since 1970-01-01 UTC",
    "date": "days since 1970-01-01",
    "duration": "days",
}
LEVELLED = ("text", "factor", "ordered")
KINDS = ("number", "logical", *LEVELLED, *TIME_UNITS)
_BLANKS = {"", "na", "nan", "n/a", "<na>"}
_R_INTEGER_NA, _R_INTEGER64_NA = -(2**31), -(2**63)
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
    attrs, series = series.attrs, without_r_missing(series, name, notes)
    with suppress(OverflowError):  # pandas 2, on an integer too large for a float
        series = series.infer_objects() if series.dtype == object else series
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = tuple(dict.fromkeys(map(label, dtype.categories)))
        source = Source("ordered" if dtype.ordered else "factor", levels)
        text = read_levels(series, name)
        notes += check_levels(text.levels[:MAX_LEVELS], name, declared=True)
        if name in attrs.get("contrasts", ()):
            notes.append(Note("contrasts", lost_contrasts(name), (name,), warning=False))
        return source, Vector(text.recode(levels).data, source.kind, levels)
    if dtype.kind in "fiub" and not isinstance(dtype, pd.SparseDtype):
        if dtype.kind == "b":
            return Source("logical", LOGICAL), logical(read_numbers(series, name))
        return Source("number"), read_vector(series, name)
    codes, distinct = _factorize(series, name)
    kind = _kind_of(distinct, name)
    if kind == "datetime" and name in attrs.get("dates", ()) and are_midnights(series):
        kind = "date"  # pandas has no type for days, so read_table lists them
    if kind == "text":
        if all(as_number(label(value)) is None for value in distinct[:MAX_LEVELS]):
            check_level_count(backquote(name), len(distinct))  # early: there may be millions
        text = _as_text(codes, distinct)
        typed = any(isinstance(value, _NUMBER_TYPES) for value in distinct)
        if as_levels or not _holds_numbers(text, typed, series.index, name, notes):
            levels = sort_levels(text.levels)
            notes += check_levels(levels[:MAX_LEVELS], name, declared=as_levels)
            return Source("text", levels), text.recode(levels)
        kind = "number"
    if kind == "logical":
        return Source(kind, LOGICAL), logical(read_numbers(series, name))
    if kind in TIME_UNITS:
        message = f"Column {name!r} is used as a number: {TIME_UNITS[kind]}."
        notes.append(Note("converted", message, (name,), warning=False))
        return Source(kind), Vector(read_times(series, name, kind))
    return Source(kind), Vector(read_numbers(series, name))


def without_r_missing(series: pd.Series, name: str, notes: list[Note]) -> pd.Series:
    """Take for missing what R's NA becomes on its way through rpy2 or reticulate."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "if" and dtype.itemsize >= 4:
        with np.errstate(invalid="ignore"):
            if not (series.to_numpy() <= _R_INTEGER_NA).any():
                return series
    elif dtype.kind not in "ifO" or pd.api.types.infer_dtype(series) == "string":
        return series
    codes, distinct = _factorize(series, name)
    found = [i for i, value in enumerate(distinct) if _is_r_missing(value)]
    if not found:
        return series
    missing = np.isin(codes, found)
    message = (
        f"Column {name!r} holds {label(distinct[found[0]])} in {missing.sum():,} of its rows. "
        "That is how R's NA arrives in Python, so it is taken for missing."
    )
    notes.append(Note("r_missing", message, (name,)))
    if isinstance(dtype, pd.CategoricalDtype):
        return series.cat.remove_categories([distinct[i] for i in found])
    return series.astype("Int64" if dtype.kind == "i" else object).mask(missing)


def _is_r_missing(value: object) -> bool:
    if type(value).__module__.startswith("rpy2"):
        return type(value).__name__.startswith("NA")
    return isinstance(value, numbers.Real) and value in (_R_INTEGER_NA, _R_INTEGER64_NA)


def as_trained(series: pd.Series, name: str, source: Source, *, is_outcome: bool) -> pd.Series:
    """Bring a column of new data to the form that it had in training, or refuse it.

    A labelled column of a file is a factor or numbers by which of its values the file holds.
    """
    is_factor = isinstance(series.dtype, pd.CategoricalDtype)
    if is_factor if source.kind == "number" else source.levels and series.dtype.kind in "iuf":
        stored = series.attrs.get("codes")
        codes = json.loads(stored).get(name, {}) if isinstance(stored, str) else {}
        if not is_factor:
            codes = {code: level for level, code in codes.items() if level in source.levels}
        if codes:
            series = series.astype(object).map(lambda cell: codes.get(cell, cell))
    if source.kind == "number" and not is_outcome and series.dtype.kind in "bO":
        truths = [
            isinstance(cell, bool | np.bool_ | str) and str(cell).upper() in LOGICAL
            for cell in series.tolist()
        ]
        if any(truths):
            position = truths.index(True)
            raise InputError(
                f"Column {name!r} held numbers in training, but {name_row(series.index, position)} "
                f"has the boolean {series.iloc[position]}. Give a number, or NaN if it is unknown. "
                "From R, write NA_real_: a plain NA can arrive as True."
            )
    return series


def read_vector(series: pd.Series, name: str) -> Vector:
    """Read a column of numbers, and remember whether they were stored as integers."""
    integer = series.dtype.kind in "iu" or name in series.attrs.get("integers", ())
    return Vector(read_numbers(series, name), integer=integer)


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
        merges = not typed and len(set(map(as_number, numeric))) < len({n.strip() for n in numeric})
        if merges:
            message += (
                " Some cells differ only in how they are written, as 250.1 and 250.10 do. "
                f"If they are codes, write factor({backquote(name)})."
            )
        notes.append(Note("converted", message, (name,), warning=merges))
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
    advice = "Replace it with a number, or with NaN if it is unknown."
    return InputError(
        f"Column {name!r} should hold numbers, but {row} has {value[:60]!r}. "
        f"{CENSORING_BIAS if is_censored(value) else advice}{hint}"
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
    return to_moments(series).to_numpy() - np.datetime64(0, "s")
