"""SPSS, Stata and SAS files, whose numbers may carry labels and declared missing values."""

import io
import re
from typing import Any

import pandas as pd

from pymisaem.errors import import_extra, quoted
from pymisaem.tables.readers.context import RawTable, Reading
from pymisaem.tables.readers.times import DAY, from_counts, note_seconds
from pymisaem.tables.values.levels import label

# Only its display format tells that a number is a time. pyreadstat's own conversion wraps a
# duration round at 24 hours, and refuses the whole file for one impossible date.
# For each package: its origin, and the formats of each kind with their unit in seconds.
_Clock = tuple[str, dict[str, tuple[str, float]]]
_SPSS: _Clock = "1582-10-14", {
    "date": (r"[AEJS]?DATE[\d.]*", 1),
    "datetime": (r"(DATETIME|YMDHMS)[\d.]*", 1),
    "duration": (r"[DM]?TIME[\d.]*", 1),
}  # fmt: skip
_STATA: _Clock = "1960-01-01", {"date": (r"%-?t?d.*", DAY), "datetime": (r"%-?tc.*", 1e-3)}
_SAS: _Clock = "1960-01-01", {
    "date": (r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]"
             r"|JULIAN|NLDATE|(B|E|IS)8601DA)[\d.]*", DAY),
    "datetime": (r"(DATETIME|(DATE|MDY)AMPM|DTDATE|NLDATM|(B|E|IS)8601D[NTXZ])[\d.]*", 1),
    "duration": (r"(TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|(B|E|IS)8601TM)[\d.]*", 1),
}  # fmt: skip
_CLOCKS = {"read_sav": _SPSS, "read_por": _SPSS, "read_dta": _STATA}


def read_labelled(reader: str, content: bytes, reading: Reading) -> RawTable:
    """Read a file with the pyreadstat function `reader`."""
    pyreadstat = import_extra("pyreadstat", "files", "Reading SPSS, Stata and SAS files")
    settings: dict[str, Any] = {"user_missing": True} if reader == "read_sav" else {}
    settings |= {"encoding": reading.encoding} if reading.encoding else {}
    table, meta = getattr(pyreadstat, reader)(
        io.BytesIO(content), disable_datetime_conversion=True, **settings
    )
    origin, formats = clock = _CLOCKS.get(reader, _SAS)
    raw = RawTable(list(table.columns), [], typed=True, labels=meta.column_names_to_labels)
    raw.value_labels = dict(
        _catalog_labels(pyreadstat, meta, reading) if clock is _SAS else meta.variable_value_labels
    )
    for name, stored in table.items():
        column = stored.infer_objects()  # integers with missing values come as objects
        column = _without_declared(name, column, meta.missing_ranges.get(name, []), reading)
        shown = meta.original_variable_types.get(name) or ""
        kind = next((k for k, (form, _) in formats.items() if re.fullmatch(form, shown, re.I)), "")
        if kind == "duration":
            note_seconds(name, reading)
        elif kind and (column.dtype.kind in "iuf" or not column.count()):
            column = from_counts(name, column, formats[kind][1], origin, reading)
            raw.value_labels.pop(name, None)
            raw.dates.update([name] if kind == "date" else [])
        raw.columns.append(column)
    return raw


def _catalog_labels(pyreadstat: Any, meta: Any, reading: Reading) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a separate file."""
    path = reading.path
    places = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")] if path else []
    catalog = next((place for place in places if place.is_file()), None)
    if catalog is None:
        return {}
    try:
        stored = pyreadstat.read_sas7bcat(catalog, encoding=reading.encoding)[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        reading.doubt(f"The value labels in {catalog.name} cannot be read ({error}): codes stay.")
        return {}
    formats = {_format_name(form): labels for form, labels in stored.items()}
    used = {name: _format_name(form or "") for name, form in meta.original_variable_types.items()}
    labels = {name: formats[form] for name, form in used.items() if form in formats}
    if labels:
        reading.note(f"Took value labels from {catalog.name}.")
    return labels


def _format_name(form: str) -> str:
    """Take the width off a SAS format: ``$SEX6.`` is ``$SEX``. No name ends in a digit."""
    return form.upper().rstrip("0123456789.")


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
