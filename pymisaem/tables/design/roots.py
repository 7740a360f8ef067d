"""Find, in a training table, the variables from which a formula's expressions can be derived."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymisaem.tables.design.derivation import (
    Derivation,
    Root,
    calls,
    derived_of,
    operators,
    parts_down_to,
)
from pymisaem.tables.expressions.evaluate import evaluate_filled
from pymisaem.tables.expressions.learners import STATISTICS
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Call, Chain, Literal, Name, Node, Prefix
from pymisaem.tables.values.vectors import Vector

_LOGARITHMS = ("log", "log2", "log10")
_AS_LEVELS = ("factor", "as.factor", "ordered", "as.ordered", "strata", "survival::strata")
_NEAR = 5  # standard deviations from the mean, within which a Gaussian reaches a pole at 0


@dataclass(frozen=True)
class _Sealed(Name):
    """A part such as ``ifelse(x == 999, NA, x)``, which counts as a column of its own."""

    inside: Node

    def __str__(self) -> str:
        return str(self.inside)


def find_derivation(
    nodes: Sequence[Node], vectors: Sequence[Vector], scope: Scope, used: np.ndarray
) -> Derivation:
    """Find which of the formula's expressions share a column in the rows `used`."""
    if all(isinstance(node, Name) for node in nodes):
        return Derivation()
    scope = replace(scope, notes=[])  # what there is to say of these columns has been said
    originals = {str(part): part for node in nodes for part in node.walk()}
    sealed = [_seal(node, scope) for node in nodes]
    leaves = {part.name: part for node in sealed for part in node.walk() if isinstance(part, Name)}
    columns = {name: evaluate_filled(originals[str(leaf)], scope) for name, leaf in leaves.items()}
    incomplete = {name for name, column in columns.items() if _has_missing(column, used)}
    unusable = _entangled({name: leaves[name] for name in incomplete}, scope, used)
    unusable |= {name for name, column in columns.items() if column.data.ndim != 1}
    whole = [not _has_missing(vector, used) for vector in vectors]
    candidates = [
        k
        for k, node in enumerate(sealed)
        if unusable.isdisjoint(node.columns())
        and (incomplete.isdisjoint(node.columns()) or not whole[k])
    ]
    derived = {k for k in candidates if vectors[k].data.ndim > 1}
    while True:
        before = len(derived)
        for name in columns:
            # Sharing a complete column, as in I(a / w) + I(b / w), leaves a and b unrelated.
            users = {
                k
                for k in candidates
                if name in sealed[k].columns() and (name in incomplete or whole[k] or k in derived)
            }
            derived |= users if len(users) > 1 else set()
        if len(derived) == before:
            break
    expressions = [sealed[k] for k in sorted(derived)]
    names = dict.fromkeys(name for node in expressions for name in node.columns())
    roots = tuple(_root(name, expressions, originals, scope, used) for name in names)
    plain = Derivation(roots, derived_of(nodes, vectors, sorted(derived)), scope.learned)
    values = plain.read(scope)[:, used]
    return replace(plain, roots=tuple(_on_its_scale(plain, k, values) for k in range(len(roots))))


def unit_scale(node: Node, values: np.ndarray, scope: Scope) -> float:
    """Return how far a variable moves for one unit of the simplest form that it rescales.

    So ``scale(age)`` and ``I(age / 10)`` can have the density that ``age`` has.
    """
    if len(node.columns()) != 1 or values.ndim > 1:
        return 1.0
    column, seen = scope.column(node.columns()[0]), ~np.isnan(values)
    inner = next(_enclosures(node, node.columns()[0]), ())[::-1]
    with np.errstate(all="ignore"):
        forms = [column.data, np.log(column.data)] + [evaluate_filled(n, scope).data for n in inner]
        for x in (form[seen] for form in forms if form.shape == values.shape):
            x, y = x - x.mean(), values[seen] - values[seen].mean()
            slope = x @ y / (x @ x)
            if slope and np.abs(y - slope * x).max() < 1e-9 * np.abs(y).max():
                return float(abs(slope))
    return 1.0


def _has_missing(vector: Vector, used: np.ndarray) -> bool:
    return bool(np.isnan(vector.data[..., used]).any())


def _reads(node: Node, outside: Sequence[str] = ()) -> set[str]:
    """Name the columns whose value in a row matters, other than through the parts `outside`."""
    parts = parts_down_to(node, outside)
    return {part.name for part in parts if isinstance(part, Name) and str(part) not in outside}


