"""The plain regression on complete rows, with which imputation methods end."""

import numpy as np
import pandas as pd
from scipy.special import expit

from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.inputs.specification import INTERCEPT
from pymisaem.numerics.logistic import glm_fit, log_sigmoid
from pymisaem.tables.design.outcome import OUTCOMES

_ALIASED = 1e-7  # the tolerance of R's lm, on the length of a column's residual


def fit_regression(
    design: pd.DataFrame, y: np.ndarray, offset: np.ndarray, family: str, *, quiet: bool
) -> tuple[pd.Series, pd.Series, int, float]:
    """Give the coefficients, their standard errors, the residual degrees of freedom and BIC.

    The fit is by maximum likelihood, on an orthonormal basis so that scales do not matter.
    """
    n = len(design)
    basis, to_coefficients, kept = _orthonormalise(design.to_numpy(), INTERCEPT in design)
    rank, names = len(basis), design.columns[kept]
    if n <= rank or (OUTCOMES[family].is_binary and np.ptp(y) == 0):
        raise InputError(
            f"{n} complete rows cannot support {design.shape[1]} coefficients"
            + (", since all have one outcome." if n > rank else ".")
            + " Use fewer terms, leaving out first those that are most often missing."
        )
    if family == "gaussian":
        gamma, covariance, loglik = _least_squares(basis, y - offset)
        n_parameters = rank + 1  # with the residual variance
    else:
        gamma, covariance, loglik, step = _logistic(basis, y, offset)
        n_parameters = rank
        # At a maximum the next Newton step is 0. Under separation it stays near one logit.
        if not quiet and np.abs(step @ basis).max() > 0.1:
            moves = np.abs(to_coefficients @ step) * design[names].std().to_numpy()
            warn(
                f"The outcome is separated by {quoted(names[moves >= 0.05 * moves.max()])}: those "
                "coefficients have no finite estimate, and their standard errors mean nothing."
            )
    if not quiet and not kept.all():
        warn(f"The other columns determine {quoted(design.columns[~kept])}, which got NaN.")

    estimates = np.full((2, len(kept)), np.nan)
    estimates[0, kept] = to_coefficients @ gamma
    estimates[1, kept] = np.sqrt(((to_coefficients @ covariance) * to_coefficients).sum(axis=1))
    coefficients, std_errors = (pd.Series(row, index=design.columns) for row in estimates)
    return coefficients, std_errors, n - rank, float(-2 * loglik + np.log(n) * n_parameters)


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
