"""Checks on arguments, with R's habits allowed for."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pymisaem.errors import InputError, quoted, suggest


def number(name: str, value: Any, low: float, high: float = math.inf, above: bool = False) -> float:
    """Return a finite number in [low, high], or in (low, high] if `above`."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        result = float(value)
        if low <= result <= high and not (above and result == low):
            return result
    wanted = f"above {low:g}" if above else f"of at least {low:g}"
    if math.isfinite(high):
        wanted = f"from {low:g} to {high:g}"
    raise InputError(f"{name} must be a number {wanted}, not {value!r}.")


def whole(name: str, value: Any, low: int = 1, high: int = 2**31 - 1) -> int:
    """Return an integer in [low, high]; a float such as 100.0 counts, as it does in R."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if result.is_integer() and low <= result <= high:
            return int(result)
    raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Return a boolean; 0 and 1 count."""
    if isinstance(value, Real | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}.")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the options."""
    if isinstance(value, str) and value in options:
        return value
    raise InputError(
        f"{name} must be one of {quoted(options)}, not {value!r}.{suggest(value, options)}"
    )


def is_absent(value: Any) -> bool:
    """Return whether a value is None, or the NaN that stands for R's NA."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def seed_of(value: Any) -> int | None:
    """Return a seed in the range that R's ``set.seed`` takes."""
    return None if is_absent(value) else whole("seed", value, -(2**31) + 1)


def confidence(level: Any) -> float:
    """Return a confidence level."""
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def as_list(value: Any) -> list[Any]:
    """Return the items of a collection; one name or number is a list of one, as in R."""
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def respell(
    given: Mapping[Any, Any], known: Collection[str], also: Iterable[str] = ()
) -> dict[str, Any]:
    """Return the arguments under their Python names, refusing any that is not `known`.

    `also` holds the caller's other arguments, which a misspelling may have meant.
    """
    result: dict[str, Any] = {}
    for key, value in given.items():
        name = "lambda_" if key == "lambda" else str(key).replace(".", "_")
        if name not in known:
            options = [*known, *also]
            hint = suggest(name, options) or f" The arguments are {quoted(options, 40)}."
            raise InputError(f"Unknown argument {key!r}.{hint}")
        if name in result:
            raise InputError(f"{name} is given twice, in two spellings. Keep one.")
        result[name] = value
    return result
