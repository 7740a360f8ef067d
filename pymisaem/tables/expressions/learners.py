"""R's numeric functions that learn from a whole column. What they learn is frozen at training."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymisaem.tables.expressions.functions import FALSE, TRUE
from pymisaem.tables.expressions.operators import (
    MisuseError,
    Value,
    constant,
    constants,
    derived,
    numeric,
    single,
)
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Call
from pymisaem.tables.limits import MAX_DEGREE
from pymisaem.tables.values.vectors import Vector


class Site(NamedTuple):
    """One call in the formula, with the memory that belongs to it."""

    scope: Scope
    node: Call

    @property
    def text(self) -> str:
        """The call as it is written."""
        return str(self.node)

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the table that it reads."""
        return self.node.columns()

    def learn(self, compute: Callable[[], list[Any]]) -> list[Any]:
        """Compute at training; recall at prediction."""
        learned = self.scope.learn(self.text, compute)
        if any(isinstance(value, float) and not np.isfinite(value) for value in learned):
            raise MisuseError("its values are so large that they overflow. Rescale the column.")
        return learned


def observed(x: Value) -> np.ndarray:
    """Return the values to learn from."""
    values = np.atleast_1d(numeric(x))
    values = values[~np.isnan(values)]
    if len(values) < 2:
        raise MisuseError("it needs a column with at least two observed values.")
    return values


def _statistic(function: Callable[[np.ndarray], Any]) -> Callable[..., Vector]:
    def statistic(site: Site, x: Value, *, na_rm: Value = TRUE) -> Vector:
        """Skip missing values whatever na.rm says: a term that is all NA helps nobody."""
        return single(as_constants(site.learn(lambda: [float(function(observed(x)))])))

    return statistic


def _quantile(site: Site, x: Value, probs: Value, *, na_rm: Value = TRUE) -> Value:
    shares = [constant(item) for item in constants(probs)]
    if not shares or not all(0 <= share <= 1 for share in shares):
        raise MisuseError("probs must be numbers from 0 to 1.")
    return as_constants(site.learn(lambda: np.quantile(observed(x), shares).tolist()))


def as_constants(learned: list[float]) -> Value:
    """Return what a statistic learned as one constant, or as a list of them."""
    values = tuple(Vector(np.array(float(value))) for value in learned)
    return values if len(values) > 1 else values[0]


def _scale(site: Site, x: Value, center: Value = TRUE, scale: Value = TRUE) -> Vector:
    def moments() -> list[float]:
        values, shift, unit = observed(x), constant(center), constant(scale)
        if single(center).kind == "logical":
            shift = values.mean() if shift else 0.0
        if single(scale).kind == "logical":
            # A constant column stays constant, and is then reported as one.
            spread = np.sqrt(((values - shift) ** 2).sum() / (len(values) - 1))
            unit = spread if unit and spread else 1.0
        return [float(shift), float(unit)]

    shift, unit = site.learn(moments)
    return derived(Vector((numeric(x) - shift) / unit), x)


def _poly(site: Site, x: Value, degree: Value = TRUE, *, raw: Value = FALSE) -> Vector:
    values, order = numeric(x), constant(degree)
    if not (order.is_integer() and 1 <= order <= MAX_DEGREE) or not values.ndim:
        raise MisuseError(f"it takes one column, and a whole degree from 1 to {MAX_DEGREE}.")
    if constant(raw):
        basis = np.array([values**power for power in range(1, int(order) + 1)])
    else:
        recurrence = site.learn(lambda: _recurrence(observed(x), int(order)))
        basis = _orthogonal(values, np.reshape(recurrence, (int(order) + 1, 2)))
    return as_basis(basis, x)


def as_basis(basis: np.ndarray, x: Value) -> Vector:
    """Wrap (columns, rows) functions of `x`, in which an overflow must not pass for missing."""
    basis[:, np.isnan(basis).any(axis=0) & ~np.isnan(numeric(x))] = np.inf
    return Vector(basis[0] if len(basis) == 1 else basis, undefined=single(x).undefined)


def _recurrence(x: np.ndarray, degree: int) -> list[float]:
    """Return a_k, b_k of Stieltjes' recurrence b_k q_k = (x - a_k) q_(k-1) - b_(k-1) q_(k-2)."""
    if len(np.unique(x)) <= degree:
        raise MisuseError("the degree must be less than the number of distinct values.")
    centre, norm = float(x.mean()), float(np.sqrt(len(x)))
    steps = [centre, norm]
    x = x - centre
    before, current = np.zeros_like(x), np.full_like(x, 1 / norm)
    for _ in range(degree):
        shift = float(x @ current**2)
        following = (x - shift) * current - norm * before
        norm = float(np.linalg.norm(following))
        before, current = current, following / norm
        steps += [shift, norm]
    return steps


def _orthogonal(x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    centre, previous = steps[0]
    basis = [np.zeros_like(x), np.full_like(x, 1 / previous)]
    for shift, norm in steps[1:]:
        basis.append(((x - centre - shift) * basis[-1] - previous * basis[-2]) / norm)
        previous = norm
    return np.array(basis[2:])


STATISTICS: dict[str, Callable[..., Value]] = {
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "quantile": _quantile,
    "sd": _statistic(lambda values: values.std(ddof=1)),
    "min": _statistic(np.min),
    "max": _statistic(np.max),
}
LEARNERS: dict[str, Callable[..., Value]] = {"scale": _scale, "poly": _poly, **STATISTICS}
