"""Both ways between a table's own columns and the model's variables, for filled-in rows.

The model has ``log(bili)`` where the table has ``bili``. An imputed table needs the way back, and
a changed column needs the way forth. Variables are laid out as the exact engine has them: the
formula's, any offset, then the roots.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted
from pymisaem.numerics.arrays import Bools, Floats, Ints
from pymisaem.tables.design.derivation import derived_of, parts_down_to
from pymisaem.tables.design.recipe import Recipe
from pymisaem.tables.expressions.evaluate import check_functions, evaluate, evaluate_filled
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Call, Chain, Name, Node, Prefix, backquote
from pymisaem.tables.formula.parser import parse_expression
from pymisaem.tables.formula.terms import expand
from pymisaem.tables.values.frames import require_columns
from pymisaem.tables.values.vectors import Vector

Columns = dict[str, Vector]

_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    **dict.fromkeys(["", "I", "as.numeric"], np.positive),
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda v: 10**v,
    "log1p": np.expm1,
    "exp": np.log,
    "sqrt": np.square,
}
# From the result and the other operand: the left operand, and the right one.
_OPERANDS: dict[str, tuple[Callable[[Floats, Floats], Floats], ...]] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda v, a: a - v),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda v, a: a / v),
    "^": (lambda v, b: np.sign(v) * np.abs(v) ** (1 / b), lambda v, a: np.log(v) / np.log(a)),
}


@dataclass(frozen=True)
class Form:
    """An expression of the table's columns, and its places among the variables."""

    node: Node
    places: range = range(0)
    levels: tuple[str, ...] = ()
    logged: bool = False
    modelled: bool = True  # rather than derived from roots


class Table:
    """A table as a recipe reads it."""

    def __init__(self, recipe: Recipe, frame: pd.DataFrame) -> None:
        self.frame, self.learned = frame, dict(recipe.learned)
        scope = Scope(frame, False, recipe.sources, recipe.learned, "missing")
        self.columns = {name: scope.column(name) for name in recipe.inputs}
        terms, derivation = expand(recipe.formula, recipe.dot), recipe.derivation
        self.offset_columns = {name for node in terms.offsets for name in node.columns()}
        vectors = [self._value(node, self.take(np.arange(1))) for node in terms.variables]
        derived = {each.variables for each in derivation.derived}
        self.forms = [
            Form(
                each.node, places, recipe.variables[places[0]].levels, False, places not in derived
            )
            for each in derived_of(terms.variables, vectors, range(len(vectors)))
            for places in [each.variables]
        ]
        for k, root in enumerate(derivation.roots, len(recipe.variables) + recipe.has_offset):
            self.forms.append(Form(root.node, range(k, k + 1), root.levels, root.logged))

    def take(self, rows: Ints, names: Collection[str] | None = None) -> Columns:
        """Return some rows of the columns."""
        chosen = self.columns if names is None else names
        return {k: replace(self.columns[k], data=self.columns[k].data[rows]) for k in chosen}

    def _value(self, node: Node, columns: Columns) -> Vector:
        filled = {backquote(name): vector for name, vector in columns.items()}
        return evaluate_filled(
            node, Scope(pd.DataFrame(), False, {}, self.learned, "missing", filled=filled)
        )

    def value(self, form: Form, columns: Columns) -> Floats:
        """Return a form's (places, rows) values; NaN where it has none."""
        vector = self._value(form.node, columns)
        data = np.array((vector.recode(form.levels) if form.levels else vector).data, ndmin=2)
        with np.errstate(all="ignore"):
            data = np.log(data) if form.logged else data
        return np.where(np.isfinite(data), data, np.nan)

    def read(self, text: str, what: str) -> tuple[Node, Vector]:
        """Parse a user's expression, and evaluate it on any of the table's columns."""
        node = parse_expression(text, what)
        check_functions(text, [node])
        require_columns(node.columns(), self.frame.columns.tolist(), what)
        return node, evaluate(node, Scope(self.frame, True, {}, self.learned))

    def using(self, names: Collection[str]) -> list[Form]:
        """Return the forms that use any of these columns."""
        return [form for form in self.forms if set(form.node.columns()) & set(names)]

    def beside(self, name: str) -> set[str]:
        """Return a column, and the others that share a form with it."""
        return {other for form in self.using([name]) for other in form.node.columns()}

    def recompute(self, values: Floats, columns: Columns, changed: Collection[str]) -> Floats:
        """Return the variables after a change in some columns."""
        result = values.copy()
        for form in self.using(changed):
            result[form.places] = self.value(form, columns)
        return result

    def incomplete(self, form: Form) -> list[str]:
        """Name the columns that a form's missing values may come from."""
        names = list(form.node.columns())
        return [name for name in names if np.isnan(self.columns[name].data).any()] or names


