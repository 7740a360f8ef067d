"""Fills in a table's missing values from a fitted model."""

from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines.exact import Model, conditional_means, draw_values
from pymisaem.errors import quoted, warn
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.report.missingness import Missingness, missingness
from pymisaem.tables.design.recipe import Recipe, Rows
from pymisaem.tables.values.levels import as_number


def filled_values(
    fit: FitState,
    rows: Rows,
    training: bool,
    use_outcome: bool,
    draws: int | None,
    rng: np.random.Generator,
) -> Floats:
    """Return (tables, variables, rows): one table of conditional means, or `draws` of draws.

    In the `training` table, auxiliaries inform the rows whose outcome is used.
    """
    predictor = fit.predictor
    values = predictor.values(rows)
    y = np.full(values.shape[1], np.nan)
    if use_outcome:
        y = predictor.model.family.encode(*fit.recipe.outcome_of(rows))
    tables, waiting = np.empty((draws or 1, *values.shape)), np.ones(len(y), dtype=bool)

    def fill(model: Model, members: Ints, own: Floats, outcome: Floats | None) -> None:
        tables[:, :, members] = (
            conditional_means(model, own, outcome, predictor.resolution)[: len(values)]
            if draws is None
            else draw_values(model, own, outcome, predictor.resolution, draws, rng)[
                :, : len(values)
            ]
        )
        waiting[members] = False

    if training and use_outcome and fit.training and fit.training.model.layout.n_auxiliary:
        sample = fit.training.sample
        fill(fit.training.model, fit.training.spec.design.positions, sample.values, sample.y)
    for model, members, own in predictor.groups(values):
        known = ~np.isnan(y[members])
        for chosen, used in ((known & waiting[members], True), (~known, False)):
            outcome = y[members][chosen] if used else None
            fill(model, members[chosen], own.compress(chosen, axis=1), outcome)
    return tables


def as_frames(fit: FitState, rows: Rows, tables: Floats) -> list[pd.DataFrame]:
    """Label filled-in tables of the model's variables."""
    recipe, columns = fit.recipe, fit.predictor.columns
    if columns is None:
        frames = [variable_frame(recipe, table, rows.index) for table in tables]
    else:
        names = [_label(recipe, j) for j in range(len(recipe.columns))]
        matrices = np.repeat(recipe.matrix(rows.values)[None], len(tables), axis=0)
        matrices[:, columns] = tables[:, : len(columns)]
        frames = [pd.DataFrame(matrix.T, rows.index, names) for matrix in matrices]
    warn_of_unfilled(frames[0].columns[frames[0].isna().any().to_numpy(bool)].tolist())
    return frames


def warn_of_unfilled(names: list[str]) -> None:
    """Say which of the model's columns, if any, still have missing values."""
    if names:
        warn(
            f"The missing values of {quoted(names)} were not imputed, because the fit left "
            "those columns out as aliased. Remove them from the model to silence this."
        )


def _label(recipe: Recipe, column: int) -> str:
    """Name a plain number as the table does, without the back-quotes of its coefficient."""
    first, *others = recipe.columns[column].parts
    if others or first.contrast is not None:
        return recipe.columns[column].name
    return _variable_label(recipe, first.variable)


def _variable_label(recipe: Recipe, index: int) -> str:
    variable = recipe.variables[index]
    plain = len(variable.sources) == 1 and variable.name.strip("`") == variable.sources[0]
    return variable.sources[0] if plain else variable.name


def variable_frame(recipe: Recipe, values: Floats, index: pd.Index) -> pd.DataFrame:
    """Return the formula's variables as a table, with factors under their labels."""
    columns: dict[str, Any] = {}
    for k, variable in enumerate(recipe.variables):
        column: Any = values[k]
        if variable.levels == ("FALSE", "TRUE"):
            column = pd.array(column, dtype="boolean")
        elif variable.levels:
            codes = np.nan_to_num(column, nan=-1).astype(int)
            column = pd.Categorical.from_codes(codes, list(variable.levels))
        columns[_variable_label(recipe, k)] = column
    return pd.DataFrame(columns, index=index)


def training_missingness(fit: FitState) -> Missingness:
    """Summarise the missing values of the model's variables in the training table."""
    rows, recipe = fit.trained("missingness").spec.design.all_rows, fit.recipe
    frame = variable_frame(recipe, rows.values, pd.RangeIndex(len(rows.index)))
    y, labels = pd.Series(rows.y), dict(enumerate(recipe.outcome_levels))
    if recipe.outcome.is_timed:
        labels = {0: "censored", 1: "event"}
    if labels:
        y = y.map(labels)
    # Levels keep their order; but many that are numbers are grouped, as any number is.
    grouped = len(labels) > 10 and None not in map(as_number, labels.values())
    if not (recipe.outcome.has_mean or grouped):
        y = y.astype(pd.CategoricalDtype(list(labels.values())))
    frame.insert(0, recipe.response, y)
    return missingness(frame, recipe.response)
