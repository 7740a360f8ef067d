"""The plain regression on complete rows, with which imputation methods end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

from pymisaem.comparison.interface import Fitted
from pymisaem.errors import InputError, quoted, warn
from pymisaem.numerics.logistic import glm_fit, log_sigmoid

if TYPE_CHECKING:
    from pymisaem.comparison.sample import Sample

INTERCEPT = "(Intercept)"
_ALIASED = 1e-7  # the tolerance of R's lm, on the length of a column's residual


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
        return expit(eta) if self.family == "binomial" else eta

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
        if self.family == "gaussian":
            margin = stdtrit(self.df_residual, 0.975) * self.std_errors
            bounds = {"lower": self.coefficients - margin, "upper": self.coefficients + margin}
            intervals = pd.DataFrame(bounds)
        return Fitted(predict, self.coefficients, self.std_errors, intervals, self.selected)


def fit_regression(
    design: pd.DataFrame,
    y: np.ndarray,
    offset: np.ndarray,
    family: str,
    selected: tuple[str, ...] | None,
    *,
    quiet: bool,
) -> Regression:
    """Fit by maximum likelihood, on an orthonormal basis so that scales do not matter."""
    n = len(design)
    basis, to_coefficients, kept = _orthonormalise(design.to_numpy(), INTERCEPT in design)
    rank, names = len(basis), design.columns[kept]
    if n <= rank or (family == "binomial" and np.ptp(y) == 0):
        raise InputError(
            f"{n} complete rows cannot support {design.shape[1]} coefficients"
            + (", since all have one outcome." if n > rank else ".")
            + " Use fewer terms, leaving out first those that are most often missing."
        )
    if family == "gaussian":
        gamma, covariance, loglik = _least_squares(basis, y - offset)
    else:
        gamma, covariance, loglik, step = _logistic(basis, y, offset)
        # At a maximum the next Newton step is 0. Under separation it stays near one logit.
        if not quiet and np.abs(step @ basis).max() > 0.1:
            moves = np.abs(to_coefficients @ step) * design[names].std().to_numpy()
            _warn_of_separation(names[moves >= 0.05 * moves.max()])
    if not quiet and not kept.all():
        warn(f"The other columns determine {quoted(design.columns[~kept])}, which got NaN.")

    estimates = np.full((2, len(kept)), np.nan)
    estimates[0, kept] = to_coefficients @ gamma
    estimates[1, kept] = np.sqrt(((to_coefficients @ covariance) * to_coefficients).sum(axis=1))
    coefficients, std_errors = (pd.Series(row, index=design.columns) for row in estimates)
    bic = -2 * loglik + np.log(n) * (rank + (family == "gaussian"))
    return Regression(coefficients, std_errors, n - rank, float(bic), selected, family)


def _orthonormalise(x: np.ndarray, intercept: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a basis (rank, n), the map from its coefficients, and the columns that span it."""
    centre = np.zeros(x.shape[1])
    if intercept and len(x):
        # Centring on a value that occurs leaves a constant column exactly 0.
        centre[1:] = x[0, 1:]
    x = x - centre
    lengths = np.linalg.norm(x, axis=0)
    kept = lengths > 0
    while True:
        q, r = np.linalg.qr(x[:, kept] / lengths[kept])
        weak = np.flatnonzero(np.append(np.abs(np.diag(r)) < _ALIASED, r.shape[1] > len(r)))
        if not weak.size:
            break
        kept[np.flatnonzero(kept)[weak[0]]] = False
    to_coefficients = np.linalg.inv(r) / lengths[kept, None]
    to_coefficients[:1] -= centre[kept] @ to_coefficients
    return q.T, to_coefficients, kept


def _least_squares(basis: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    rank, n = basis.shape
    gamma = basis @ y
    squares = max(np.sum((y - gamma @ basis) ** 2), np.finfo(float).tiny)
    loglik = -n / 2 * (np.log(2 * np.pi * squares / n) + 1)
    return gamma, np.eye(rank) * squares / (n - rank), loglik


def _logistic(
    basis: np.ndarray, y: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    gamma = glm_fit(basis, y, offset) if len(basis) else np.empty(0)
    eta, sign = gamma @ basis + offset, 2 * y - 1
    bounded = np.clip(eta, -30, 30)  # keeps the information invertible under separation
    covariance = np.linalg.inv((basis * expit(bounded) * expit(-bounded)) @ basis.T)
    step = covariance @ basis @ (sign * expit(-sign * bounded))
    return gamma, covariance, float(log_sigmoid(sign * eta).sum()), step


def _warn_of_separation(columns: pd.Index) -> None:
    warn(
        f"The outcome is separated by {quoted(columns)}: those coefficients have no finite "
        "estimate, and their standard errors mean nothing."
    )
