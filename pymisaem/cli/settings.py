"""Options that stand for a call, written as "SUBJECT NAME=VALUE ...". They are never executed."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise
from typing import Any

from pymisaem.errors import InputError, quoted, suggest

_QUOTED = r"""`[^`]*`|(?<!\w)"[^"]*"|(?<!\w)'[^']*'"""


def read_call(flag: str, text: str, known: Collection[str] | None) -> tuple[str, dict[str, Any]]:
    """Return the subject and the settings; if `known` is None, the function will check names."""
    subject, *parts = (part.strip() for part in _cut(f" {text}", r"\s(?=[a-z_]+=(?!=))"))
    settings: dict[str, Any] = {}
    for name, _, written in (part.partition("=") for part in parts):
        if known is not None and name not in known:
            raise InputError(
                f"{flag} has no setting {name!r}.{suggest(name, known)} It takes "
                f"{quoted(known) or 'none'}."
            )
        if name in settings or not written:
            raise InputError(f"{flag} needs one value for {name}=. Put commas in a list.")
        settings[name] = values(written)
    return subject, settings


def pairs(flag: str, texts: Iterable[str] | None) -> Iterator[tuple[str, str]]:
    """Split each NAME=VALUE."""
    for text in texts or ():
        name, *rest = _cut(text, "=")
        if not rest:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        yield name.strip(), "=".join(rest).strip()


def values(text: str) -> object:
    """Read one value, or a list, which may be in square brackets."""
    inner = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    found = list(map(value, listed(inner)))
    return found if len(found) > 1 else found[0]


def listed(text: str) -> list[str]:
    """Split a list, leaving whole a term such as ``ns(age, 3)``."""
    return [part.strip() for part in _cut(text, ",")]


def value(text: str) -> object:
    """Read a number, true or false; anything else is text, as is a code such as 01."""
    if re.fullmatch(r"""'[^']*'|"[^"]*\"""", text):
        return text[1:-1]
    if re.match(r"0\d", text):
        return text
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _cut(text: str, separator: str) -> list[str]:
    """Split at a one-character pattern, outside brackets and quotes."""
    depth, cuts = 0, [-1]
    for match in re.finditer(rf"{_QUOTED}|([(\[])|([)\]])|({separator})", text):
        depth = max(depth + bool(match[1]) - bool(match[2]), 0)
        if match[3] and not depth:
            cuts.append(match.start())
    return [text[start + 1 : end] for start, end in pairwise([*cuts, len(text)])]
