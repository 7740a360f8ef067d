"""The function from a table's own variables to the formula's, for rows that were filled in.

In ``y ~ x + I(x^2)`` there is one variable of the table, x, and both of the formula's are
derived from it. A column that enters in just one form, as in ``log(bili)``, needs no deriving:
that form is the variable.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.tables.expressions.evaluate import evaluate, evaluate_filled
from pymisaem.tables.expressions.learners import STATISTICS
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Call, Chain, Node
from pymisaem.tables.values.frames import name_row
from pymisaem.tables.values.vectors import Vector

_STEPS = ("cut", "sign", "floor", "ceiling", "round", "as.integer")
_MOST_BREAKS = 32


@dataclass(frozen=True)
class Root:
    """A variable of the table from which others are derived: one column, in one form."""

    node: Node  # the largest expression in which the formula always has that column
    logged: bool  # whether it is the node's logarithm, since the formula has no value at 0
    kind: str
    levels: tuple[str, ...]
    low: float  # its range in training
    high: float

    @property
    def name(self) -> str:
        """Its expression."""
        return f"log({self.node})" if self.logged else str(self.node)

    def vector(self, values: np.ndarray, *, exactly: bool = False) -> Vector:
        """Return the node's value, from the root's; `exactly` if it is compared with others."""
        if not self.logged:
            return Vector(values, self.kind, self.levels)
        x = np.exp(values)
        if exactly:  # exp(log(5)) is below 5, so take a short decimal that has the same logarithm
            with np.errstate(all="ignore"):
                unit = 10.0 ** (12 - np.floor(values / np.log(10)))
                short = np.where(unit < 1, np.round(x), np.round(x * unit) / unit)
                x = np.where(np.log(short) == values, short, x)
        return Vector(x)


@dataclass(frozen=True)
class Derived:
    """An expression of the formula that is computed from roots."""

    node: Node
    variables: range  # its places among the formula's variables; a spline has several
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Derivation:
    """The roots, and what is derived from them. Both are empty for most formulas."""

    roots: tuple[Root, ...] = ()
    derived: tuple[Derived, ...] = ()
    learned: Mapping[str, list[Any]] = field(default_factory=dict, compare=False)

    @cached_property
    def places(self) -> dict[str, int]:
        """Each root's place, under the text of its node."""
        return {str(root.node): k for k, root in enumerate(self.roots)}

    def roots_of(self, node: Node) -> list[int]:
        """Return the roots that an expression is made of."""
        found = map(str, parts_down_to(node, self.places))
        return sorted({self.places[text] for text in found if text in self.places})

    def read(self, scope: Scope) -> np.ndarray:
        """Return the (roots, rows) values in a table; see `within_support` for logarithms."""
        values = np.array([evaluate(root.node, scope).data for root in self.roots])
        logged = [k for k, root in enumerate(self.roots) if root.logged]
        with np.errstate(divide="ignore"):
            values[logged] = np.log(np.maximum(values[logged], 0))
        return values.reshape(len(self.roots), len(scope.frame))

    def within_support(self, roots: np.ndarray, index: pd.Index) -> np.ndarray:
        """Take out the logarithms of new values that have none; refuse a row that needs one."""
        beyond = np.isinf(roots)
        for k, row in np.argwhere(beyond & np.isnan(roots).any(axis=0))[:1]:
            raise InputError(
                f"{self.roots[k].node} is not positive in {name_row(index, row)}, so it cannot "
                "inform that row's missing values: it was always positive in training, and is "
                "modelled by its logarithm. Correct it, or set it to NaN."
            )
        return np.where(beyond, np.nan, roots)

    def compute(self, derived: Derived, roots: np.ndarray) -> np.ndarray:
        """Return an expression's (variables, rows) values; NaN where it has none.

        A filled-in root may lie where the expression is undefined, as past the last break of
        ``cut``. There the nearest end of its training range stands in.
        """
        node, levels, used = derived.node, derived.levels, self.roots_of(derived.node)
        values = self.evaluate(node, roots, levels)
        # One at a time first, since the other roots may be observed, and new.
        for moved in [[k] for k in used] + [used] * (len(used) > 1):
            if not (outside := ~np.isfinite(values).all(axis=0)).any():
                break
            inside = roots[:, outside]
            for k in moved:
                inside[k] = np.clip(inside[k], self.roots[k].low, self.roots[k].high)
            values[:, outside] = self.evaluate(node, inside, levels)
        return np.where(np.isfinite(values), values, np.nan)

    def evaluate(self, node: Node, roots: np.ndarray, levels: Sequence[str] = ()) -> np.ndarray:
        """Return the (variables, rows) values of any part, with no stand-in."""
        compares = any(is_step(part) for part in node.walk())
        filled = {
            str(self.roots[k].node): self.roots[k].vector(roots[k], exactly=compares)
            for k in self.roots_of(node)
        }
        scope = Scope(pd.DataFrame(), False, {}, dict(self.learned), "missing", filled=filled)
        vector = evaluate_filled(node, scope)
        return np.array((vector.recode(levels) if levels else vector).data, ndmin=2)

    @cached_property
    def breaks(self) -> list[np.ndarray]:
        """For each root, the values at which a threshold, a ``cut`` or a rounding of it jumps."""
        found: list[list[float]] = [[] for _ in self.roots]
        texts = self.places
        for part in (part for each in self.derived for part in parts_down_to(each.node, texts)):
            jumps = is_step(part) and str(part) not in texts
            if jumps and len(used := self.roots_of(part)) == 1:
                found[used[0]] += self._jumps(part, self.roots[used[0]])
        distinct = [np.unique(each) for each in found]
        return [each if len(each) <= _MOST_BREAKS else each[:0] for each in distinct]

    def _jumps(self, node: Node, root: Root) -> list[float]:
        """Return where a step jumps; nothing if it does so often enough to pass for smooth."""

        def codes(x: np.ndarray) -> np.ndarray:
            everywhere = np.broadcast_to(x, (len(self.roots), len(x)))
            return np.nan_to_num(self.evaluate(node, everywhere)[0], nan=0.5)

        if root.levels:
            return []
        grid = np.linspace(2 * root.low - root.high, 2 * root.high - root.low, 20_000)[None]
        for _ in range(7):  # divide again every cell that has a jump, which may be several
            rows, steps = np.nonzero(np.diff(codes(grid.ravel()).reshape(grid.shape)))
            if not 0 < len(steps) <= _MOST_BREAKS:
                return []
            grid = np.linspace(grid[rows, steps], grid[rows, steps + 1], 17, axis=1)
        return grid[:, 8].tolist()


