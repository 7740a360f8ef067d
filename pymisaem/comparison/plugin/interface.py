"""The plugin API: a `Comparator` is given a `Sample`, may `regress` it, and returns a `Fitted`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pluggy
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from pymisaem.comparison.plugin.regression import fit_regression
from pymisaem.engines.exact import FAMILIES
from pymisaem.errors import InputError, quoted
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.specification import INTERCEPT
from pymisaem.models.methods.search import Search
from pymisaem.tables.checks.screening import screen
from pymisaem.tables.design.columns import Variable
from pymisaem.tables.design.recipe import Recipe, Rows
from pymisaem.tables.design.training import build_design

GROUP = "pymisaem"  # the name of the pluggy project, and of the group of entry points
# The rows of OUTCOMES that can be regressed, simulated and scored here; any other is refused.
COMPARED_FAMILIES = ("binomial", "gaussian")

hookimpl = pluggy.HookimplMarker(GROUP)
hookspec = pluggy.HookspecMarker(GROUP)


@dataclass(frozen=True)
class Fitted:
    """What a comparator learned from the training rows.

    Parameters
    ----------
    predict : callable
        Takes a `Sample` of test rows, and returns one value a row: the probability of the
        event, or the mean of a linear outcome. NaN marks a row that it cannot predict.
    coefficients, std_errors : Series, optional
        Labelled as the columns of `Sample.design`.
    intervals : DataFrame, optional
        95% intervals with the same labels, in columns ``lower`` and ``upper``. By default,
        normal intervals from the standard errors.
    selected : sequence of str, optional
        The `Sample.terms` that were kept, if the method was asked to select and can.
    """

    predict: Callable[[Sample], ArrayLike]
    coefficients: pd.Series | None = None
    std_errors: pd.Series | None = None
    intervals: pd.DataFrame | None = None
    selected: Sequence[str] | None = None


class Comparator(ABC):
    """A way of fitting a model to rows with missing covariates.

    The attributes of an instance are its options. They are part of a checkpoint's settings,
    and the instance is pickled for worker processes.

    Attributes
    ----------
    name : str
        What users type in ``methods``.
    description : str
        One line, shown by ``pymisaem plugins``.
    families : tuple of str
        The outcomes it handles: ``"binomial"``, ``"gaussian"`` or both.
    """

    name: str
    description: str = ""
    families: tuple[str, ...] = ("binomial", "gaussian")

    @abstractmethod
    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Learn from the training rows.

        An exception becomes a failed row of the results, and warnings are recorded.

        Parameters
        ----------
        train : Sample
            The training rows, with their outcomes.
        seed : int
            The source of all randomness in this fit and its predictions; below 2**31.
        select : bool
            Whether to choose terms by BIC. A method that cannot may ignore it.
        """


