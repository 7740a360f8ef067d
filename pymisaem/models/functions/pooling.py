"""`pool`: one result from the analyses of several imputed tables."""

from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results.after.rubin import rubin
from pymisaem.models.results.after.wald import wald_table
from pymisaem.models.results.fit import Fit


@check.r_keywords
def pool(
    results: Any,
    variances: Any = None,
    *,
    df: float | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Combine the analyses of several imputed tables by Rubin's rules.

    Parameters
    ----------
    results : list of Fit, list of DataFrame, or array of shape (tables,) or (tables, terms)
        Fits; tables with ``term``, ``estimate`` and ``std_error``, as from `tidy`, `contrast` or
        `effects`, whose ratios are pooled as logarithms; or plain estimates.
    variances : array, optional
        With plain estimates, their squared standard errors.
    df : float, optional
        The degrees of freedom of one complete table's analysis. For fits the default is their
        own `df`, or else their rows less their coefficients, as in mice; otherwise it is infinite.
    exponentiate, level
        As in `Fit.tidy`.

    Returns
    -------
    DataFrame
        The columns of `Fit.tidy`, with Barnard and Rubin's ``df`` and the fraction of missing
        information, ``fmi``. A term that any analysis has as NaN is NaN.
    """
    ratios, level = check.flag("exponentiate", exponentiate), check.confidence(level)
    items = check.as_list(results) if variances is None else []
    complete_df = np.inf
    if items and all(isinstance(item, Fit) for item in items):
        _check_alike(items)
        complete_df, items = min(map(_residual_df, items)), [fit.tidy() for fit in items]
    if variances is None:
        results, variances, logged = _from_tables(items)
        ratios |= logged
    if df is not None:
        complete_df = np.inf if df == np.inf else check.number("df", df, 0, above=True)
    estimates, variances = _as_table(results, "estimates"), _as_table(variances, "variances")
    names = estimates.columns, variances.columns
    if estimates.shape != variances.shape or not (
        names[0].equals(names[1]) or any(isinstance(each, pd.RangeIndex) for each in names)
    ):
        raise InputError("The estimates and variances must have the same shape and terms.")
    if len(estimates) < 2 or (variances < 0).any(axis=None):
        raise InputError("Pooling needs two or more analyses, and variances that are not negative.")
    found = rubin(estimates.to_numpy(), variances.to_numpy(), complete_df)
    table = wald_table(names[0].tolist(), found.estimate, found.variance, found.df, level, ratios)
    return table.assign(df=found.df, fmi=found.fmi)


def _check_alike(fits: list[Fit]) -> None:
    if any(fit.s_err is None for fit in fits):
        raise InputError("Pooling needs standard errors. Fit again with var_cal=True.")
    if len({(fit.family, fit.recipe.response, fit.event) for fit in fits}) > 1:
        raise InputError("The fits have different outcomes. Fit one model to every table.")
    learned = fits[0].recipe.learned
    if moving := [
        k for k, v in learned.items() if any(f.recipe.learned.get(k, v) != v for f in fits)
    ]:
        warn(
            f"Each table gave {quoted(moving)} its own knots or scale, so the pooled coefficients "
            "mix different meanings. Write those out in the formula, or pool each fit's effects."
        )


def _residual_df(fit: Fit) -> float:
    if fit.df is not None:
        return float(fit.df.min())
    rows = fit.nobs if fit.cov_type == "robust" else fit._state.record.total_weight
    return max(rows - fit.coefficients.count(), 1)


def _from_tables(tables: list[Any]) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """Return the estimates and variances, and whether the tables held ratios."""
    needed = {"term", "estimate", "std_error"}
    if not (tables and all(isinstance(t, pd.DataFrame) and needed <= set(t) for t in tables)):
        raise InputError(
            "pool takes a list of fits; a list of tables with the columns term, estimate and "
            "std_error; or estimates and their variances."
        )
    terms = tables[0]["term"].tolist()
    if any(table["term"].tolist() != terms for table in tables):
        raise InputError(
            "The analyses have different terms. Fit one model to every table, with any breaks "
            "and levels written out, and without selection."
        )
    estimates, errors, statistics = (
        np.array([table.get(name, table["estimate"] * np.nan) for table in tables], dtype=float)
        for name in ("estimate", "std_error", "statistic")
    )
    # A ratio's standard error and statistic are those of its logarithm.
    implied = statistics * errors
    with np.errstate(all="ignore"):
        logs = np.log(estimates)
    tested = np.isfinite(implied) & (errors > 0)
    logged = bool((np.abs(implied - logs) < np.abs(implied - estimates))[tested].any())
    if logged and not np.allclose(logs[tested], implied[tested]):
        raise InputError(
            "The tables seem to hold ratios, which are pooled as logarithms, but are rounded or "
            "hold other estimates too. Pool each kind unrounded, or give estimates and variances."
        )
    return (
        pd.DataFrame(logs if logged else estimates, columns=terms),
        pd.DataFrame(errors**2),
        logged,
    )


def _as_table(values: Any, what: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(values).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"The {what} must be numbers, with a row for each imputed table."
        ) from None