def derived_of(
    nodes: Sequence[Node], vectors: Sequence[Vector], chosen: Sequence[int]
) -> tuple[Derived, ...]:
    """Describe the `chosen` among the formula's expressions."""
    ends = np.cumsum([0] + [len(np.atleast_2d(vector.data)) for vector in vectors]).tolist()
    return tuple(Derived(nodes[k], range(ends[k], ends[k + 1]), vectors[k].levels) for k in chosen)


def parts_down_to(node: Node, texts: Collection[str]) -> Iterator[Node]:
    """Walk an expression, but not inside the parts `texts`, nor a constant such as ``mean(x)``."""
    waiting = [node]
    while waiting:
        yield (part := waiting.pop())
        if not (texts and str(part) in texts) and not calls(part, STATISTICS):
            waiting += reversed(part.children)


def operators(node: Node) -> set[str]:
    """Return the infix operators at the top of an expression."""
    return {operator for operator, _ in node.rest} if isinstance(node, Chain) else set()


def calls(node: Node, functions: Collection[str]) -> bool:
    """Return whether an expression is a call of one of `functions`."""
    return isinstance(node, Call) and node.function in functions


def is_step(node: Node) -> bool:
    """Return whether an expression's top is a threshold, a ``cut`` or a rounding."""
    return calls(node, _STEPS) or bool(operators(node) & {"<", ">", "<=", ">=", "%/%"})
