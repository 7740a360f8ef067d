"""Chained equations: draw each incomplete covariate in turn, given all the others."""

from __future__ import annotations

import numpy as np

from pymisaem_comparators._coding import Coding
from pymisaem_comparators._draws import Linear, Multinomial, draw_linear, draw_multinomial

Model = Linear | Multinomial


class ChainedEquations:
    """A coded table whose gaps hold their latest draws.

    `known` holds complete predictors that are not covariates, such as the outcome. Gaps start
    as values drawn from the observed ones of `donors`.
    """

    def __init__(
        self,
        coding: Coding,
        values: np.ndarray,
        known: np.ndarray,
        donors: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        self.values, self.missing = values.copy(), np.isnan(values)
        self.incomplete = [int(j) for j in np.flatnonzero(self.missing.any(axis=0))]
        self._levels, self._random = coding.levels, random
        # The predictors: an intercept, what is known, and each covariate's treatment contrasts.
        widths = np.where(coding.levels, coding.levels - 1, 1)
        owners = np.repeat(np.arange(len(widths)), widths)
        self._owners = np.concatenate([np.full(1 + known.shape[1], -1), owners])
        self._x = np.column_stack(
            [np.ones(len(values)), known, np.empty((len(values), len(owners)))]
        )
        for j, column in enumerate(donors.T):
            gaps = self.missing[:, j]
            self.values[gaps, j] = random.choice(column[~np.isnan(column)], gaps.sum())
            self._refresh(j, slice(None))

    def learn(self, j: int, rows: np.ndarray, modes: dict[int, np.ndarray]) -> Model:
        """Draw covariate j's model from some rows; `modes` keeps warm starts between calls."""
        x, target = self._x[rows][:, self._owners != j], self.values[rows, j]
        if not self._levels[j]:
            return draw_linear(x, target, self._random)
        if self._levels[j] == 1:
            return Multinomial(np.empty((0, x.shape[1])))
        start = modes.get(j, np.zeros((self._levels[j] - 1, x.shape[1])))
        model, modes[j] = draw_multinomial(x, target, start, self._random)
        return model

    def redraw(self, j: int, model: Model) -> None:
        """Replace the values in covariate j's gaps."""
        gaps = self.missing[:, j]
        self.values[gaps, j] = model.sample(self._x[gaps][:, self._owners != j], self._random)
        self._refresh(j, np.flatnonzero(gaps))

    def _refresh(self, j: int, rows: np.ndarray | slice) -> None:
        column, first = self.values[rows, j, None], np.searchsorted(self._owners, j)
        block = column == np.arange(1, self._levels[j]) if self._levels[j] else column
        self._x[rows, first : first + block.shape[1]] = block
