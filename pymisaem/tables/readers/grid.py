"""Rows of cells, from a text file or a sheet, to named columns."""

import re

import numpy as np
import pandas as pd

from pymisaem.tables.readers.context import RawTable, Reading, counted, excerpt, option
from pymisaem.tables.readers.header import Row, check_header, find_header
from pymisaem.tables.readers.numbers import is_number
from pymisaem.tables.values.levels import label

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median):?", re.IGNORECASE)


def table_from_rows(rows: list[Row], reading: Reading, *, quoted_start: bool = False) -> RawTable:
    """Find the table among the rows, and refuse rows that do not fit it."""
    names, body = split_header(rows, reading, quoted_start=quoted_start)
    body = _without_footer(body, len(names), reading)
    body = _without_filler(body, names, reading)
    _check_last_row(body, reading)
    names = _with_trailing_separators(names, body)
    cells = np.empty((len(body), len(names)), dtype=object)
    if body:
        cells[:] = [_fitted(row, len(names), reading) for row in body]
    used = [j for j, name in enumerate(names) if name or (cells[:, j] != "").any()]
    return RawTable(
        names=[names[j] if reading.header else f"V{k + 1}" for k, j in enumerate(used)],
        columns=[pd.Series(cells[:, j], dtype=object) for j in used],
        lines=[row.line for row in body],
    )


def split_header(
    rows: list[Row], reading: Reading, *, quoted_start: bool
) -> tuple[list[str], list[Row]]:
    """Return a name for each cell of a row (empty if it has none), and the rows below the names."""
    filled = [row for row in rows if row.filled]
    if not filled:
        raise reading.error("it is empty. Check that it was saved completely.")
    position = find_header(filled, reading)
    first = filled[position]
    if position:
        reading.note(
            f"Skipped {counted(position, 'line')} above the table, starting "
            f"{excerpt(filled[0].cells)}; {option('skip', 0)} reads from the top."
        )
    if not reading.header:
        return [""] * len(first.cells), [row for row in rows if row.line >= first.line]
    names = [label(cell).replace("\n", " ") for cell in first.cells]
    below = filled[position + 1 :]
    if _has_unnamed_row_names(names, below, reading, quoted_start):
        names.insert(0, "")
        first = Row(first.line, ["", *first.cells])
    check_header(first, below, reading)
    return names, [row for row in rows if row.line > first.line]


def looks_like_summary(cell: object) -> bool:
    """Tell whether a cell is a word such as Total."""
    return _SUMMARY.fullmatch(str(cell)) is not None


def _check_last_row(body: list[Row], reading: Reading) -> None:
    """Warn of a last row that looks like a spreadsheet's totals."""
    if len(body) < 4 or not body[-1].filled:
        return
    last = body[-1]
    j, tag = next((j, cell) for j, cell in enumerate(last.cells) if cell != "")
    if looks_like_summary(tag) and not any(tag in row.cells[j : j + 1] for row in body[:-1]):
        reading.doubt(
            f"Line {last.line} starts with {tag!r}, and was read as data. "
            f"If it sums up the others, leave it out with {option('drop_lines', [last.line])}."
        )


def _has_unnamed_row_names(
    names: list[str], body: list[Row], reading: Reading, quoted_start: bool
) -> bool:
    """Recognise R's write.table, whose header is one cell short."""
    if not body or any(len(row.cells) != len(names) + 1 for row in body[:50]):
        return False
    if reading.row_names is True:
        return True
    labels = [row.cells[0] for row in body]
    if all(row.cells[-1] == "" for row in body):
        counts_rows = labels == [str(i + 1) for i in range(len(body))]
        if not (quoted_start and counts_rows) or reading.row_names is False:
            return False
        other = f"the rows just end in a separator, pass {option('row_names', False)}"
    elif len(set(labels)) < len(labels) or (len(names) == 1 and not quoted_start):
        return False
    else:
        # An unquoted decimal comma also adds a cell to every row.
        cells = (cell for row in body for cell in row.cells)
        if quoted_start or (len(body) > 2 and any("." in cell or "," in cell for cell in cells)):
            return True
        other = "a cell holds the separator, put quotes round it"
    raise reading.error(
        "every row has one cell more than the header. If the first cell is a row name, "
        f"pass {option('row_names', True)}; if {other}."
    )


def _without_footer(body: list[Row], width: int, reading: Reading) -> list[Row]:
    """Drop notes that stand apart below the table, one cell a line."""
    footer = len(body)
    for position in range(len(body) - 1, 0, -1):
        row = body[position]
        if row.filled > 1 or any(map(is_number, row.cells)) or (row.filled and row.cells[0] == ""):
            break
        is_comment = str(row.cells[0] if row.cells else "").startswith(("# ", "```"))
        apart = row.filled and width > 2 and not body[position - 1].filled
        if is_comment or (apart and _reads_like_a_note(row, body[:position], width)):
            footer = position
    notes = [row for row in body[footer:] if row.filled]
    if not notes or any(row.cells[0] in reading.marks for row in notes):
        return body
    reading.note(
        f"Skipped {counted(len(notes), 'line')} below the table, from line {notes[0].line}: "
        f"{excerpt(notes[0].cells)}."
    )
    return body[:footer]


def _reads_like_a_note(row: Row, above: list[Row], width: int) -> bool:
    """Tell a note from a row in which only the first column was observed."""
    first_column = [other.cells[0] for other in above if other.filled]
    words = len(row.cells[0].split())
    is_new_text = row.cells[0] not in first_column and (words > 2 or ":" in row.cells[0])
    return len(row.cells) < width or is_new_text or any(map(is_number, first_column))


def _without_filler(body: list[Row], names: list[str], reading: Reading) -> list[Row]:
    """Drop blank rows, and the header where it comes again in files that were joined."""
    # An empty line is not a row, unless the table has one column.
    rows = [row for row in body if row.filled or len(row.cells) > 1 or len(names) == 1]
    if reading.header and len(names) > 1 and (again := [r for r in rows if r.cells == names]):
        reading.note(f"Skipped the column names where they come again, on line {again[0].line}.")
        rows = [row for row in rows if row.cells != names]
    if reading.keep_blank:
        return rows
    filled = [row for row in rows if row.filled]
    if len(filled) < len(rows):
        reading.note(f"Skipped {counted(len(rows) - len(filled), 'blank row')}.")
    return filled


def _with_trailing_separators(names: list[str], body: list[Row]) -> list[str]:
    """Match the header to the rows when only one of the two ends in separators.

    A single long row is not excused so: a stray separator has pushed its cells to the right.
    """
    lengths = {len(row.cells) for row in body if row.filled}
    if len(lengths) != 1:
        return names
    length = lengths.pop()
    if any(names[length:]) or any(any(row.cells[len(names) :]) for row in body):
        return names
    return (names + [""] * length)[:length]


def _fitted(row: Row, width: int, reading: Reading) -> list[object]:
    cells = row.cells
    if len(cells) == width:
        return cells
    if not row.filled or (reading.fill and not any(cells[width:])):
        return (cells + [""] * width)[:width]
    remedy = (
        f"If its last cells are just missing, pass {option('fill', True)}"
        if len(cells) < width
        else "Put quotes round any cell that holds the separator, such as a number with a "
        f"comma; if the separator was mistaken, name it, as in {option('sep', ';')}"
    )
    raise reading.error(
        f"line {row.line} has {counted(len(cells), 'cell')} where the table has {width} "
        f"({excerpt(cells)}). {remedy}. To leave the line out, pass "
        f"{option('drop_lines', [row.line])}."
    )
