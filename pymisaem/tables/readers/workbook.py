"""Spreadsheets: xlsx, xlsm, xlsb, xls and ods."""

import datetime
import io
import re
import zipfile
from typing import Any

import pandas as pd

from pymisaem.errors import import_extra, quoted, suggest
from pymisaem.tables.readers.context import RawTable, Reading, counted, excerpt, option
from pymisaem.tables.readers.grid import Cell, Row, table_from_rows
from pymisaem.tables.readers.repacking import closed_up, zipped_again
from pymisaem.tables.readers.times import note_seconds

Lines = dict[int, list[Cell]]  # the rows that hold something, by their number
_WORKBOOK_PART = re.compile(r"xl[/\\].*|(.*/)?workbook\.(xml|bin)|content\.xml", re.IGNORECASE)
_FAR = 1000  # blank rows


class _Time(str):
    """A duration or a time of day: text, unless its whole column is such."""

    seconds: float


def read_workbook(content: bytes, reading: Reading) -> RawTable:
    """Read one sheet; its line numbers are the spreadsheet's row numbers."""
    calamine = import_extra("python_calamine", "files", "Reading spreadsheets")
    true_line: dict[int, int] = {}
    # An xls file is no archive, though it may end in one: Excel zips its theme.
    if content.startswith(b"PK"):
        _refuse_archive(content, reading)
        content, true_line = closed_up(content)
    with _open(calamine, content) as book:
        sheet = book.get_sheet_by_name(_sheet_name(book, calamine, reading))
        lines = _filled_lines(sheet)
        if not lines:
            others = [name for name in book.sheet_names if name != sheet.name]
            step = f"Its other sheets are {quoted(others)}" if others else "Check that it was saved"
            raise reading.error(f"its sheet {sheet.name!r} is empty of cells. {step}.")
        covered = _fill_merged(lines, sheet, reading)
    lines = {true_line.get(line, line): lines[line] for line in sorted(lines)}
    unwanted = reading.drop_lines | {true_line.get(line, line) for line in covered}
    rows = [
        row
        for row in _rows(_without_strays(lines, reading), reading)
        if row.line > (reading.skip or 0) and row.line not in unwanted
    ]
    raw = table_from_rows(rows, reading)
    raw.columns = [_as_seconds(*pair, reading) for pair in zip(raw.names, raw.columns, strict=True)]
    return raw


def _open(calamine: Any, content: bytes) -> Any:
    try:
        return calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except calamine.CalamineError:
        if not content.startswith(b"PK"):
            raise
    return calamine.CalamineWorkbook.from_filelike(io.BytesIO(zipped_again(content)))


def _filled_lines(sheet: Any) -> Lines:
    if not sheet.height:
        return {}
    filled, count = {}, 0
    for count, row in enumerate(sheet.iter_rows(), 1):
        if row.count("") < len(row):
            cells = [_cell(value) for value in row]
            if cells.count("") < len(cells):
                filled[count] = cells
    above = sheet.end[0] + 1 - count
    return {above + line: cells for line, cells in filled.items()}


def _without_strays(lines: Lines, reading: Reading) -> Lines:
    """Leave out lone cells far below the table, or below it and to its right."""
    numbers = list(lines)
    while len(numbers) > 2:
        line, gap = numbers[-1], numbers[-1] - numbers[-2] - 1
        filled = [j for j, cell in enumerate(lines[line]) if cell != ""]
        if len(filled) > 1 or not gap:
            break
        beside = all(cell == "" for other in numbers[:-1] for cell in lines[other][filled[0] :])
        if not beside and gap < _FAR:
            break
        say = reading.note if beside else reading.doubt
        say(f"Skipped a stray cell on line {line}, apart from the table: {excerpt(lines[line])}.")
        numbers.pop()
    return {line: lines[line] for line in numbers}


def _rows(lines: Lines, reading: Reading) -> list[Row]:
    """Put the blank rows back between the others; one stands for a vast gap."""
    rows: list[Row] = []
    for line, cells in lines.items():
        gap = range(rows[-1].line + 1 if rows else line, line)
        if len(gap) >= _FAR:
            reading.note(f"Lines {gap[0]} to {gap[-1]} are empty, and count as one blank row.")
            gap = gap[:1]
        rows += [Row(blank, [""] * len(cells)) for blank in gap]
        rows.append(Row(line, cells))
    return rows


def _as_seconds(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    filled = (cell for cell in column if cell not in reading.marks)
    if not isinstance(next(filled, None), _Time) or not all(isinstance(c, _Time) for c in filled):
        return column
    if name in reading.factors:
        return column
    note_seconds(name, reading)
    return pd.Series([c if c in reading.marks else c.seconds for c in column], dtype=object)


def _refuse_archive(content: bytes, reading: Reading) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
    if not any(map(_WORKBOOK_PART.fullmatch, names)):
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
    if isinstance(value, datetime.time | datetime.timedelta):
        time = _Time(value)
        time.seconds = pd.Timedelta(
            str(value) if isinstance(value, datetime.time) else value
        ).total_seconds()
        return time
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


def _fill_merged(lines: Lines, sheet: Any, reading: Reading) -> set[int]:
    """Repeat a cell merged down a column, and return the lines that only continue the one above.

    Such a line, as in a header two lines high, has nothing of its own and repeats most of a row.
    """
    own, tops, count = set(lines), {}, 0
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        cells, j = lines.get(top + 1, []), left - sheet.start[1]
        if left == right and top < bottom and 0 <= j < len(cells) and cells[j] != "":
            count += 1
            for line in range(top + 2, min(bottom, sheet.end[0]) + 2):
                lines.setdefault(line, [""] * len(cells))[j] = cells[j]
                tops[line] = Row(top + 1, cells)
    if count:
        reading.note(f"Repeated {counted(count, 'merged cell')} in every row covered.")
    return {
        line
        for line, top in tops.items()
        if line not in own and 2 * Row(line, lines[line]).filled > top.filled
    }
