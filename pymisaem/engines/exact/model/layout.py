"""The shape of a model: how variables make design columns, and how each one is modelled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pymisaem.numerics.arrays import Bools, Floats, observed_moments, unstandardising_map
from pymisaem.numerics.products import Part, Product, multiply, plain


@dataclass(frozen=True)
class Basis:
    """Standardised columns, after a column of ones if `intercept`."""

    columns: tuple[Product, ...]
    centre: Floats
    spread: Floats
    intercept: bool

    def __len__(self) -> int:
        return len(self.columns) + self.intercept

    def evaluate(self, values: Floats, out: Floats | None = None) -> Floats:
        """Return the (len(self), rows) table."""
        table = np.empty((len(self), values.shape[1])) if out is None else out
        table[: self.intercept] = 1.0
        body = table[self.intercept :]
        for j, column in enumerate(self.columns):
            np.subtract(multiply(column, values), self.centre[j], out=body[j])
        body /= self.spread[:, None]
        return table

    @cached_property
    def variables(self) -> list[int]:
        """The first variable of each column, which for plain numbers is the only one."""
        return [column[0][0] for column in self.columns]

    def head(self, count: int) -> Basis:
        """Return the first columns."""
        return Basis(self.columns[:count], self.centre[:count], self.spread[:count], self.intercept)

    def to_plain(self) -> Floats:
        """Return the matrix that turns these columns' coefficients into unstandardised ones."""
        return unstandardising_map(self.centre, self.spread, self.intercept)


@dataclass(frozen=True)
class Factor:
    """A categorical variable, with the value that stands for each level in the table."""

    variable: int
    levels: tuple[float, ...]

    def dummies(self, column: Floats) -> Floats:
        """Return the (levels - 1, rows) indicators of every level but the first."""
        if len(self.levels) == 2:  # linear, since a binary number may take a new value later
            return ((column - self.levels[0]) / (self.levels[1] - self.levels[0]))[None]
        return (column == np.array(self.levels[1:])[:, None]).astype(float)


class Derivation(Protocol):
    """The function from the table's own variables, the roots, to those derived from them."""

    @property
    def inputs(self) -> Mapping[int, Sequence[int]]:
        """The roots of each derived variable."""

    def breaks(self, root: int) -> Floats:
        """Return the values of a root at which something derived from it jumps."""

    def fill(self, values: Floats) -> Bools:
        """Derive, in place, whatever is missing but has its roots; return where that failed."""


class Curved(NamedTuple):
    """An incomplete number in which the design may not be linear."""

    variable: int
    derived: list[int]  # the design's variables that are made from it
    partners: list[int]  # the incomplete numbers that it is multiplied by


@dataclass(frozen=True)
class Layout:
    """The outcome's design, and the three blocks of the covariate model.

    The `given` columns are conditioned on. Each of the `factors` is multinomial on them and on
    the factors before it. The `numbers` are Gaussian on both, or a mixture of Gaussians. The last
    `n_auxiliary` of them are auxiliaries, which also depend on the outcome's `summaries`.
    """

    design: Basis
    given: Basis
    factors: tuple[Factor, ...]
    numbers: Basis
    complete_factors: tuple[Factor, ...] = ()
    offset: int | None = None
    derivation: Derivation | None = None
    n_auxiliary: int = 0
    summaries: Basis = field(default_factory=lambda: Basis((), np.zeros(0), np.ones(0), False))
    on_nodes: tuple[int, ...] = ()  # numbers that get nodes whatever the design
    # Only in a model saved in format 1: extra variables, each a product of incomplete numbers.
    products: tuple[tuple[int, ...], ...] | None = None

    def extend(self, values: Floats) -> Floats:
        """Append the `products` to a table of variables."""
        if not self.products:
            return values
        return np.vstack([values, *(values[list(group)].prod(axis=0) for group in self.products)])

    @cached_property
    def spans(self) -> list[slice]:
        """Each factor's dummies among the predictors; what precedes them predicts it."""
        sizes = [len(self.given)] + [len(factor.levels) - 1 for factor in self.factors]
        ends = np.cumsum(sizes).tolist()
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.factors))]

    @cached_property
    def n_predictors(self) -> int:
        """How many columns the Gaussian mean is linear in."""
        return self.spans[-1].stop if self.spans else len(self.given)

    @cached_property
    def chain_mask(self) -> Bools:
        """Which of the (T, r) multinomial coefficients exist."""
        reach = [span.start for span in self.spans for _ in range(span.stop - span.start)]
        return np.arange(self.n_predictors) < np.array(reach, dtype=int)[:, None]

    def roots_of(self, variables: Iterable[int]) -> list[int]:
        """Return the variables, with each derived one replaced by its roots."""
        inputs = self.derivation.inputs if self.derivation else {}
        return sorted({root for variable in variables for root in inputs.get(variable, [variable])})

    @cached_property
    def given_variables(self) -> list[int]:
        """The variables that a row must have for this model to describe it."""
        in_columns = self.roots_of(
            variable for column in self.given.columns for variable, _ in column
        )
        return sorted({*in_columns, *(factor.variable for factor in self.complete_factors)})

    @cached_property
    def derives(self) -> bool:
        """Whether the design has a variable that is made from a modelled one."""
        inputs = self.derivation.inputs if self.derivation else {}
        modelled = {*self.numbers.variables, *(factor.variable for factor in self.factors)}
        return any(modelled.intersection(roots) for roots in inputs.values())

    @cached_property
    def curved(self) -> list[Curved]:
        """The numbers that can need nodes, in the order in which they get them."""
        columns = [[variable for variable, _ in column] for column in self.design.columns]
        numbers, inputs = (
            set(self.numbers.variables),
            self.derivation.inputs if self.derivation else {},
        )
        derived: dict[int, list[int]] = defaultdict(list)
        for variable in sorted({v for column in columns for v in column if v in inputs}):
            for root in numbers.intersection(inputs[variable]):
                derived[root].append(variable)
        for variable in self.on_nodes:
            derived[variable].append(variable)
        partners: dict[int, set[int]] = defaultdict(set)
        for group in (numbers.intersection(column) for column in columns if len(column) > 1):
            for variable in group if len(group) > 1 else ():
                partners[variable] |= group - {variable}
        # Nodes for a number with many partners leave all of those linear.
        order = sorted({*derived, *partners}, key=lambda v: (-len(partners[v]), v))
        return [Curved(v, derived[v], sorted(partners[v])) for v in order]

    def predictors(self, values: Floats) -> Floats:
        """Return the (r, U) table: ones, the given columns, then the factors' dummies."""
        table = np.empty((self.n_predictors, values.shape[1]))
        self.given.evaluate(values, out=table[: len(self.given)])
        for factor, span in zip(self.factors, self.spans, strict=True):
            table[span] = factor.dummies(values[factor.variable])
        return table

    def regressors(self, values: Floats) -> Floats:
        """Return the predictors, then the outcome's summaries."""
        predictors = self.predictors(values)
        if not len(self.summaries):
            return predictors
        return np.vstack([predictors, self.summaries.evaluate(values)])

    def without_auxiliaries(self) -> Layout:
        """Return the layout of the other variables."""
        numbers = self.numbers.head(len(self.numbers) - self.n_auxiliary)
        return replace(self, numbers=numbers, n_auxiliary=0, summaries=self.summaries.head(0))


