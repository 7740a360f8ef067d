"""The function from a table's own variables to the formula's, for rows that were filled in.

In ``y ~ x + I(x^2)`` there is one variable of the table, x, and both of the formula's are
derived from it. A column that enters in just one form, as in ``log(bili)``, needs no deriving:
that form is the variable.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.tables.expressions.evaluate import evaluate, evaluate_filled
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Call, Chain, Name, Node
from pymisaem.tables.values.vectors import Vector

_LOGARITHMS = ("log", "log2", "log10")
_AS_LEVELS = ("factor", "as.factor", "ordered", "as.ordered")
_MOST_BREAKS = 32


@dataclass(frozen=True)
class Root:
    """A variable of the table from which others are derived: one column, in one form."""

    node: Node  # the largest expression in which the formula always has that column
    logged: bool  # whether it is the node's logarithm, since the formula takes that too
    kind: str
    levels: tuple[str, ...]
    low: float  # its range in training
    high: float

    @property
    def name(self) -> str:
        """Its expression."""
        return f"log({self.node})" if self.logged else str(self.node)

    def read(self, scope: Scope) -> np.ndarray:
        """Return its value in each row of a table."""
        values = evaluate(self.node, scope).data
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values) if self.logged else values

    def vector(self, values: np.ndarray) -> Vector:
        """Return the node's value, from the root's."""
        return Vector(np.exp(values) if self.logged else values, self.kind, self.levels)


@dataclass(frozen=True)
class Derived:
    """An expression of the formula that is computed from roots."""

    node: Node
    variables: range  # its places among the formula's variables; ``poly`` has several
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Derivation:
    """The roots, and what is derived from them. Both are empty for most formulas."""

    roots: tuple[Root, ...] = ()
    derived: tuple[Derived, ...] = ()
    learned: Mapping[str, list[Any]] = field(default_factory=dict, compare=False)

    def roots_of(self, node: Node) -> list[int]:
        """Return the roots that an expression is made of."""
        return [k for k, root in enumerate(self.roots) if root.node.columns()[0] in node.columns()]

    def read(self, scope: Scope) -> np.ndarray:
        """Return the (roots, rows) values in a table."""
        values = [root.read(scope) for root in self.roots]
        return np.array(values).reshape(len(values), len(scope.frame))

    def compute(self, derived: Derived, roots: np.ndarray) -> np.ndarray:
        """Return an expression's (variables, rows) values; NaN where it has none.

        A filled-in root may lie where the expression is undefined, as past the last break of
        ``cut``. There the nearest end of its training range stands in.
        """
        values = self._evaluate(derived.node, derived.levels, roots)
        if (outside := np.isnan(values).any(axis=0)).any():
            low, high = np.array([(root.low, root.high) for root in self.roots]).T[:, :, None]
            inside = np.clip(roots[:, outside], low, high)
            values[:, outside] = self._evaluate(derived.node, derived.levels, inside)
        return values

    def _evaluate(self, node: Node, levels: tuple[str, ...], roots: np.ndarray) -> np.ndarray:
        used = self.roots_of(node)
        filled = {str(self.roots[k].node): self.roots[k].vector(roots[k]) for k in used}
        scope = Scope(pd.DataFrame(), False, {}, dict(self.learned), "missing", filled=filled)
        vector = evaluate_filled(node, scope)
        values = np.atleast_2d((vector.recode(levels) if levels else vector).data)
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def breaks(self) -> list[np.ndarray]:
        """For each root, the values at which a threshold or a ``cut`` of it jumps."""
        found: list[list[float]] = [[] for _ in self.roots]
        for part in (part for each in self.derived for part in each.node.walk()):
            if _is_step(part) and len(used := self.roots_of(part)) == 1:
                root = self.roots[used[0]]
                if not root.levels and str(root.node) in map(str, part.walk()):
                    found[used[0]] += self._jumps(part, root)
        return [np.unique(each if len(each) <= _MOST_BREAKS else []) for each in found]

    def _jumps(self, node: Node, root: Root) -> list[float]:
        def codes(x: np.ndarray) -> np.ndarray:
            everywhere = np.broadcast_to(x, (len(self.roots), len(x)))
            return np.nan_to_num(self._evaluate(node, (), everywhere)[0], nan=-1.0)

        grid = np.linspace(2 * root.low - root.high, 2 * root.high - root.low, 20_000)
        steps = np.flatnonzero(np.diff(codes(grid)))
        left, right = grid[steps], grid[steps + 1]
        for _ in range(20):  # bisection
            middle = (left + right) / 2
            same = codes(middle) == codes(left)
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        return left.tolist()


def find_derivation(
    nodes: Sequence[Node], vectors: Sequence[Vector], scope: Scope, used: np.ndarray
) -> Derivation:
    """Find which of the formula's expressions share a column in the rows `used`."""
    if all(isinstance(node, Name) for node in nodes):
        return Derivation()
    scope = replace(scope, notes=[])  # what there is to say of these columns has been said
    columns = {name: scope.column(name) for node in nodes for name in node.columns()}
    incomplete = {name for name, column in columns.items() if np.isnan(column.data[used]).any()}
    whole = [not np.isnan(vector.data[..., used]).any() for vector in vectors]
    candidates = [
        k
        for k, node in enumerate(nodes)
        if _follows_its_columns(node, whole[k], columns, incomplete)
    ]
    derived = {k for k in candidates if vectors[k].data.ndim > 1}
    while True:
        before = len(derived)
        for name in columns:
            # Sharing a complete column, as in I(a / w) + I(b / w), leaves a and b unrelated.
            users = {
                k
                for k in candidates
                if name in nodes[k].columns() and (name in incomplete or whole[k] or k in derived)
            }
            derived |= users if len(users) > 1 else set()
        if len(derived) == before:
            break
    chosen = derived_of(nodes, vectors, sorted(derived))
    expressions = [each.node for each in chosen]
    names = dict.fromkeys(name for node in expressions for name in node.columns())
    roots = tuple(_root(name, expressions, scope, used) for name in names)
    return Derivation(roots, chosen, scope.learned)


