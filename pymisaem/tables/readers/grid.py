"""Rows of cells, from a text file or a sheet, to named columns, past any titles and notes."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymisaem.tables.readers.context import RawTable, Reading, counted, excerpt, option
from pymisaem.tables.readers.numbers import is_number
from pymisaem.tables.values.levels import label

Cell = str | float  # a workbook's numbers arrive as floats
_LOOK_AHEAD = 40


class Row(NamedTuple):
    """The trimmed cells of one row, and the line that it starts on."""

    line: int
    cells: list
    broken: bool = False

    @property
    def filled(self) -> int:
        """The number of cells that hold something."""
        return len(self.cells) - self.cells.count("")


def find_header(rows: list[Row], reading: Reading) -> int:
    """Return the position of the column names (or of the first data) among rows, none blank."""
    if reading.skip is not None:
        return 0
    width = _width(rows[:300])
    start = next((i for i, row in enumerate(rows) if _is_wide(row, width)), 0)
    if len(rows[start].cells) == 1 and len(rows) > start + 1 and len(rows[start + 1].cells) > 2:
        start += 1  # a title, above a table with one column in use
    if not reading.header:
        return start
    for later in range(start + 1, min(start + 12, len(rows) - 1)):
        if _outranks(later, rows[start:later], rows, reading):
            start = later
            break
    if start and not _holds_names(rows[start], reading):
        # What seemed a title may be the header of ragged rows, which must then be refused.
        if any(is_number(cell) for row in rows[1:start] for cell in row.cells):
            return 0
        above = rows[start - 1]
        if above.line + 1 == rows[start].line and len(above.cells) + 1 == width == 2:
            return start - 1
        names_half = len(above.cells) == len(rows[start].cells) and 2 * above.filled >= width > 2
        numbers = [cell for cell in rows[start].cells if is_number(cell)]
        if above.line + 1 == rows[start].line and names_half and _are_values(numbers, reading):
            return start - 1
    return start


def check_header(header: Row, body: list[Row], reading: Reading) -> None:
    """Refuse a header that is really data, and a first row of data that is really a header."""
    cells = [header.cells[j] for j in _numeric_positions(body, reading) if j < len(header.cells)]
    if reading.skip is None and _are_values(cells or header.cells, reading):
        raise reading.error(
            f"line {header.line} holds numbers where column names should be "
            f"({excerpt(header.cells)}). If the file has no names, pass {option('header', False)}; "
            f"if those are the names, pass {option('skip', header.line - 1)}."
        )
    if len(body) > 3 and _labels_numbers(body[0], body[1:], reading, least=2):
        line = body[0].line
        raise reading.error(
            f"line {line} holds text above columns of numbers ({excerpt(body[0].cells)}). "
            f"If it gives units, pass {option('drop_lines', [line])}; "
            f"if it holds the column names, pass {option('skip', line - 1)}."
        )


def _width(rows: list[Row]) -> int:
    """Count the columns in use, leaving out those that only a title or a stray note touches."""
    if len({len(row.cells) for row in rows}) > 1:
        lengths = Counter(len(row.cells) for row in rows)
        usual = max(lengths, key=lambda length: (lengths[length], length))
        rows = [row for row in rows if len(row.cells) == usual]
    lower = rows[len(rows) // 2 :]
    return len({j for row in lower for j, cell in enumerate(row.cells) if cell != ""})


def _is_wide(row: Row, width: int) -> bool:
    if str(row.cells[0]).startswith(("# ", "```")) and row.filled < max(width, 2):
        return False
    beside_row_names = width == 2 and row.cells[0] == ""
    return row.filled > width / 2 or beside_row_names


def _outranks(position: int, above: list[Row], rows: list[Row], reading: Reading) -> bool:
    """Tell whether a row names the columns better than all those above it."""
    row = rows[position]
    names = _distinct_names(row)
    heads_row_names = above[-1].line + 1 == row.line and (
        above[-1].filled == len(above[-1].cells) == len(row.cells) - 1
    )
    return (
        all(_distinct_names(other) < names or _repeats(other) for other in above)
        and _holds_names(row, reading)
        and _labels_numbers(row, rows[position + 1 :], reading, least=1)
        and not heads_row_names
    )


def _distinct_names(row: Row) -> int:
    # The first cell is not counted, since the column of row names has none.
    return len(set(row.cells[1:]) - {""})


def _holds_names(row: Row, reading: Reading) -> bool:
    cells = [cell for cell in row.cells if cell != ""]
    return not _repeats(row) and not any(is_number(c) or c in reading.marks for c in cells)


def _repeats(row: Row) -> bool:
    return len(set(row.cells) - {""}) < row.filled


def _numeric_positions(rows: list[Row], reading: Reading) -> list[int]:
    votes: Counter[int] = Counter()
    marks = reading.marks
    for row in rows[:_LOOK_AHEAD]:
        for position, cell in enumerate(row.cells):
            if cell not in marks:
                votes[position] += 1 if is_number(cell) else -4
    return sorted(position for position, vote in votes.items() if vote > 0)


def _labels_numbers(row: Row, below: list[Row], reading: Reading, least: int) -> bool:
    """Tell whether a row has text, and no number, in the columns that are numeric below it."""
    cells = [row.cells[j] for j in _numeric_positions(below, reading) if j < len(row.cells)]
    words = [cell for cell in cells if cell not in reading.marks]
    return len(words) >= least and not any(map(is_number, words))


def _are_values(cells: list[Cell], reading: Reading) -> bool:
    numbers = [cell for cell in cells if cell not in reading.marks]
    if not numbers or not all(map(is_number, numbers)):
        return False
    # Years, and the labels 0, 1, 2, ... that pandas gives, are names.
    whole = [int(text) for cell in numbers if (text := str(cell).removesuffix(".0")).isdigit()]
    counts_up = all(after == before + 1 for before, after in pairwise(whole))
    return not (len(whole) == len(numbers) > 2 and counts_up)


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
        line_of=[row.line for row in body].__getitem__,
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
    footer, first_seen, first_number = len(body), None, len(body)
    for position in range(len(body) - 1, 0, -1):
        row = body[position]
        if row.filled > 1 or (row.filled and (row.cells[0] == "" or is_number(row.cells[0]))):
            break
        is_comment = str(row.cells[0] if row.cells else "").startswith(("# ", "```"))
        apart = row.filled and width > 2 and not body[position - 1].filled
        if apart and not is_comment:
            if first_seen is None:
                first_seen = {
                    body[i].cells[0]: i for i in range(position, -1, -1) if body[i].filled
                }
                first_number = min(
                    (i for c, i in first_seen.items() if is_number(c)), default=footer
                )
            # Is it a note, or a row in which only the first column was observed?
            text = row.cells[0]
            is_new_text = first_seen[text] == position and (len(text.split()) > 2 or ":" in text)
            apart = len(row.cells) < width or is_new_text or first_number < position
        if is_comment or apart:
            footer = position
    notes = [row for row in body[footer:] if row.filled]
    if not notes or any(row.cells[0] in reading.marks for row in notes):
        return body
    reading.note(
        f"Skipped {counted(len(notes), 'line')} below the table, from line {notes[0].line}: "
        f"{excerpt(notes[0].cells)}."
    )
    return body[:footer]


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
