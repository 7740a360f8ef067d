"""Notes on the shape of the incomplete numbers' distribution."""

import numpy as np

from pymisaem.engines.exact import Model, Observations, two_values
from pymisaem.errors import Note
from pymisaem.models.checks.identification import needed_rows
from pymisaem.models.inputs.specification import Specification
from pymisaem.numerics.arrays import Floats

_MOST_ROWS = 20_000
_MOST_SHOWN = 5
# A shape is the root of skewness^2 + (excess kurtosis)^2 / 4, whose square times rows / 6 is
# Jarque and Bera's statistic. Bias in standard errors grows about as shape * missing * root rows.
_LEAST_SHAPE, _LEAST_STATISTIC, _LEAST_HARM = 0.7, 40.0, 4.0


def non_gaussian(spec: Specification, model: Model, sample: Observations) -> list[Note]:
    """Name the incomplete numbers whose shape could bias a fit with one Gaussian."""
    model = model.marginal()
    layout, (gaussian, *others) = model.layout, model.parameters.components
    if others or spec.components is None or not len(layout.numbers):
        return []
    values = sample.values[:, :: 1 + len(sample.y) // _MOST_ROWS]
    predictors = layout.predictors(values)
    for factor, span in zip(layout.factors, layout.spans, strict=True):
        unknown = np.isnan(values[factor.variable])
        predictors[span, unknown] = predictors[span, ~unknown].sum(axis=1, keepdims=True) / max(
            (~unknown).sum(), 1
        )
    seen, skewness, kurtosis = _moments(
        layout.numbers.evaluate(values) - gaussian.slopes @ predictors
    )
    shape, missing = np.hypot(skewness, kurtosis / 2), 1 - seen / values.shape[1]
    for k, variable in enumerate(layout.numbers.variables):  # as cigs, for non-smokers
        if not (needed := needed_rows(spec, layout, variable, values)).all():
            missing[k] = (needed & np.isnan(values[variable])).mean()
    harm = np.minimum(shape, 3.0) * missing * np.sqrt(len(sample.y))
    matters = (
        (shape > _LEAST_SHAPE) & (seen * shape**2 / 6 > _LEAST_STATISTIC) & (harm > _LEAST_HARM)
    )
    names, columns, shown = spec.variable_names(), [], []
    for k in np.argsort(-harm, kind="stable"):
        variable = layout.numbers.variables[k]
        if matters[k] and not two_values(values[variable]):  # R's methods have a note for those
            columns.append(names[variable])
            shown.append(
                f"{names[variable]!r} ({missing[k]:.0%} missing, skewness {skewness[k]:.1f}, "
                f"excess kurtosis {kurtosis[k]:.1f})"
            )
    method = "" if spec.method == "exact" else 'method="exact" and '
    more = f" and {len(shown) - _MOST_SHOWN} more" if len(shown) > _MOST_SHOWN else ""
    message = (
        f"The missing values are modelled as Gaussian, and some columns are far from that: "
        f"{', '.join(shown[:_MOST_SHOWN])}{more}. This can bias the coefficients. Fit a mixture "
        f'with {method}components="auto", or transform the column, as with log().'
    )
    return [Note("non_gaussian", message, tuple(columns))] if columns else []


def _moments(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each column's count of observed values, their skewness and excess kurtosis."""
    seen = ~np.isnan(table)
    count, table = np.maximum(seen.sum(axis=1), 1), np.where(seen, table, 0.0)
    table -= (table.sum(axis=1) / count)[:, None]
    table *= seen
    squares = table * table
    variance = np.maximum(squares.sum(axis=1) / count, 1e-100)
    third, fourth = (np.einsum("ji,ji->j", squares, each) / count for each in (table, squares))
    return count, third / variance**1.5, fourth / variance**2 - 3


def component_notes(spec: Specification, model: Model) -> list[Note]:
    """Say what became of `components`, unless the fit has the number that was asked for."""
    count = len(model.parameters.components)
    if spec.components == count:
        return []
    if not len(model.marginal().layout.numbers):
        message = "components has no effect, since no number has missing values."
    else:
        message = f"BIC chose {count} component{'s' * (count > 1)} for the incomplete numbers."
    return [Note("components", message, warning=False)]
