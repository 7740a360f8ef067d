"""Reads new rows for a fit, which needs only the columns that have a coefficient."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymisaem.errors import quoted, warn
from pymisaem.models.record import Record
from pymisaem.tables.recipe import Recipe, Rows


def read_rows(recipe: Recipe, record: Record, newdata: Any, unseen: str, outcome: bool) -> Rows:
    """Encode a table; after `subsets` or selection, it may lack the columns that were left out."""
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
