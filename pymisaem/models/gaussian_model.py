"""R's methods as models of the exact engine, in which every design column is Gaussian."""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.layout import gaussian_layout
from pymisaem.engines.exact.model import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints


def gaussian_model(
    beta: Floats,
    mean: Floats,
    covariance: Floats,
    residual_sd: float | None = None,
    offset: Floats | None = None,
) -> Model:
    """Return the model of these plain parameters. A `residual_sd` makes it linear.

    With an `offset`, the moments have one more entry, for it.
    """
    size, spread = len(beta) - 1, np.sqrt(covariance.diagonal())
    layout = gaussian_layout(mean[:size], spread[:size], offset)
    level, slopes = beta[0] + beta[1:] @ mean[:size], beta[1:] * spread[:size]
    correlation = covariance / np.outer(spread, spread)
    on_offset = correlation[:size, size : size + len(layout.given.columns)]
    centre, scale = (0.0, 1.0) if residual_sd is None else (level, residual_sd)
    parameters = Parameters(
        beta=np.concatenate([[level - centre], slopes]) / scale,
        noise=None if residual_sd is None else 1.0,
        slopes=np.hstack([np.zeros((size, 1)), on_offset]),
        covariance=correlation[:size, :size] - on_offset @ on_offset.T,
        chain=np.zeros((0, layout.n_predictors)),
    )
    return Model(layout, parameters, float(centre), scale)


def plain_moments(model: Model) -> tuple[Ints, Floats, Floats]:
    """Return the sorted variables of a model that has only Gaussian numbers, and their moments."""
    numbers, parameters = model.layout.numbers, model.parameters
    variables = np.array(numbers.variables, dtype=np.intp)
    order = variables.argsort()
    mean = numbers.centre + numbers.spread * parameters.slopes[:, 0]
    covariance = parameters.covariance * np.outer(numbers.spread, numbers.spread)
    return variables[order], mean[order], covariance[np.ix_(order, order)]
