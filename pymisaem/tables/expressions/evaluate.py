"""Walk a syntax tree. Only the functions listed here can run."""

import inspect
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from pymisaem.errors import InputError, Note, suggest
from pymisaem.tables.expressions.factors import FACTOR_MAKERS
from pymisaem.tables.expressions.functions import ROW_BY_ROW
from pymisaem.tables.expressions.learners import LEARNERS, STATISTICS, Site, as_constants
from pymisaem.tables.expressions.operators import MisuseError, Value, infix, numeric, prefix, single
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.expressions.splines import SPLINES
from pymisaem.tables.expressions.survival import INSTEAD, SURVIVAL
from pymisaem.tables.formula.nodes import Call, Chain, Literal, Name, Node, Prefix
from pymisaem.tables.formula.terms import is_strata
from pymisaem.tables.formula.tokens import syntax_error
from pymisaem.tables.limits import MAX_LISTED
from pymisaem.tables.values.vectors import Vector, logical

FUNCTIONS = ROW_BY_ROW | LEARNERS | SPLINES | FACTOR_MAKERS | SURVIVAL
_signature = cache(inspect.signature)


def check_functions(formula: str, sides: Iterable[Node]) -> None:
    """Refuse a formula that calls anything unknown, before any of it is evaluated."""
    for node in (part for side in sides for part in side.walk()):
        if isinstance(node, Call) and node.function not in (*FUNCTIONS, "", "offset"):
            plain = node.function.removeprefix("np.").rpartition("::")[2]
            known = sorted(name for name in FUNCTIONS if "::" not in name)
            hint = suggest({"C": "factor", "cr": "ns", "s": "ns"}.get(plain, plain), known)
            problem = f"{node.function}() is not a function that formulas know." + INSTEAD.get(
                plain, f"{hint} Compute the term as a column, or use one of: {', '.join(known)}."
            )
            raise syntax_error(formula, node.start, problem)


def declared_factors(nodes: Iterable[Node]) -> set[str]:
    """Name the columns that the formula itself calls factors."""
    return {
        argument.name
        for node in nodes
        for call in node.walk()
        if isinstance(call, Call) and call.function != "cut"
        if call.function in FACTOR_MAKERS or is_strata(call)
        for argument in call.arguments
        if isinstance(argument, Name)
    }


def evaluate(node: Node, scope: Scope) -> Vector:
    """Return a variable's value in each row: finite, or NaN because an input is missing."""
    if isinstance(node, Name):
        return scope.column(node.name)
    try:
        with np.errstate(all="ignore"):
            value = _value(node, scope)
        vector = single(value) if isinstance(value, tuple) else value
        if not vector.data.ndim:
            raise MisuseError("it is the same in every row. A term must use a column.")
    except MisuseError as error:
        raise InputError(f"Cannot compute {node}: {error}") from None
    _check_finite(node, vector, scope)
    return vector


def evaluate_offset(nodes: Iterable[Node], scope: Scope) -> np.ndarray | None:
    """Add up the ``offset()`` terms, if there are any."""
    total = None
    for node in nodes:
        if len(node.children) != 1:
            raise InputError(f"Cannot compute {node}: offset() takes one argument.")
        try:
            values = numeric(evaluate(node.children[0], scope))
        except MisuseError as error:
            raise InputError(f"Cannot compute {node}: {error}") from None
        total = values.copy() if total is None else total + values
    return total


def evaluate_filled(node: Node, scope: Scope) -> Vector:
    """Return the value of an expression that has been checked before; it may be undefined."""
    with np.errstate(all="ignore"):
        value = _value(node, scope)
    return single(value) if isinstance(value, tuple) else value


def _value(node: Node, scope: Scope) -> Value:
    if scope.filled and str(node) in scope.filled:
        return scope.filled[str(node)]
    if isinstance(node, Name):
        return scope.column(node.name)
    if isinstance(node, Literal):
        return _literal(node.value)
    if isinstance(node, Prefix):
        return prefix(node.operator, _value(node.operand, scope))
    if isinstance(node, Chain):
        value = _value(node.first, scope)
        for operator, operand in node.rest:
            left, value = value, infix(operator, value, _value(operand, scope))
            if operator == "%in%" and scope.training:
                _note_lost_missing(node, single(left), single(value), scope)
            scope.listed += len(value) if isinstance(value, tuple) else 0
            if scope.listed > MAX_LISTED:
                raise MisuseError(f"the formula's ranges may hold {MAX_LISTED:,} values at most.")
        return value
    if isinstance(node, Call):
        return _call(node, scope) if node.function else _value(node.arguments[0], scope)
    raise MisuseError("the dot stands for columns only among the terms. Name the column.")


def _note_lost_missing(node: Node, x: Vector, found: Vector, scope: Scope) -> None:
    if count := np.count_nonzero(np.isnan(x.data) & (found.data == 0)):
        message = (
            f"{node} is FALSE, as in R, in the rows where its left side is missing ({count}). "
            "To keep them missing, compare with == and join with |."
        )
        scope.notes.append(Note("missing_as_false", message, node.columns()))


def _literal(value: float | str | bool | None) -> Vector:
    if isinstance(value, str):
        return Vector(np.array(0.0), "text", (value,))
    if isinstance(value, float):
        return Vector(np.array(value))
    return logical(np.nan if value is None else value)


def _call(node: Call, scope: Scope) -> Value:
    if node.function not in FUNCTIONS:
        raise MisuseError(f"{node.function}() must be a term of its own.")
    if scope.filled and node.function in STATISTICS:  # whose column need not be at hand
        return as_constants(scope.learned[str(node)])
    function = FUNCTIONS[node.function]
    site = [] if node.function in ROW_BY_ROW else [Site(scope, node)]
    positional: list[object] = [*site]
    named: dict[str, object] = {}
    for keyword, argument in zip(node.keywords, node.arguments, strict=True):
        key = keyword.replace(".", "_")
        if key in named:
            raise MisuseError(f"the argument {keyword} is given twice.")
        value = _value(argument, scope)
        learns = node.function not in ROW_BY_ROW and not scope.filled
        if learns and isinstance(value, Vector) and value.data.ndim:
            _check_finite(argument, value, scope)  # before one bad row spoils what is learned
        if key:
            named[key] = value
        else:
            positional.append(value)
    try:
        _signature(function).bind(*positional, **named)
    except TypeError:
        raise MisuseError(f"{node.function}() takes the arguments {_usage(function)}.") from None
    return function(*positional, **named)


def _usage(function: Callable[..., Value]) -> str:
    parameters = [p for p in _signature(function).parameters.values() if p.name != "site"]
    return ", ".join(
        "..."
        if p.kind is p.VAR_POSITIONAL
        else p.name.replace("_", ".") + "=" * (p.kind is p.KEYWORD_ONLY)
        for p in parameters
    )


def _check_finite(node: Node, vector: Vector, scope: Scope) -> None:
    bad = np.atleast_2d(np.isinf(vector.data)).any(axis=0)
    if vector.undefined is not None:
        bad = bad | vector.undefined
    if bad.any():
        position = int(bad.argmax())
        cells = (f"{name!r} is {scope.frame[name].iloc[position]}" for name in node.columns())
        more = f" and {bad.sum() - 1} more" if bad.sum() > 1 else ""
        raise InputError(
            f"{node} is infinite or undefined in {scope.row(position)}{more}, where "
            f"{' and '.join(cells)}. Correct the value, or change the term to cover it, "
            "as log(1 + x) covers 0 and breaks of -Inf and Inf cover every number."
        )
