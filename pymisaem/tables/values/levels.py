"""The text of a factor's levels: how it is written, sorted and recognised."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from pymisaem.tables.formula.nodes import r_number

LOGICAL = ("FALSE", "TRUE")
_NUMBER = re.compile(r"\s*[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf)\s*", re.I)
_TRUTH = {"false": 0.0, "true": 1.0}
# The Unicode collation order of what comes before the digits.
_SIGNS = "\t\n\r _-–—,;:!?.'\"()[]{}@*/\\&#%`^°+±×<=>|~−≤≥$£€"
_RANK = {sign: rank - len(_SIGNS) for rank, sign in enumerate(_SIGNS)}
_STROKED = str.maketrans({"ø": "o\u0338", "ł": "l\u0338", "đ": "d\u0338", "æ": "ae", "œ": "oe"})
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304"


def label(value: object) -> str:
    """Write a cell as a level, so that 1 and 1.0 are both "1"."""
    if isinstance(value, bool | np.bool_):
        return LOGICAL[int(value)]
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, float | np.floating):
        # A float32 0.1 is 0.1, not 0.100000001490116.
        number = float(str(value))
        whole = number.is_integer() and abs(number) < 2**53
        return str(int(number)) if whole else r_number(number)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def double_label(value: float) -> str:
    """Write a level as R writes a double, 1e+05, unless that loses digits of a whole number."""
    text = r_number(value + 0.0)
    return text if float(text) == value else label(value)


def as_number(text: str) -> float | None:
    """Return the number that `text` spells, if it spells one."""
    return float(text) if _NUMBER.fullmatch(text) else None


def as_number_or_truth(text: str) -> float | None:
    """Do as `as_number`, and read true as 1 and false as 0."""
    return _TRUTH.get(text.lower(), as_number(text))


def sort_levels(levels: Iterable[str]) -> tuple[str, ...]:
    """Sort as R does in an English locale: by letter, then by accent, then lower case first."""
    return tuple(sorted(set(levels), key=_collation_key))


def _collation_key(text: str) -> tuple[list[int], list[int], list[bool], str]:
    folded = unicodedata.normalize("NFKD", text.casefold()).translate(_STROKED)
    letters = [_RANK.get(c, ord(c)) for c in folded if not unicodedata.combining(c)]
    accents = [_ACCENTS.find(c) + 2 if unicodedata.combining(c) else 0 for c in folded]
    return letters, accents, [c.isupper() for c in text], text


def locate(labels: Sequence[str], levels: Sequence[str]) -> np.ndarray:
    """Find each label among `levels`, or give NaN. "1.0" finds "1", unless two levels mean 1."""
    exact = {level: float(code) for code, level in enumerate(levels)}
    if all(text in exact for text in labels):
        return np.array([exact[text] for text in labels])
    loose: dict[object, float] = {}
    for level, code in exact.items():
        loose[_meaning(level)] = np.nan if _meaning(level) in loose else code
    return np.array([exact.get(text, loose.get(_meaning(text), np.nan)) for text in labels])


def _meaning(text: str) -> object:
    number = as_number_or_truth(text)
    text = re.sub(r", (Inf[])])$", r",\1", text)  # cut() pads Inf or not, by its other breaks
    # Long codes that differ can round to one float.
    return unicodedata.normalize("NFC", text) if number is None or abs(number) >= 2**53 else number


def name_intervals(
    edges: np.ndarray, digits: int, right: bool, closed_end: bool
) -> tuple[str, ...]:
    """Write the intervals between `edges` as R's ``cut`` does."""
    for precision in range(digits, 18):
        texts = [f"{edge + 0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if texts[0] == "-Inf":  # R pads the two infinities to one width
        texts = [" Inf" if text == "Inf" else text for text in texts]
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if closed_end:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return tuple(names)
