"""Limits past which a new value is far outside the training data."""

import numpy as np

from pymisaem.errors import warn
from pymisaem.models.inputs.specification import Specification
from pymisaem.numerics.arrays import Floats
from pymisaem.tables.design.recipe import Recipe, Rows
from pymisaem.tables.values.frames import name_row

_MOST_SHOWN = 3


def limits(spec: Specification) -> Floats:
    """Return (2, variables) limits, about two ranges past each end; NaN where there is none.

    They are rounded outwards, so that a saved model gives away no training value.
    """
    recipe, values = spec.design.recipe, spec.design.rows.values
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    numbers = [v for v in recipe.variables_of(spec.kept) if not recipe.variables[v].levels]
    width = np.full(len(values), np.nan)
    width[numbers] = (high - low)[numbers]
    width[width == 0] = np.nan
    margin = width * (1.5 + 20 / values.shape[1])  # a few rows understate the range
    step = 2 ** np.floor(np.log2(width / 2))
    return np.array([np.floor((low - margin) / step), np.ceil((high + margin) / step)]) * step


def warn_if_beyond(recipe: Recipe, bounds: Floats, rows: Rows) -> None:
    """Name the variables that pass their limits in new rows."""
    beyond = (rows.values < bounds[0, :, None]) | (rows.values > bounds[1, :, None])
    if not len(variables := np.flatnonzero(beyond.any(axis=1))):
        return
    shown = [
        f"{recipe.variables[v].name!r} is {rows.values[v, row]:g} in {name_row(rows.index, row)}"
        for v in variables[:_MOST_SHOWN]
        for row in [int(beyond[v].argmax())]
    ]
    warn(
        f"Values far outside the training data are in {beyond.any(axis=0).sum():,} of the "
        f"{beyond.shape[1]:,} new rows: {'; '.join(shown)}. The model says nothing reliable there. "
        "Check the unit, and make a code for missing NaN."
    )
