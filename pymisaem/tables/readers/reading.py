"""The public entry to the readers."""

import json
import numbers
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted, suggest, warn_of
from pymisaem.tables.readers.columns import level_names, typed_columns
from pymisaem.tables.readers.context import IfPresent, RawTable, Reading, Typed, option
from pymisaem.tables.readers.formats import read_raw
from pymisaem.tables.readers.marks import recorded_marks, report_marks, with_typed_marks_placed

Names = str | Iterable[str]
Marks = str | float | Iterable[str | float]

# What pandas and readr call an unnamed first column when they read it and save it again.
_SAVED_INDEX = {"Unnamed: 0", "...1", "row.names", "rownames", "__index_level_0__"}


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    object: str | None = None,
    na: Marks | Mapping[str, Marks] | Iterable[str | float | Mapping[str, Marks]] = (),
    not_na: Names = (),
    factors: Names = (),
    numeric: Names = (),
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    skip: int | None = None,
    header: bool = True,
    drop_lines: int | Iterable[int] = (),
    fill: bool = False,
    keep_blank: bool = False,
    row_names: str | bool | None = None,
) -> pd.DataFrame:
    """Read a text, spreadsheet, Parquet, R, SPSS, Stata or SAS file.

    The format and the way it was saved are recognised from the content. What the file leaves
    ambiguous raises an `InputError` that names the option that settles it.

    Parameters
    ----------
    path : path or open file
        The file, which may be compressed with gzip, bzip2 or xz.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position counted from 1.
    object : str, optional
        The table to take from an R file that holds several.
    na : str, number, dict, or list of them
        More marks for a missing value, such as ``-99`` or ``"unknown"``. A dict such as
        ``{"bmi": [99]}`` gives marks to the columns that it names.
    not_na : str or list of str
        Usual marks that are real values in this file, such as ``"NA"`` for North America.
    factors : str or list of str
        Columns to read as categories, even if they look like numbers.
    numeric : str or list of str
        Columns to read as numbers, even if they have leading zeros or value labels.
    encoding : str, optional
        By default the byte-order mark decides, then UTF-8 is tried, then cp1252.
    sep : str, optional
        The character between cells, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    dates : {"dmy", "mdy"}, optional
        The order of dates such as 01/02/2024.
    skip : int, optional
        The number of lines above the column names.
    header : bool
        False if the file has no column names; they become V1, V2, and so on.
    drop_lines : int or list of int
        Lines to leave out, counted from 1, such as a row of units or of totals.
    fill : bool
        Accept short rows, and read their last cells as missing.
    keep_blank : bool
        Keep rows whose cells are all empty, as rows with nothing observed.
    row_names : str or bool, optional
        The column that labels the rows; True for the first column, False for none.
        By default it is the first column if that has no name.

    Returns
    -------
    pandas.DataFrame
        ``attrs["reading"]`` lists the decisions that were made, in words.
        ``attrs["labels"]`` maps columns to their variable labels, if the file has any.
    """
    is_path = isinstance(path, str | os.PathLike)
    everywhere, by_column = _marks(na)
    reading = Reading(
        name=str(path if is_path else getattr(path, "name", "the file")),
        path=Path(path).expanduser() if isinstance(path, str | os.PathLike) else None,
        sheet=sheet,
        object=object,
        na=everywhere,
        na_by_column=by_column,
        not_na=_names(not_na),
        factors=_names(factors),
        numeric=_names(numeric),
        encoding=encoding,
        sep=_separator(sep),
        decimal=_one_of("decimal", decimal, (".", ",")),
        dates=_one_of("dates", dates, ("dmy", "mdy")),
        skip=None if skip is None else _whole("skip", skip, least=0),
        header=_one_of("header", header, (True, False)),
        drop_lines=frozenset(_whole("drop_lines", line, least=1) for line in _listed(drop_lines)),
        fill=fill,
        keep_blank=keep_blank,
        row_names=row_names,
    )
    return _read(path, reading)


def _read(source: Any, reading: Reading) -> pd.DataFrame:
    raw = read_raw(source, reading)
    _take_row_names(raw, reading)
    reading = with_typed_marks_placed(reading, raw.names)
    _check_names(raw, reading, [*reading.factors, *reading.numeric, *reading.na_by_column])
    table = pd.DataFrame(dict(zip(raw.names, typed_columns(raw, reading), strict=True)), copy=False)
    if table.empty:
        raise reading.error("it has no rows of data. Check that it was saved completely.")
    if raw.index is not None:
        table.index = raw.index
    report_marks(reading, raw.names)
    labels = {name: text for name in raw.names if (text := (raw.labels.get(name) or "").strip())}
    extras = {
        "missing_marks": recorded_marks(reading),
        "labels": labels,
        "dates": [name for name in raw.names if name in raw.dates],
        "integers": [
            name for name in raw.names if name in raw.integers and _hides_type(table[name])
        ],
        "contrasts": raw.contrasts,
        "codes": _codes(raw),
    }
    table.attrs["reading"] = [note.message for note in reading.notes]
    table.attrs.update({key: value for key, value in extras.items() if value})
    warn_of(reading.notes)
    return table


