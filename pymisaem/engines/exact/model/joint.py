"""R misaem's model, in which the design's columns are jointly Gaussian."""

import numpy as np

from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.model.layout import Basis, Layout
from pymisaem.engines.exact.model.parameters import GaussianRegression, Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints, column_moments
from pymisaem.numerics.products import plain


def gaussian_layout(centre: Floats, spread: Floats, offset: Floats | None) -> Layout:
    """Return R misaem's model, in which every column is Gaussian; an offset comes after them."""
    size = len(centre)
    columns = tuple(plain(variable) for variable in range(size))
    given = Basis((), np.zeros(0), np.ones(0), True)
    if offset is not None and np.ptp(offset) > 0:
        given = Basis((plain(size),), *column_moments(offset[None]), True)
    return Layout(
        design=Basis(columns, centre, spread, True),
        given=given,
        factors=(),
        numbers=Basis(columns, centre, spread, False),
        offset=None if offset is None else size,
    )


def gaussian_model(
    family: Family,
    beta: Floats,
    mean: Floats,
    covariance: Floats,
    residual_sd: float = 1.0,
    offset: Floats | None = None,
) -> Model:
    """Return the model of these plain parameters.

    With an `offset`, the moments have one more entry, for it.
    """
    size, spread = len(beta) - 1, np.sqrt(covariance.diagonal())
    layout = gaussian_layout(mean[:size], spread[:size], offset)
    level, slopes = beta[0] + beta[1:] @ mean[:size], beta[1:] * spread[:size]
    correlation = covariance / np.outer(spread, spread)
    on_offset = correlation[:size, size : size + len(layout.given.columns)]
    centre, scale = (level, residual_sd) if family.is_linear else (0.0, 1.0)
    residual = correlation[:size, :size] - on_offset @ on_offset.T
    parameters = Parameters(
        beta=np.concatenate([[level - centre], slopes]) / scale,
        nuisance=np.ones(int(family.is_linear)),
        components=(GaussianRegression(np.hstack([np.zeros((size, 1)), on_offset]), residual),),
        chain=np.zeros((0, layout.n_predictors)),
    )
    return Model(family, layout, parameters, float(centre), scale)


def plain_moments(model: Model) -> tuple[Ints, Floats, Floats]:
    """Return the sorted variables of a model that has only Gaussian numbers, and their moments."""
    numbers, (gaussian,) = model.layout.numbers, model.parameters.components
    variables = np.array(numbers.variables, dtype=np.intp)
    order = variables.argsort()
    mean = numbers.centre + numbers.spread * gaussian.slopes[:, 0]
    covariance = gaussian.covariance * np.outer(numbers.spread, numbers.spread)
    return variables[order], mean[order], covariance[np.ix_(order, order)]
