"""Imputation by random forests, after missForest (Stekhoven and Bühlmann, 2012)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from pymisaem_comparators._coding import Coding

_MOST_SWEEPS = 10


class ForestImputer:
    """Completes the training covariates, and keeps its forests for completing test rows.

    Each sweep predicts every incomplete covariate from the others, the least incomplete first.
    Sweeps end when the imputations stop settling, and the sweep before that one is kept.
    """

    def __init__(self, covariates: pd.DataFrame, trees: int, seed: int) -> None:
        self._coding, self._trees, self._seed = Coding.learn(covariates), trees, seed
        values = self._coding.encode(covariates)
        self._missing = np.isnan(values)
        self._order = [int(j) for j in np.argsort(self._missing.sum(axis=0), kind="stable")]
        self._values, self._sweeps = self._coding.fill(values), 1
        self._forests: dict[int, Any] = {}
        if len(self._order) > 1:  # a lone covariate has no predictors, and keeps its mean
            self._settle()
        self.completed = self._coding.decode(self._values, covariates.index)

    def __call__(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """Complete other rows, each as it would be alone."""
        values = self._coding.encode(covariates)
        missing, values = np.isnan(values), self._coding.fill(values)
        incomplete = self._incomplete(missing) if len(self._order) > 1 else []
        for j in set(incomplete) - set(self._forests):
            self._forests[j] = self._grow(self._values, j, 0)
        for j in incomplete * self._sweeps:
            self._replace(values, missing[:, j], j, self._forests[j])
        return self._coding.decode(values, covariates.index)

    def _settle(self) -> None:
        last_change = np.full(2, np.inf)
        for sweep in range(1, _MOST_SWEEPS + 1):
            values, forests = self._values.copy(), {}
            for j in self._incomplete(self._missing):
                forests[j] = self._grow(values, j, sweep)
                self._replace(values, self._missing[:, j], j, forests[j])
            change = self._change(values)
            if not (change < last_change).any():
                break
            self._values, self._forests, self._sweeps, last_change = values, forests, sweep, change

    def _change(self, values: np.ndarray) -> np.ndarray:
        """Measure a sweep's move in the numbers, on their own scales, and in the factors."""
        move, is_factor = (values - self._values) * self._coding.scale, self._coding.levels > 0
        return np.array([np.sum(move[:, ~is_factor] ** 2), np.count_nonzero(move[:, is_factor])])

    def _incomplete(self, missing: np.ndarray) -> list[int]:
        return [j for j in self._order if missing[:, j].any()]

    def _grow(self, values: np.ndarray, j: int, sweep: int) -> Any:
        p, observed = len(self._order), ~self._missing[:, j]
        x = self._coding.expand(values[observed], without=j)
        options = {
            "n_estimators": self._trees,
            # floor(sqrt(p)) of the other covariates, counted here in indicator columns
            "max_features": round(int(np.sqrt(p)) * x.shape[1] / (p - 1)),
            "random_state": int(
                np.random.SeedSequence([self._seed, sweep, j]).generate_state(1)[0]
            ),
        }
        if self._coding.levels[j]:
            return RandomForestClassifier(**options).fit(x, values[observed, j])
        return RandomForestRegressor(min_samples_split=5, **options).fit(x, values[observed, j])

    def _replace(self, values: np.ndarray, gaps: np.ndarray, j: int, forest: Any) -> None:
        values[gaps, j] = forest.predict(self._coding.expand(values[gaps], without=j))
