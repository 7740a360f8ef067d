"""A user's table, as the population from which a `Scenario` resamples its covariates."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted
from pymisaem.tables.design.recipe import Recipe
from pymisaem.tables.design.training import design_from_arrays
from pymisaem.tables.values.frames import as_frame

_COLLINEAR = 1e-6  # the share of a column's spread that the earlier ones must leave unexplained


@dataclass(frozen=True)
class Population:
    """Complete rows of covariates. Two are equal when their names, levels and values are."""

    rows: int
    columns: tuple[str, ...]
    sha256: str
    recipe: Recipe = field(repr=False, compare=False)
    values: np.ndarray = field(repr=False, compare=False)  # (rows, columns); codes for factors

    def __str__(self) -> str:
        return "resampled"

    def describe(self) -> dict[str, Any]:
        """Identify the table without giving any row of it."""
        return {"rows": self.rows, "columns": list(self.columns), "sha256": self.sha256}

    def draw(
        self, n: int, random: np.random.Generator, mean: np.ndarray, sd: np.ndarray
    ) -> np.ndarray:
        """Draw rows with replacement, with the population's numbers moved to `mean` and `sd`."""
        x = self.values[random.integers(self.rows, size=n)]
        standard = (x - self.values.mean(axis=0)) / self.values.std(axis=0, ddof=1)
        return np.where([bool(v.levels) for v in self.recipe.variables], x, mean + sd * standard)

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give the factors of a drawn table their levels, in place of codes."""
        for name, variable in zip(self.columns, self.recipe.variables, strict=True):
            if (kind := self.recipe.sources[name].kind) == "logical":
                table[name] = table[name].astype("boolean")
            elif variable.levels:
                codes = table[name].fillna(-1).astype(int)
                table[name] = pd.Categorical.from_codes(codes, variable.levels, kind == "ordered")
        return table

    def require_levels(self, table: pd.DataFrame) -> None:
        """Refuse a drawn table that lacks a level, since its contrasts are not the true ones."""
        for name, variable in zip(self.columns, self.recipe.variables, strict=True):
            if variable.levels and table[name].nunique() < len(variable.levels):
                raise InputError(
                    f"A level of {name!r} is in no training row. Merge rare levels, or raise n."
                )


def read_population(table: Any) -> Population:
    """Check that every column of a table can have a true coefficient."""
    frame = as_frame(table)
    columns = tuple(frame.columns.tolist())
    if not columns or "y" in columns:
        raise InputError(
            "The table to resample must hold covariates alone, and none called 'y', which is the "
            "simulated outcome. Choose its columns."
        )
    design = design_from_arrays(np.arange(float(len(frame))), frame, family="gaussian")
    recipe, values = design.recipe, design.rows.values
    if (missing := np.isnan(values)).any():
        incomplete = np.compress(missing.any(axis=1), columns).tolist()
        raise InputError(
            f"The table to resample has missing values in {missing.any(axis=0).sum():,} of its "
            f"{len(frame):,} rows, in {quoted(incomplete)}. Drop those rows, as with dropna()."
        )
    _require_independent(recipe.matrix(values), recipe.names)
    labels = [[name, asdict(recipe.sources[name])] for name in columns]
    digest = hashlib.sha256(json.dumps(labels).encode() + (values + 0.0).astype("<f8").tobytes())
    return Population(len(frame), columns, digest.hexdigest(), recipe, values.T.copy())


def _require_independent(matrix: np.ndarray, names: list[str]) -> None:
    centred = matrix - matrix[:, :1]  # so that a constant is exactly 0
    centred -= centred.mean(axis=1, keepdims=True)
    left = abs(np.diag(np.linalg.qr(centred.T, mode="r")))
    for name, row, rest in zip(names, centred, np.pad(left, (0, len(names))), strict=False):
        if rest <= _COLLINEAR * np.linalg.norm(row):
            raise InputError(
                f"In the table to resample, {name!r} is constant or follows from the columns "
                "before it, so no fit could recover its coefficient. Leave it out."
            )
