"""How a table becomes design columns: all that a fit keeps of its formula."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.tables.cells import Source
from pymisaem.tables.columns import Column, Part, Variable, lay_out
from pymisaem.tables.expressions.evaluate import evaluate, evaluate_offset
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.terms import Terms, expand
from pymisaem.tables.newdata import new_frame
from pymisaem.tables.outcome import code_outcome
from pymisaem.tables.vectors import Vector, look_up

__all__ = ["Column", "Part", "Recipe", "Rows", "Variable"]


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows as numbers, with NaN for missing and level codes for factors."""

    values: np.ndarray  # (variables, rows)
    offset: np.ndarray | None
    y: np.ndarray | None
    index: pd.Index
    absent: tuple[str, ...] = ()  # optional columns that the table did not have

    def take(self, positions: np.ndarray) -> Rows:
        """Return the rows at `positions`."""
        offset, y = (None if part is None else part[positions] for part in (self.offset, self.y))
        return Rows(self.values.take(positions, axis=1), offset, y, self.index[positions])


@dataclass(frozen=True)
class Recipe:
    """A formula, with all that it learned from the training table but none of the rows."""

    formula: str
    response: str
    family: str
    intercept: bool
    has_offset: bool
    outcome_levels: tuple[str, str] | None  # (non-event, event)
    variables: tuple[Variable, ...]
    columns: tuple[Column, ...]  # without the intercept
    inputs: tuple[str, ...]  # the columns that a prediction reads, in the training table's order
    dot: tuple[str, ...] = field(repr=False)  # what "." stands for
    sources: dict[str, Source] = field(repr=False, hash=False)
    learned: dict[str, list[Any]] = field(repr=False, hash=False)

    @classmethod
    def assemble(
        cls,
        formula: str,
        dot: tuple[str, ...],
        scope: Scope,
        vectors: Sequence[Vector],
        outcome_levels: tuple[str, str] | None,
    ) -> Recipe:
        """Make the recipe of a formula whose variables have been evaluated in `scope`."""
        terms = expand(formula, dot)
        variables, columns = lay_out(terms, vectors)
        read = set(terms.inputs())
        return cls(
            formula=formula,
            response=str(terms.response),
            family="gaussian" if outcome_levels is None else "binomial",
            intercept=terms.intercept,
            has_offset=bool(terms.offsets),
            outcome_levels=outcome_levels,
            variables=variables,
            columns=columns,
            inputs=tuple(name for name in scope.frame.columns.tolist() if name in read),
            dot=dot,
            sources=scope.sources,
            learned=scope.learned,
        )

    @property
    def names(self) -> list[str]:
        """The names of the design columns."""
        return [column.name for column in self.columns]

    def variables_of(self, columns: Iterable[int]) -> list[int]:
        """Return the variables that these design columns use, in order."""
        return sorted({part.variable for j in columns for part in self.columns[j].parts})

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """Return the design, (columns, rows), with NaN wherever a part is missing.

        Where the columns are just the variables, this is a read-only view of `values`.
        """
        if [c.parts for c in self.columns] == [(Part(v, None),) for v in range(len(values))]:
            view = values.view()
            view.flags.writeable = False
            return view
        matrix = np.ones((len(self.columns), values.shape[1]))
        for row, column in zip(matrix, self.columns, strict=True):
            for part in column.parts:
                x = values[part.variable]
                try:
                    with np.errstate(over="raise"):
                        row *= x if part.contrast is None else look_up(part.contrast, x)
                except FloatingPointError:
                    message = f"The product {column.name} overflows. Rescale its columns."
                    raise InputError(message) from None
        return matrix

    def encode(
        self,
        newdata: Any,
        *,
        unseen: str = "error",
        outcome: bool = False,
        optional: Collection[str] = (),
    ) -> Rows:
        """Read new rows as the training rows were read.

        Parameters
        ----------
        newdata : table, array, or a dict or Series holding one row
            Columns are matched by name; an array's are `inputs`, in order.
        unseen : {"error", "missing"}
            What to do with a level that training did not see.
        outcome : bool
            Whether to read the outcome too.
        optional : collection of str
            Columns that may be absent; the variables made of them are then missing.
        """
        if unseen not in ("error", "missing"):
            raise InputError(f'unseen must be "error" or "missing", not {unseen!r}.')
        terms = expand(self.formula, self.dot)
        response = terms.response.columns() if outcome else ()
        needed = {*response, *(name for node in terms.offsets for name in node.columns())}
        frame, absent = new_frame(newdata, self.inputs, response, set(optional) - needed)
        scope = Scope(frame, False, self.sources, self.learned, unseen)
        offset = evaluate_offset(terms.offsets, scope)
        require_offset(offset, terms, scope)
        y = None
        if outcome:
            strict = replace(scope, unseen="outcome")
            y = code_outcome(evaluate(terms.response, strict), self.outcome_levels, strict, terms)
        values = self._values(terms, scope)
        # is.na(x) has a value where x is missing, but not where x was never given.
        values[[not set(absent).isdisjoint(each.sources) for each in self.variables]] = np.nan
        return Rows(values, offset, y, frame.index, absent)

    def _values(self, terms: Terms, scope: Scope) -> np.ndarray:
        values = np.empty((len(self.variables), len(scope.frame)))
        row = 0
        for node in terms.variables:
            vector, variable = evaluate(node, scope), self.variables[row]
            data = vector.data
            if variable.levels:
                data = scope.conform(vector, variable.levels, variable.name)
            width = len(np.atleast_2d(data))
            values[row : row + width] = data
            row += width
        return values

    def to_dict(self) -> dict[str, Any]:
        """Return the recipe as plain JSON values."""
        from pymisaem.tables.storage import dump

        return dump(self)

    @classmethod
    def from_dict(cls, stored: Any) -> Recipe:
        """Rebuild a recipe from `to_dict`'s result, parsing and checking it all again."""
        from pymisaem.tables.storage import restore

        return restore(stored)


def require_offset(
    offset: np.ndarray | None, terms: Terms, scope: Scope, rows: np.ndarray | bool = True
) -> None:
    """Raise if the offset is missing in any of `rows`."""
    if offset is not None and (missing := np.isnan(offset) & rows).any():
        raise InputError(
            f"The offset {' + '.join(map(str, terms.offsets))} is missing in "
            f"{scope.row(int(missing.argmax()))}. An offset is not modelled, so it must be known: "
            "fill it in, or drop those rows."
        )