def _seal(node: Node, scope: Scope) -> Node:
    """Rewrite an expression so that it follows its columns, with its constants as literals.

    What needs a column's own value is sealed, in the smallest part that has every mention of it.
    """
    done: dict[int, Node] = {}  # lacks the parts that wait to be sealed in a larger one
    for part in reversed(list(parts_down_to(node, ()))):  # inner parts first
        children = [new for child in part.children if (new := done.get(id(child)))]
        if not (read := _reads(part)):
            done[id(part)] = Literal(part.start, None, str(part))
        elif len(children) == len(part.children) and not _needs_own_values(part, scope):
            done[id(part)] = _with_children(part, children)
        elif read.isdisjoint(_reads(node, outside=[str(part)])):
            done[id(part)] = _Sealed(part.start, f"\0{part}", part)  # a name that no column has
    return done[id(node)]


def _with_children(node: Node, children: Sequence[Node]) -> Node:
    if isinstance(node, Chain):
        rest = tuple((op, child) for (op, _), child in zip(node.rest, children[1:], strict=True))
        return replace(node, first=children[0], rest=rest)
    if isinstance(node, Prefix):
        return replace(node, operand=children[0])
    return replace(node, arguments=tuple(children)) if isinstance(node, Call) else node


def _needs_own_values(part: Node, scope: Scope) -> bool:
    """Return whether a filled-in column would not give this step its true value."""
    skips = calls(part, ["pmin", "pmax"]) and "na.rm" in getattr(part, "keywords", ())
    if skips or calls(part, ["is.na"]) or "%in%" in operators(part):
        return True  # it tells a missing value from a known one
    if any(isinstance(child, Literal) and child.value is None for child in part.children):
        return True  # it makes a known value missing
    # A continuous stand-in never takes the exact values asked for.
    exact = calls(part, _AS_LEVELS) or operators(part) & {"==", "!=", "%%"}
    return bool(exact) and any(
        _is_continuous(scope.column(name))
        for child in part.children
        if _reads(child) and not evaluate_filled(child, scope).levels
        for name in _reads(child)
    )


def _is_continuous(vector: Vector) -> bool:
    return not vector.levels and len(np.unique(vector.data[~np.isnan(vector.data)])) > 2


def _entangled(incomplete: Mapping[str, Name], scope: Scope, used: np.ndarray) -> set[str]:
    """Find the sealed parts that share an incomplete column with something outside them."""
    read = {name: _reads(getattr(leaf, "inside", leaf)) for name, leaf in incomplete.items()}
    return {
        name
        for name, leaf in incomplete.items()
        if isinstance(leaf, _Sealed)
        for other in read.keys() - {name}
        if any(_has_missing(scope.column(shared), used) for shared in read[name] & read[other])
    }


def _enclosures(node: Node, name: str, above: tuple[Node, ...] = ()) -> Iterator[tuple[Node, ...]]:
    """Yield, for each mention of a column, the expressions around it that use no other."""
    if node.columns() == (name,):
        above = (*above, node)
        if isinstance(node, Name):
            yield above
    for child in () if calls(node, STATISTICS) else node.children:
        yield from _enclosures(child, name, above)


def _root(
    name: str,
    expressions: Sequence[Node],
    originals: Mapping[str, Node],
    scope: Scope,
    used: np.ndarray,
) -> Root:
    first, *others = (path for node in expressions for path in _enclosures(node, name))
    for text in map(str, first):  # from the outermost; the last is the column itself
        if all(text in map(str, path) for path in others):
            vector = evaluate_filled(node := originals[text], scope)
            defined = vector.undefined is None and not np.isinf(vector.data).any()
            if vector.data.ndim == 1 and defined:
                break
    low, high = float(np.nanmin(vector.data[used])), float(np.nanmax(vector.data[used]))
    return Root(node, False, vector.kind, vector.levels, low, high)


def _on_its_scale(derivation: Derivation, k: int, values: np.ndarray) -> Root:
    """Take the logarithm of a positive root if the formula does, or divides by it near 0."""
    root = derivation.roots[k]
    if root.low <= 0 or not _is_continuous(root.vector(values[k])):
        return root
    highs = np.array([[each.high] for each in derivation.roots])
    at_zero = np.where(np.isnan(values), highs, values)
    at_zero[k] = 0
    near = np.nanmean(values[k]) < _NEAR * np.nanstd(values[k])
    for each in derivation.derived:
        if k not in derivation.roots_of(each.node):
            continue
        # A pole does not count where the expression avoids it, as in ifelse(x > 0, log(x), 0).
        lost = ~np.isfinite(derivation.evaluate(each.node, at_zero)).all(axis=0)
        for part in parts_down_to(each.node, derivation.places):
            is_log = calls(part, _LOGARITHMS)
            direct = is_log and str(part.children[0]) == str(root.node)
            may_count = direct or (near and (is_log or operators(part) & {"/", "^"}))
            reads = may_count and k in derivation.roots_of(part)
            if reads and (np.isinf(derivation.evaluate(part, at_zero)) & lost).any():
                low, high = np.log([root.low, root.high]).tolist()
                return replace(root, logged=True, low=low, high=high)
    return root
