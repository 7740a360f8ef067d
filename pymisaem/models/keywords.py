"""Arguments' names: R's spellings are accepted, and an unknown one gets the nearest known."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

from pymisaem.errors import InputError, quoted, suggest

P = ParamSpec("P")
T = TypeVar("T")

# Arguments of R's glm and its kin, for which the nearest spelling would be a false lead.
_ADVICE = {
    "family": "miss_glm is logistic with the logit link, and miss_lm is linear. Leave it out.",
    "subset": "Filter the table to fit some of its rows; subsets= chooses columns.",
    "na_action": "Missing covariates are modelled, so their rows are kept. Leave it out.",
    "offset": 'Put it in the formula, as in "y ~ x + offset(log(time))".',
    "contrasts": "Choose a factor's reference level with relevel() in the formula.",
    "random_state": "The seed is called seed.",
    "sample_weight": "The weights are called weights.",
    "conf_int": "tidy() always gives the intervals. Leave it out.",
    "parm": "Take the rows you want from the result, with .loc.",
    "se_fit": "Ask for interval=True.",
    "type": "The prediction is on the outcome's scale; scipy.special.logit gives its log odds.",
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
