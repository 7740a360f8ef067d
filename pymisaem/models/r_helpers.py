"""R misaem's low-level functions, with R's arguments."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit

from pymisaem.engines.saem.draws import average_log_probability
from pymisaem.engines.saem.louis import louis_covariance
from pymisaem.errors import InputError, warn
from pymisaem.models import arguments as check
from pymisaem.models.guard import guarded
from pymisaem.models.keywords import r_keywords
from pymisaem.models.r_arrays import binary, finite, read_model, vector
from pymisaem.numerics.logistic import log_sigmoid
from pymisaem.numerics.rstream import RStream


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
