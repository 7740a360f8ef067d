"""R misaem's low-level functions, with R's arguments."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pymisaem.engines.guard import guarded
from pymisaem.engines.saem.draws import average_log_probability, louis_covariance
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.arguments import r_keywords
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.logistic import log_sigmoid
from pymisaem.numerics.rstream import RStream
from pymisaem.tables.checks.screening import check_size


@r_keywords
def likelihood_saem(
    beta: Any,
    mu: Any,
    Sigma: Any,
    Y: Any,
    X_obs: Any,
    rindic: Any = None,
    whichcolXmissing: Any = None,
    mc_size: int = 2,
    seed: int | None = None,
) -> float:
    """Return the Monte Carlo log-likelihood of the outcome, given the observed covariates.

    Parameters
    ----------
    beta : array of shape (1 + columns,)
        The coefficients, intercept first.
    mu, Sigma : arrays of shapes (columns,) and (columns, columns)
        The covariates' mean and covariance.
    Y : array of shape (rows,)
        Zeros and ones.
    X_obs : array of shape (rows, columns)
        The covariates, with NaN where missing.
    rindic : boolean array of the same shape, optional
        Cells to treat as missing.
    whichcolXmissing : optional
        Not used, here or in R.
    mc_size : int
        Draws for each incomplete row.
    seed : int, optional
        As R's ``set.seed`` just before the call.

    Returns
    -------
    float
    """
    draws = check.whole("mc_size", mc_size, high=10**7)
    table, y, parameters = read_model(beta, mu, Sigma, Y, X_obs, rindic)
    stream = RStream(check.seed_of(seed))
    with guarded():
        logs = average_log_probability(table, 2 * y - 1, 0 * y, parameters, draws, stream)
    return float(logs.sum())


@r_keywords
def louis_lr_saem(
    beta: Any,
    mu: Any,
    Sigma: Any,
    Y: Any,
    X_obs: Any,
    pos_var: Any = None,
    rindic: Any = None,
    whichcolXmissing: Any = None,
    mc_size: int = 2,
    seed: int | None = None,
) -> np.ndarray:
    """Return the coefficients' covariance matrix by Louis' formula.

    Parameters
    ----------
    beta, mu, Sigma, Y, X_obs, rindic, whichcolXmissing, seed
        As in `likelihood_saem`.
    pos_var : list of int, optional
        The columns in the regression, counted from 1. The others are left out altogether.
    mc_size : int
        Metropolis-Hastings steps for each incomplete row.

    Returns
    -------
    ndarray
        For the intercept, then the columns of `pos_var`.
    """
    draws = check.whole("mc_size", mc_size, high=10**7)
    table, y, (beta, mu, Sigma) = read_model(beta, mu, Sigma, Y, X_obs, rindic)
    positions = range(1, len(mu) + 1) if pos_var is None else check.as_list(pos_var)
    name = "Each of pos_var, counted from 1 as in R,"
    chosen = np.array([check.whole(name, each, 1, len(mu)) for each in positions], dtype=int) - 1
    if len(set(chosen)) < len(chosen):
        raise InputError("pos_var has a column twice. List each column once.")
    cut = beta[np.append(0, chosen + 1)], mu[chosen], Sigma[np.ix_(chosen, chosen)]
    with guarded():
        result = louis_covariance(table[chosen], y, 0 * y, cut, draws, RStream(check.seed_of(seed)))
    if not (result.diagonal() > 0).all():
        warn(
            "The information matrix is not positive definite, so this is no covariance matrix. "
            "Raise mc_size, and check that beta is the fit of these data."
        )
    return result


@r_keywords
def log_reg(y: Any, x: Any, beta: Any, iflog: bool = True) -> float:
    """Return one complete row's logistic log-likelihood.

    Parameters
    ----------
    y : {0, 1}
    x : array
        The row, with a leading 1 for the intercept.
    beta : array
        The coefficients, as many as `x` has values.
    iflog : bool
        Whether to return the log, not the likelihood itself.

    Returns
    -------
    float
    """
    row = finite("x", x).ravel()
    eta = (2 * binary("y", y, 1) - 1) * (row @ vector("beta", beta, len(row), "as x has"))
    return float((log_sigmoid(eta) if check.flag("iflog", iflog) else expit(eta))[0])


@r_keywords
def combinations(p: int) -> np.ndarray:
    """Return every row of `p` zeros and ones, counting down in binary from all ones.

    Parameters
    ----------
    p : int
        From 1 to 19, as in R.

    Returns
    -------
    ndarray of shape (2 ** p, p)
    """
    p = check.whole("p", p, 1, 19)
    return (np.arange(2**p - 1, -1, -1)[:, None] >> np.arange(p - 1, -1, -1)) & 1


def _numbers(name: str, value: Any) -> Floats:
    try:
        if isinstance(value, pd.DataFrame | pd.Series):
            value = value.to_numpy(dtype=float, na_value=np.nan)
        array: Floats = np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
        return np.where(np.isnan(array), np.nan, array)  # R's NA is a NaN that sets off warnings
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold only numbers ({error}). Convert it first.") from error


def finite(name: str, value: Any) -> Floats:
    """Return an array with no missing or infinite value."""
    array = _numbers(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a missing or infinite value. Give finite numbers.")
    return array


def vector(name: str, value: Any, size: int, reason: str) -> Floats:
    """Return `size` finite numbers, from a vector or a matrix of any shape."""
    array = finite(name, value).ravel()
    if len(array) != size:
        raise InputError(f"{name} has {len(array)} values, but needs {size}, {reason}.")
    return array


def binary(name: str, value: Any, size: int) -> Floats:
    """Return `size` zeros and ones."""
    y = vector(name, value, size, "one for each row")
    if not np.isin(y, (0, 1)).all():
        raise InputError(f"{name} must hold only 0 and 1. Recode it, with 1 for the event.")
    return y


def read_model(
    beta: Any, mu: Any, Sigma: Any, Y: Any, X_obs: Any, rindic: Any
) -> tuple[Floats, Floats, tuple[Floats, Floats, Floats]]:
    """Return the (columns, rows) table, the outcome, and beta, mu and Sigma."""
    _check_order(X_obs, beta=beta, mu=mu, Sigma=Sigma, rindic=rindic)
    x = _numbers("X_obs", X_obs)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or not x.size or np.isinf(x).any():
        raise InputError("X_obs must be a table of rows by columns, finite or NaN in every cell.")
    if rindic is not None:
        mask = finite("rindic", rindic) != 0
        if mask.shape != x.shape or (np.isnan(x) & ~mask).any():
            raise InputError(
                "rindic must have the shape of X_obs and mark every NaN. Leave it out."
            )
        x[mask] = np.nan
    n, p = x.shape
    check_size(x.T, [f"X_obs[, {j + 1}]" for j in range(p)], pd.RangeIndex(n))
    covariance = vector("Sigma", Sigma, p * p, f"to be {p} by {p}").reshape(p, p)
    spread = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
    correlation = covariance / spread / spread[:, None]
    if not (np.allclose(correlation, correlation.T) and smallest_variance(correlation) > 1e-14):
        raise InputError("Sigma must be symmetric and positive definite, like a fit's Sig_X.")
    parameters = (
        vector("beta", beta, p + 1, "the intercept and one for each column of X_obs"),
        vector("mu", mu, p, "one for each column of X_obs"),
        covariance,
    )
    return np.ascontiguousarray(x.T), binary("Y", Y, n), parameters


def _check_order(X_obs: Any, **others: Any) -> None:
    """Refuse labels which show that matching by position, as R does, would be wrong."""
    columns = [str(name) for name in getattr(X_obs, "columns", ())]
    for name, value in others.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            labels = [str(label).strip("`") for label in value.axes[-1]]
            labels = labels[1:] if name == "beta" else labels
            if labels != columns and sorted(labels) == sorted(columns):
                raise InputError(
                    f"{name} has the order {quoted(labels)}, but X_obs has {quoted(columns)}. "
                    "They are matched by position, so put them in one order."
                )
