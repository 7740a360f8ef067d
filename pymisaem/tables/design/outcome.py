"""The table of outcomes: how each kind is checked, coded, labelled and scored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pymisaem.errors import InputError, Note, quoted
from pymisaem.numerics.products import look_up
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.limits import MAX_COUNT, MAX_OUTCOME_LEVELS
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
    learn: Callable[[Vector, str, list[Note]], Levels]  # from its values and its name
    code: Callable[[Vector, Levels, Scope, str], np.ndarray]
    headline: str  # the summary's first line, from {response} and {event}
    r_method: str = "exact"  # R misaem's method for it, if it has one
    metrics: tuple[str, ...] = ()  # by which comparisons score predictions of it
    better: str = ""  # which way each of those, and the time, is better
    ratio: str | None = None  # what the exponential of a coefficient is called
    is_binary: bool = False  # so that a prediction is the probability of the second level
    in_moments: bool = False  # whether mu_X and Sig_X begin with it, as R's do
    is_timed: bool = False  # whether it is an event with its time, from Surv()
    has_log_link: bool = False  # whether its rate is the exponential of the linear predictor
    has_mean: bool = True  # if not, thresholds or a baseline take the intercept's place
    ancillary: Callable[[Levels], list[str]] = lambda levels: []  # names its other parameters

    def __reduce__(self) -> tuple[Callable[[str], "Outcome"], tuple[str]]:
        return _named, (self.family,)  # its functions need not pickle

    @property
    def has_events(self) -> bool:
        """Whether it is coded 1 for an event."""
        return self.is_binary or self.is_timed

    def levels(self, values: Vector, rows: np.ndarray, name: str, notes: list[Note]) -> Levels:
        """Check the outcome in the rows used, and return its levels if it has any."""
        if self.is_timed != (values.time is not None):
            raise InputError(
                f"A Cox model's outcome is a time and an event. Write Surv(time, event) ~ ..., not "
                f"{name} ~ ..."
                if self.is_timed
                else f"{name} is a survival outcome. Fit it with miss_coxph, or select its terms "
                "with miss_coxph_model_select."
            )
        values = replace(values, data=values.data[rows])
        distinct = observed_values(values)
        if len(distinct) == 1 and not self.is_timed:
            raise InputError(
                f"The outcome {name} has only one value, {distinct[0]!r}, in the rows used. "
                "A regression needs it to vary: check the column and any filter on the rows."
            )
        return self.learn(values, name, notes)


def _named(family: str) -> Outcome:
    return OUTCOMES[family]


def observed_values(outcome: Vector) -> list[str]:
    """List the outcome's distinct values in order, as text; only the first few of very many."""
    if outcome.kind != "number":
        return list(outcome.used_levels())
    values = outcome.data
    return [label(value) for value in np.unique(values[~np.isnan(values)])[:13].tolist()]


def _no_levels(outcome: Vector, name: str, notes: list[Note]) -> Levels:
    return ()


def _two_levels(outcome: Vector, name: str, notes: list[Note]) -> Levels:
    values = observed_values(outcome)
    if len(values) > 2:
        shown = quoted(values[:12]) + (", ..." if len(values) > 12 else "")
        raise InputError(
            f"The outcome {name} must have two values for a logistic regression, but has {shown}. "
            "Recode it, with NaN for unknown; compare it with a value, as in I(y == 1) ~ x; "
            'use miss_lm for a numeric outcome; or set family="poisson" or "ordinal".'
        )
    if values != ["0", "1"]:
        message = f"The event is {name} = {values[1]!r}, against {values[0]!r}."
        notes.append(Note("event", message, (name,), warning=False))
    return tuple(values)


def _ordered_levels(outcome: Vector, name: str, notes: list[Note]) -> Levels:
    if not (outcome.is_numeric or outcome.kind == "ordered"):
        levels = outcome.used_levels()
        listed = ", ".join(map(repr, levels[:3])) + ", ..." * (len(levels) > 3)
        raise InputError(
            f"An ordinal outcome must be an ordered factor or numbers, and nothing says how the "
            f"levels of {name} are ordered: {quoted(levels)}. List them from lowest to highest, as "
            f"in ordered({name}, levels = c({listed})) ~ x."
        )
    levels = outcome.as_factor().used_levels()
    if len(levels) > MAX_OUTCOME_LEVELS:
        raise InputError(
            f"The outcome {name} has {len(levels):,} different values; the limit for an ordinal "
            f"one is {MAX_OUTCOME_LEVELS}. Group them with cut(), or use miss_lm."
        )
    if unused := [level for level in outcome.levels if level not in levels]:
        message = f"Levels of {name} that occur in no row used were dropped: {quoted(unused)}."
        notes.append(Note("unused_levels", message, (name,), warning=False))
    return levels


def _some_event(outcome: Vector, name: str, notes: list[Note]) -> Levels:
    if not outcome.data.any():
        raise InputError(
            f"{name} has no event in the rows used: every time is censored. Check how the event "
            "is coded, and any filter on the rows."
        )
    return ()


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
            f"The outcome {name} must be numbers for this regression, but has the levels "
            f"{quoted(outcome.levels)}. Recode it, or fit a logistic one if it has two."
        )
    return look_up(numbers, outcome.data)


def _as_counts(outcome: Vector, levels: Levels, scope: Scope, name: str) -> np.ndarray:
    y = _as_numbers(outcome, levels, scope, name)
    if (bad := (y < 0) | (np.abs(y - y.round()) > 1e-7) | (y > MAX_COUNT)).any():
        first = int(bad.argmax())
        raise InputError(
            f"The outcome {name} must be counts, from 0 to {MAX_COUNT:,}, but is {y[first]:.10g} "
            f"in {scope.row(first)}. For a rate, model the count with + offset(log(time)); for a "
            "measurement, use miss_lm."
        )
    return y.round()


_POISSON = Outcome(
    family="poisson",
    kind="count",
    regression="Poisson",
    function="miss_glm",
    learn=_no_levels,
    code=_as_counts,
    headline="Poisson regression of {response}",
    ratio="rate ratio",
    has_log_link=True,
)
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
        learn=_no_levels,
        code=_as_numbers,
        headline="Linear regression of {response}",
        metrics=("rmse", "mae", "r2"),
        better="Higher is better for R²; lower for the rest.",
        in_moments=True,
    ),
    _POISSON,
    replace(
        _POISSON,
        family="negative_binomial",
        regression="negative binomial",
        headline="Negative binomial regression of {response}",
        ancillary=lambda levels: ["theta"],
    ),
    Outcome(
        family="ordinal",
        kind="ordinal",
        regression="ordinal",
        function="miss_glm",
        learn=_ordered_levels,
        code=_as_codes,
        headline="Proportional odds regression for a higher level of {response}",
        ratio="odds ratio",
        has_mean=False,
        ancillary=lambda levels: ["|".join(pair) for pair in pairwise(levels)],
    ),
    Outcome(
        family="cox",
        kind="survival",
        regression="Cox",
        function="miss_coxph",
        learn=_some_event,
        code=_as_numbers,
        headline="Cox regression of {response}, with Breslow's method for ties",
        ratio="hazard ratio",
        is_timed=True,
        has_log_link=True,
        has_mean=False,
    ),
)
OUTCOMES = {outcome.family: outcome for outcome in _ROWS}
