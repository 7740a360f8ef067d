"""What the results of `compare` and `study` have in common."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.summaries import paired_differences, summarise_scores
from pymisaem.errors import Note


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The tidy tables of one run."""

    formula: str
    methods: tuple[str, ...]
    seed: int
    select: bool
    estimates: pd.DataFrame
    scores: pd.DataFrame
    fits: pd.DataFrame
    warnings: pd.DataFrame
    notes: tuple[Note, ...]
    _scorer: Scorer = field(kw_only=True)

    _KEYS: ClassVar[list[str]]

    @property
    def family(self) -> str:
        """``"binomial"`` or ``"gaussian"``."""
        return self._scorer.family

    @property
    def metrics(self) -> tuple[str, ...]:
        """The columns of `scores` that hold a measure."""
        return (*self._scorer.metrics, "seconds")

    @property
    def cost_ratio(self) -> float:
        """The cost of a missed event, where a false alarm costs 1."""
        return self._scorer.cost_ratio

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `fits` that failed, with their messages."""
        return self.fits[self.fits["status"] == "failed"].reset_index(drop=True)

    def differences(self, reference: str | None = None) -> pd.DataFrame:
        """Give each method's scores less those of a reference, paired by test set.

        Parameters
        ----------
        reference : str, optional
            By default, the first of the methods that were scored most often.

        Returns
        -------
        DataFrame
            Columns method, reference, metric, difference, std_error, conf_low, conf_high
            (95%), p_value and n, the number of test sets on which both were scored. For splits
            of one table, the standard error allows for their shared training rows.
        """
        return paired_differences(self.scores, self._KEYS, self.metrics, self._overlap(), reference)

    def _score_summary(self) -> pd.DataFrame:
        return summarise_scores(self.scores, self.metrics, self._overlap())

    def _overlap(self) -> float:
        return 0.0
