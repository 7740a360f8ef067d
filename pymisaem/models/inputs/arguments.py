"""Checks on arguments' names and values, with R's habits and spellings allowed for."""

import functools
import inspect
import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from numbers import Integral, Real
from os import PathLike
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted, suggest


def shown(value: Any) -> str:
    """Return a wrong value as a message shows it: briefly, even if it is a whole table."""
    if getattr(value, "ndim", 0) or hasattr(value, "columns"):
        return f"a whole {type(value).__name__}"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def _real(value: Any) -> float:
    """Return a number as a float, and anything else as NaN. In R, a number is a vector of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def is_number(value: Any) -> bool:
    """Return whether a value is one finite number, and not a boolean."""
    return isinstance(value, Real) and math.isfinite(_real(value))


def number(name: str, value: Any, low: float, high: float = math.inf, above: bool = False) -> float:
    """Return a finite number in [low, high], or in (low, high] if `above`."""
    result = _real(value)
    if math.isfinite(result) and low <= result <= high and not (above and result == low):
        return result
    wanted = f"above {low:g}" if above else f"of at least {low:g}"
    if math.isfinite(high):
        wanted = f"from {low:g} to {high:g}"
    raise InputError(f"{name} must be a number {wanted}, not {shown(value)}.")


def whole(name: str, value: Any, low: int = 1, high: float = 2**31 - 1) -> int:
    """Return an integer in [low, high]; a float such as 100.0 counts, as it does in R."""
    result = _real(value)
    if result.is_integer() and low <= result <= high:
        return int(value if isinstance(value, Integral) else result)  # a float has only 53 bits
    wanted = f"from {low:,} to {high:,}" if math.isfinite(high) else f"of at least {low:,}"
    raise InputError(f"{name} must be a whole number {wanted}, not {shown(value)}.")


def flag(name: str, value: Any) -> bool:
    """Return a boolean; 0 and 1 count."""
    if isinstance(value, Real | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {shown(value)}.")


def choice(name: str, value: Any, options: Collection[str], any_case: bool = False) -> str:
    """Return one of the options, in its own spelling."""
    for option in options if isinstance(value, str) else ():
        if value == option or (any_case and value.lower() == option.lower()):
            return option
    hint = suggest(value, options) if isinstance(value, str) else ""
    raise InputError(f"{name} must be one of {quoted(options)}, not {shown(value)}.{hint}")


def is_absent(value: Any) -> bool:
    """Return whether a value is None, or the NaN that stands for R's NA."""
    return value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value))


def seed_of(value: Any) -> int | None:
    """Return a seed in the range that R's ``set.seed`` takes."""
    return None if is_absent(value) else whole("seed", value, -(2**31) + 1)


def confidence(level: Any) -> float:
    """Return a confidence level."""
    if 0 < _real(level) < 1:
        return _real(level)
    raise InputError(f"level must lie between 0 and 1, such as 0.95, not {shown(level)}.")


def as_list(value: Any) -> list[Any]:
    """Return the items of a collection; one name or number is a list of one, as in R."""
    if isinstance(value, np.ndarray):
        value = value.ravel()
    elif isinstance(value, Set):  # its own order changes from one run to the next
        value = sorted(value, key=str)
    elif isinstance(value, str | bytes) or not isinstance(value, Iterable):
        value = [value]
    return [item.item() if isinstance(item, np.generic) else item for item in value]


P = ParamSpec("P")
T = TypeVar("T")

# Arguments of R's glm and its kin, for which the nearest spelling would be a false lead.
_ADVICE = {
    "family": "Only miss_glm and its kin take it, and a study's Scenario. Leave it out.",
    "ties": "miss_coxph always uses Breslow's method. Leave it out.",
    "subset": "Filter the table to fit some of its rows; subsets= chooses columns.",
    "na_action": "Missing covariates are modelled, so their rows are kept. Leave it out.",
    "offset": 'Put it in the formula, as in "y ~ x + offset(log(time))".',
    "contrasts": "Choose a factor's reference level with relevel() in the formula.",
    "conf_int": "tidy() always gives the intervals. Leave it out.",
    "parm": "Take the rows you want from the result, with .loc.",
    "se_fit": "Ask for interval=True.",
    "type": "Only predict takes it. Leave it out.",
}

_SYNONYMS = {
    "random_state": ("seed", "The seed is"),
    "sample_weight": ("weights", "The weights are"),
}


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
            raise InputError(f"Unknown argument {key!r}.{_hint(name, [*known, *also])}")
        if name in result:
            raise InputError(f"{name} is given twice, in two spellings. Keep one.")
        result[name] = value
    return result


def _hint(name: str, options: list[str]) -> str:
    if name in _SYNONYMS and _SYNONYMS[name][0] in options:
        return " {1} called {0}.".format(*_SYNONYMS[name])
    if name in _ADVICE:
        return f" {_ADVICE[name]}"
    return suggest(name, options) or f" The arguments are {quoted(options, 40)}."


def r_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Pass a function's keyword arguments through `respell`."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def respelled(*args: P.args, **keywords: P.kwargs) -> T:
        return function(*args, **respell(keywords, known))

    return respelled


def path(value: Any) -> str | PathLike[str]:
    """Return a file's path, or refuse what is not one."""
    if not isinstance(value, str | PathLike) or "\0" in str(value):
        raise InputError(
            f"The path must be a file's name, such as 'model.json', not {shown(value)}."
        )
    return value
