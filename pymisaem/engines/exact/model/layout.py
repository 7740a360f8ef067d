"""The shape of a model: how variables make design columns, and how each one is modelled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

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


@dataclass(frozen=True)
class Layout:
    """The outcome's design, and the three blocks of the covariate model.

    The `given` columns are conditioned on. Each of the `factors` is multinomial on them and on
    the factors before it. The `numbers` are jointly Gaussian on both.
    """

    design: Basis
    given: Basis
    factors: tuple[Factor, ...]
    numbers: Basis
    complete_factors: tuple[Factor, ...] = ()
    products: tuple[tuple[int, ...], ...] = ()  # extra variables, each a product of numbers
    offset: int | None = None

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

    @cached_property
    def given_variables(self) -> list[int]:
        """The variables that a row must have for this model to describe it."""
        in_columns = {variable for column in self.given.columns for variable, _ in column}
        return sorted(in_columns | {factor.variable for factor in self.complete_factors})

    def predictors(self, values: Floats) -> Floats:
        """Return the (r, U) table: ones, the given columns, then the factors' dummies."""
        table = np.empty((self.n_predictors, values.shape[1]))
        self.given.evaluate(values, out=table[: len(self.given)])
        for factor, span in zip(self.factors, self.spans, strict=True):
            table[span] = factor.dummies(values[factor.variable])
        return table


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
) -> Layout:
    """Give each variable its role, from its kind (0 levels is a number) and its missingness."""
    used = sorted({variable for column in columns for variable, _ in column})
    incomplete = {variable for variable in used if np.isnan(values[variable].sum())}
    levels = {v: level_values(values[v], n_levels[v]) for v in used}
    numbers = [v for v in used if v in incomplete and not levels[v]]
    columns, products = _linearise(columns, set(numbers), len(values))
    empty = Basis((), np.zeros(0), np.ones(0), False)
    layout = Layout(empty, empty, (), empty, products=products, offset=offset)
    standardise = _Standardiser(layout.extend(values), weights)
    numbers += range(len(values), len(values) + len(products))
    incomplete.update(numbers)

    given = [c for c in columns if not any(variable in incomplete for variable, _ in c)]
    # A complete variable seen only in interactions, or the offset, still predicts the others.
    with_main_effect = {column[0][0] for column in given if len(column) == 1}
    for v in sorted(set(used) - incomplete - with_main_effect):
        indicators = np.eye(n_levels[v])[1:].tolist()
        given += [(Part(v, tuple(row)),) for row in indicators] if n_levels[v] else [plain(v)]
    if offset is not None and np.ptp(values[offset]) > 0:
        given.append(plain(offset))

    design = standardise(columns, intercept)
    return replace(
        layout,
        design=design if intercept else _uncentred(design),
        given=standardise(given, True),
        factors=tuple(Factor(v, levels[v]) for v in used if levels[v] and v in incomplete),
        numbers=standardise([plain(v) for v in numbers], False),
        complete_factors=tuple(
            Factor(v, levels[v]) for v in used if levels[v] and v not in incomplete
        ),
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


def _linearise(
    columns: Sequence[Product], numbers: set[int], n_variables: int
) -> tuple[list[Product], tuple[tuple[int, ...], ...]]:
    """Replace each product of incomplete numbers by a variable of its own."""
    products: dict[tuple[int, ...], int] = {}
    result = []
    for column in columns:
        group = tuple(sorted(variable for variable, _ in column if variable in numbers))
        if len(group) > 1:
            variable = products.setdefault(group, n_variables + len(products))
            column = plain(variable) + tuple(part for part in column if part[0] not in numbers)
        result.append(column)
    return result, tuple(products)
