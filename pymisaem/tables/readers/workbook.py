"""Spreadsheets: xlsx, xlsm, xlsb, xls and ods."""

import datetime
import io
import zipfile
from typing import Any

from pymisaem.errors import import_extra, quoted, suggest
from pymisaem.tables.readers.context import RawTable, Reading, counted, option
from pymisaem.tables.readers.grid import Cell, Row, table_from_rows


def read_workbook(content: bytes, reading: Reading) -> RawTable:
    """Read one sheet; its line numbers are the spreadsheet's row numbers."""
    _refuse_archive(content, reading)
    calamine = import_extra("python_calamine", "files", "Reading spreadsheets")
    with calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
        sheet = book.get_sheet_by_name(_sheet_name(book, calamine, reading))
        cells = [[_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
        _fill_merged(cells, sheet.merged_cell_ranges or [], reading)
    left = sheet.start[1] if sheet.start else 0
    rows = [
        Row(line, row[left:])
        for line, row in enumerate(cells, 1)
        if line > (reading.skip or 0) and line not in reading.drop_lines
    ]
    return table_from_rows(rows, reading)


def _refuse_archive(content: bytes, reading: Reading) -> None:
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            raise reading.error(f"it is a zip archive of {quoted(names, 3)}. Unpack it first.")


def _sheet_name(book: Any, calamine: Any, reading: Reading) -> str:
    names, wanted = book.sheet_names, reading.sheet
    if wanted in names:
        return str(wanted)
    if str(wanted).isdigit() and 1 <= int(str(wanted)) <= len(names):
        return str(names[int(str(wanted)) - 1])
    if wanted is not None:
        raise reading.error(
            f"it has no sheet {wanted!r}.{suggest(wanted, names)} "
            f"Its sheets, counted from 1, are {quoted(names)}."
        )
    candidates = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        and (len(names) == 1 or book.get_sheet_by_name(sheet.name).height)
    ]
    if len(candidates) > 1:
        raise reading.error(
            f"it has {len(candidates)} sheets with content: {quoted(candidates)}. "
            f"Choose one, as in {option('sheet', candidates[0])}."
        )
    name = (candidates or names)[0]
    if len(names) > 1:
        reading.note(f"Read the sheet {name!r}; the others are empty or hidden.")
    return str(name)


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


def _fill_merged(cells: list[list[Cell]], ranges: list[Any], reading: Reading) -> None:
    """Repeat a cell merged down a column, which would otherwise read as missing values."""
    tall = [
        (top, bottom, left)
        for (top, left), (bottom, right) in ranges
        if left == right and top < min(bottom, len(cells)) and left < len(cells[top])
    ]
    for top, bottom, column in tall:
        for row in cells[top + 1 : bottom + 1]:
            row[column] = cells[top][column]
    if tall:
        reading.note(f"Repeated {counted(len(tall), 'merged cell')} in every row covered.")
