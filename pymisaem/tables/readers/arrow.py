"""Parquet and Feather files."""

import io

import pandas as pd

from pymisaem.errors import import_extra
from pymisaem.tables.readers.context import RawTable, Reading
from pymisaem.tables.readers.times import note_seconds
from pymisaem.tables.values.times import to_moments


def read_arrow(form: str, content: bytes, reading: Reading) -> RawTable:
    """Read a file of the `form` "parquet" or "feather"."""
    purpose = "Reading Parquet and Feather files"
    arrow = import_extra("pyarrow", "files", purpose)
    table = getattr(pd, f"read_{form}")(io.BytesIO(content))
    if form == "parquet":
        schema = import_extra("pyarrow.parquet", "files", purpose).read_schema(io.BytesIO(content))
    else:
        schema = arrow.ipc.open_file(content).schema
    types = {field.name: field.type for field in schema}
    saved = {entry["name"]: entry for entry in (schema.pandas_metadata or {}).get("columns", [])}
    if any(name is not None for name in table.index.names):
        reading.note(f"The saved index {list(table.index.names)} labels the rows.")
    raw = RawTable([], [], index=table.index, typed=True)
    attrs, table.attrs = table.attrs, {}
    if isinstance(labels := attrs.get("labels"), dict):
        raw.labels = {name: text for name, text in labels.items() if isinstance(text, str)}
    for key, stored in table.items():
        name, column = str(key).strip(), stored.reset_index(drop=True)
        kind, entry = types.get(str(key), arrow.null()), saved.get(str(key), {})
        if arrow.types.is_nested(getattr(kind, "storage_type", kind)) and not isinstance(
            column.dtype, pd.IntervalDtype
        ):
            reading.left_out(name)
            continue
        if entry.get("pandas_type") == "categorical" and column.dtype != "category":
            # Parquet gives back only categories of text.
            column = column.astype(pd.CategoricalDtype(ordered=entry["metadata"]["ordered"]))
            reading.note(f"The categories of {name!r} were sorted: the file keeps no order.")
        elif arrow.types.is_date(kind):
            column = to_moments(column.astype(object))
            raw.dates.add(name)
        elif arrow.types.is_time(kind):
            text = column.astype(object).map(str, na_action="ignore")
            column = pd.to_timedelta(text).dt.total_seconds()
            note_seconds(name, reading)
        elif name in attrs.get("dates", ()):
            raw.dates.add(name)
        raw.names.append(name)
        raw.columns.append(column)
    return raw
