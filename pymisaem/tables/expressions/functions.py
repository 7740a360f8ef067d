"""R's functions that work row by row. Parameters are named as in R, with _ for a dot."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from pymisaem.numerics.products import look_up
from pymisaem.tables.expressions.operators import (
    Constants,
    MisuseError,
    Value,
    constant,
    constants,
    derived,
    numeric,
    single,
)
from pymisaem.tables.values.levels import as_number, sort_levels
from pymisaem.tables.values.vectors import Vector, logical

TRUE, FALSE = logical(1), logical(0)


def _elementwise(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[Value], Vector]:
    return lambda x: derived(Vector(function(numeric(x))), x)


def _log(x: Value, base: Value | None = None) -> Vector:
    if base is None:
        return derived(Vector(np.log(numeric(x))), x)
    values, by = numeric(x), numeric(base)
    # As in R, these two bases have their own functions, which are exact at their powers.
    ratio = np.where(by == 2, np.log2(values), np.log(values) / np.log(by))
    return derived(Vector(np.where(by == 10, np.log10(values), ratio)), x, base)


def _round(x: Value, digits: Value = FALSE) -> Vector:
    """Take the nearer of the two neighbours, and the even one at a tie, as R 4 does."""
    values, unit = numeric(x), 10.0 ** round(np.clip(constant(digits), -300, 300))
    below = np.floor(values * unit)
    down, up = below / unit, np.ceil(values * unit) / unit
    lean = (values - down) - (up - values)
    rounded = np.where((lean < 0) | ((lean == 0) & (below % 2 == 0)), down, up)
    return derived(Vector(np.where(abs(below) < 2**52, rounded, values)), x)


def _extreme(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Vector]:
    def extreme(x: Value, *more: Value, na_rm: Value = FALSE) -> Vector:
        pick = lenient if constant(na_rm) else strict
        return derived(Vector(reduce(pick, map(numeric, more), numeric(x))), x, *more)

    return extreme


def _ifelse(test: Value, yes: Value, no: Value) -> Vector:
    condition, branches = numeric(test), [single(yes), single(no)]
    if not condition.ndim:  # R would repeat the first row's value in every row
        raise MisuseError("the test of ifelse() must use a column.")
    typed = [
        b for b in branches if b.data.ndim or not np.isnan(b.data)
    ] or branches  # NA has no type
    if all(branch.is_numeric for branch in typed):
        like = typed[0] if all(b.kind == "logical" for b in typed) else Vector(condition)
    elif any(branch.kind == "number" and branch.data.ndim for branch in typed):
        raise MisuseError("one branch is a column of numbers and the other is text.")
    else:
        branches = [branch.as_factor() for branch in branches]
        levels = sort_levels(level for b in typed for level in b.as_factor().levels)
        like, branches = Vector(condition, "text", levels), [b.recode(levels) for b in branches]
    data = np.where(np.isnan(condition), np.nan, np.where(condition, *(b.data for b in branches)))
    own, if_yes, if_no = (
        False if v.undefined is None else v.undefined for v in (single(test), *branches)
    )
    undefined = own | (~np.isnan(condition) & np.where(condition, if_yes, if_no))
    return Vector(data, like.kind, like.levels, undefined if undefined.any() else None)


def _as_numeric(x: Value) -> Vector:
    vector = single(x)
    if vector.kind == "text":
        numbers = np.array([as_number(level) for level in vector.levels], dtype=float)
        return derived(Vector(look_up(numbers, vector.data)), x)
    return Vector(vector.data + (not vector.is_numeric), undefined=vector.undefined)


def _concatenate(*values: Value) -> Constants:
    return tuple(item for value in values for item in constants(value))


ROW_BY_ROW: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "log": _log,
    "round": _round,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": lambda x: logical(np.isnan(single(x).data)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: replace(_elementwise(np.trunc)(_as_numeric(x)), integer=True),
    "c": _concatenate,
    "ceiling": _elementwise(np.ceil),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sign", "sin", "cos", "floor")
    },
}
