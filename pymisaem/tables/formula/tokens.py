"""Cut a formula into tokens."""

import re
from typing import NamedTuple

from pymisaem.errors import InputError

# \w leaves out the combining marks that accents and many scripts are written with.
_MARKS = "\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e"
NAME = rf"(?:[^\W\d_]|\.(?![0-9]))[\w.{_MARKS}]*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>(?:{NAME}::(?={NAME}\s*\())?{NAME}|_[\w.]*)
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%%|%/%|\*\*|[<>=!]=|[-+*/^:~(),<>=!&|])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


class Token(NamedTuple):
    """A word or symbol, and where it starts in the formula."""

    kind: str
    text: str
    start: int


def syntax_error(formula: str, start: int, problem: str) -> InputError:
    """Make an error that shows the formula with a caret under character `start`."""
    left = max(0, start - 50)
    excerpt = "".join(c if c.isprintable() else " " for c in formula[left : start + 30])
    return InputError(
        f"Cannot read the formula at character {start + 1}: {problem}\n"
        f"  {excerpt}\n  {' ' * (start - left)}^"
    )


def tokenize(formula: str) -> list[Token]:
    """Return the tokens of `formula`, closed by one of kind ``"end"``."""
    tokens, start = [], 0
    while start < len(formula):
        match = _TOKEN.match(formula, start)
        if match is None:
            raise syntax_error(formula, start, _stray(formula[start]))
        kind, text = str(match.lastgroup), match.group()
        if kind in ("quoted", "string"):
            text = re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), text[1:-1], flags=re.DOTALL)
        if kind != "space":
            tokens.append(Token(kind, "^" if match.group() == "**" else text, start))
        start = match.end()
    return [*tokens, Token("end", "", len(formula))]


def _stray(character: str) -> str:
    if character in "`'\"":
        return f"this {character} is never closed."
    return (
        f"{character!r} has no meaning in a formula. "
        "If it is part of a column's name, put the name in back-quotes."
    )
