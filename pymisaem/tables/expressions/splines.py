"""``ns`` and ``bs`` of R's splines, and ``rcs`` of rms. Their knots are frozen at training."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymisaem.tables.expressions.functions import FALSE
from pymisaem.tables.expressions.learners import Site, as_basis, observed
from pymisaem.tables.expressions.operators import MisuseError, Value, constant, constants, numeric
from pymisaem.tables.limits import MAX_DEGREE, MAX_KNOTS
from pymisaem.tables.values.vectors import Vector

_MANY_TIES = 0.05  # the share of rows at one value from which rms counts it as a spike
_SMALL_SAMPLE = 100


def _ns(
    site: Site,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> Vector:
    values, first = _column(x), int(not constant(intercept))
    places = _places(site, x, df, knots, Boundary_knots, fewest=2 - first)
    ends, spline = places[[0, -1]], _b_splines(places, 3, first)
    # The combinations with no curvature at either end, in the rotation that R's QR gives them.
    spline.c = spline.c @ np.linalg.qr(spline(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(values, *ends)
    basis, beyond = spline(inside), np.flatnonzero(abs(values - inside) > 0)
    excess = (values - inside)[beyond]
    basis[beyond] += excess[:, None] * spline(ends, nu=1)[(excess > 0).astype(int)]
    return as_basis(basis.T, x)


def _bs(
    site: Site,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> Vector:
    values, first = _column(x), int(not constant(intercept))
    power = 3 if degree is None else _count(degree, "degree", 1, MAX_DEGREE)
    places = _places(site, x, df, knots, Boundary_knots, fewest=power + 1 - first)
    return as_basis(_b_splines(places, power, first)(values).T, x)


def _b_splines(places: np.ndarray, degree: int, first: int) -> Any:
    """Return the B-splines from the `first` on; the outer polynomials go on past the ends."""
    from scipy.interpolate import BSpline

    count = len(places) + degree - 1
    return BSpline(np.pad(places, degree, mode="edge"), np.eye(count)[:, first:], degree)


def _places(
    site: Site, x: Value, df: Value | None, knots: Value | None, ends: Value | None, fewest: int
) -> np.ndarray:
    """Return the knots in order, with the boundary; `fewest` is the df that has none inside."""

    def place() -> list[float]:
        values = observed(x)
        boundary = np.array([values.min(), values.max()]) if ends is None else _sorted(ends)
        if len(boundary) != 2 or boundary[0] == boundary[1]:
            lacking = "the column is constant." if ends is None else ""
            raise MisuseError(lacking or "Boundary.knots must be two different numbers.")
        (low, high), inner = boundary, np.empty(0) if knots is None else _sorted(knots)
        if knots is None and df is not None:
            count = _count(df, "df", fewest, MAX_KNOTS) - fewest
            if not len(values := values[(low <= values) & (values <= high)]):
                raise MisuseError("no value lies between the Boundary.knots.")
            inner = np.quantile(values, np.linspace(0, 1, count + 2)[1:-1])
        if len(stray := inner[(inner <= low) | (inner >= high)]):
            raise MisuseError(
                f"so many values are {stray[0]:g} that a knot falls on that end of the range. "
                "Lower df, give knots=, or use rcs(), which allows for ties."
                if knots is None
                else f"the knot {stray[0]:g} is not inside the boundary, {low:g} to {high:g}. "
                "Move it, or give wider Boundary.knots."
            )
        return np.r_[low, inner, high].tolist()

    return np.array(site.learn(place), dtype=float)


def _rcs(site: Site, x: Value, parms: Value | None = None) -> Vector:
    def place() -> list[float]:
        if parms is not None and len(constants(parms)) != 1:
            if len(given := np.unique(_sorted(parms))) < 3:
                raise MisuseError("it needs a count of knots, or at least three different knots.")
            return given.tolist()
        count = 5 if parms is None else _count(constants(parms)[0], "the knots' count", 3)
        if len(found := np.unique(_default_knots(np.sort(observed(x)), count))) < 3:
            raise MisuseError(
                "the column has too few different values to place three knots. "
                "Give the knots, as in rcs(x, c(1, 2, 4)), or use factor()."
            )
        return found.tolist()

    values, knots = _column(x), np.array(site.learn(place), dtype=float)
    span = knots[-1] - knots[0]
    cubes = np.maximum(values - knots[:, None], 0) / span
    cubes *= cubes * cubes
    share = ((knots[-1] - knots[:-2]) / (knots[-1] - knots[-2]))[:, None]
    curves = span * (cubes[:-2] - share * cubes[-2] + (share - 1) * cubes[-1])
    suffixes = tuple(site.columns[0] + "'" * k for k in range(len(knots) - 1))
    return replace(as_basis(np.vstack([values, curves]), x), suffixes=suffixes)


def _default_knots(x: np.ndarray, count: int) -> np.ndarray:
    """Place knots among sorted values as rms does; none where it gives up."""
    distinct, ties = np.unique(x, return_counts=True)
    if len(x) < 6:
        raise MisuseError("it needs at least six observed values to place its knots.")
    if len(distinct) <= count + 2:
        return distinct[1:-1]
    tail = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    spikes = ties / len(x) >= _MANY_TIES
    at_low, at_high = spikes[[0, -1]] & ~spikes[1:-1].any()
    # A spike at an end gets a knot at the next value, and the others go among what is left.
    fixed = distinct[[1, -2]][[at_low, at_high]]
    x = x[(x > distinct[1]) | ~at_low]
    x = x[(x < distinct[-2]) | ~at_high]
    free = count - len(fixed)
    if free == 1:
        return np.r_[fixed, np.median(x)]
    knots = np.quantile(x, np.linspace(0.5 if free == 2 else tail, 1 - tail, free))
    if len(np.unique(knots)) < min(free, 3):
        knots = np.quantile(x, np.linspace(tail, 1 - tail, 2 * free))
        if len(np.unique(knots)) < 3:
            return np.empty(0)
    if len(x) < _SMALL_SAMPLE and not (at_low and at_high):
        if len(x) < 5:
            return np.empty(0)
        knots[0] = knots[0] if at_low else x[4]
        knots[free - 1] = knots[free - 1] if at_high else x[-5]
    knots = np.sort(np.r_[fixed, knots])
    return knots[np.diff(knots, prepend=-np.inf) > 1e-12 * np.ptp(knots)]  # not twice, by rounding


def _column(x: Value) -> np.ndarray:
    if not numeric(x).ndim:
        raise MisuseError("it needs a column, not a fixed value.")
    return numeric(x)


def _count(value: Value, what: str, least: int, most: int = MAX_KNOTS) -> int:
    if not (constant(value).is_integer() and least <= constant(value) <= most):
        raise MisuseError(f"{what} must be a whole number from {least} to {most}.")
    return int(constant(value))


def _sorted(knots: Value) -> np.ndarray:
    if len(constants(knots)) > MAX_KNOTS:
        raise MisuseError(f"a spline may have {MAX_KNOTS} knots at most.")
    return np.sort([constant(item) for item in constants(knots)])


SPLINES: dict[str, Callable[..., Value]] = {"ns": _ns, "bs": _bs, "rcs": _rcs}
SPLINES |= {"splines::ns": _ns, "splines::bs": _bs, "rms::rcs": _rcs}
