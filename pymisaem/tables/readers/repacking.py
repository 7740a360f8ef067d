"""Rewrite an xlsx file that calamine cannot read as it is.

calamine holds a sheet as one full rectangle, so that a stray cell at Z1048576 takes a gigabyte,
and one at XFD1048576 ends the process.
"""

import io
import re
import zipfile
from collections.abc import Iterable

_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_CELL = re.compile(rb'(<(?:\w+:)?c\s(?:[^>]*?\s)?r=")([A-Z]+)(\d+)')
_ANY_CELL = re.compile(rb"<(?:\w+:)?c[\s>/]")
_ROW = re.compile(rb'(<(?:\w+:)?row\s(?:[^>]*?\s)?)r="\d+"')
_MERGED = re.compile(rb'(mergeCell ref=")([A-Z]+)(\d+):([A-Z]+)(\d+)')
_SMALL = 1_000_000  # cells


def closed_up(content: bytes) -> tuple[bytes, dict[int, int]]:
    """Close up vast empty spaces; return the workbook, and the true number of each row."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if _SHEET.fullmatch(name)]
        if not any(_is_sparse(archive, name) for name in names):
            return content, {}
    parts = _unzipped(content)
    places: set[tuple[bytes, bytes]] = set()
    for name in names:
        cells = _CELL.findall(parts[name])
        if len(cells) != len(_ANY_CELL.findall(parts[name])):
            return content, {}  # some cells are placed by their order alone
        places.update((column, row) for _, column, row in cells)
        for _, left, top, right, bottom in _MERGED.findall(parts[name]):
            places.update([(left, top), (right, bottom)])
    rows = _renumbered(int(row) for _, row in places)
    columns = _renumbered(map(_column_number, {column for column, _ in places}))

    def moved(column: bytes, row: bytes) -> bytes:
        return b"%s%d" % (_column_letters(columns[_column_number(column)]), rows[int(row)])

    for name in names:
        xml = _CELL.sub(lambda m: m[1] + moved(m[2], m[3]), _ROW.sub(rb"\1", parts[name]))
        xml = _MERGED.sub(lambda m: m[1] + moved(m[2], m[3]) + b":" + moved(m[4], m[5]), xml)
        parts[name] = _EXTENT.sub(b'dimension ref="A1"', xml, count=1)
    gaps = {new - 1: old - 1 for old, new in rows.items()}
    return _zipped(parts), gaps | {new: old for old, new in rows.items()}


def zipped_again(content: bytes) -> bytes:
    """Rewrite an archive whose headers are too sloppy for calamine, though not for Excel."""
    return _zipped(_unzipped(content))


def _unzipped(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _zipped(parts: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return packed.getvalue()


def _is_sparse(archive: zipfile.ZipFile, name: str) -> bool:
    """Tell whether a sheet's rectangle has more cells than its XML has bytes."""
    with archive.open(name) as sheet:
        head = sheet.read(4096)
        corners = _EXTENT.findall(head) or [c[1:] for c in _CELL.findall(head + sheet.read())]
    width = max(map(_column_number, {column for column, _ in corners}), default=0)
    height = max((int(row) for _, row in corners), default=0)
    return width * height > max(_SMALL, archive.getinfo(name).file_size)


def _renumbered(numbers: Iterable[int]) -> dict[int, int]:
    """Shorten every gap between the numbers to one."""
    new, last = {0: 0}, 0
    for number in sorted(set(numbers)):
        new[number], last = new[last] + min(number - last, 2), number
    return new


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    rest, last = divmod(number - 1, 26)
    return (_column_letters(rest) if rest else b"") + bytes([ord("A") + last])
