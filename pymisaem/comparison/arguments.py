"""Checks of the numbers and lists that a run is given."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from pymisaem.errors import InputError, quoted, suggest


def is_number(value: object) -> bool:
    """Say whether a value is one finite number, and not a boolean."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(name: str, value: Any, least: int) -> int:
    """Accept a whole number of at least `least`, also when it is written as a float."""
    if not is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    """Accept a number above 0."""
    if not is_number(value) or value <= 0:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, known: Sequence[str]) -> str:
    """Accept one of the known words in any case, and return its usual spelling."""
    for option in known:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise InputError(
        f"{name} must be one of {quoted(known)}, not {value!r}.{suggest(value, known)}"
    )


def as_list(value: Any) -> list[Any]:
    """Take one item for a list of one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
