"""Decide between the decimal point and the decimal comma."""

from __future__ import annotations

from pymisaem.tables.readers.cells import Cells
from pymisaem.tables.readers.context import RawTable, Reading, option
from pymisaem.tables.readers.numbers import decimal_marks, is_number

_CHOICE = f"{option('decimal', '.')} or {option('decimal', ',')}"


def decimal_by_column(columns: dict[str, Cells], raw: RawTable, reading: Reading) -> dict[str, str]:
    """Give each column the mark that its own cells show, or else the one that the others show."""
    evident = {name: cells.marks for name, cells in columns.items() if cells.marks in (".", ",")}
    shown = {*evident.values(), *(raw.decimal or "")}
    usual = reading.decimal or (min(shown) if len(shown) == 1 else None)

    def example(name: str) -> str:
        return _example(name, columns[name], raw)

    for name, cells in columns.items():
        if cells.marks == ".," and usual is None and (signs := _signs(cells)):
            doubt = f"{example(name)} may have a decimal mark or a thousands separator"
            if "," in signs or raw.sep == ";" or shown:
                raise reading.error(f"{doubt}, and the file does not tell which. Pass {_CHOICE}.")
            if raw.sep == "\t":
                reading.doubt(f"{doubt}. It was read as a decimal; to be sure, pass {_CHOICE}.")
    decimals = {name: evident.get(name, usual or ".") for name in columns}

    main = reading.decimal or min(shown, default=".")
    if odd := [name for name, mark in evident.items() if mark != main]:
        reading.doubt(
            f"The file has both decimal points and decimal commas, such as {example(odd[0])}, and "
            f"each column was read in its own way. For codes, pass {option('factors', odd[:1])}."
        )
    elif usual == "," and not reading.decimal:
        reading.note("Read commas in numbers as decimal marks.")
    for name, cells in columns.items():
        if cells.all_numbers and (grouping := _signs(cells) - {decimals[name]}):
            reading.note(f"Read {grouping.pop()!r} in column {name!r} as a thousands separator.")
    return decimals


def _signs(cells: Cells) -> set[str]:
    text = "".join(cells.text)
    return {sign for sign in ".," if sign in text}


def _example(name: str, cells: Cells, raw: RawTable) -> str:
    """Quote a number that has a point or a comma, if possible one that can mean only one thing."""
    marked = (cell for cell in cells.text if not cell.isdigit() and is_number(cell))
    cell = min(
        marked,
        key=lambda cell: (len(decimal_marks([cell])), "." not in cell and "," not in cell),
        default=cells.text[0],
    )
    return f"{cell!r} in column {name!r} ({raw.place(cells.first_row(cell))})"
