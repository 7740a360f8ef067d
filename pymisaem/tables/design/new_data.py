"""Find a model's columns in the data given for prediction."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted, suggest
from pymisaem.tables.values.frames import is_unnamed, refuse_duplicates, to_frame


def new_frame(
    data: Any, inputs: Sequence[str], outcome: Sequence[str], optional: Collection[str] = ()
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return a frame with the columns `inputs` and `outcome`, and the `optional` ones added."""
    frame = to_frame(_one_row(data, inputs))
    known = set(frame.columns.tolist())
    numbered = isinstance(data, pd.DataFrame) and isinstance(data.columns, pd.RangeIndex)
    if is_unnamed(data) or (numbered and _were_unnamed(inputs)):
        if frame.shape == (len(inputs), 1) and np.asarray(data, dtype=object).ndim == 1:
            frame = frame.T.reset_index(drop=True)
        frame = _by_position(frame, inputs)
        known = set(inputs)
    if absent := [name for name in inputs if name not in known and name not in optional]:
        raise InputError(
            f"The new data has no column {quoted(absent)}, which the model uses."
            f"{suggest(absent[0], known.difference(inputs))} "
            "If its values are unknown, add it filled with NaN."
        )
    if absent := [name for name in outcome if name not in known]:
        raise InputError(
            f"The new data has no column {quoted(absent)}, which holds the outcome."
            f"{suggest(absent[0], known.difference(inputs))} Give a table that includes it."
        )
    refuse_duplicates(frame, among={*inputs, *outcome})
    added = tuple(name for name in inputs if name not in known)
    if added:
        attrs = frame.attrs
        frame = pd.concat([frame, pd.DataFrame(np.nan, frame.index, list(added))], axis=1)
        frame.attrs = attrs
    return frame, added


def _one_row(data: Any, inputs: Sequence[str]) -> Any:
    """Turn a dict of single values, or a Series labelled by column, into a table of one row."""
    if isinstance(data, pd.Series):
        is_row = not set(inputs).isdisjoint(map(str, data.index))
        if len(inputs) == 1 and (str(data.name) == inputs[0] or not is_row):
            return data.to_frame(inputs[0] if data.name is None else data.name)
        return pd.DataFrame(
            [data.tolist()], columns=data.index, index=[data.name or 0], dtype=object
        )
    if isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values())):
        return pd.DataFrame([list(data.values())], columns=list(data), dtype=object)
    return data


def _were_unnamed(inputs: Sequence[str]) -> bool:
    return list(inputs) == [f"X{j + 1}" for j in range(len(inputs))]


def _by_position(frame: pd.DataFrame, inputs: Sequence[str]) -> pd.DataFrame:
    if not inputs:
        return frame
    if frame.shape[1] != len(inputs):
        raise InputError(
            f"The new data has {frame.shape[1]} unnamed columns, but the model uses {len(inputs)}: "
            f"{quoted(inputs)}. Give those, in that order, or a DataFrame with their names."
        )
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(inputs)
    return frame
