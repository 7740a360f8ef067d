"""The two functions of R's survival package that a Cox model's formula uses."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from pymisaem.errors import quoted
from pymisaem.tables.expressions.factors import FACTOR_MAKERS
from pymisaem.tables.expressions.functions import FALSE, TRUE
from pymisaem.tables.expressions.learners import Site
from pymisaem.tables.expressions.operators import MisuseError, Value, derived, numeric, single
from pymisaem.tables.limits import check_level_count
from pymisaem.tables.values.vectors import Vector

_MOST_SHOWN = 12


def _surv(site: Site, time: Value, event: Value = TRUE, *more: Value) -> Vector:
    """Return 1 for an event and 0 for censoring, with the times beside them."""
    if more:
        raise MisuseError(
            "entry times and intervals are not supported. Write Surv(time, event), with one row "
            "for each person."
        )
    times, status = numeric(time), single(event)
    if not times.ndim:
        raise MisuseError("it needs a column of times, not a fixed value.")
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
        expected = "0/1, 1/2 or as booleans" if site.scope.training else "as in training"
        raise MisuseError(
            f"the event must be coded {expected}, but has the values "
            f"{quoted(values, _MOST_SHOWN)}. Say which one is the event, as in "
            f"Surv(time, status == {example})."
        )
    known = derived(Vector(codes - censored + 0 * times), time, event)
    return Vector(known.data, undefined=known.undefined, time=times)


def _strata(site: Site, first: Value, *others: Value) -> Vector:
    """Return a factor with a level for each combination that occurs."""
    if not others:
        return single(FACTOR_MAKERS["factor"](site, first, ordered=FALSE))
    factors = [single(each).as_factor() for each in (first, *others)]
    check_level_count(site.text, int(np.prod([len(each.levels) for each in factors])), 100_000)
    codes = np.zeros(())
    for factor in factors:
        codes = codes * len(factor.levels) + factor.data
    levels = tuple(map(", ".join, product(*(each.levels for each in factors))))
    return _strata(site, Vector(codes, "factor", levels))


SURVIVAL: dict[str, Callable[..., Value]] = {
    prefix + name: function
    for prefix in ("", "survival::")
    for name, function in (("Surv", _surv), ("strata", _strata))
}
