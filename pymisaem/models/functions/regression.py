"""The fitting functions that carry R misaem's names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.models.inputs.control import read_control
from pymisaem.models.inputs.request import OPTIONS, Request, describe_call
from pymisaem.models.methods.run import finish, run
from pymisaem.models.results.fit import Fit
from pymisaem.tables.values.frames import as_frame, is_unnamed


def miss_glm(
    formula: str,
    data: Any = None,
    control: Mapping[str, Any] | None = None,
    *,
    method: str = "saem",
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    **controls: Any,
) -> Fit:
    """Fit a logistic regression whose covariates have missing values (R's ``miss.glm``).

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ age + sex * log(bili)"``.
    data : DataFrame, polars table or dict of columns
        It is not changed.
    control : dict, optional
        See `miss_glm_control`. Keys may be spelled as in R.
    method : {"saem", "exact"}
        R misaem's algorithm, with R's digits for the same seed; or the maximum-likelihood fit
        that it approximates, which is deterministic and much faster.
    weights : column name or array, optional
        Frequency weights, as in ``glm``. For sampling weights, add ``cov_type="robust"``.
    cov_type : {"nonrobust", "robust"}, optional
        The inverse information, or the sandwich. The default is "robust" only with `cluster`.
    cluster : column name or array, optional
        Groups of rows that are not independent.
    **controls
        Any control of `miss_glm_control`, such as ``seed=100``. These win over `control`.

    Returns
    -------
    Fit
    """
    checked = read_control("binomial", control, controls, OPTIONS)
    request = Request("binomial", method, checked, weights, cov_type, cluster)
    call = describe_call("miss_glm", [repr(formula)], request)
    return finish(*run(request.of_formula(formula, data)), call, data)


def miss_lm(
    formula: str,
    data: Any = None,
    control: Mapping[str, Any] | None = None,
    *,
    method: str = "em",
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    **controls: Any,
) -> Fit:
    """Fit a linear regression whose covariates have missing values (R's ``miss.lm``).

    Parameters
    ----------
    formula, data, weights, cov_type, cluster
        As in `miss_glm`.
    control : dict, optional
        See `miss_lm_control`.
    method : {"em", "exact"}
        R misaem's fit, whose standard errors ignore the missing values; or the
        maximum-likelihood fit, with valid ones.
    **controls
        Any control of `miss_lm_control`.

    Returns
    -------
    Fit
    """
    checked = read_control("gaussian", control, controls, OPTIONS)
    request = Request("gaussian", method, checked, weights, cov_type, cluster)
    call = describe_call("miss_lm", [repr(formula)], request)
    return finish(*run(request.of_formula(formula, data)), call, data)


def miss_glm_fit(x: Any, y: Any, control: Mapping[str, Any] | None = None, **options: Any) -> Fit:
    """Fit a logistic regression to a design matrix (R's ``miss.glm.fit``).

    Parameters
    ----------
    x : array or DataFrame of shape (rows, 1 + columns)
        The first column is the intercept's ones.
    y : array of shape (rows,)
    control : dict, optional
        See `miss_glm_control`.
    **options
        The other arguments of `miss_glm`.

    Returns
    -------
    Fit
        Its `predict` takes the covariates without the column of ones.
    """
    return _fit_matrix("miss_glm_fit", "binomial", x, y, control, {"method": "saem"} | options)


def miss_lm_fit(x: Any, y: Any, control: Mapping[str, Any] | None = None, **options: Any) -> Fit:
    """Fit a linear regression to a design matrix (R's ``miss.lm.fit``).

    Parameters
    ----------
    x, y
        As in `miss_glm_fit`.
    control : dict, optional
        See `miss_lm_control`.
    **options
        The other arguments of `miss_lm`.

    Returns
    -------
    Fit
    """
    return _fit_matrix("miss_lm_fit", "gaussian", x, y, control, {"method": "em"} | options)


def _fit_matrix(
    name: str, family: str, x: Any, y: Any, control: Any, options: dict[str, Any]
) -> Fit:
    method, weights, cov_type, cluster = (options.pop(key, None) for key in OPTIONS)
    checked = read_control(family, control, options, OPTIONS)
    if not isinstance(x, pd.DataFrame):  # rows without labels match by position
        y, weights, cluster = (
            each.reset_index(drop=True) if isinstance(each, pd.Series | pd.DataFrame) else each
            for each in (y, weights, cluster)
        )
    request = Request(family, method, checked, weights, cov_type, cluster)
    frame = as_frame(x)
    ones = pd.to_numeric(frame.iloc[:, 0], errors="coerce") if frame.shape[1] else None
    if ones is None or not (ones.to_numpy(dtype=float, na_value=np.nan) == 1).all():
        raise InputError(
            "The first column of x must be the intercept, all ones. Add it with "
            f"np.column_stack([np.ones(len(x)), x]), or give {name[:-4]} a formula."
        )
    covariates = frame.iloc[:, 1:]
    if is_unnamed(x):
        covariates = covariates.set_axis(frame.columns[:-1], axis=1)
    call = describe_call(name, ["x", "y"], request)
    return finish(*run(request.of_arrays(y, covariates)), call, x)
