"""Numbers as people write them: decimal points or commas, and thousands set apart."""

import re
from collections.abc import Sequence

import numpy as np

_UNITS = "%$€£¥"
# Minus signs, full-width digits, and the spaces and apostrophes that separate thousands.
_PLAIN = str.maketrans(
    {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2019: " ", ord("'"): " "}
    | {0xFF00 + code - 0x20: chr(code) for code in b"+,-.0123456789"}
)


def _grammar(decimal: str) -> re.Pattern[str]:
    """Match one number, or several with a line end between them."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"\d++(?![ {group}])|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?: \d{{3}})+){indian}"
    body = rf"(?:(?:{whole})(?:{point}\d*+)?|{point}\d++)(?:[eE][+-]?\d++)?"
    number = rf"[+-]?(?:{body}|(?i:inf(?:inity)?))"
    return re.compile(rf"(?:{number}(?:\n|\Z))++", re.ASCII)


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}
_LEADING_ZERO = re.compile(r"^0\d", re.MULTILINE)


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(decimal_marks([cell])) if isinstance(cell, str) else True


def decimal_marks(cells: Sequence[str]) -> str:
    """Return the decimal marks under which every cell is a number: none, one or both."""
    text = _joined(cells)
    if text.count("\n") >= len(cells):
        return ""
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text))


def parse_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Convert cells that `decimal_marks` accepts under this mark."""
    return np.array(written_plainly(cells, decimal), dtype=float)


def written_plainly(cells: Sequence[str], decimal: str) -> list[str]:
    """Rewrite such cells with a decimal point and no thousands separator."""
    text = _joined(cells).replace(" ", "").replace("," if decimal == "." else ".", "")
    return text.replace(",", ".").split("\n") if cells else []


def are_codes(cells: Sequence[str]) -> bool:
    """Tell whether cells are digits alone, some with a leading zero, as in 01 or 00501."""
    text = "\n".join(cells)
    return _LEADING_ZERO.search(text) is not None and text.replace("\n", "").isdigit()


def without_unit(cells: list[str]) -> tuple[list[str], str]:
    """Take off a percent or currency sign that every cell has; return the cells and the sign."""
    for unit in _UNITS:
        if cells and all(cell.count(unit) == 1 for cell in cells):
            bare = [re.sub(rf"^(-?)[{unit}]\s*|\s*[{unit}]$", r"\1", cell) for cell in cells]
            if decimal_marks(bare):
                return bare, unit
    return cells, ""


def _joined(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    return text if text.isascii() and "'" not in text else text.translate(_PLAIN)
