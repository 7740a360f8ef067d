"""The two functions of R's survival package that a Cox model's formula uses."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from pymisaem.errors import Note, quoted
from pymisaem.tables.expressions.factors import FACTOR_MAKERS
from pymisaem.tables.expressions.functions import FALSE, TRUE
from pymisaem.tables.expressions.learners import Site
from pymisaem.tables.expressions.operators import MisuseError, Value, derived, numeric, single
from pymisaem.tables.formula.nodes import Chain
from pymisaem.tables.limits import check_level_count
from pymisaem.tables.values.vectors import Vector

_MOST_SHOWN = 12
# What to do without the other special terms of R's coxph.
INSTEAD = {
    "cluster": ' Leave it out, and name its column in the argument cluster="...".',
    "frailty": ' Random effects are not supported. For groups of rows, use cluster="...".',
    "pspline": " Use a spline with fixed degrees of freedom, such as ns(x, 4).",
    "tt": " Effects that change with time are not supported. strata() frees a factor's.",
}


def _check_dates(site: Site) -> None:
    """Refuse times that count from 1970 or mix two units, and warn of those in seconds."""
    call = site.node
    time = call.arguments[call.keywords.index("time" if "time" in call.keywords else "")]
    kinds = {name: site.scope.sources[name].kind for name in time.columns()}
    dates = {kind: name for name, kind in kinds.items() if kind in ("date", "datetime")}
    chains = (node for node in time.walk() if isinstance(node, Chain))
    if dates and not any(sign == "-" for chain in chains for sign, _ in chain.rest):
        raise MisuseError(
            f"{quoted(dates.values())} holds dates, and a date is no duration. Subtract the start "
            "of follow-up, as in Surv(exit - entry, event)."
        )
    if len(dates) > 1:
        raise MisuseError(
            f"{dates['date']!r} counts days, but {dates['datetime']!r} has times of day and counts "
            "seconds. Compute the duration as a column."
        )
    if "datetime" in dates and "86400" not in str(time):
        message = (
            f"{time} counts seconds, and so do the times of this fit's predictions and plots. For "
            "days, write Surv((exit - entry) / 86400, event)."
        )
        site.scope.notes.append(Note("converted", message, time.columns()))


def _surv(
    site: Site,
    time: Value,
    event: Value = TRUE,
    *more: Value,
    time2: Value | None = None,
    type: Value | None = None,
) -> Vector:
    """Return 1 for an event and 0 for censoring, with the times beside them."""
    if more or time2 is not None or (type is not None and single(type).levels != ("right",)):
        raise MisuseError(
            "only right censoring is supported, with no entry times or intervals. Write "
            "Surv(time, event), with one row for each person."
        )
    times, status = numeric(time), single(event)
    if not times.ndim:
        raise MisuseError("it needs a column of times, not a fixed value.")
    if site.scope.training:
        _check_dates(site)
    if (negative := times < 0).any():
        first = int(negative.argmax())
        raise MisuseError(
            f"the time is {times[first]:g} in {site.scope.row(first)}. Times count from the start "
            "of follow-up: correct it, or make it missing."
        )
    codes = np.broadcast_to(status.data, times.shape)
    seen = set(np.unique(codes[~np.isnan(codes)]).tolist())
    (censored,) = site.learn(lambda: [float(2 in seen and seen <= {1, 2})])
    if not (status.is_numeric and seen <= {censored, censored + 1}):
        values = replace(status, data=codes).as_factor().used_levels()
        example = "".join(value if status.is_numeric else repr(value) for value in values[-1:])
        what = "values" if status.is_numeric else "text or levels"
        expected = "0/1, 1/2 or as booleans" if site.scope.training else "as in training"
        raise MisuseError(
            f"the event must be coded {expected}, but has the {what} "
            f"{quoted(values, _MOST_SHOWN)}. Say which one is the event, as in "
            f"Surv(time, status == {example})."
        )
    known = derived(Vector(codes - censored + 0 * times), time, event)
    return Vector(known.data, undefined=known.undefined, time=times)


def _strata(site: Site, first: Value, *others: Value) -> Vector:
    """Return a factor with a level for each combination that occurs, labelled as in R."""
    columns = [single(each) for each in (first, *others)]
    factors = [each.as_factor() for each in columns]
    check_level_count(site.text, prod(len(each.levels) for each in factors), 100_000)
    codes, labels = np.zeros(()), []
    named = any(each.is_numeric for each in columns)
    for factor, node in zip(factors, site.node.arguments, strict=True):
        codes = codes * len(factor.levels) + factor.data
        labels.append([f"{node}=" * named + level for level in factor.levels])
    combined = Vector(codes, "factor", tuple(map(", ".join, product(*labels))))
    return single(FACTOR_MAKERS["factor"](site, combined, ordered=FALSE))


SURVIVAL: dict[str, Callable[..., Value]] = {
    prefix + name: function
    for prefix in ("", "survival::")
    for name, function in (("Surv", _surv), ("strata", _strata))
}
