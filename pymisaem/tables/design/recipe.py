"""How a table becomes design columns: all that a fit keeps of its formula."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.numerics.products import multiply, plain
from pymisaem.tables.design.columns import Column, Variable, lay_out
from pymisaem.tables.design.derivation import Derivation
from pymisaem.tables.design.new_data import new_frame
from pymisaem.tables.design.outcome import OUTCOMES, Levels, Outcome
from pymisaem.tables.expressions.evaluate import evaluate, evaluate_offset
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.terms import Terms, expand
from pymisaem.tables.values.cells import Source
from pymisaem.tables.values.vectors import Vector


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows as numbers, with NaN for missing and level codes for factors."""

    values: np.ndarray  # (variables, rows)
    roots: np.ndarray  # (roots, rows), of the recipe's derivation
    offset: np.ndarray | None
    y: np.ndarray | None
    index: pd.Index
    absent: tuple[str, ...] = ()  # optional columns that the table did not have
    time: np.ndarray | None = None  # of a survival outcome, whose `y` is the event

    def take(self, positions: np.ndarray) -> Rows:
        """Return the rows at `positions`."""
        optional = self.offset, self.y, self.time
        offset, y, time = (None if part is None else part[positions] for part in optional)
        values, roots = (part.take(positions, axis=1) for part in (self.values, self.roots))
        return Rows(values, roots, offset, y, self.index[positions], time=time)


@dataclass(frozen=True)
class Recipe:
    """A formula, with all that it learned from the training table but none of the rows."""

    formula: str
    response: str
    family: str
    intercept: bool
    has_offset: bool
    outcome_levels: Levels  # for a binary outcome, (non-event, event)
    variables: tuple[Variable, ...]
    columns: tuple[Column, ...]  # without the intercept
    inputs: tuple[str, ...]  # the columns that a prediction reads, in the training table's order
    dot: tuple[str, ...] = field(repr=False)  # what "." stands for
    sources: dict[str, Source] = field(repr=False, hash=False)
    learned: dict[str, list[Any]] = field(repr=False, hash=False)
    derivation: Derivation = field(default=Derivation(), repr=False, compare=False)

    @classmethod
    def assemble(
        cls,
        formula: str,
        dot: tuple[str, ...],
        scope: Scope,
        vectors: Sequence[Vector],
        family: str,
        outcome_levels: Levels,
    ) -> Recipe:
        """Make the recipe of a formula whose variables have been evaluated in `scope`."""
        terms, has_mean = expand(formula, dot), OUTCOMES[family].has_mean
        # What takes the intercept's place also makes a factor's first level redundant.
        variables, columns = lay_out(terms if has_mean else replace(terms, intercept=True), vectors)
        read = set(terms.inputs())
        return cls(
            formula=formula,
            response=str(terms.response),
            family=family,
            intercept=terms.intercept and has_mean,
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
    def outcome(self) -> Outcome:
        """The outcome's kind."""
        return OUTCOMES[self.family]

    @property
    def event(self) -> str | None:
        """The value of a binary outcome whose probability is modelled."""
        return self.outcome_levels[1] if self.outcome.is_binary else None

    @property
    def has_constant(self) -> bool:
        """Whether an intercept, thresholds or a baseline absorb a constant column."""
        return self.intercept or not self.outcome.has_mean

    @property
    def strata(self) -> list[int]:
        """The variables that give a Cox model separate baselines."""
        return [k for k, variable in enumerate(self.variables) if variable.is_stratum]

    def stratum(self, rows: Rows) -> np.ndarray:
        """Number each row's combination of the `strata`; -1 if it is unknown."""
        codes = np.zeros(len(rows.index))
        for k in self.strata:
            codes = codes * len(self.variables[k].levels) + rows.values[k]
        return np.nan_to_num(codes, nan=-1).astype(np.intp)

    def outcome_of(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows' outcomes, times and strata; the last two matter only in a Cox model."""
        return np.asarray(rows.y), np.asarray(rows.time), self.stratum(rows)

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
        if [c.parts for c in self.columns] == list(map(plain, range(len(values)))):
            view = values.view()
            view.flags.writeable = False
            return view
        matrix = np.empty((len(self.columns), values.shape[1]))
        for row, column in zip(matrix, self.columns, strict=True):
            try:
                with np.errstate(over="raise"):
                    row[:] = multiply(column.parts, values)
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
        y = time = None
        if outcome:
            strict = replace(scope, unseen="outcome")
            given = evaluate(terms.response, strict)
            y = self.outcome.code(given, self.outcome_levels, strict, self.response)
            time = given.time
        values = self._values(terms, scope)
        # is.na(x) has a value where x is missing, but not where x was never given.
        values[[not set(absent).isdisjoint(each.sources) for each in self.variables]] = np.nan
        roots = self.derivation.read(scope)
        roots[[bool({*absent} & {*r.node.columns()}) for r in self.derivation.roots]] = np.nan
        return Rows(values, roots, offset, y, frame.index, absent, time)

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