def _hides_type(column: pd.Series) -> bool:
    """Tell whether missing values made floats of integers that R writes unlike its doubles."""
    if column.dtype.kind != "f" or not column.hasnans:
        return False
    sizes = np.abs(column.to_numpy())
    sizes = sizes[sizes >= 1e5]
    return bool((sizes < 2**31).all() and (sizes % 1e5 == 0).any() and not (column % 1 > 0).any())


def _codes(raw: RawTable) -> str:
    """List the code of each value label, as JSON: pandas copies `attrs` deeply at every step."""
    codes = {
        name: pairs
        for name, labels in raw.value_labels.items()
        if (pairs := {t: c for c, t in level_names(labels).items() if isinstance(c, int | float)})
    }
    return json.dumps(codes) if codes else ""


def _marks(na: Any) -> tuple[tuple[str, ...], dict[str, tuple[str, ...]]]:
    """Return the marks for every column, and those for one."""

    def text(mark: Any) -> str:
        if isinstance(mark, Iterable) and not isinstance(mark, str):
            raise InputError(f"A mark in na must be text or a number, not {mark!r}.")
        keep = type(mark) if isinstance(mark, IfPresent | Typed) else str
        return keep(str(mark).strip())

    items = [na] if isinstance(na, Mapping) else _listed(na)
    by_column: dict[str, tuple[str, ...]] = {}
    for item in items:
        for key, marks in item.items() if isinstance(item, Mapping) else ():
            (name,) = _names([key])
            by_column[name] = (*by_column.get(name, ()), *map(text, _listed(marks)))
    return tuple(text(item) for item in items if not isinstance(item, Mapping)), by_column


def _take_row_names(raw: RawTable, reading: Reading) -> None:
    position = _row_names_position(raw, reading)
    if position is not None:
        name, labels = raw.names.pop(position), raw.columns.pop(position)
        plain_integers = labels.astype(str).str.fullmatch(r"(0|[1-9]\d{0,14})(\.0)?").all()
        labels = pd.to_numeric(labels).astype("int64") if plain_integers else labels.astype(str)
        raw.index = pd.Index(labels.to_numpy(), name=name if reading.row_names else None)
        if not reading.row_names:
            reading.note(
                "The first column holds row names, and is not a covariate; "
                f"{option('row_names', False)} keeps it."
            )
    for position, name in enumerate(raw.names):
        if not name:
            raw.names[position] = f"V{position + 1}"
            reading.doubt(f"Column {position + 1} has no name; it is called 'V{position + 1}'.")


def _row_names_position(raw: RawTable, reading: Reading) -> int | None:
    if isinstance(reading.row_names, str):
        _check_names(raw, reading, [reading.row_names])
        return raw.names.index(reading.row_names)
    if reading.row_names is not None or len(raw.names) < 2:
        return 0 if reading.row_names else None
    name, first = raw.names[0], raw.columns[0]
    if name == "index" and len(first) > 2:
        counts_from_zero = pd.to_numeric(first, errors="coerce") == np.arange(len(first))
        return 0 if counts_from_zero.all() else None
    return 0 if not name or name in _SAVED_INDEX else None


def _check_names(raw: RawTable, reading: Reading, wanted: list[str]) -> None:
    repeated = [name for name, count in Counter(raw.names).items() if name and count > 1]
    if repeated:
        raise reading.error(
            f"more than one column is called {quoted(repeated)}. Rename them; or, if the file "
            f"has no column names, pass {option('header', False)}."
        )
    for name in wanted:
        if name not in raw.names and not isinstance(name, IfPresent):
            raise reading.error(
                f"it has no column {name!r}.{suggest(name, raw.names)} "
                f"Its columns are {quoted(raw.names)}."
            )
    if both := set(reading.factors) & set(reading.numeric):
        raise InputError(f"{quoted(sorted(both))} cannot be both a factor and numeric.")


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _names(value: Any) -> tuple[str, ...]:
    return tuple(name if isinstance(name, str) else str(name) for name in _listed(value))


def _one_of(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    if value not in allowed and (value is not None or name == "header"):
        raise InputError(f"{name} must be {allowed[0]!r} or {allowed[1]!r}, not {value!r}.")
    return value


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Real) or value % 1 or value < least:
        raise InputError(f"{name} takes whole numbers from {least} up, not {value!r}.")
    return int(float(value))


def _separator(sep: str | None) -> str | None:
    if sep is None:
        return None
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(sep), str(sep))
    if len(character) != 1 or character in '"\r\n':
        raise InputError(f"sep must be one character, 'tab' or 'space', not {sep!r}.")
    return character
