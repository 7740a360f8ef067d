"""R's methods as models of the exact engine, in which every design column is Gaussian."""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.layout import gaussian_layout
from pymisaem.engines.exact.model import Model, Parameters
from pymisaem.numerics.arrays import Floats


def gaussian_model(
    beta: Floats, mean: Floats, covariance: Floats, residual_sd: float | None = None
) -> Model:
    """Return the model of these plain parameters; moments past beta's columns are an offset's.

    A `residual_sd` makes it linear.
    """
    size, spread = len(beta) - 1, np.sqrt(covariance.diagonal())
    layout = gaussian_layout(mean, spread, has_offset=len(mean) > size)
    level, slopes = beta[0] + beta[1:] @ mean[:size], beta[1:] * spread[:size]
    correlation = covariance / np.outer(spread, spread)
    centre, scale = (0.0, 1.0) if residual_sd is None else (level, residual_sd)
    parameters = Parameters(
        beta=np.concatenate([[level - centre], slopes]) / scale,
        noise=None if residual_sd is None else 1.0,
        slopes=np.zeros((len(mean), 1)),
        covariance=correlation,
        chain=np.zeros((0, 1)),
    )
    return Model(layout, parameters, float(centre), scale)


def plain_moments(model: Model) -> tuple[Floats, Floats]:
    """Return the mean and covariance of a model that has only Gaussian numbers."""
    numbers, parameters = model.layout.numbers, model.parameters
    mean = numbers.centre + numbers.spread * parameters.slopes[:, 0]
    return mean, parameters.covariance * np.outer(numbers.spread, numbers.spread)
