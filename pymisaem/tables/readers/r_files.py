"""R's .rds and .RData files.

The rdata package parses the file, and only the chosen table is converted, here. Its own converter
would fail on whatever else a workspace holds, and lose columns that share a name.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import quoted, suggest
from pymisaem.tables.design.columns import polynomial_contrasts
from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.readers.r_parser import parse_r
from pymisaem.tables.readers.times import DAY, from_counts
from pymisaem.tables.values.doubts import lost_contrasts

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
    parsed, is_workspace = parse_r(content, reading), content.startswith(b"RD")
    top = _Object(parsed.object, reading.encoding or parsed.extra.encoding or "utf-8")
    table = _choose(_tables(top, is_workspace), reading)
    raw = RawTable([], [], typed=True)
    if table.type == "VEC":
        for name, item in zip(table.listed("names"), table.items(), strict=True):
            _add_columns(name or "", item, raw, reading)
        labels = table.listed("row.names")
    else:
        _add_columns("", table, raw, reading)
        labels = _dimnames(table, 0)
    raw.index = pd.Index(labels) if labels and not pd.isna(labels[0]) else None
    return raw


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


def _add_columns(name: str, item: _Object, raw: RawTable, reading: Reading) -> None:
    """Convert one column, or each column of a matrix, named as R prints it."""
    if item.type not in _ATOMIC:
        reading.left_out(name)
        return
    values, shape = _classed(name, item, raw, reading), item.listed("dim")
    if len(shape) != 2 or (name and shape[1] == 1):
        raw.names.append(name)
        raw.columns.append(values)
        raw.integers.update([name] if item.type == "INT" else [])
        if len(described := item.listed("label")) == 1 and isinstance(described[0], str):
            raw.labels[name] = described[0]
        return
    rows, count = shape
    for j, label in enumerate(_dimnames(item, 1) or range(1, count + 1)):
        raw.names.append(
            f"{name}.{label}" if name else label if isinstance(label, str) else f"V{label}"
        )
        raw.columns.append(values.iloc[j * rows : (j + 1) * rows].reset_index(drop=True))


def _classed(name: str, item: _Object, raw: RawTable, reading: Reading) -> pd.Series:
    classes, values = item.listed("class"), item.vector()
    if "factor" in classes:
        if _has_own_contrasts(item):
            raw.contrasts.append(name)
            reading.doubt(lost_contrasts(name))
        levels = item.listed("levels")
        if None in levels:
            levels[levels.index(None)] = level = "<NA>" if "NA" in levels else "NA"
            reading.note(f"Column {name!r} has NA as a level, as in R. It is called {level!r}.")
        dtype = pd.CategoricalDtype(list(dict.fromkeys(levels)), ordered="ordered" in classes)
        return values.map(dict(enumerate(levels, 1))).astype(dtype)
    if "Date" in classes or "POSIXct" in classes:
        raw.dates.update([name] if "Date" in classes else [])
        return from_counts(name, values, DAY if "Date" in classes else 1, "1970-01-01", reading)
    if "integer64" in classes:
        whole = pd.Series(np.asarray(item.node.value, dtype=float).view("int64"))
        return whole.mask(whole == np.iinfo("int64").min)
    if "haven_labelled" in classes or "labelled" in classes:
        values = values.mask(values.isin(item.listed("na_values")))
        if span := item.listed("na_range"):
            values = values.mask(values.between(*span))
        if codes := item.attribute("labels"):
            pairs = zip(item.listed("labels"), codes.listed("names"), strict=False)
            raw.value_labels[name] = {code: tag or "" for code, tag in pairs if not pd.isna(code)}
    return values


def _has_own_contrasts(factor: _Object) -> bool:
    """Tell whether a factor carries contrasts other than those that R would give it anyway."""
    if factor.attribute("contrasts") is None:
        return False
    own, count = factor.listed("contrasts"), len(factor.listed("levels"))
    if "ordered" in factor.listed("class"):
        name, usual = "contr.poly", polynomial_contrasts(count)
    else:
        name, usual = "contr.treatment", np.eye(count)[1:]
    if own and isinstance(own[0], str):
        return own != [name]
    return len(own) != usual.size or not np.allclose(own, usual.ravel())
