"""The syntax tree. ``str(node)`` is the text that R would deparse, which names the coefficient."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pymisaem.tables.formula.tokens import NAME

_PLAIN_NAME = re.compile(NAME)
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "next", "break", "in"}
_RESERVED |= {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA", "."}
_TIGHT = {"/", "^", ":", "%%", "%/%"}


@dataclass(frozen=True)
class Node:
    """A piece of a formula, which begins at character `start`."""

    start: int

    @property
    def children(self) -> tuple[Node, ...]:
        """The pieces directly inside this one."""
        return ()

    def walk(self) -> Iterator[Node]:
        """Yield this piece and all inside it, in reading order."""
        yield self
        for child in self.children:
            yield from child.walk()

    def columns(self) -> tuple[str, ...]:
        """Name the table's columns that this piece reads."""
        return tuple(dict.fromkeys(node.name for node in self.walk() if isinstance(node, Name)))


@dataclass(frozen=True)
class Name(Node):
    """A column of the table."""

    name: str

    def __str__(self) -> str:
        return backquote(self.name)


@dataclass(frozen=True)
class Dot(Node):
    """Every other column."""

    def __str__(self) -> str:
        return "."


@dataclass(frozen=True)
class Literal(Node):
    """A number, a string, TRUE, FALSE or NA (None)."""

    value: float | str | bool | None
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Call(Node):
    """A function and its arguments. Plain brackets are a call with no name."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[str, ...]  # "" for an argument given by position

    @property
    def children(self) -> tuple[Node, ...]:
        """The arguments."""
        return self.arguments

    def __str__(self) -> str:
        pairs = zip(self.keywords, self.arguments, strict=True)
        inside = ", ".join(f"{key} = {node}" if key else str(node) for key, node in pairs)
        return f"{self.function}({inside})"


@dataclass(frozen=True)
class Prefix(Node):
    """``-x``, ``+x`` or ``!x``."""

    operator: str
    operand: Node

    @property
    def children(self) -> tuple[Node, ...]:
        """The operand."""
        return (self.operand,)

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True)
class Chain(Node):
    """Operators of one precedence, applied from the left. Being flat, a long sum stays shallow."""

    first: Node
    rest: tuple[tuple[str, Node], ...]

    @property
    def children(self) -> tuple[Node, ...]:
        """The operands."""
        return (self.first, *(node for _, node in self.rest))

    def __str__(self) -> str:
        tail = (f"{op}{node}" if op in _TIGHT else f" {op} {node}" for op, node in self.rest)
        return f"{self.first}{''.join(tail)}"


def backquote(name: str) -> str:
    """Write a column's name as it must be typed in a formula."""
    return name if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED else enquote(name, "`")


def enquote(text: str, mark: str) -> str:
    """Put `text` between quotation marks, with R's escapes."""
    for plain, escaped in (("\\", "\\"), (mark, mark), ("\n", "n"), ("\t", "t"), ("\r", "r")):
        text = text.replace(plain, "\\" + escaped)
    return mark + text + mark


def r_number(value: float) -> str:
    """Write a number as R does: 15 digits, in the shorter of fixed and scientific notation."""
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(0, len(mantissa.partition(".")[2]) - int(exponent))
    return min(f"{value:.{decimals}f}", f"{mantissa}e{exponent}", key=len)
