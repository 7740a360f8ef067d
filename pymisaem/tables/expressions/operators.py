"""R's arithmetic, comparison and logic, where a missing operand gives a missing answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from pymisaem.errors import InputError, quoted, suggest
from pymisaem.numerics.products import look_up
from pymisaem.tables.limits import MAX_LISTED
from pymisaem.tables.values.levels import locate, sort_levels
from pymisaem.tables.values.vectors import Vector, logical

Constants = tuple[Vector, ...]  # the value of c(...) or 1:3
Value = Vector | Constants

_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS: dict[str, Callable[..., np.ndarray]] = {
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class MisuseError(InputError):
    """A function or operator was given the wrong thing; the evaluator adds where."""


def single(value: Value) -> Vector:
    """Require one value a row, or one constant."""
    if isinstance(value, tuple):
        raise MisuseError("a list of values fits only after %in%, or as levels, labels or breaks.")
    if value.data.ndim > 1:
        raise MisuseError("poly() or a spline has several columns, so it must stand alone.")
    if value.time is not None:
        raise MisuseError("Surv() must stand alone, on the left of the formula.")
    return value


def numeric(value: Value) -> np.ndarray:
    """Require numbers."""
    vector = single(value)
    if not vector.is_numeric:
        raise MisuseError(f"it needs numbers, not levels such as {quoted(vector.levels[:3])}.")
    return vector.data


def constants(value: Value) -> Constants:
    """Require values that are the same for every row."""
    items = value if isinstance(value, tuple) else (value,)
    if any(item.data.ndim for item in items):
        raise MisuseError("it needs a fixed value where it was given a column.")
    return items


def constant(value: Value) -> float:
    """Require one finite number that is the same for every row."""
    number = float(numeric(constants(single(value))[0]))
    if not np.isfinite(number):
        raise MisuseError("it needs a finite number where it was given NA or Inf.")
    return number


def derived(result: Vector, *operands: Value) -> Vector:
    """Mark the NaNs of `result` that no missing operand explains."""
    vectors = [single(operand) for operand in operands]
    undefined = np.isnan(result.data)
    explained = reduce(np.logical_or, (np.isnan(vector.data) for vector in vectors))
    inherited = (vector.undefined for vector in vectors if vector.undefined is not None)
    undefined = undefined & reduce(np.logical_or, inherited, ~explained)
    return replace(result, undefined=undefined if undefined.any() else None)


def prefix(operator: str, value: Value) -> Vector:
    """Apply ``-``, ``+`` or ``!``."""
    x = numeric(value)
    if operator == "!":
        return derived(logical(np.where(np.isnan(x), np.nan, x == 0)), value)
    return derived(Vector(-x if operator == "-" else x), value)


def infix(operator: str, left: Value, right: Value) -> Value:
    """Apply an operator between two values."""
    if operator == ":":
        return _range(constant(left), constant(right))
    if operator == "%in%":
        return _among(single(left), constants(right))
    if operator in _COMPARISONS:
        a, b = _comparable(single(left), single(right), operator)
        result = logical(np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARISONS[operator](a, b)))
    elif operator in _ARITHMETIC:
        result = Vector(_ARITHMETIC[operator](numeric(left), numeric(right)))
    else:
        result = _connect(numeric(left), numeric(right), decisive=operator == "|")
    return derived(result, left, right)


def _range(first: float, last: float) -> Constants:
    if abs(last - first) > MAX_LISTED:
        raise MisuseError(f"a range may have {MAX_LISTED:,} values at most.")
    steps = np.arange(int(abs(last - first) + 1e-10) + 1) * (1.0 if last >= first else -1.0)
    return tuple(Vector(np.array(first + step), integer=first % 1 == 0) for step in steps)


def _connect(a: np.ndarray, b: np.ndarray, decisive: bool) -> Vector:
    """One TRUE decides an "or", and one FALSE an "and", even beside a missing value."""
    decided = (abs(a) > 0) | (abs(b) > 0) if decisive else (a == 0) | (b == 0)
    otherwise = np.where(np.isnan(a) | np.isnan(b), np.nan, float(not decisive))
    return logical(np.where(decided, float(decisive), otherwise))


def _among(x: Vector, options: Constants) -> Vector:
    """As in R, a missing value is not among the options: the answer is FALSE, not missing."""
    if x.data.ndim == 0:
        raise MisuseError("the column goes on the left of %in%, and the values on its right.")
    wanted = np.array([_comparable(x, option, "%in%")[1] for option in options], dtype=float)
    found = np.isin(x.data, wanted) | (np.isnan(x.data) & np.isnan(wanted).any())
    if x.undefined is None:
        return logical(found)
    return replace(logical(np.where(x.undefined, np.nan, found)), undefined=x.undefined)


def _comparable(left: Vector, right: Vector, operator: str) -> tuple[np.ndarray, np.ndarray]:
    """Put two vectors on one numeric scale."""
    if left.is_numeric and right.is_numeric:
        return left.data, right.data
    if left.data.ndim < right.data.ndim:
        b, a = _comparable(right, left, operator)
        return a, b
    if operator not in ("==", "!=", "%in%") and left.kind != "ordered":
        raise MisuseError(f"{operator} needs numbers or an ordered factor. Use == or %in%.")
    if right.data.ndim == 0:
        return left.data, _code_of(right.as_factor(), left)
    left, right = left.as_factor(), right.as_factor()
    if left.kind == "ordered" and operator not in ("==", "!=") and left.levels != right.levels:
        raise MisuseError("the two factors must have the same levels, in the same order.")
    levels = left.levels if left.levels == right.levels else sort_levels(left.levels + right.levels)
    return left.recode(levels).data, right.recode(levels).data


def _code_of(value: Vector, column: Vector) -> np.ndarray:
    if np.isnan(value.data):
        return value.data
    text = value.levels[int(value.data)]
    if column.kind == "number":
        raise MisuseError(f"it compares numbers with the text {text!r}. Drop the quotation marks.")
    code = look_up(locate(value.levels, column.levels), value.data)
    if np.isnan(code):
        raise MisuseError(
            f"{text!r} is not among the levels {quoted(column.levels)}."
            f"{suggest(text, column.levels)}"
        )
    return code
