"""CSV, TSV and their relatives: find the separator, and cut the text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from pymisaem.tables.readers.bulk import read_bulk
from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.readers.decoding import decode
from pymisaem.tables.readers.grid import Row, table_from_rows

# On a tie the first wins: commas also turn up inside numbers, the others rarely do.
_SEPARATORS = "\t;|,"
_HEAD_ROWS = 300
_HEAD_CHARACTERS = 1_000_000
_BULK_CHARACTERS = 200_000
_QUOTED_WORDS = re.compile(r'"[^"]*"( "[^"]*")+ *$', re.MULTILINE)
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\n])"?[,;\t]*$', re.MULTILINE | re.IGNORECASE)


def read_delimited(content: bytes, reading: Reading) -> RawTable:
    """Read a text file."""
    text = decode(content, reading)
    declared = _DECLARED_SEPARATOR.match(text)
    unwanted = {*range(1, (reading.skip or 0) + 1), *reading.drop_lines, *([1] if declared else [])}
    text = _blank_out(text, unwanted)
    sep = reading.sep or (declared[1] if declared else _find_separator(text[:_HEAD_CHARACTERS]))
    if sep == " ":
        if reading.sep is None:
            reading.note(f"Read spaces as separators; if they are not, pass {option('sep', ',')}.")
        text = re.sub(r" +$", "", text, flags=re.MULTILINE)
    quoted_start = text.lstrip("\n").startswith('"')
    if len(text) > _BULK_CHARACTERS:
        head = list(islice(_split(text[:_HEAD_CHARACTERS], sep), _HEAD_ROWS))[:-1]
        if table := read_bulk(text, sep, head, reading):
            return replace(table, sep=sep, integers={*table.names})
    rows = [row for row in _rows(text, sep, reading) if row.line not in unwanted]
    table = table_from_rows(rows, reading, quoted_start=quoted_start)
    return replace(table, sep=sep, integers={*table.names})


def _blank_out(text: str, unwanted: set[int]) -> str:
    """Empty some lines, so that their quotes do no harm and the others keep their numbers."""
    if not unwanted:
        return text
    lines = text.split("\n", max(unwanted))
    return "\n".join("" if number in unwanted else line for number, line in enumerate(lines, 1))


def _split(text: str, sep: str, *, strict: bool = False) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        yield Row(line, ["\n"], broken=True)


def _rows(text: str, sep: str, reading: Reading) -> list[Row]:
    rows = list(_split(text, sep, strict=True))
    well_quoted = not (rows and rows[-1].broken)
    if not well_quoted:
        # Spaces after a closing quote are harmless, but a stray quote swallows whole rows.
        rows = list(_split(text, sep))
    for row in rows if '"' in text else []:
        joined = "".join(row.cells)
        if "\n" not in joined:
            continue
        if row.broken or not well_quoted:
            raise reading.error(
                f"a quotation mark on line {row.line} is never closed. Correct it, "
                f"or leave the line out with {option('drop_lines', [row.line])}."
            )
        if any(part.count(sep) >= max(len(row.cells) - 1, 2) for part in joined.split("\n")[1:]):
            reading.doubt(
                f"A quoted cell on line {row.line} runs over lines that look like rows of data. "
                "If they are, remove the quotation marks."
            )
    return rows


def _find_separator(head: str) -> str:
    if _QUOTED_WORDS.match(head.lstrip("\n")):
        return " "
    scores = {sep: _regularity(head, sep) for sep in _SEPARATORS if sep in head}
    best = max(scores, key=lambda sep: scores[sep], default=",")
    if scores.get(best, 0) >= 1:
        return best
    first_line = head.lstrip().partition("\n")[0].strip()
    if " " in first_line and best not in first_line and _regularity(head, " ") >= 1.5:
        return " "
    return best


def _regularity(head: str, sep: str) -> float:
    """Add the share of rows that `sep` cuts to the share it cuts into the usual number of cells."""
    rows = islice(_split(head, sep), _HEAD_ROWS)
    widths = [len(row.cells) for row in rows if any(row.cells)]
    cut = Counter(width for width in widths if width > 1)
    return (cut.total() + max(cut.values())) / len(widths) if cut else 0.0
