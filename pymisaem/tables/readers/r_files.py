"""R's .rds and .RData files.

The rdata package parses the file, and only the chosen table is converted, here. Its own converter
would fail on whatever else a workspace holds, and lose columns that share a name.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import import_extra, quoted, suggest
from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.readers.labelled import with_labels

_ATOMIC = ("LGL", "INT", "REAL", "STR")
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # flags on a string


class _Object:
    """One parsed R object."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node = node.referenced_object if node.info.type.name == "REF" else node
        self.encoding = encoding
        self.type = self.node.info.type.name

    def pairs(self) -> Iterator[tuple[str, _Object]]:
        """Walk a pairlist, such as a workspace or a set of attributes."""
        cell = self.node
        while cell.info.type.name == "LIST":
            symbol = _Object(cell.tag, self.encoding).node.value
            yield self._string(symbol) or "", _Object(cell.value[0], self.encoding)
            cell = cell.value[1]

    def attribute(self, name: str) -> _Object | None:
        if self.node.attributes is None:
            return None
        return dict(_Object(self.node.attributes, self.encoding).pairs()).get(name)

    def listed(self, attribute: str) -> list[Any]:
        found = self.attribute(attribute)
        return found.vector().tolist() if found and found.type in _ATOMIC else []

    def items(self) -> list[_Object]:
        return [_Object(node, self.encoding) for node in self.node.value]

    def vector(self) -> pd.Series:
        """Convert an atomic vector, ignoring its class."""
        if self.type == "STR":
            return pd.Series([self._string(node) for node in self.node.value], dtype=object)
        values, missing = np.ma.getdata(self.node.value), np.ma.getmaskarray(self.node.value)
        if self.type == "LGL":
            truths = pd.Series(values.astype(bool))
            return truths.astype("boolean").mask(missing) if missing.any() else truths
        if self.type == "REAL":
            # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
            return pd.Series(np.where(np.isnan(values), np.nan, values))
        return pd.Series(values.astype("int64")).mask(missing)

    def is_table(self) -> bool:
        is_matrix = self.type in _ATOMIC and len(self.listed("dim")) == 2
        return is_matrix or (self.type == "VEC" and "data.frame" in self.listed("class"))

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        flags = node.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return str(node.value.decode(encoding))
        except UnicodeDecodeError:
            return str(node.value.decode("latin-1"))


def read_r(content: bytes, reading: Reading) -> RawTable:
    """Read the data frame or matrix that an R file holds."""
    parser = import_extra("rdata.parser", "files", "Reading R files")
    is_workspace = content.startswith(b"RD")
    with warnings.catch_warnings(action="ignore"):
        parsed = parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    top = _Object(parsed.object, reading.encoding or parsed.extra.encoding or "utf-8")
    table = _choose(_tables(top, is_workspace), reading)
    if table.type == "VEC":
        named = zip(table.listed("names"), table.items(), strict=True)
        columns = [pair for name, item in named for pair in _columns(name or "", item, reading)]
        labels = table.listed("row.names")
    else:
        columns, labels = list(_columns("", table, reading)), _dimnames(table, 0)
    index = pd.Index(labels) if labels and not pd.isna(labels[0]) else None
    return RawTable([name for name, _ in columns], [column for _, column in columns], index=index)


def _tables(top: _Object, is_workspace: bool) -> dict[str, _Object]:
    if top.is_table():
        return {"": top}
    if is_workspace:
        objects = list(top.pairs())
    else:
        objects = (
            list(zip(top.listed("names"), top.items(), strict=False)) if top.type == "VEC" else []
        )
    return {name: item for name, item in objects if item.is_table()}


def _choose(tables: dict[str, _Object], reading: Reading) -> _Object:
    if not tables:
        raise reading.error("it holds no data frame. In R, save one with saveRDS(data, file).")
    if reading.object in tables or "" in tables:
        return tables.get(reading.object or "") or tables[""]
    if reading.object is not None:
        raise reading.error(
            f"it has no table {reading.object!r}.{suggest(reading.object, tables)} "
            f"It holds {quoted(tables)}."
        )
    name = next(iter(tables))
    if len(tables) > 1:
        raise reading.error(
            f"it holds {len(tables)} tables: {quoted(tables)}. "
            f"Choose one, as in {option('object', name)}."
        )
    reading.note(f"Read the object {name!r}.")
    return tables[name]


def _dimnames(matrix: _Object, axis: int) -> list[str]:
    both = matrix.attribute("dimnames")
    names = both.items()[axis] if both else None
    return names.vector().tolist() if names and names.type == "STR" else []


def _columns(name: str, item: _Object, reading: Reading) -> Iterator[tuple[str, pd.Series]]:
    """Convert one column, or each column of a matrix, named as R prints it."""
    if item.type not in _ATOMIC:
        reading.doubt(f"Column {name!r} was left out: it holds lists, not one value a row.")
        return
    values, shape = _classed(name, item, reading), item.listed("dim")
    if len(shape) != 2 or (name and shape[1] == 1):
        yield name, values
        return
    rows, count = shape
    for j, label in enumerate(_dimnames(item, 1) or range(1, count + 1)):
        full = f"{name}.{label}" if name else label if isinstance(label, str) else f"V{label}"
        yield full, values.iloc[j * rows : (j + 1) * rows].reset_index(drop=True)


def _classed(name: str, item: _Object, reading: Reading) -> pd.Series:
    classes, values = item.listed("class"), item.vector()
    if "factor" in classes:
        levels = item.listed("levels")
        known = [level for level in levels if level is not None]
        dtype = pd.CategoricalDtype(known, ordered="ordered" in classes)
        return values.map(dict(enumerate(levels, 1))).astype(dtype)
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(values, unit="D" if "Date" in classes else "s")
    if "integer64" in classes:
        whole = pd.Series(np.asarray(item.node.value, dtype=float).view("int64"))
        return whole.mask(whole == np.iinfo("int64").min)
    if "haven_labelled" in classes:
        values = values.mask(values.isin(item.listed("na_values")))
        if span := item.listed("na_range"):
            values = values.mask(values.between(*span))
        codes = item.attribute("labels")
        labels = dict(zip(codes.vector(), codes.listed("names"), strict=True)) if codes else {}
        return with_labels(name, values, labels, reading)
    return values