class _Standardiser:
    """Makes bases, measuring each distinct column once."""

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        self.values, self.weights = values, weights
        self.known: dict[Product, tuple[float, float]] = {}

    def __call__(self, columns: Sequence[Product], intercept: bool) -> Basis:
        for column in columns:
            if column not in self.known:
                self.known[column] = observed_moments(multiply(column, self.values), self.weights)
        centre, spread = np.array([self.known[column] for column in columns]).reshape(-1, 2).T
        return Basis(tuple(columns), centre, spread, intercept)


def build_layout(
    values: Floats,
    n_levels: Sequence[int],
    columns: Sequence[Product],
    *,
    intercept: bool,
    offset: int | None = None,
    weights: Floats | None = None,
    derivation: Derivation | None = None,
    auxiliary: Sequence[int] = (),
    summaries: Sequence[int] = (),
    centred: bool = False,
    strata: Sequence[int] = (),
) -> Layout:
    """Give each variable its role, from its kind (0 levels is a number) and its missingness.

    A design is `centred` without an intercept if the family's nuisance takes its place. The
    `strata` have no column, but predict the others.
    """
    standardise = _Standardiser(values, weights)
    design, empty = standardise(columns, intercept), standardise([], False)
    design = design if intercept or centred else _uncentred(design)
    layout = Layout(design, empty, (), empty, offset=offset, derivation=derivation)
    in_design = sorted({variable for column in columns for variable, _ in column})
    used = layout.roots_of([*in_design, *strata])
    incomplete = {variable for variable in {*in_design, *used} if np.isnan(values[variable].sum())}
    levels = {v: level_values(values[v], n_levels[v]) for v in used}
    numbers = [v for v in used if v in incomplete and not levels[v]]

    given = [c for c in columns if not any(variable in incomplete for variable, _ in c)]
    # A complete variable seen only in interactions, or the offset, still predicts the others.
    with_main_effect = [column[0][0] for column in given if len(column) == 1]
    for v in sorted(set(used) - incomplete - set(layout.roots_of(with_main_effect))):
        indicators = np.eye(n_levels[v])[1:].tolist()
        given += [(Part(v, tuple(row)),) for row in indicators] if n_levels[v] else [plain(v)]
    if offset is not None and np.ptp(values[offset]) > 0:
        given.append(plain(offset))

    return replace(
        layout,
        given=standardise(given, True),
        factors=tuple(Factor(v, levels[v]) for v in used if levels[v] and v in incomplete),
        numbers=standardise([plain(v) for v in (*numbers, *auxiliary)], False),
        complete_factors=tuple(
            Factor(v, levels[v]) for v in used if levels[v] and v not in incomplete
        ),
        n_auxiliary=len(auxiliary),
        summaries=standardise([plain(v) for v in summaries], False),
    )


def _uncentred(basis: Basis) -> Basis:
    return replace(basis, centre=np.zeros_like(basis.centre))


def level_values(column: Floats, n_levels: int) -> tuple[float, ...]:
    """Return the values that stand for a variable's levels; nothing if it is continuous."""
    return tuple(map(float, range(n_levels))) or two_values(column)


def two_values(column: Floats) -> tuple[float, ...]:
    """Return a binary column's two values, or nothing for any other column."""
    if len({value for value in column[:16].tolist() if value == value}) > 2:
        return ()
    low, high = float(np.nanmin(column)), float(np.nanmax(column))
    return () if low == high or ((column > low) & (column < high)).any() else (low, high)
