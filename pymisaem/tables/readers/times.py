"""Dates and times, from text and from the counts that statistical packages store."""

import re

import numpy as np
import pandas as pd

from pymisaem.tables.readers.context import Reading, counted, option
from pymisaem.tables.values.times import to_moments

DAY = 86400.0
_FIRST, _END = np.array(["0001-01-01", "10000-01-01"], "datetime64[s]").astype(float)


def from_counts(
    name: str, counts: pd.Series, unit: float, origin: str, reading: Reading
) -> pd.Series:
    """Convert a column that counts steps of `unit` seconds since `origin`."""
    seconds = counts.to_numpy(dtype=float, na_value=np.nan) * unit
    seconds += np.datetime64(origin, "s").astype(float)
    known = (seconds >= _FIRST) & (seconds < _END)
    if (impossible := ~known & ~np.isnan(seconds)).any():
        reading.doubt(
            f"Column {name!r} has {counted(int(impossible.sum()), 'date')} outside the years 1 to "
            f"9999, first in row {impossible.argmax() + 1}, read as missing. Correct the file."
        )
    whole, fraction = np.divmod(np.where(known, seconds, 0), 1)
    micro = whole.astype("int64") * 10**6 + np.round(fraction * 1e6).astype("int64")
    return pd.Series(np.where(known, micro.view("datetime64[us]"), np.datetime64("NaT", "us")))


def note_seconds(name: str, reading: Reading) -> None:
    """Say that a column of durations or times of day has become numbers."""
    reading.note(f"Column {name!r} holds durations or times of day, and was read as seconds.")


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
        return pd.DatetimeIndex(to_moments(texts, style))
    except ValueError:
        return None
