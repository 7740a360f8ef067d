"""R's functions that make factors. Their levels are frozen at training."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymisaem.errors import quoted, suggest
from pymisaem.numerics.products import look_up
from pymisaem.tables.expressions.functions import FALSE, TRUE
from pymisaem.tables.expressions.learners import Site, observed
from pymisaem.tables.expressions.operators import (
    MisuseError,
    Value,
    constant,
    constants,
    derived,
    numeric,
    single,
)
from pymisaem.tables.limits import MAX_LEVELS, check_level_count
from pymisaem.tables.values.levels import double_label, label, locate, name_intervals
from pymisaem.tables.values.vectors import Vector


def _as_r_levels(x: Vector) -> Vector:
    return x.as_factor(label if x.integer else double_label)


def _texts(value: Value) -> tuple[str, ...]:
    items = [_as_r_levels(item) for item in constants(value)]
    if any(np.isnan(item.data) for item in items):
        raise MisuseError("NA cannot be a level. Missing values stay missing.")
    return tuple(item.levels[int(item.data)] for item in items)


def _column(x: Value) -> Vector:
    if not single(x).data.ndim:
        raise MisuseError("it needs a column, not a fixed value.")
    return single(x)


def _factor(
    site: Site,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
) -> Vector:
    given = _column(x)
    if site.scope.training and given.kind == "number":
        check_level_count(site.text, len(np.unique(given.data[~np.isnan(given.data)])))
    given = _as_r_levels(given)
    is_ordered = given.kind == "ordered" if ordered is None else constant(ordered)
    names = (
        tuple(site.learn(lambda: list(given.used_levels()))) if levels is None else _texts(levels)
    )
    if len(set(names)) < len(names):
        raise MisuseError("a level is given twice.")
    if site.scope.training and levels is not None:
        used = given.used_levels()
        if left := [u for u, code in zip(used, locate(used, names), strict=True) if np.isnan(code)]:
            raise MisuseError(f"the levels leave out {quoted(left)}. Add them, or set them to NaN.")
    codes = site.scope.conform(given, names, site.text)
    factor = Vector(codes, "ordered" if is_ordered else "factor", names, given.undefined)
    return factor if labels is None else _relabel(factor, _texts(labels))


def _relabel(factor: Vector, labels: tuple[str, ...]) -> Vector:
    if len(labels) != len(factor.levels):
        raise MisuseError(f"it has {len(labels)} labels for {len(factor.levels)} levels.")
    levels = tuple(dict.fromkeys(labels))
    return replace(factor, data=look_up(locate(labels, levels), factor.data), levels=levels)


def _ordered(
    site: Site, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Vector:
    return _factor(site, x, levels, labels, ordered=TRUE)


def _as_factor(site: Site, x: Value) -> Vector:
    return single(x) if single(x).kind in ("factor", "ordered") else _factor(site, x)


def _relevel(site: Site, x: Value, ref: Value) -> Vector:
    factor = _column(x)
    if factor.kind not in ("factor", "text"):
        raise MisuseError("it needs an unordered factor. Wrap the column in factor().")
    (text,) = _texts(single(ref))
    # As in R, a number is a position among the levels and a string is a level.
    code = constant(ref) - 1 if single(ref).is_numeric else locate([text], factor.levels)[0]
    if code not in range(len(factor.levels)):
        raise MisuseError(
            f"{text!r} is not among the levels {quoted(factor.levels)}, nor the position of one."
            f"{suggest(text, factor.levels)}"
        )
    first = factor.levels[int(code)]
    return replace(factor.recode(tuple(dict.fromkeys((first, *factor.levels)))), kind="factor")


def _cut(
    site: Site,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value = FALSE,
    right: Value = TRUE,
    dig_lab: Value | None = None,
    ordered_result: Value = FALSE,
) -> Vector:
    values, edges = numeric(_column(x)), _edges(site, x, breaks)
    closed_right, closed_end = bool(constant(right)), bool(constant(include_lowest))
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1.0
    if closed_end:
        codes[values == edges[0 if closed_right else -1]] = 0 if closed_right else len(edges) - 2
    codes[(codes < 0) | (codes > len(edges) - 2)] = np.nan
    if isinstance(labels, Vector) and labels.kind == "logical" and not constant(labels):
        return derived(Vector(codes + 1), x)
    digits = 3 if dig_lab is None else int(np.clip(constant(dig_lab), 1, 17))
    levels = name_intervals(edges, digits, closed_right, closed_end)
    factor = derived(Vector(codes, "ordered" if constant(ordered_result) else "factor", levels), x)
    return factor if labels is None else _relabel(factor, _texts(labels))


def _edges(site: Site, x: Value, breaks: Value) -> np.ndarray:
    edges = np.sort([float(numeric(item)) for item in constants(breaks)])
    if len(edges) == 1 and 2 <= edges[0] <= MAX_LEVELS:
        count = int(edges[0])
        edges = np.array(site.learn(lambda: _even_edges(observed(x), count)), dtype=float)
    if not 2 <= len(edges) <= MAX_LEVELS + 1 or not (np.diff(edges) > 0).all():
        raise MisuseError(f"breaks must be distinct numbers, or a count from 2 to {MAX_LEVELS}.")
    return edges


def _even_edges(values: np.ndarray, count: int) -> list[float]:
    edges = np.linspace(values.min(), values.max(), count + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    return edges.tolist()


FACTOR_MAKERS: dict[str, Callable[..., Value]] = {
    "factor": _factor,
    "as.factor": _as_factor,
    "ordered": _ordered,
    "as.ordered": lambda site, x: _ordered(site, x),
    "relevel": _relevel,
    "cut": _cut,
}
