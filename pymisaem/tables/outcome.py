"""Check the outcome, and code a binary one as 0 and 1."""

from __future__ import annotations

import numpy as np

from pymisaem.errors import InputError, Note, quoted
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.terms import Terms
from pymisaem.tables.levels import as_number, label
from pymisaem.tables.vectors import Vector, look_up


def observed_values(outcome: Vector, rows: np.ndarray | slice = slice(None)) -> list[str]:
    """List the outcome's distinct values in order, as text; only the first few of very many."""
    if outcome.kind != "number":
        return list(outcome.used_levels(rows))
    values = outcome.data[rows]
    return [label(value) for value in np.unique(values[~np.isnan(values)])[:13].tolist()]


def learn_outcome(
    outcome: Vector, rows: np.ndarray | slice, family: str, name: str, notes: list[Note]
) -> tuple[str, str] | None:
    """Check the outcome in the rows used. Return (non-event, event) if it is binary."""
    values = observed_values(outcome, rows)
    if len(values) == 1:
        raise InputError(
            f"The outcome {name} has only one value, {values[0]!r}, in the rows used. "
            "A regression needs it to vary: check the column and any filter on the rows."
        )
    if family == "gaussian":
        return None
    if len(values) > 2:
        shown = quoted(values[:12]) + (", ..." if len(values) > 12 else "")
        raise InputError(
            f"The outcome {name} must have two values for a logistic regression, but has {shown}. "
            "Recode it, with NaN for unknown; compare it with a value, as in I(y == 1) ~ x; "
            "or use miss_lm for a numeric outcome."
        )
    if values != ["0", "1"]:
        message = f"The event is {name} = {values[1]!r}, against {values[0]!r}."
        notes.append(Note("event", message, (name,), warning=False))
    return values[0], values[1]


def code_outcome(
    outcome: Vector, levels: tuple[str, str] | None, scope: Scope, terms: Terms
) -> np.ndarray:
    """Return the outcome as new numbers: 0 and 1 for the two `levels`, if there are any."""
    if levels is None:
        return _as_numbers(outcome, str(terms.response))
    y = outcome.data
    if (
        levels == ("0", "1")
        and outcome.kind == "number"
        and not ((y > 0) & (y != 1) | (y < 0)).any()
    ):
        return y.copy()
    return scope.conform(outcome.as_factor(), levels, str(terms.response)).copy()


def _as_numbers(outcome: Vector, name: str) -> np.ndarray:
    if outcome.is_numeric:
        return outcome.data.copy()
    numbers = [as_number(level) for level in outcome.levels]
    if None in numbers:
        raise InputError(
            f"The outcome {name} must be numbers for a linear regression, but has the levels "
            f"{quoted(outcome.levels)}. Recode it, or use miss_glm if it has two."
        )
    return look_up(numbers, outcome.data)
