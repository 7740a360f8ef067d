"""Predictions for a table's rows: exact, plugged in or simulated, and their intervals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines import exact
from pymisaem.engines.guard import guarded
from pymisaem.engines.saem.draws import average_log_probability
from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import extrapolation, small_sample
from pymisaem.models.results.predictor import Predictor
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.numerics.products import plain
from pymisaem.numerics.rstream import RStream
from pymisaem.tables.checks.screening import check_size
from pymisaem.tables.design.recipe import Rows


def read_rows(
    fit: FitState, newdata: Any, purpose: str, unseen: str = "error", outcome: bool = False
) -> Rows:
    """Encode a table, which by default is the training table."""
    check.choice("unseen", unseen, ["error", "missing"])
    if newdata is None:
        rows = fit.trained(f"{purpose} without newdata").spec.design.all_rows
    else:
        rows = _new_rows(fit, newdata, unseen, outcome)
    check_size(rows.values, [variable.name for variable in fit.recipe.variables], rows.index)
    if newdata is not None and fit.record.limits is not None:
        extrapolation.warn_if_beyond(fit.recipe, fit.record.limits, rows)
    return replace(rows, index=rows.index.view())  # so that renaming ours leaves theirs alone


def _new_rows(fit: FitState, newdata: Any, unseen: str, outcome: bool) -> Rows:
    """Encode a table; after `subsets` or selection, it may lack the columns that were left out."""
    recipe, record = fit.recipe, fit.record
    columns = np.intersect1d(record.subset, record.kept).tolist()
    variables = recipe.variables_of(columns)
    needed = {name for k in variables for name in recipe.variables[k].sources}
    optional = set(recipe.inputs) - needed
    rows = recipe.encode(newdata, unseen=unseen, outcome=outcome, optional=optional)
    if rows.absent and np.isnan(rows.values[variables]).any():
        warn(
            f"The new data has no column {quoted(rows.absent)}. Those have no coefficient, so they "
            "count as missing; if you add them, they inform the rows that have missing values."
        )
    return rows


def outcome(fit: FitState, newdata: Any) -> Any:
    """Return the outcome as the fit codes it: a Series, or a table of times and events."""
    recipe = fit.recipe
    if newdata is None:
        rows = fit.trained("outcome without newdata").spec.design.all_rows
    else:
        rows = recipe.encode(newdata, unseen="missing", outcome=True, optional=recipe.inputs)
    if rows.time is not None:
        return pd.DataFrame({"time": rows.time, "event": rows.y}, rows.index.view(), copy=True)
    return pd.Series(rows.y, rows.index.view(), name=recipe.response, copy=True)


def predict(
    fit: FitState,
    newdata: Any = None,
    unseen: str = "error",
    *,
    plug_in: bool = False,
    draws: int | None = None,
    seed: int | None = None,
    level: float | None = None,
    link: bool = False,
) -> Any:
    """Return each row's expected outcome; with a `level`, its confidence limits too."""
    predictor = fit.predictor
    if predictor.model.family.is_linear:  # then every way gives the same mean
        plug_in = False
    if not fit.recipe.outcome.is_binary:  # only R's logistic predictions are simulated
        draws = None
    if level and (plug_in or draws):
        raise InputError(
            "Intervals are for the exact prediction. Leave out seed, mc_size and method."
        )
    outcome, levels = fit.recipe.outcome, fit.recipe.outcome_levels
    by_level = bool(levels) and not outcome.has_mean
    if by_level and (level or (plug_in and not link)):
        raise InputError(
            "An ordinal fit gives each level's exact probability, with no interval and no method="
            '"impute". Leave those out; contrast() gives an interval for an odds ratio.'
        )
    rows = read_rows(fit, newdata, "predict", unseen)
    if by_level and not link:
        logs = log_probabilities(fit, rows, range(len(levels)))
        return pd.DataFrame(np.exp(np.minimum(logs, 0.0)), rows.index, list(levels))
    known, usable = _with_offset(rows)
    result = np.full((3 if level else 1, len(rows.index)), np.nan)
    with guarded():
        values = predictor.values(usable)
        if level:
            result[:, known] = _intervals(fit, values, level, link)
            return pd.DataFrame(result.T, rows.index, ["fit", "lower", "upper"])
        if draws and not plug_in:
            result[:, known] = _simulated(predictor, values, draws, RStream(seed))
            result = predictor.model.family.link(result)[0] if link else result
        else:
            result[:, known] = expected(predictor, values, plug_in, link)
    if by_level:  # the reported thresholds are for columns that are not centred
        result += np.sum(predictor.model.coefficients() * predictor.model.layout.design.centre)
    return pd.Series(result[0], rows.index, name="prediction")


