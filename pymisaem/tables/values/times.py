"""Dates and times as `datetime64`, in any year up to 9999."""

from typing import Any

import numpy as np
import pandas as pd


def to_moments(values: Any, style: str = "ISO8601") -> pd.Series:
    """Convert dates, times or their text to UTC with no zone; raise ValueError if one is none."""
    series = pd.Series(values)
    try:
        return pd.to_datetime(series, utc=True, format=style).dt.tz_localize(None)
    except pd.errors.OutOfBoundsDatetime:
        pass
    # pandas 2 converts a column to nanoseconds, which end in 2262, but one value to any unit.
    near = pd.to_datetime(series, utc=True, format=style, errors="coerce").dt.tz_localize(None)
    moments = near.to_numpy().astype("datetime64[us]")
    far = (near.isna() & series.notna()).to_numpy()
    codes, distinct = pd.factorize(series[far])
    moments[far] = np.array([_far(value, style) for value in distinct], "datetime64[us]")[codes]
    return pd.Series(moments, index=series.index)


def _far(value: Any, style: str) -> np.datetime64:
    try:
        return pd.to_datetime([value], utc=True, format=style).to_numpy("datetime64[us]")[0]
    except pd.errors.OutOfBoundsDatetime:
        return pd.Timestamp(value).to_datetime64()


def are_midnights(moments: pd.Series) -> bool:
    """Tell whether a column of `datetime64` with no zone holds whole days only."""
    if not (isinstance(moments.dtype, np.dtype) and moments.dtype.kind == "M"):
        return False
    known = moments.dropna().to_numpy()
    return bool((known == known.astype("datetime64[D]")).all())