@hookspec
def pymisaem_comparators() -> Iterable[Comparator]:
    """Return the comparators that this plugin offers."""
    return ()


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
    direction : {"both", "forward"}
        How the run searches among terms, if it selects.
    """

    direction = "both"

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
        if (lacking := np.isnan(design.to_numpy()).any(axis=0)).any():
            gaps = list(design.columns[lacking])
            raise InputError(f"regress needs complete rows, but {quoted(gaps)} has missing values.")
        y, offset = self.y[design.index], self.offset[design.index]

        def fit(terms: tuple[str, ...] | None, quiet: bool = False) -> Regression:
            whole = terms is None or terms == self.terms
            chosen = design if whole else design.loc[:, self._columns_of(terms or ())]
            estimates = fit_regression(chosen, y, offset, self.family, quiet=quiet)
            return Regression(*estimates, terms, self.family)

        if select:
            terms = self.select(lambda tried: fit(tried, True).bic, terms, direction=self.direction)
        return fit(None if terms is None else tuple(terms))

    def select(
        self,
        criterion: Callable[[tuple[str, ...]], float],
        terms: Iterable[str] | None = None,
        *,
        direction: str = "forward",
    ) -> tuple[str, ...]:
        """Search from the empty model, a term at a time, and return the best set met.

        A factor enters whole, and an interaction only after the terms that it contains.

        Parameters
        ----------
        criterion : callable
            Takes a tuple of `terms`, and returns a value to be made small, such as BIC.
        terms : iterable of str, optional
            The candidates; by default all.
        direction : {"forward", "both"}
            Whether to add terms up to the full model, or to add or drop one while that helps.
        """
        check.choice("direction", direction, ["forward", "both"])
        offered = self.terms if terms is None else tuple(terms)
        self._columns_of(offered)  # refuses an unknown term
        candidates = [term for term in self.terms if term in offered]
        inside = {
            column.term: {part.variable for part in column.parts} for column in self._recipe.columns
        }
        needs = [
            frozenset(k for k, other in enumerate(candidates) if inside[other] < inside[term])
            for term in candidates
        ]

        def named(model: frozenset[int]) -> tuple[str, ...]:
            return tuple(candidates[k] for k in sorted(model))

        def fit(model: frozenset[int], parent: object) -> tuple[float, int]:
            value = criterion(named(model))
            return -np.inf if np.isnan(value) else -value / 2, 0

        return named(Search(needs, frozenset(), fit, cost=0).run(direction, try_empty=True).terms)

    def _columns_of(self, terms: Iterable[str]) -> list[bool]:
        terms = set(terms)
        if unknown := terms - set(self.terms):
            raise InputError(f"{quoted(unknown)} is not among the terms {quoted(self.terms)}.")
        return [True] * self._recipe.intercept + [c.term in terms for c in self._recipe.columns]


@dataclass(frozen=True, eq=False)
class Regression:
    """A logistic or linear regression, as `Sample.regress` returns it.

    Attributes
    ----------
    coefficients, std_errors : Series
        As from R's ``glm`` or ``lm``; NaN for a column that the others determine.
    df_residual : int
        Rows less free coefficients.
    bic : float
        The Bayesian information criterion.
    selected : tuple of str or None
        The terms fitted, if they were selected or given.
    family : {"binomial", "gaussian"}
        Whether it is logistic or linear.
    """

    coefficients: pd.Series
    std_errors: pd.Series
    df_residual: int
    bic: float
    selected: tuple[str, ...] | None
    family: str

    def predict(self, test: Sample, covariates: pd.DataFrame | None = None) -> np.ndarray:
        """Predict from covariates of test rows; NaN where one that is needed is missing.

        Parameters
        ----------
        test : Sample
            The test rows.
        covariates : DataFrame, optional
            An imputed copy of ``test.covariates``, which is the default.
        """
        beta = self.coefficients.dropna()
        design = test.design(covariates)
        eta = design[beta.index].to_numpy() @ beta.to_numpy() + test.offset[design.index]
        return FAMILIES[self.family].inverse_link(eta)

    def fitted(self, impute: Callable[[pd.DataFrame], pd.DataFrame] | None = None) -> Fitted:
        """Wrap the regression as a comparator's result.

        Parameters
        ----------
        impute : callable, optional
            Completes the covariates of test rows. Without it, incomplete rows get NaN.
        """

        def predict(test: Sample) -> np.ndarray:
            return self.predict(test, None if impute is None else impute(test.covariates))

        intervals = None
        if self.family == "gaussian":  # Student's t, as from R's lm
            margin = stdtrit(self.df_residual, 0.975) * self.std_errors
            bounds = {"lower": self.coefficients - margin, "upper": self.coefficients + margin}
            intervals = pd.DataFrame(bounds)
        return Fitted(predict, self.coefficients, self.std_errors, intervals, self.selected)


def training_sample(formula: str, data: pd.DataFrame, family: str) -> Sample:
    """Learn levels and transformations from these rows alone; all must have an outcome."""
    data = data.reset_index(drop=True)
    design = build_design(formula, data, family=family)
    return Sample(design.recipe, design.rows, data)


def held_out_sample(train: Sample, data: pd.DataFrame) -> Sample:
    """Encode other rows as `train` was, with every column that it does not need taken away."""
    data = data[list(train._recipe.inputs)].reset_index(drop=True)
    return Sample(train._recipe, train._recipe.encode(data, unseen="missing"), data)


def _to_column(variable: Variable, values: np.ndarray) -> np.ndarray | pd.Categorical:
    if not variable.levels:
        return values
    return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), variable.levels)


def _to_values(variable: Variable, column: pd.Series) -> np.ndarray:
    if not variable.levels:
        return column.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(cells := column.array, pd.Categorical) and (
        tuple(cells.categories.tolist()) == tuple(variable.levels)
    ):
        return np.where(cells.codes < 0, np.nan, cells.codes)
    codes = pd.Index(variable.levels).get_indexer(column)
    if (strange := column[(codes < 0) & column.notna()]).size:
        raise InputError(
            f"{strange.iloc[0]!r} is not a level of {variable.name!r}. Impute a factor with one "
            f"of its levels: {quoted(variable.levels)}."
        )
    return np.where(codes < 0, np.nan, codes)