def log_probabilities(fit: FitState, rows: Rows, outcomes: Sequence[Floats | int]) -> Floats:
    """Return (rows, outcomes) logs, each integrated on its own. An outcome may vary by row."""
    known, usable = _with_offset(rows)
    places, result = (
        np.arange(len(rows.index))[known],
        np.full((len(rows.index), len(outcomes)), np.nan),
    )
    with guarded():
        for model, run, mixture in fit.predictor.expectations(fit.predictor.values(usable)):
            for k, y in enumerate(outcomes):
                own = y if isinstance(y, int) else y[places[run]]
                result[places[run], k] = exact.log_probability(model, mixture, own)
    return result


def _with_offset(rows: Rows) -> tuple[Ints | slice, Rows]:
    """Return the rows whose offset is known: training asks for it only in the rows it uses."""
    if rows.offset is None or not np.isnan(rows.offset).any():
        return slice(None), rows
    known = np.flatnonzero(~np.isnan(rows.offset))
    warn(
        f"The offset is missing in {len(rows.index) - len(known)} of the rows that the fit left "
        "out, so their predictions are NaN. Fill it in, and pass the table as newdata."
    )
    return known, rows.take(known)


def expected(predictor: Predictor, values: Floats, plug_in: bool, link: bool) -> Floats:
    """Return each row's expected outcome, or its link."""
    result = np.empty(values.shape[1])
    function = exact.expected_link if link else exact.expected_outcome
    for model, rows, mixture in predictor.expectations(values):
        result[rows] = function(model, mixture, plug_in)
    return result


def _simulated(predictor: Predictor, values: Floats, draws: int, stream: RStream) -> Floats:
    """Return Monte Carlo probabilities: from R's very draws, where the model is R's."""
    layout, result = predictor.model.layout, np.empty(values.shape[1])
    gaussian = len(predictor.model.parameters.components) == 1 and not (
        layout.derivation and layout.derivation.inputs
    )
    numbers = all(column == plain(column[0][0]) for column in layout.design.columns)
    if gaussian and numbers and not (layout.factors or layout.complete_factors):
        return _as_in_r(predictor.complete_model(), values, draws, stream)
    for model, rows, mixture in predictor.expectations(values):
        result[rows] = exact.simulated_outcome(model, mixture, draws, stream)
    return result


def _as_in_r(model: exact.Model, values: Floats, draws: int, stream: RStream) -> Floats:
    layout, coefficients = model.layout, model.coefficients()
    variables, mean, covariance = exact.plain_moments(model)
    beta = np.zeros(1 + len(variables))
    beta[: layout.design.intercept] = coefficients[: layout.design.intercept]
    places = 1 + np.searchsorted(variables, layout.design.variables)
    beta[places] = coefficients[layout.design.intercept :]
    ones = np.ones(values.shape[1])
    parameters = beta, mean, covariance
    offset = ones * model.eta_offset(values)
    return np.exp(
        average_log_probability(values[variables], ones, offset, parameters, draws, stream)
    )


def _intervals(fit: FitState, values: Floats, level: float, link: bool) -> Floats:
    """Return (3, rows) expectations with their confidence limits."""
    record, model = fit.record, fit.predictor.model
    if record.var_covar is None or not np.isfinite(record.var_covar).all():
        raise InputError(
            "Intervals need every standard error, and this fit lacks some. Fit again with "
            "var_cal=True, and with lambda_ if the outcome is separated."
        )
    first = int(fit.recipe.outcome.in_moments)
    moments = record.mean[first:], record.covariance[first:, first:]
    estimate, variance = np.empty((2, values.shape[1]))
    df, scale = fit.reference()
    for own, rows, mixture in fit.predictor.expectations(values):
        estimate[rows] = exact.expected_outcome(own, mixture)
        if (covariance := fit.predictor.covariance(own)) is not None:
            variance[rows] = scale * exact.expectation_variance(own, mixture, covariance)
        else:
            variance[rows] = exact.rough_expectation_variance(
                own, mixture, record.var_covar, moments, record.total_weight
            )
        if link:
            estimate[rows] = exact.expected_link(own, mixture)
            variance[rows] = exact.link_variance(own, mixture, variance[rows], record.var_covar)
    z = float(small_sample.quantile(level, df))
    if link:
        return estimate + np.outer([0, -z, z], np.sqrt(variance))
    return np.array([estimate, *exact.confidence_limits(model, estimate, variance, z)])
