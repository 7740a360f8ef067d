"""Checks the plain vectors and matrices that R misaem's low-level functions take."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.errors import InputError, quoted
from pymisaem.numerics.arrays import Floats
from pymisaem.tables.magnitudes import check_size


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
