"""Columns of the table that already hold a prediction, such as a clinical rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.comparison.plugin.interface import Comparator, Fitted, Sample
from pymisaem.errors import InputError, Note, quoted
from pymisaem.models.inputs import arguments as check
from pymisaem.tables.design.outcome import OUTCOMES
from pymisaem.tables.design.recipe import Recipe
from pymisaem.tables.values.frames import require_columns


@dataclass(frozen=True)
class ScoreColumn:
    """A score for each row. `cutoff` is None for a probability, and NaN if none is known."""

    name: str
    values: np.ndarray
    cutoff: float | None

    def on_rows(self, rows: np.ndarray) -> Comparator:
        """Give the comparator that predicts these rows by looking them up."""
        return _Lookup(self.name, self.values[rows])

    @property
    def notes(self) -> list[Note]:
        """Say why a score has no measure but AUC."""
        if self.cutoff is None or not np.isnan(self.cutoff):
            return []
        message = (
            f"{self.name} is not a probability and has no cutoff, so only its AUC is given. "
            f"For the other measures, give score_columns={{{self.name!r}: cutoff}}."
        )
        return [Note("no_cutoff", message, (self.name,), warning=False)]


@dataclass
class _Lookup(Comparator):
    name: str
    values: np.ndarray

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        return Fitted(lambda test: self.values)


def requested_cutoffs(score_columns: Any, data: pd.DataFrame) -> dict[str, Any]:
    """Give each named column with its cutoff, or None, and check that the table has it."""
    if isinstance(score_columns, Mapping):
        cutoffs = {str(name): cutoff for name, cutoff in score_columns.items()}
    else:
        names = [] if score_columns is None else check.as_list(score_columns)
        cutoffs = dict.fromkeys(map(str, names))
    require_columns(cutoffs, list(data.columns), "score_columns")
    return cutoffs


def read_score(column: pd.Series, cutoff: Any, recipe: Recipe) -> ScoreColumn:
    """Read a column as probabilities, as yes-or-no calls, or as points."""
    binary = OUTCOMES[recipe.family].is_binary
    name, values = str(column.name), _numbers(column, recipe.outcome_levels if binary else ())
    if cutoff is not None and not (binary and check.is_number(cutoff)):
        raise InputError(
            f"The cutoff of {name!r} must be a number, and needs a binary outcome; got {cutoff!r}."
        )
    seen = values[~np.isnan(values)]
    if cutoff is None and binary:
        if np.isin(seen, (0, 1)).all():
            cutoff = 1.0
        elif seen.min() < 0 or seen.max() > 1:
            cutoff = np.nan
    return ScoreColumn(name, values, None if cutoff is None else float(cutoff))


def _numbers(column: pd.Series, outcome_levels: tuple[str, ...]) -> np.ndarray:
    cells = column.astype(object).where(column.notna(), np.nan)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)
    present = column.notna().to_numpy()
    if outcome_levels and present.any():
        labels = cells.map(lambda cell: f"{cell:g}" if isinstance(cell, float) else str(cell))
        if labels[present].isin(outcome_levels).all():
            return np.where(present, labels == outcome_levels[1], np.nan)
    if (wrong := cells[present & ~np.isfinite(values)]).size:
        labelled = f", or the outcome's labels {quoted(outcome_levels)}" if outcome_levels else ""
        raise InputError(
            f"The score column {column.name!r} holds {wrong.iloc[0]!r} in row {wrong.index[0]}. "
            f"Recode it to finite numbers{labelled}."
        )
    return values
