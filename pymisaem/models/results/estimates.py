"""A fit's numbers under their labels. Tables are made anew each time."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from pymisaem.errors import InputError
from pymisaem.models.inputs.specification import INTERCEPT
from pymisaem.models.results.likelihood_ratios import profile_intervals
from pymisaem.models.results.small_sample import quantile
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats, Ints


def _pick(array: Floats, places: Ints, square: bool = False) -> Floats:
    """Return these entries, rows or (if `square`) rows and columns; NaN where a place is -1."""
    padded = np.pad(array, [(0, 1), (0, int(square))][: array.ndim], constant_values=np.nan)
    return padded[np.ix_(places, places)] if square else padded[places]


def _labels(fit: FitState) -> tuple[Ints, list[str]]:
    """Return the reported coefficients' places in the record's arrays, and their names."""
    record, recipe = fit.record, fit.recipe
    names = [INTERCEPT] * recipe.intercept + [recipe.columns[j].name for j in record.subset]
    return record.places(record.subset, recipe.intercept), names


def by_coefficient(fit: FitState, values: Floats) -> pd.Series:
    """Label one value for each entry of the engine's beta."""
    places, names = _labels(fit)
    return pd.Series(_pick(values, places), names)


def covariance(fit: FitState) -> pd.DataFrame | None:
    """Return the coefficients' covariance matrix, if it was computed."""
    if fit.record.var_covar is None:
        return None
    places, names = _labels(fit)
    return pd.DataFrame(_pick(fit.record.var_covar, places, square=True), names, names)


def standard_errors(fit: FitState) -> pd.Series | None:
    """Return the standard errors, if they were computed."""
    if fit.record.var_covar is None:
        return None
    variances = fit.record.var_covar.diagonal()
    return by_coefficient(fit, np.sqrt(np.where(variances > 0, variances, np.nan)))


def degrees_of_freedom(fit: FitState) -> pd.Series | None:
    """Return those of each coefficient's t distribution; None if it is the normal."""
    return None if fit.record.df is None else by_coefficient(fit, fit.record.df)


def wald_tests(fit: FitState) -> pd.DataFrame:
    """Return ``estimate``, ``std_error``, ``statistic`` and ``p_value``, by coefficient."""
    columns = {"estimate": by_coefficient(fit, fit.record.beta), "std_error": standard_errors(fit)}
    table = pd.DataFrame(columns, dtype=float)
    table["statistic"] = table["estimate"] / table["std_error"]
    df, tail = degrees_of_freedom(fit), -table["statistic"].abs()
    table["p_value"] = 2 * (ndtr(tail) if df is None else stdtr(df, tail))
    return table


def intervals(fit: FitState, level: float, profile: bool) -> pd.DataFrame:
    """Return ``lower`` and ``upper``, by coefficient."""
    errors = standard_errors(fit)
    if errors is None:
        raise InputError("An interval needs standard errors. Fit again with var_cal=True.")
    if profile:
        training = fit.trained("A profile interval")
        limits = profile_intervals(training, _labels(fit)[0], errors.to_numpy(), level)
    else:
        reach = np.outer(errors * quantile(level, degrees_of_freedom(fit)), [-1, 1])
        limits = by_coefficient(fit, fit.record.beta).to_numpy()[:, None] + reach
    return pd.DataFrame(limits, errors.index, ["lower", "upper"])


def tidy(
    fit: FitState, exponentiate: bool = False, level: float = 0.95, profile: bool = False
) -> pd.DataFrame:
    """Return a row for each coefficient, as R's broom does."""
    table, known = wald_tests(fit), fit.record.var_covar is not None
    table[["conf_low", "conf_high"]] = (
        intervals(fit, level, profile).to_numpy() if known else np.nan
    )
    if exponentiate:
        scaled = ["estimate", "conf_low", "conf_high"]
        with np.errstate(over="ignore"):
            table[scaled] = np.exp(table[scaled])
    return table.rename_axis("term").reset_index()


def ancillary(fit: FitState) -> pd.DataFrame | None:
    """Return the family's other parameters with their standard errors, if it reports any."""
    names = fit.recipe.outcome.ancillary(fit.recipe.outcome_levels)
    return pd.DataFrame(fit.record.ancillary.T, names, ["estimate", "std_error"]) if names else None


def moments(fit: FitState) -> tuple[pd.Series, pd.DataFrame]:
    """Return the design's means and covariances, after the outcome's where R has those."""
    record, recipe, leading = fit.record, fit.recipe, fit.recipe.outcome.in_moments
    places = record.places(np.arange(len(recipe.columns)), leading)
    names = [recipe.response] * leading + recipe.names
    matrix = _pick(record.covariance, places, square=True)
    return pd.Series(_pick(record.mean, places), names), pd.DataFrame(matrix, names, names)


def trace(fit: FitState, table: Floats | None) -> pd.DataFrame | None:
    """Label a (coefficients, iterations) table, if there is one."""
    if table is None:
        return None
    places, names = _labels(fit)
    iterations = pd.RangeIndex(1, table.shape[1] + 1, name="iteration")
    return pd.DataFrame(_pick(table, places), names, iterations)


def criteria(fit: FitState) -> tuple[float, float]:
    """Return AIC and BIC, from the joint likelihood."""
    record = fit.whole_record()
    deviance, size = -2 * (record.ll_joint or 0.0), record.n_parameters or 0
    return deviance + 2 * size, deviance + float(np.log(record.total_weight)) * size


def selection(fit: FitState) -> pd.DataFrame | None:
    """Return the models that a selection tried, if there was one."""
    return None if fit.record.selection is None else pd.DataFrame(fit.record.selection)
