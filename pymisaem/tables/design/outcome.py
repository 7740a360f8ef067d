"""The table of outcomes: how each kind is checked, coded, labelled and scored."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymisaem.errors import InputError, Note, quoted
from pymisaem.numerics.products import look_up
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.values.levels import as_number, label
from pymisaem.tables.values.vectors import Vector

Levels = tuple[str, ...]


@dataclass(frozen=True)
class Outcome:
    """One kind of outcome. Its likelihood is the exact engine's family of the same name."""

    family: str
    kind: str  # as in "a binary outcome"
    regression: str  # as in "a logistic regression"
    function: str  # the public function that fits it
    r_method: str  # R misaem's method for it
    learn: Callable[[list[str], str, list[Note]], Levels]  # from its distinct values and its name
    code: Callable[[Vector, Levels, Scope, str], np.ndarray]
    headline: str  # the summary's first line, from {response} and {event}
    metrics: tuple[str, ...]  # by which predictions of it are scored
    better: str  # which way each of those, and the time, is better
    ratio: str | None = None  # what the exponential of a coefficient is called
    is_binary: bool = False  # so that a prediction is the probability of the second level
    in_moments: bool = False  # whether mu_X and Sig_X begin with it, as R's do

    def levels(self, values: Vector, rows: np.ndarray, name: str, notes: list[Note]) -> Levels:
        """Check the outcome in the rows used, and return its levels if it has any."""
        distinct = observed_values(values, rows)
        if len(distinct) == 1:
            raise InputError(
                f"The outcome {name} has only one value, {distinct[0]!r}, in the rows used. "
                "A regression needs it to vary: check the column and any filter on the rows."
            )
        return self.learn(distinct, name, notes)


def observed_values(outcome: Vector, rows: np.ndarray | slice = slice(None)) -> list[str]:
    """List the outcome's distinct values in order, as text; only the first few of very many."""
    if outcome.kind != "number":
        return list(outcome.used_levels(rows))
    values = outcome.data[rows]
    return [label(value) for value in np.unique(values[~np.isnan(values)])[:13].tolist()]


def _two_levels(values: list[str], name: str, notes: list[Note]) -> Levels:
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
    return tuple(values)


def _as_codes(outcome: Vector, levels: Levels, scope: Scope, name: str) -> np.ndarray:
    y, numeric = outcome.data, outcome.kind == "number"
    if levels == ("0", "1") and numeric and not ((y > 0) & (y != 1) | (y < 0)).any():
        return y.copy()
    return scope.conform(outcome.as_factor(), levels, name).copy()


def _as_numbers(outcome: Vector, levels: Levels, scope: Scope, name: str) -> np.ndarray:
    if outcome.is_numeric:
        return outcome.data.copy()
    numbers = [as_number(level) for level in outcome.levels]
    if None in numbers:
        raise InputError(
            f"The outcome {name} must be numbers for a linear regression, but has the levels "
            f"{quoted(outcome.levels)}. Recode it, or use miss_glm if it has two."
        )
    return look_up(numbers, outcome.data)


_ROWS = (
    Outcome(
        family="binomial",
        kind="binary",
        regression="logistic",
        function="miss_glm",
        r_method="saem",
        learn=_two_levels,
        code=_as_codes,
        headline="Logistic regression for the probability that {response} is {event}",
        metrics=(
            *("auc", "brier", "log_score"),
            *("accuracy", "sensitivity", "specificity", "precision", "cost"),
        ),
        better="Lower is better for the Brier score, the cost and the time; higher for the rest.",
        ratio="odds ratio",
        is_binary=True,
    ),
    Outcome(
        family="gaussian",
        kind="linear",
        regression="linear",
        function="miss_lm",
        r_method="em",
        learn=lambda values, name, notes: (),
        code=_as_numbers,
        headline="Linear regression of {response}",
        metrics=("rmse", "mae", "r2"),
        better="Higher is better for R²; lower for the rest.",
        in_moments=True,
    ),
)
OUTCOMES = {outcome.family: outcome for outcome in _ROWS}
