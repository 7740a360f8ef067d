"""Find the row of column names among titles, notes and units."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from pymisaem.tables.readers.context import Reading, excerpt, option
from pymisaem.tables.readers.numbers import is_number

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
