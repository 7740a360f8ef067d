"""Dates, times and durations as numbers, on R's scales."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pymisaem.errors import InputError

TIME_UNITS = {
    "datetime": "seconds since 1970-01-01 UTC",
    "date": "days since 1970-01-01",
    "duration": "days",
}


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
