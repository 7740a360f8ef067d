"""The fast way through a large, regular text file: pandas' parser, with its leniency checked.

pandas pads short rows, drops leading zeros and guesses nothing about 1.234. Wherever that could
matter, `read_bulk` gives up, and the file is read cell by cell.
"""

import io
import re
import warnings
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.tables.readers.context import RawTable, Reading, counted
from pymisaem.tables.readers.grid import Row, looks_like_summary, split_header
from pymisaem.tables.readers.numbers import decimal_marks

_BLOCK = 1 << 18


def read_bulk(text: str, sep: str, head: list[Row], reading: Reading) -> RawTable | None:
    """Read a file with one row a line and nothing odd about it; otherwise return None."""
    trial = replace(reading, notes=[])
    try:
        names, sample = split_header(head, trial, quoted_start=text.startswith('"'))
    except InputError:
        return None
    if len(names) < 2 or not sample or sep == " " or not sep.isascii() or not reading.header:
        return None
    evident = {reading.decimal} if reading.decimal else _evident_decimals(sample)
    decimal = min(evident, default=".")
    if len(evident) > 1 or decimal == sep or not (evident or sep == ","):
        return None
    first = sample[0].line
    lines = b"\n%s\n" % text.split("\n", first - 1)[-1].encode()
    body, blank_rows = _without_blank_lines(lines, sep, len(names), reading)
    frame = _parse(body, sep, decimal, names, reading)
    if frame is None or not _is_regular(frame, body, sep, names):
        return None
    reading.notes.extend(trial.notes)
    if blank_rows:
        reading.note(f"Skipped {counted(blank_rows, 'blank row')}.")
    columns = [frame[j] for j in frame]
    used = [j for j, name in enumerate(names) if name or columns[j].notna().any()]
    floats = (column for column in columns if column.dtype.kind == "f")
    return RawTable(
        names=[names[j] for j in used],
        columns=[columns[j] for j in used],
        line_of=partial(_line_of, lines, first, sep, reading),
        decimal=decimal if any((column % 1 > 0).any() for column in floats) else None,
    )


def _blank_lines(sep: str, reading: Reading) -> list[re.Pattern[bytes]]:
    """Match a line end and the empty line after it; and the same for a row of empty cells."""
    space, between = r"[ \t]*+" if sep != "\t" else " *+", re.escape(sep)
    cell = f'{space}(?:"")?+'
    empty, row = (
        rf"\n{cell}(?=\n)",
        rf'\n(?=[ \t"{between}])(?:{between}++|{cell}{between})++{cell}(?=\n)',
    )
    return [re.compile(form.encode()) for form in ([empty] if reading.keep_blank else [empty, row])]


def _without_blank_lines(lines: bytes, sep: str, width: int, reading: Reading) -> tuple[bytes, int]:
    """Take out the lines that are not data, and count those that were rows of empty cells."""
    empty, *rows = _blank_lines(sep, reading)
    count, plain = 0, b"\n" + sep.encode() * (width - 1) + b"\n"
    # Where blank lines abound, plain replacement is several times as fast as a pattern.
    if rows and plain in lines[:_BLOCK]:
        count, lines = lines.count(plain), lines.replace(plain, b"\n")
    if b"\n\n" in lines[: min(_BLOCK, len(lines) - 1)]:
        lines = lines.replace(b"\n\n", b"\n")
    lines, others = rows[0].subn(b"", lines) if rows else (lines, 0)
    return empty.sub(b"", lines)[1:], count + others


def _line_of(lines: bytes, first: int, sep: str, reading: Reading, row: int) -> int:
    blank = _blank_lines(sep, reading)
    starts = enumerate((end.start() for end in re.finditer(b"\n", lines)), first)
    kept = (line for line, start in starts if not any(form.match(lines, start) for form in blank))
    return next(islice(kept, row, None))


def _evident_decimals(sample: list[Row]) -> set[str]:
    cells = {cell for row in sample[:100] for cell in row.cells}
    return {marks for cell in cells if len(marks := decimal_marks([cell])) == 1}


def _parse(
    body: bytes, sep: str, decimal: str, names: list[str], reading: Reading
) -> pd.DataFrame | None:
    def parse(as_text: list[int], only: list[int] | None = None) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(body), sep=sep, decimal=decimal, header=None, usecols=only,
            dtype=dict.fromkeys(as_text, object), skipinitialspace=True,
            keep_default_na=False, na_values=list(reading.usual_marks - (reading.own_marks - {""})),
        )  # fmt: skip

    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = parse([j for j, name in enumerate(names) if name in reading.factors])
        if frame.shape[1] != len(names):
            return None
        # pandas types a file piece by piece, so that "1" can be a number here and text there.
        again = [j for j in frame if pd.api.types.infer_dtype(frame[j]).startswith("mixed")]
        if _has_leading_zero(body, sep):
            again += [j for j in frame.select_dtypes("number") if not (frame[j] % 1 > 0).any()]
        if again:
            frame[sorted(again)] = parse(again, only=again)
    except ValueError:
        return None
    return frame


def _has_leading_zero(body: bytes, sep: str) -> bool:
    data = np.frombuffer(body, np.uint8)
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK + 2]
        before = block[:-2]
        starts_cell = (before == ord(sep)) | (before <= ord('"'))  # line end, space or quote
        if (starts_cell & (block[1:-1] == ord("0")) & (block[2:] - ord("0") < 10)).any():
            return True
    return re.match(rb"0\d", body) is not None


def _is_regular(frame: pd.DataFrame, body: bytes, sep: str, names: list[str]) -> bool:
    """Tell whether each line became one full row of data."""
    last_line = body[-65536:].rstrip(b"\n").rpartition(b"\n")[2].decode(errors="ignore")
    if _count("\n", body) + (not body.endswith(b"\n")) != len(frame):
        return False
    if looks_like_summary(last_line.strip(sep + '" ').partition(sep)[0].strip('" ')):
        return False
    quoted_separators = 0
    for j, name in enumerate(names):
        if not pd.api.types.is_numeric_dtype(frame[j]):
            counts = frame[j].value_counts()
            cells = [str(cell).strip() for cell in counts.index]
            if name in cells or "" in cells:
                return False
            quoted_separators += int(np.dot([cell.count(sep) for cell in cells], counts.to_numpy()))
    full = _count(sep, body) - quoted_separators == len(frame) * (len(names) - 1)
    # A note below the table fills the first cell alone, with text.
    last = frame.iloc[-1]
    if not last.count():
        last = frame.iloc[frame.last_valid_index() or 0]
    return full and not (isinstance(last.iloc[0], str) and last.count() == 1)


def _count(character: str, body: bytes) -> int:
    # Several times as fast as bytes.count.
    data = np.frombuffer(body, np.uint8)
    blocks = (data[start : start + _BLOCK] for start in range(0, len(data), _BLOCK))
    return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)
