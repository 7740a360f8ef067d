"""Covariates as a matrix of numbers and level codes, which is what the imputers work on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Coding:
    """What the training rows say of each covariate. Matrices are rows × covariates.

    A number is standardised, and a factor is its level's code, from 0.
    """

    dtypes: pd.Series
    levels: np.ndarray  # how many; 0 for a number
    centre: np.ndarray
    scale: np.ndarray
    typical: np.ndarray  # the mean or the commonest level, as coded

    @classmethod
    def learn(cls, covariates: pd.DataFrame) -> Coding:
        """Learn from the observed values of the training rows."""
        p = covariates.shape[1]
        levels, centre, scale, typical = np.zeros(p, int), np.zeros(p), np.ones(p), np.zeros(p)
        for j, (_, column) in enumerate(covariates.items()):
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels[j] = len(column.cat.categories)
                typical[j] = np.bincount(column.dropna().cat.codes).argmax()
            elif column.nunique() == 1:
                centre[j] = column.max()  # a mean would be off by rounding, and so not constant
            else:
                centre[j], scale[j] = column.mean(), column.std(ddof=0)
        return cls(covariates.dtypes, levels, centre, scale, typical)

    def encode(self, covariates: pd.DataFrame) -> np.ndarray:
        """Give the coded matrix, with NaN where a value is missing."""
        values = np.empty(covariates.shape, order="F")
        for j, (_, column) in enumerate(covariates.items()):
            values[:, j] = column.cat.codes.where(column.notna()) if self.levels[j] else column
        return (values - self.centre) / self.scale

    def decode(self, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """Turn a completed matrix back into covariates."""
        columns = {
            name: pd.Categorical.from_codes(column.astype(int), dtype=dtype) if levels else column
            for (name, dtype), levels, column in zip(
                self.dtypes.items(), self.levels, (values * self.scale + self.centre).T, strict=True
            )
        }
        return pd.DataFrame(columns, index=index)

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Put the typical value in each gap."""
        return np.where(np.isnan(values), self.typical, values)

    def expand(self, values: np.ndarray, without: int | None = None) -> np.ndarray:
        """Give a complete matrix as predictors, with an indicator for every level."""
        blocks = [
            values[:, [j]] == np.arange(levels) if levels else values[:, [j]]
            for j, levels in enumerate(self.levels)
            if j != without
        ]
        return np.hstack([np.empty((len(values), 0)), *blocks])

    @property
    def owners(self) -> np.ndarray:
        """The covariate that each column of `expand` comes from."""
        return np.repeat(np.arange(len(self.levels)), np.maximum(self.levels, 1))
