"""How a table becomes design columns: all that a fit keeps of its formula."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    """One column of R's model frame, such as ``age``, ``log(bili)`` or ``sex``."""

    name: str
    levels: tuple[str, ...]  # empty for a number; ("FALSE", "TRUE") for a boolean
    sources: tuple[str, ...]  # the table's columns that it is computed from


@dataclass(frozen=True)
class Part:
    """One variable's share in a design column."""

    variable: int
    contrast: tuple[float, ...] | None  # the value at each level; None for a number


@dataclass(frozen=True)
class Column:
    """One column of R's model matrix: the product of its parts."""

    name: str
    term: str
    parts: tuple[Part, ...]
