"""Turn whatever holds the user's table into a DataFrame with text labels."""

from collections.abc import Collection, Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted, suggest


def as_frame(data: Any) -> pd.DataFrame:
    """Return `data` as a DataFrame whose column labels are distinct strings.

    Parameters
    ----------
    data : DataFrame, polars or Arrow table, dict of columns, list of dicts, or array
        Masked cells become missing. Unnamed columns are called X1, X2, ...

    Returns
    -------
    DataFrame
        It may be `data` itself or share its memory, so it must not be changed.
    """
    frame = to_frame(data)
    refuse_duplicates(frame)
    return frame


def to_frame(data: Any) -> pd.DataFrame:
    """Do what `as_frame` does, but let labels repeat."""
    try:
        frame = _convert(data)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot make a table of this {type(data).__name__} ({error}). "
            "Give a DataFrame, or columns of equal length."
        ) from error
    labels = frame.columns.tolist()
    if all(type(label) is str for label in labels):
        return frame
    frame = frame.copy(deep=False)
    frame.columns = pd.Index([str(label) for label in labels])
    return frame


def is_unnamed(data: Any) -> bool:
    """Tell whether `data` is an array or list, whose columns have only positions."""
    if isinstance(data, list | tuple):
        return not (data and isinstance(data[0], Mapping))
    if isinstance(data, np.ndarray):
        return data.dtype.names is None
    named = isinstance(data, pd.Series | Mapping) or hasattr(data, "columns")
    return not named and (hasattr(data, "__array__") or isinstance(data, range))


def refuse_duplicates(frame: pd.DataFrame, among: Collection[str] | None = None) -> None:
    """Raise if two columns share a name (one of `among`, if that is given)."""
    if frame.columns.is_unique:
        return
    repeated = frame.columns[frame.columns.duplicated()].unique()
    if names := [name for name in repeated if among is None or name in among]:
        raise InputError(f"More than one column is named {quoted(names)}. Rename or drop one.")


def require_columns(names: Iterable[str], known: Collection[str], user: str) -> None:
    """Raise for the first of `names` that is not `known`, with the nearest match."""
    for name in names:
        if name not in known:
            raise InputError(
                f"The table has no column {name!r}, which {user} names.{suggest(name, known)} "
                f"Its columns are {quoted(known)}."
            )


def name_row(index: pd.Index, position: int) -> str:
    """Name a row for a message: counted from 1, and by its label."""
    return f"row {position + 1} (index {index[position : position + 1].tolist()[0]!r})"


def as_series(values: Any, what: str) -> pd.Series:
    """Return one value a row as a Series; a table of one column will do."""
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values) and not hasattr(values, "columns"):
        return pd.Series(_from_polars(values), name=values.name or None)
    if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.Series(values)
    if values is None or np.isscalar(values):
        raise InputError(f"{what} must have one value for each row, not be {values!r}.")
    frame = to_frame(values)
    if frame.shape[1] != 1:
        raise InputError(f"{what} must have one value for each row, not {frame.shape[1]}.")
    return frame.iloc[:, 0].rename(None) if is_unnamed(values) else frame.iloc[:, 0]


def beside(values: Any, frame: pd.DataFrame, what: str, *, indexed: bool) -> pd.Series:
    """Return `values` as a Series whose rows are, position by position, those of `frame`."""
    series = as_series(values, what)
    if len(series) != len(frame):
        raise InputError(
            f"{what} has {len(series)} values but the table has {len(frame)} rows. "
            "Give one value for each row."
        )
    labelled = indexed and isinstance(values, pd.Series | pd.DataFrame)
    if labelled and not series.index.equals(frame.index):
        raise InputError(
            f"{what} has a different index from the table, so their rows may not match. "
            "Use .reindex(table.index) to match by label, or .to_numpy() to match by position."
        )
    return series


def _convert(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("X1" if data.name is None else data.name)
    if isinstance(data, str | PathLike):
        raise InputError("The data must be a table, not text. Read a file with read_table(path).")
    if _is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        columns = data.get_columns() if hasattr(data, "get_columns") else [data]
        return pd.DataFrame({c.name or "X1": _from_polars(c) for c in columns}, copy=False)
    if hasattr(data, "to_pandas"):
        return _convert(data.to_pandas())
    if hasattr(data, "toarray"):
        raise InputError("Sparse matrices are not supported. Convert with .toarray().")
    if isinstance(data, Mapping):
        return pd.DataFrame({name: _unmask(column) for name, column in data.items()})
    if is_unnamed(data):
        return _from_array(data)
    if isinstance(data, np.ndarray):
        return _convert({name: data[name] for name in data.dtype.names or ()})
    if isinstance(data, list | tuple):
        return pd.DataFrame(list(data))
    raise InputError(
        f"The data must be a DataFrame, a dict of columns or an array, not {type(data).__name__}."
    )


def _from_array(data: Any) -> pd.DataFrame:
    # NumPy would turn a list that mixes numbers and text into text, NaN included.
    listed = isinstance(data, list | tuple)
    array = np.array(data, dtype=object) if listed else np.asarray(_unmask(data))
    if array.ndim not in (1, 2):
        raise InputError(f"The data must have rows and columns, not {array.ndim} dimensions.")
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=[f"X{j + 1}" for j in range(array.shape[1])], copy=False)


def _unmask(values: Any) -> Any:
    if _is_polars(values):
        return _from_polars(values)
    if not isinstance(values, np.ma.MaskedArray):
        return values
    plain = values.data.astype(float if values.dtype.kind in "fiu" else object)
    plain[np.ma.getmaskarray(values)] = np.nan
    return plain


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def _from_polars(column: Any) -> Any:
    """Convert one column without pyarrow, which polars' own conversion needs."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if kind.startswith(("Float", "Int", "UInt", "Datetime", "Duration")) and "128" not in kind:
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object)
