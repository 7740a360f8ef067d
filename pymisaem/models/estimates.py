"""A fit's numbers under their labels."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pymisaem.errors import InputError, Note
from pymisaem.models.predictor import Predictor
from pymisaem.models.record import Record, pick
from pymisaem.models.specification import INTERCEPT
from pymisaem.models.training import Training
from pymisaem.numerics.arrays import Floats, Ints


class _UnavailableError(InputError, AttributeError):
    """A field that this fit lacks; `hasattr` and `inspect` expect an AttributeError."""


class Estimates:
    """The read-only fields of a `Fit`, which documents them. Tables are made anew each time."""

    def __init__(self, record: Record, predictor: Predictor, training: Training | None) -> None:
        self._record, self._predictor, self._training = record, predictor, training
        self.recipe = recipe = predictor.recipe
        self.formula, self.family, self.call = recipe.formula, recipe.family, record.call
        self.event = None if recipe.outcome_levels is None else recipe.outcome_levels[1]
        self.method, self.cov_type = record.method, record.cov_type
        self.ll, self.s_resid = record.ll, record.s_resid
        self.nobs, self.n_iter, self.converged = record.nobs, record.n_iter, record.converged
        self.score_length, self.shrinkage = record.score_length, record.shrinkage
        self.notes: tuple[Note, ...] = record.notes
        self.control: dict[str, Any] = deepcopy(record.control)
        self.selected, self.criterion = record.selected, record.criterion
        self.missing_marks = deepcopy(record.missing_marks)
        self._places = record.places(record.subset, recipe.intercept)
        self._names = [INTERCEPT] * recipe.intercept
        self._names += [recipe.columns[j].name for j in record.subset]

    @property
    def has_data(self) -> bool:
        """Whether the training rows are at hand; they are not in a loaded model."""
        return self._training is not None

    def _trained(self, purpose: str) -> Training:
        if self._training is None:
            raise InputError(
                f"{purpose} needs the training rows, which a saved model does not hold. "
                "Pass the table if the method takes one, or fit the model again."
            )
        return self._training

    def _by_term(self, values: Floats) -> pd.Series:
        return pd.Series(pick(values, self._places), self._names)

    def _moment_labels(self) -> tuple[Ints, list[str]]:
        linear, names = self.family == "gaussian", self.recipe.names
        places = self._record.places(np.arange(len(names)), linear)
        return places, [self.recipe.response] * linear + names

    @property
    def coefficients(self) -> pd.Series:
        """The estimates; NaN for an aliased column."""
        return self._by_term(self._record.beta)

    @property
    def var_covar(self) -> pd.DataFrame | None:
        """The estimates' covariance matrix; None with ``var_cal=False``."""
        if self._record.var_covar is None:
            return None
        matrix = pick(self._record.var_covar, self._places, square=True)
        return pd.DataFrame(matrix, self._names, self._names)

    @property
    def s_err(self) -> pd.Series | None:
        """The standard errors; None with ``var_cal=False``."""
        if self._record.var_covar is None:
            return None
        variances = self._record.var_covar.diagonal()
        return self._by_term(np.sqrt(np.where(variances > 0, variances, np.nan)))

    @property
    def z_values(self) -> pd.Series | None:
        """The estimates over their standard errors."""
        errors = self.s_err
        return None if errors is None else self.coefficients / errors

    @property
    def p_values(self) -> pd.Series | None:
        """Two-sided Wald p values, from the normal distribution."""
        z = self.z_values
        return None if z is None else 2 * ndtr(-z.abs())

    @property
    def fmi(self) -> pd.Series:
        """Each coefficient's fraction of missing information, for an exact fit."""
        if self._record.fmi is None:
            raise _UnavailableError(
                'fmi needs method="exact" and var_cal=True. Fit again with those.'
            )
        return self._by_term(self._record.fmi)

    @property
    def mu_X(self) -> pd.Series:
        """The design columns' estimated means; a linear model has the outcome's first."""
        places, names = self._moment_labels()
        return pd.Series(pick(self._record.mean, places), names)

    @property
    def Sig_X(self) -> pd.DataFrame:
        """The estimated covariance matrix of the same columns."""
        places, names = self._moment_labels()
        return pd.DataFrame(pick(self._record.covariance, places, square=True), names, names)

    def _trace(self, table: Floats | None) -> pd.DataFrame | None:
        if table is None:
            return None
        iterations = pd.RangeIndex(1, table.shape[1] + 1, name="iteration")
        return pd.DataFrame(pick(table, self._places), self._names, iterations)

    @property
    def trace(self) -> pd.DataFrame | None:
        """Each iteration's own coefficients, a row for each; None without ``save_trace``."""
        return self._trace(self._record.trace)

    @property
    def trace_avg(self) -> pd.DataFrame | None:
        """The running estimate before each iteration; None without ``save_trace``."""
        return self._trace(self._record.trace_avg)

    @property
    def selection(self) -> pd.DataFrame | None:
        """The models that a selection function tried; otherwise None."""
        table = self._record.selection
        return None if table is None else pd.DataFrame(table)