def derived_of(
    nodes: Sequence[Node], vectors: Sequence[Vector], chosen: Sequence[int]
) -> tuple[Derived, ...]:
    """Describe the `chosen` among the formula's expressions."""
    ends = np.cumsum([0] + [len(np.atleast_2d(vector.data)) for vector in vectors]).tolist()
    return tuple(Derived(nodes[k], range(ends[k], ends[k + 1]), vectors[k].levels) for k in chosen)


def unit_scale(node: Node, values: np.ndarray, scope: Scope) -> float:
    """Return how far a variable moves for one unit of the simplest form that it rescales.

    So ``scale(age)`` and ``I(age / 10)`` can have the density that ``age`` has.
    """
    if len(node.columns()) != 1 or values.ndim > 1:
        return 1.0
    column, seen = scope.column(node.columns()[0]), ~np.isnan(values)
    inner = next(_enclosures(node, node.columns()[0]))[::-1]
    with np.errstate(all="ignore"):
        forms = [column.data, np.log(column.data)] + [evaluate_filled(n, scope).data for n in inner]
        for x in (form[seen] for form in forms if form.shape == values.shape):
            x, y = x - x.mean(), values[seen] - values[seen].mean()
            slope = x @ y / (x @ x)
            if slope and np.abs(y - slope * x).max() < 1e-9 * np.abs(y).max():
                return float(abs(slope))
    return 1.0


def _operators(node: Node) -> set[str]:
    return {operator for operator, _ in node.rest} if isinstance(node, Chain) else set()


def _calls(node: Node, functions: Sequence[str]) -> bool:
    return isinstance(node, Call) and node.function in functions


def _is_step(node: Node) -> bool:
    return _calls(node, ["cut", "sign"]) or bool(_operators(node) & {"<", ">", "<=", ">="})


def _follows_its_columns(
    node: Node, whole: bool, columns: Mapping[str, Vector], incomplete: set[str]
) -> bool:
    """Return whether filling in an expression's columns would give its true value."""
    if whole and incomplete.intersection(node.columns()):
        return False
    for part in node.walk():
        skips = _calls(part, ["pmin", "pmax"]) and "na.rm" in getattr(part, "keywords", ())
        if skips or _calls(part, ["is.na"]) or "%in%" in _operators(part):
            return False  # it tells a missing value from a known one
        if _calls(part, _AS_LEVELS) or _operators(part) & {"==", "!=", "%%"}:
            for name in set(part.columns()) if whole else incomplete.intersection(part.columns()):
                values = columns[name].data
                if not columns[name].levels and len(np.unique(values[~np.isnan(values)])) > 2:
                    return False  # a continuous stand-in never takes the exact values asked for
    return True


def _enclosures(node: Node, name: str, above: tuple[Node, ...] = ()) -> Iterator[tuple[Node, ...]]:
    """Yield, for each mention of a column, the expressions around it that use no other."""
    if node.columns() == (name,):
        above = (*above, node)
        if isinstance(node, Name):
            yield above
    for child in node.children:
        yield from _enclosures(child, name, above)


def _root(name: str, expressions: Sequence[Node], scope: Scope, used: np.ndarray) -> Root:
    first, *others = (path for node in expressions for path in _enclosures(node, name))
    for node in first:  # from the outermost; the last is the column itself
        if all(str(node) in map(str, path) for path in others):
            vector = evaluate_filled(node, scope)
            if (
                vector.data.ndim == 1
                and vector.undefined is None
                and not np.isinf(vector.data).any()
            ):
                break
    logged = bool(np.nanmin(vector.data) > 0) and any(
        _calls(part, _LOGARITHMS) and str(part.children[0]) == str(node)
        for expression in expressions
        for part in expression.walk()
    )
    values = np.log(vector.data[used]) if logged else vector.data[used]
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return Root(node, logged, vector.kind, vector.levels, low, high)
