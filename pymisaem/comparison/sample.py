"""The rows that a comparator is given, and the tools for modelling them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from pymisaem.comparison.regression import INTERCEPT, Regression, fit_regression
from pymisaem.errors import InputError, quoted
from pymisaem.tables.checks.screening import screen
from pymisaem.tables.design.columns import Variable
from pymisaem.tables.design.recipe import Recipe, Rows
from pymisaem.tables.design.training import build_design


class Sample:
    """Training rows or test rows, as `compare` and `study` hand them to a comparator.

    Test rows hold no outcome. All tables of a sample share the index 0, 1, 2, ...

    Attributes
    ----------
    formula : str
        The model, to be read against `data`.
    family : {"binomial", "gaussian"}
        Whether the outcome is binary or linear.
    data : DataFrame
        The rows as the user gave them.
    offset : ndarray
        The formula's offset, or zeros.
    terms : tuple of str
        The formula's terms, without the intercept.
    """

    def __init__(self, recipe: Recipe, rows: Rows, data: pd.DataFrame) -> None:
        self._recipe, self._rows = recipe, rows
        self.formula, self.family, self.data = recipe.formula, recipe.family, data
        self.offset = np.zeros(len(data)) if rows.offset is None else rows.offset
        self.terms = tuple(dict.fromkeys(column.term for column in recipe.columns))

    def __len__(self) -> int:
        return len(self.data)

    @property
    def y(self) -> np.ndarray:
        """The outcome of each training row; a binary one is 0 or 1."""
        if self._rows.y is None:
            raise InputError("Test rows have no outcome. Predict from their covariates alone.")
        return self._rows.y

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """One column for each variable of the formula, such as ``sex`` or ``log(bili)``.

        Numbers are floats. Factors are categorical, with the levels of the training rows; any
        other level is missing.
        """
        columns = zip(self._recipe.variables, self._rows.values, strict=True)
        frame = {variable.name: _to_column(variable, values) for variable, values in columns}
        return pd.DataFrame(frame, index=self.data.index)

    @cached_property
    def aliased(self) -> tuple[str, ...]:
        """The columns of `design` that the others determine, wherever all are observed."""
        recipe = self._recipe
        matrix = recipe.matrix(self._rows.values)
        kept = screen(matrix, recipe.names, intercept=recipe.intercept, penalised=True).kept
        return tuple(name for name, keep in zip(recipe.names, kept, strict=True) if not keep)

    def design(
        self, covariates: pd.DataFrame | None = None, terms: Iterable[str] | None = None
    ) -> pd.DataFrame:
        """Build R's model matrix, the intercept first, with NaN where a value is missing.

        Parameters
        ----------
        covariates : DataFrame, optional
            Like `covariates`, which is the default; usually an imputed copy.
        terms : iterable of str, optional
            Keep only the columns of these terms.
        """
        covariates = self.covariates if covariates is None else covariates
        values = np.empty((len(self._recipe.variables), len(covariates)))
        for row, variable in zip(values, self._recipe.variables, strict=True):
            row[:] = _to_values(variable, covariates[variable.name])
        matrix, names = self._recipe.matrix(values), self._recipe.names
        if self._recipe.intercept:
            matrix, names = np.vstack([np.ones(len(covariates)), matrix]), [INTERCEPT, *names]
        design = pd.DataFrame(matrix.T, index=covariates.index, columns=names)
        return design if terms is None else design.loc[:, self._columns_of(terms)]

    def regress(
        self, covariates: pd.DataFrame, *, select: bool = False, terms: Iterable[str] | None = None
    ) -> Regression:
        """Fit the plain logistic or linear regression to completed covariates.

        Parameters
        ----------
        covariates : DataFrame
            An imputed copy of `covariates`, or some of its rows under their own index.
        select : bool
            Choose the terms by BIC, as `select` does.
        terms : iterable of str, optional
            Fit, or choose among, only these terms.
        """
        design = self.design(covariates)
        if gaps := list(design.columns[design.isna().any()]):
            raise InputError(f"regress needs complete rows, but {quoted(gaps)} has missing values.")
        y, offset = self.y[design.index], self.offset[design.index]

        def fit(terms: tuple[str, ...] | None, quiet: bool = False) -> Regression:
            chosen = design if terms is None else design.loc[:, self._columns_of(terms)]
            return fit_regression(chosen, y, offset, self.family, terms, quiet=quiet)

        if select:
            return fit(self.select(lambda tried: fit(tried, quiet=True).bic, terms))
        return fit(None if terms is None else tuple(terms))

    def select(
        self, criterion: Callable[[tuple[str, ...]], float], terms: Iterable[str] | None = None
    ) -> tuple[str, ...]:
        """Add terms one at a time, and return the best set met on the way to the full model.

        A factor enters whole, and an interaction only after the terms that it contains.

        Parameters
        ----------
        criterion : callable
            Takes a tuple of `terms`, and returns a value to be made small, such as BIC.
        terms : iterable of str, optional
            The candidates; by default all.
        """
        candidates = self.terms if terms is None else tuple(terms)
        inside = {
            column.term: {part.variable for part in column.parts} for column in self._recipe.columns
        }
        chosen: tuple[str, ...] = ()
        path = [(criterion(chosen), chosen)]
        while waiting := [term for term in candidates if term not in chosen]:
            ready = [new for new in waiting if not any(inside[t] < inside[new] for t in waiting)]
            trials = [tuple(t for t in self.terms if t in chosen or t == new) for new in ready]
            path.append(min(((criterion(trial), trial) for trial in trials), key=_value))
            chosen = path[-1][1]
        return min(path, key=_value)[1]

    def _columns_of(self, terms: Iterable[str]) -> list[bool]:
        terms = set(terms)
        if unknown := terms - set(self.terms):
            raise InputError(f"{quoted(unknown)} is not among the terms {quoted(self.terms)}.")
        return [True] * self._recipe.intercept + [c.term in terms for c in self._recipe.columns]


def training_sample(formula: str, data: pd.DataFrame, family: str) -> Sample:
    """Learn levels and transformations from these rows alone; all must have an outcome."""
    data = data.reset_index(drop=True)
    design = build_design(formula, data, family=family)
    return Sample(design.recipe, design.rows, data)


def held_out_sample(train: Sample, data: pd.DataFrame) -> Sample:
    """Encode other rows as `train` was, with every column that it does not need taken away."""
    data = data[list(train._recipe.inputs)].reset_index(drop=True)
    return Sample(train._recipe, train._recipe.encode(data, unseen="missing"), data)


def _value(step: tuple[float, tuple[str, ...]]) -> float:
    return np.inf if np.isnan(step[0]) else step[0]


def _to_column(variable: Variable, values: np.ndarray) -> np.ndarray | pd.Categorical:
    if not variable.levels:
        return values
    return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), variable.levels)


def _to_values(variable: Variable, column: pd.Series) -> np.ndarray:
    if not variable.levels:
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes = pd.Index(variable.levels).get_indexer(column)
    if (strange := column[(codes < 0) & column.notna()]).size:
        raise InputError(
            f"{strange.iloc[0]!r} is not a level of {variable.name!r}. Impute a factor with one "
            f"of its levels: {quoted(variable.levels)}."
        )
    return np.where(codes < 0, np.nan, codes)
