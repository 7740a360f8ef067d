"""Predictions for encoded rows: exact, plugged in or simulated, and their intervals."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, ndtri

from pymisaem.engines.exact.layout import plain
from pymisaem.engines.exact.model import Model
from pymisaem.engines.exact.prediction import expected_outcome, sensitivity, simulated_probability
from pymisaem.engines.saem.draws import average_log_probability
from pymisaem.errors import InputError
from pymisaem.models.gaussian_model import plain_moments
from pymisaem.models.predictor import Predictor
from pymisaem.models.record import Record
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.rstream import RStream


def expected(predictor: Predictor, values: Floats, plug_in: bool) -> Floats:
    """Return the outcome's expectation in each row."""
    result = np.empty(values.shape[1])
    for mixture in predictor.mixtures(values):
        result[mixture.rows] = expected_outcome(predictor.model, mixture, plug_in)
    return result


def simulated(predictor: Predictor, values: Floats, draws: int, stream: RStream) -> Floats:
    """Return Monte Carlo probabilities: from R's very draws, where the model is R's."""
    layout, result = predictor.model.layout, np.empty(values.shape[1])
    if not (layout.factors or layout.complete_factors) and all(
        column == plain(column[0][0]) for column in layout.design.columns
    ):
        return _as_in_r(predictor.complete_model(), values, draws, stream)
    for mixture in predictor.mixtures(values):
        result[mixture.rows] = simulated_probability(mixture, draws, stream)
    return result


def _as_in_r(model: Model, values: Floats, draws: int, stream: RStream) -> Floats:
    layout, coefficients = model.layout, model.coefficients()
    variables, mean, covariance = plain_moments(model)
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


def intervals(predictor: Predictor, record: Record, values: Floats, level: float) -> Floats:
    """Return (3, rows) expectations with their confidence limits, by the delta method.

    The covariate model's own uncertainty enters as that of a regression, on a row's observed
    columns, of the quantity that the prediction averages. A probability's interval is
    symmetric on the logit scale.
    """
    model, design = predictor.model, predictor.model.layout.design
    if record.var_covar is None or not np.isfinite(record.var_covar).all():
        raise InputError(
            "Intervals need every standard error, and this fit lacks some. Fit again with "
            "var_cal=True, and with lambda_ if the outcome is separated."
        )
    to_standard = np.linalg.inv(model.to_plain()[0])
    var_covar = to_standard @ record.var_covar @ to_standard.T
    first = int(model.linear)
    centre = (record.mean[first:] - design.centre) / design.spread
    scatter = record.covariance[first:, first:] / np.outer(design.spread, design.spread)
    precision = np.linalg.pinv(scatter, hermitian=True, rtol=1e-10)
    estimate, variance = np.empty((2, values.shape[1]))
    for mixture in predictor.mixtures(values, pulls=True):
        gradient, spread = sensitivity(model, mixture)
        away = mixture.average(mixture.design)[design.intercept :] - centre[:, None]
        leverage = (1 + np.einsum("ji,ji->i", away, precision @ away)) / record.total_weight
        from_beta = np.einsum("ji,ji->i", gradient, var_covar @ gradient)
        variance[mixture.rows] = np.maximum(from_beta, 0.0) + spread * leverage
        estimate[mixture.rows] = expected_outcome(model, mixture)
    reach = ndtri(0.5 + level / 2) * np.sqrt(variance)
    if model.linear:
        return np.array([estimate, estimate - reach, estimate + reach])
    inside = np.clip(estimate, 1e-300, 1 - 1e-16)
    logit, reach = np.log(inside / (1 - inside)), reach / (inside * (1 - inside))
    lower, upper = expit(logit - reach), expit(logit + reach)
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
