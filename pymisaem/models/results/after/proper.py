"""Proper imputations: the parameters are drawn too, and the table comes back in its own columns."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines import exact
from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.progress import only_if_long, progress_bar
from pymisaem.models.results.after.sources import exact_training, inverses_of
from pymisaem.models.results.imputation import filled_values, warn_of_unfilled
from pymisaem.models.results.state import FitState
from pymisaem.models.results.training import Training
from pymisaem.tables.design.inversion import Inverse, Table, fill_within_range
from pymisaem.tables.design.recipe import Rows
from pymisaem.tables.values.cells import TIME_UNITS
from pymisaem.tables.values.frames import as_frame, require_columns
from pymisaem.tables.values.vectors import Vector

_MOST_MOVED = 0.01


def draw_parameters(training: Training, rng: np.random.Generator) -> Training:
    """Refit with random weights on the rows or clusters: the Bayesian bootstrap.

    A normal draw would need all parameters' covariance, and can flip a logit that heads for
    infinity, as an empty cell's does. No row gets a weight of zero, so no level is lost.
    """
    spec, sample = training.spec, training.sample
    if clusters := spec.design.cluster:
        factors = rng.exponential(size=clusters.count)[clusters.of_row]
    else:
        factors = rng.gamma(spec.counts) / spec.counts
    weights = np.maximum(factors, 1e-12) * sample.weights
    drawn = replace(training, sample=replace(sample, weights=weights), known=None)
    found = exact.refit(drawn.objective(), training.model.parameters, training.directions)
    return replace(drawn, model=training.model.at(found.point.parameters))


def require_single_rows(training: Training, purpose: str) -> None:
    """Refuse rows that stand for several observations, since they would share one draw."""
    if (training.spec.counts[np.isnan(training.sample.values).any(axis=0)] != 1).any():
        raise InputError(
            f"{purpose} needs a draw for each observation, and with frequency weights a row stands "
            'for several. Repeat the rows instead; or for sampling weights, use cov_type="robust".'
        )


def impute(
    fit: FitState, rows: Rows, newdata: Any, use_outcome: bool, draws: int, rng: np.random.Generator
) -> list[pd.DataFrame]:
    """Return completed copies of the training table, or of `newdata`."""
    training, trained = exact_training(fit, "impute(proper=True)")
    table, values = trained, fit.predictor.values(rows)
    if newdata is None:
        require_single_rows(training, "impute(proper=True)")
    else:
        require_columns(fit.recipe.inputs, as_frame(newdata).columns.tolist(), "the formula")
        table = Table(fit.recipe, as_frame(newdata))
    inverses = inverses_of(trained, fit.predictor.model, values, table.columns)
    if times := [name for name in inverses if fit.recipe.sources[name].kind in TIME_UNITS]:
        raise InputError(
            f"Dates and times, as in {quoted(times)}, cannot be imputed in their own form. "
            "Turn the column into a number, such as days, and fit again."
        )
    frames, moved = [], Counter[str]()
    wanted = only_if_long(training.spec.control.print_iter)
    with progress_bar("Imputations", "table", wanted, draws) as progress:
        for _ in progress.each(range(draws)):
            drawn = draw_parameters(training, rng)
            state = replace(fit, predictor=drawn.predictor(), training=drawn)
            (filled,) = filled_values(state, rows, newdata is None, use_outcome, 1, rng)
            columns, counts = fill_within_range(table, table.columns, filled, inverses)
            moved.update(counts)
            frame = table.frame.copy()
            for name, inverse in inverses.items():
                frame[name] = _as_cells(frame[name], table.columns[name], columns[name], inverse)
            frames.append(frame)
    lost = [
        name
        for form in table.forms
        if np.isnan(filled[form.places]).any()
        for name in form.node.columns()
        if name not in inverses and np.isnan(table.columns[name].data).any()
    ]
    warn_of_unfilled(list(dict.fromkeys(lost)))
    for name, count in moved.items():
        share = count / draws / max(np.isnan(table.columns[name].data).sum(), 1)
        if share > _MOST_MOVED:
            warn(
                f"In {share:.0%} of the draws of {name!r} the formula has no value, so they were "
                "moved to the nearest end of its observed range. A logarithm would avoid that."
            )
    return frames


def _as_cells(series: pd.Series, before: Vector, after: Vector, inverse: Inverse) -> Any:
    """Return a filled-in column. Levels are copied from rows that have them, to keep their type."""
    if not inverse.discrete:
        return after.data
    missing = np.isnan(before.data) & ~np.isnan(after.data)
    donors = inverse.donors
    nearest = (after.data[missing, None] == inverse.column.data[donors]).argmax(axis=1)
    cells = inverse.table.frame[inverse.name].iloc[donors[nearest]]
    if series.dtype != cells.dtype:  # new data may lack a level, or hold nothing but NaN
        series = series.astype(object)
    result = series.array.copy()
    result[missing] = cells.array if series.dtype == cells.dtype else cells.to_numpy(object)
    return pd.Series(result, series.index, dtype=series.dtype)
