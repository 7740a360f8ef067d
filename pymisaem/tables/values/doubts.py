"""Text that may not be what it is taken for: a mark, a detection limit, a second spelling."""

import re
import unicodedata
from collections.abc import Sequence

from pymisaem.errors import Note, quoted
from pymisaem.tables.formula.nodes import backquote
from pymisaem.tables.values.levels import as_number

CENSORING_BIAS = (
    "A value beyond a limit of measurement is not missing at random, and treating it as missing "
    "biases the fit. Replace it with a number, such as half the lower limit, or cut the column "
    "into categories."
)
_CENSORED = re.compile(
    r"[<>≤≥]=?\s*[-−]?[.,]?\d.*|[<>≤≥]=?\s*(?:dl|mdl|limit.*)|[\d.,]+\s*(?:\+|or (?:mo|le|ol).*)"
    r"|.*\b(?:[lu]?lo[dq]|b[ld]q|bql|bdl|blo[dq]|undetect\w+|no[nt].?detect\w*)\b.*"
    r"|(?:below|above|under|over|less than|more than|greater than) (?:\d|.*(?:limit|detect)).*",
    re.IGNORECASE,
)
_BLANKS = {"", "NA", "NaN", "nan", "<NA>", "?", "."}
# Nobody names a category so. The capitals are HL7's reasons for a missing value, as in REDCap.
_CODES = {"UNK", "NASK", "ASKU", "NAVU", "#N/A", "#NULL!", "NULL", "\\N", "NA_character_"}
_CODES_AMONG_NUMBERS = {"NI", "NAV", "MSK", "INV", "NP", "ND", "NK", "DK", "-", "--"}
_NINES = re.compile(r"-9+|9{3,}")
_WORDS = re.compile(
    r"unk(nown)?|n/a|n\.a|refused|declined|do(n.?t|not)know|nodata|noanswer"
    r"|not(known|asked|recorded|reported|available|stated|answered)"
)
_SYNONYMS = {"y": "yes", "true": "yes", "n": "no", "false": "no", "m": "male", "f": "female"}
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")  # AA, Aa and aa differ by case alone


def is_censored(text: str) -> bool:
    """Tell whether a cell, such as ``<0.5`` or ``BLQ``, says that a value is beyond a limit."""
    return len(text) < 80 and _CENSORED.fullmatch(text.strip()) is not None


def lost_contrasts(name: str) -> str:
    """Say that a factor from an R file is not coded as it was there."""
    return (
        f"Column {name!r} has its own contrasts in R, which are not used: its coefficients are "
        "those of R's default contrasts. For another reference level, write "
        f'relevel({backquote(name)}, "level") in the formula.'
    )


def check_levels(levels: Sequence[str], name: str, *, declared: bool) -> list[Note]:
    """Look for levels that mean "missing", and for one level spelled in two ways.

    `declared` says that the user made the column a factor, and so has seen its levels.
    """
    return [*_missing_as_level(levels, name, declared), *_spellings(levels, name)]


def _missing_as_level(levels: Sequence[str], name: str, declared: bool) -> list[Note]:
    numbers = [level for level in levels if as_number(level) is not None]
    nines = [level for level in numbers if _NINES.fullmatch(level.strip())]
    words = [level for level in levels if _WORDS.fullmatch(_folded(level))]
    words += nines if len(nines) == len(numbers) else []
    words += [level for level in levels if level.strip() in _BLANKS and not declared]
    codes = [level for level in levels if level.strip() in _CODES]
    short = [level for level in levels if level.strip() in _CODES_AMONG_NUMBERS]
    if numbers and {*numbers, *words, *codes, *short} == set(levels):
        codes += short
    if not (marks := list(dict.fromkeys([*codes, *words]))):
        return []
    message = (
        f"Column {name!r} has the text {quoted(marks)}, which is used as a level. "
        "Set those cells to NaN if they are missing."
    )
    if not (declared or codes):
        message += f" If it is a level, write factor({backquote(name)}) to silence this."
    return [Note("blank_level", message, (name,), warning=bool(codes) or not declared)]


def _spellings(levels: Sequence[str], name: str) -> list[Note]:
    groups: dict[str, list[str]] = {}
    for level in levels:
        key = _folded(level)
        key = level.strip() if _GENOTYPE.fullmatch(key) else _SYNONYMS.get(key, key)
        groups.setdefault(key, []).append(level)
    alike = [group for group in groups.values() if len(group) > 1]
    if not alike:
        return []
    message = (
        f"Column {name!r} has levels that look like spellings of one: "
        f"{'; '.join(map(quoted, alike[:4]))}{'; ...' * (len(alike) > 4)}. "
        "Each is used as a level of its own. If they mean the same, spell them alike."
    )
    return [Note("similar_levels", message, (name,))]


def _folded(level: str) -> str:
    """Take away case, outer spaces, a word's full stop, and spaces or hyphens between letters."""
    text = unicodedata.normalize("NFKC", level).casefold().strip()
    return re.sub(r"(?<=[^\W\d_])(?:[\s_-]+(?=[^\W\d_])|\.$)", "", text)
