"""SPSS, Stata and SAS files, whose numbers may carry labels and declared missing values."""

import io
from collections import Counter
from typing import Any

import pandas as pd

from pymisaem.errors import import_extra, quoted
from pymisaem.tables.readers.cells import missing_numbers
from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.values.levels import label


def read_labelled(reader: str, content: bytes, reading: Reading) -> RawTable:
    """Read a file with the pyreadstat function `reader`."""
    pyreadstat = import_extra("pyreadstat", "files", "Reading SPSS, Stata and SAS files")
    settings = {"user_missing": True} if reader == "read_sav" else {}
    table, meta = getattr(pyreadstat, reader)(
        io.BytesIO(content), encoding=reading.encoding, **settings
    )
    labels = meta.variable_value_labels
    if reader == "read_sas7bdat":
        labels = _catalog_labels(pyreadstat, meta, reading)
    columns = []
    for name, column in table.items():
        column = _without_declared(name, column, meta.missing_ranges.get(name, []), reading)
        columns.append(with_labels(name, column, labels.get(name, {}), reading))
    return RawTable(list(table.columns), columns)


def _catalog_labels(pyreadstat: Any, meta: Any, reading: Reading) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a separate file."""
    path, formats = reading.path, {}
    places = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")] if path else []
    if catalog := next((place for place in places if place.is_file()), None):
        formats = pyreadstat.read_sas7bcat(catalog, encoding=reading.encoding)[1].value_labels
        reading.note(f"Took value labels from {catalog.name}.")
    return {name: formats[form] for name, form in meta.variable_to_label.items() if form in formats}


def _without_declared(
    name: str, column: pd.Series, ranges: list[dict[str, Any]], reading: Reading
) -> pd.Series:
    for span in ranges:
        declared = column.dropna().between(span["lo"], span["hi"])
        if declared.any():
            values = quoted(map(label, column[declared.index[declared]].unique()))
            reading.note(f"Read {values} in column {name!r} as missing, as the file declares.")
            column = column.mask(column.index.isin(declared.index[declared]))
    return column


def with_labels(
    name: str, column: pd.Series, labels: dict[Any, str], reading: Reading
) -> pd.Series:
    """Turn a column whose values all have labels into a factor, in the order of its codes."""
    if not labels:
        return column
    marked = [code for code, tag in labels.items() if tag in reading.na]
    column = column.mask(column.isin([*marked, *missing_numbers(reading, "."), *reading.na, ""]))
    seen = sorted(column.dropna().unique().tolist())
    labelled = [code for code in seen if code in labels]
    if name in reading.numeric or not labelled:
        return column
    is_text = isinstance(seen[0], str)
    if len(labelled) < len(seen) and name not in reading.factors and not is_text:
        code = labelled[-1]
        reading.doubt(
            f"Column {name!r} was read as numbers, since only some values have labels, such as "
            f"{label(code)} = {labels[code]!r}. If that marks a missing value, pass "
            f"{option('na', [labels[code]])}; for categories, pass {option('factors', [name])}; "
            f"for numbers, {option('numeric', [name])}."
        )
        return column
    uses = Counter(labels.values())
    levels = {code: labels.get(code, "").strip() or label(code) for code in seen}
    for code in labelled:
        if uses[labels[code]] > 1:
            levels[code] += f" ({label(code)})"
    return column.map(levels).astype(pd.CategoricalDtype(list(levels.values())))