class Inverse:
    """The way from one form back to its incomplete column, checked on the observed rows.

    A `discrete` form takes only values that were observed, and is looked up among them.
    """

    def __init__(self, table: Table, form: Form, name: str, discrete: bool) -> None:
        self.table, self.form, self.name, self.discrete = table, form, name, discrete
        rows = np.arange(len(table.frame))
        values = table.value(form, table.take(rows, form.node.columns()))[0]
        seen = np.flatnonzero(~np.isnan(values))
        self.keys, first = np.unique(values[seen], return_index=True)
        self.donors, self.column = seen[first], table.columns[name]
        known = table.take(seen, form.node.columns())
        back, own = self(values[seen], known), self.column.data[seen]
        lost = np.isnan(values) & ~np.isnan(self.column.data)
        if lost.any() or len(form.places) > 1 or not _agree(back, own).all():
            raise InputError(
                f"The model has {form.node}, from which the missing values of {name!r} cannot be "
                "recovered. Compute that term as a column of the table, and fit again."
            )

    def __call__(self, values: Floats, known: Columns) -> Floats:
        """Return the column's values; NaN where none would give the form's."""
        if self.discrete:
            nearest = np.searchsorted((self.keys[1:] + self.keys[:-1]) / 2, values)
            return np.where(np.isnan(values), np.nan, self.column.data[self.donors[nearest]])
        with np.errstate(all="ignore"):
            result = self._undo(
                self.form.node, np.exp(values) if self.form.logged else values, known
            )
        again = self.table.value(self.form, known | {self.name: Vector(result)})[0]
        return np.where(_agree(again, values), result, np.nan)

    def _reads(self, node: Node) -> bool:
        return any(isinstance(p, Name) and p.name == self.name for p in parts_down_to(node, ()))

    def _undo(self, node: Node, values: Floats, known: Columns) -> Floats:
        """Undo an expression from the outside in. What this gets wrong, the caller catches."""

        def other(part: Node) -> Floats:
            return self.table.value(Form(part), known)[0]

        if isinstance(node, Name):
            return values
        if isinstance(node, Prefix):
            return self._undo(node.operand, -values if node.operator == "-" else values, known)
        if isinstance(node, Chain) and node.rest[-1][0] in _OPERANDS:
            operator, right = node.rest[-1]
            left = replace(node, rest=node.rest[:-1]) if node.rest[1:] else node.first
            side = int(self._reads(right))
            undone = _OPERANDS[operator][side](values, other((right, left)[side]))
            return self._undo((left, right)[side], undone, known)
        if isinstance(node, Call) and node.function == "scale":
            shift, unit = self.table.learned[str(node)]
            return self._undo(node.arguments[0], shift + unit * values, known)
        if isinstance(node, Call) and node.function in _INVERSES:
            base = np.log(other(node.arguments[1])) if node.arguments[1:] else 1.0
            return self._undo(node.arguments[0], _INVERSES[node.function](base * values), known)
        return np.full(len(values), np.nan)


def _agree(one: Floats, other: Floats) -> Bools:
    scale = np.abs(other[np.isfinite(other)]).mean() if np.isfinite(other).any() else 1.0
    return np.asarray(np.abs(one - other) <= 1e-7 * (np.abs(other) + scale))


def find_inverses(
    table: Table, places: Mapping[int, bool], wanted: Collection[str]
) -> dict[str, Inverse]:
    """Return the way back to the `wanted` columns, from the incomplete variables at `places`.

    Each place says whether its variable is discrete.
    """
    found: dict[str, Inverse] = {}
    for form in table.using(wanted):
        names = table.incomplete(form)
        if not (form.modelled and form.places[0] in places and set(names) & set(wanted)):
            continue
        if len(names) > 1 or names[0] in found:
            rival = f" and {found[names[0]].form.node} apart" if names[0] in found else ""
            raise InputError(
                f"The model has {form.node}{rival}, from which the missing values of "
                f"{quoted(names)} cannot be recovered. Compute that term as a column of the "
                "table, and fit again."
            )
        found[names[0]] = Inverse(table, form, names[0], places[form.places[0]])
    return found


def fill_columns(known: Columns, values: Floats, inverses: Mapping[str, Inverse]) -> Columns:
    """Return columns with their missing cells recovered from filled-in variables."""
    result = dict(known)
    for name, inverse in inverses.items():
        own, recovered = known[name].data, inverse(values[inverse.form.places[0]], known)
        result[name] = replace(known[name], data=np.where(np.isnan(own), recovered, own))
    return result


def fill_within_range(
    table: Table, known: Columns, values: Floats, inverses: Mapping[str, Inverse]
) -> tuple[Columns, dict[str, int]]:
    """Do as `fill_columns`, and count the draws that had to be moved into the observed range.

    Those are the draws at which the formula has no value, such as a negative ``sqrt(x)``.
    """
    columns, inside, moved = fill_columns(known, values, inverses), values.copy(), {}
    again = table.recompute(values, columns, inverses)
    for name, inverse in inverses.items():
        forms, place = table.using([name]), inverse.form.places[0]
        places = [k for form in forms for k in form.places]
        drawn = np.isnan(known[name].data) & ~np.isnan(values[places]).any(axis=0)
        outside = drawn & np.isnan(again[places]).any(axis=0)
        for form in forms:
            if not _agree(again[form.places], values[form.places])[:, drawn & ~outside].all():
                raise InputError(
                    f"{form.node} would change if the missing values of {name!r} were filled in. "
                    "Compute that term as a column of the table, and fit again."
                )
        inside[place, outside] = np.clip(values[place, outside], *inverse.keys[[0, -1]])
        moved[name] = int(outside.sum())
    return fill_columns(known, inside, inverses) if any(moved.values()) else columns, moved
