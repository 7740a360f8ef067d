"""One task of `compare`: one method on one split of the table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymisaem.comparison.attempt import Attempt, Task, Trial, attempt
from pymisaem.comparison.interface import Comparator
from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.sample import held_out_sample, training_sample
from pymisaem.comparison.score_columns import ScoreColumn
from pymisaem.comparison.splits import Splits

WHOLE_TABLE: tuple[int, ...] = (0, 0)


@dataclass(frozen=True)
class TableJob:
    """All that a worker needs; `table` holds only the rows that have an outcome."""

    formula: str
    table: pd.DataFrame
    y: np.ndarray
    strata: np.ndarray
    methods: dict[str, Comparator]
    rules: dict[str, ScoreColumn]
    splits: Splits
    scorer: Scorer
    seed: int
    select: bool

    def __call__(self, task: Task) -> Attempt:
        """Fit the method to the training rows, and score it on the rest."""
        name, place = task
        is_test = self.held_out(place)
        method = self.rules[name].on_rows(is_test) if name in self.rules else self.methods[name]
        record = attempt(
            method, place, lambda: self._trial(is_test), self.scorer, self.seed, self.select
        )
        if place != WHOLE_TABLE:
            record.estimates = {}
        return record

    def held_out(self, place: tuple[int, ...]) -> np.ndarray:
        """Mark the test rows of a (repeat, fold)."""
        if place == WHOLE_TABLE:
            return np.zeros(len(self.y), dtype=bool)
        return self.splits.held_out(self.strata, self.seed, *place)

    def _trial(self, is_test: np.ndarray) -> Trial:
        train = training_sample(self.formula, self.table[~is_test], self.scorer.family)
        if not is_test.any():
            return Trial(train)
        return Trial(train, held_out_sample(train, self.table[is_test]), self.y[is_test])
