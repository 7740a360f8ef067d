"""The fitting functions that carry R misaem's names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.models.inputs.request import OPTIONS, describe_call, glm_family, read_request
from pymisaem.models.methods.run import finish, run
from pymisaem.models.results.fit import Fit
from pymisaem.tables.values.frames import as_frame, is_unnamed


def miss_glm(
    formula: str,
    data: Any = None,
    control: Mapping[str, Any] | None = None,
    *,
    family: str = "binomial",
    method: str | None = None,
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    components: int | str | None = None,
    auxiliary: Any = None,
    **controls: Any,
) -> Fit:
    """Fit a logistic, count or ordinal regression with missing covariates (R's ``miss.glm``).

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ age + sex * log(bili)"``.
    data : DataFrame, polars table or dict of columns
        It is not changed.
    control : dict, optional
        See `miss_glm_control`. Keys may be spelled as in R.
    family : {"binomial", "poisson", "negative_binomial", "ordinal"}
        Counts have the log link, and ordered levels proportional odds. Those are always fitted by
        the exact method.
    method : {"saem", "exact"}
        R misaem's algorithm, with R's digits for the same seed; or the maximum-likelihood fit
        that it approximates, which is deterministic and much faster. The default is "saem",
        unless an option is given that only "exact" has.
    weights : column name or array, optional
        Frequency weights, as in ``glm``. For sampling weights, add ``cov_type="robust"``.
    cov_type : {"nonrobust", "robust"}, optional
        The inverse information, or the sandwich. The default is "robust" only with `cluster`
        or `strata`.
    cluster : column name or array, optional
        Groups of rows that are not independent.
    strata : column name or array, optional
        A survey's strata, within which the clusters, or else the rows, were drawn. Tests and
        intervals then use t, on as many degrees of freedom as clusters less strata.
    components : int or "auto", optional
        Model the incomplete numbers as a mixture of this many Gaussians, for columns that are
        skewed or have many equal values. "auto" chooses the count. The default is one.
    auxiliary : list of str, optional
        Columns, or expressions such as ``"log(ast)"``, that inform the missing values but stay
        out of the regression. They may be incomplete, and may be factors.
    **controls
        Any control of `miss_glm_control`, such as ``seed=100``. These win over `control`.

    Returns
    -------
    Fit
    """
    return _fit_formula("miss_glm", glm_family(family), locals())


def miss_lm(
    formula: str,
    data: Any = None,
    control: Mapping[str, Any] | None = None,
    *,
    method: str | None = None,
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    components: int | str | None = None,
    auxiliary: Any = None,
    **controls: Any,
) -> Fit:
    """Fit a linear regression whose covariates have missing values (R's ``miss.lm``).

    Parameters
    ----------
    formula, data, weights, cluster, strata, components, auxiliary
        As in `miss_glm`.
    cov_type : {"nonrobust", "robust", "small_sample"}, optional
        As in `miss_glm`. "small_sample" gives t tests and intervals, which on complete data are
        those of R's ``lm``.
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
    return _fit_formula("miss_lm", "gaussian", locals())


def miss_coxph(
    formula: str,
    data: Any = None,
    control: Mapping[str, Any] | None = None,
    *,
    method: str | None = None,
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
    strata: Any = None,
    components: int | str | None = None,
    auxiliary: Any = None,
    **controls: Any,
) -> Fit:
    """Fit a Cox regression whose covariates have missing values, by the exact likelihood.

    Ties are handled by Breslow's method, where R's ``coxph`` uses Efron's by default.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, dead) ~ age + log(bili) + strata(sex)"``. Times are right-censored.
        The event is coded 0/1, 1/2 or as booleans. Each of the ``strata()`` has its own baseline.
    data, control, weights, cov_type, cluster, components, auxiliary
        As in `miss_glm`.
    method : {"exact"}, optional
    strata : column name or array, optional
        A survey's strata, as in `miss_glm`; not those of the baseline.
    **controls
        Any control of `miss_lm_control`.

    Returns
    -------
    Fit
    """
    return _fit_formula("miss_coxph", "cox", locals())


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
    family = glm_family(options.pop("family", "binomial"))
    return _fit_matrix("miss_glm_fit", family, x, y, control, options)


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
    return _fit_matrix("miss_lm_fit", "gaussian", x, y, control, options)


def _fit_formula(name: str, family: str, given: dict[str, Any]) -> Fit:
    options = {key: given[key] for key in OPTIONS} | given["controls"]
    request, formula = read_request(family, given["control"], options), given["formula"]
    call = describe_call(name, [repr(formula)], request)
    return finish(*run(request.of_formula(formula, given["data"])), call, given["data"])


def _fit_matrix(
    name: str, family: str, x: Any, y: Any, control: Any, options: dict[str, Any]
) -> Fit:
    def by_position(values: Any) -> Any:  # rows without labels match by position
        labelled = isinstance(values, pd.Series | pd.DataFrame) and not isinstance(x, pd.DataFrame)
        return values.reset_index(drop=True) if labelled else values

    options = {key: by_position(value) for key, value in options.items()}
    y, request = by_position(y), read_request(family, control, options)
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
