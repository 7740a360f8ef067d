"""What the results of `compare` and `study` have in common: the tables, and means of scores."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.results.noise import or_zero, paired
from pymisaem.errors import InputError, Note, quoted, suggest

_SPREAD = ["std_error", "conf_low", "conf_high"]


@dataclass(frozen=True, repr=False, eq=False)
class RunTables:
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

    _KEYS: ClassVar[list[str]]  # the columns that name a test set

    @property
    def family(self) -> str:
        """``"binomial"`` or ``"gaussian"``."""
        return self._scorer.outcome.family

    @property
    def metrics(self) -> tuple[str, ...]:
        """The columns of `scores` that hold a measure."""
        return (*self._scorer.outcome.metrics, "seconds")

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
        by_method = {
            str(name): own.set_index(self._KEYS)
            for name, own in self.scores.groupby("method", sort=False)
        }
        reference = _choose_reference(reference, by_method)
        baseline, rows = by_method.pop(reference), []
        for method, own in by_method.items():
            for metric in self.metrics:
                differences = paired(own[metric], baseline[metric])
                row = {"method": method, "reference": reference, "metric": metric}
                rows.append(row | self._mean_with_interval(differences) | {"n": len(differences)})
        columns = ["method", "reference", "metric", "mean", *_SPREAD, "p_value", "n"]
        return pd.DataFrame(rows, columns=columns).rename(columns={"mean": "difference"})

    def _score_summary(self) -> pd.DataFrame:
        """Give a row for each method and metric, with no mean for a method that skipped rows."""
        rows = []
        for method, own in self.scores.groupby("method", sort=False):
            counts = {
                "n_partial": int((own["status"] == "partial").sum()),
                "n_failed": int((own["status"] == "failed").sum()),
            }
            whole = (own["status"] == "ok").all()
            for metric in self.metrics:
                # A mean over the splits that a method could do would flatter it.
                values = own[metric].dropna() if whole or metric == "seconds" else own[metric][:0]
                row = {"method": method, "metric": metric, "n": len(values)}
                rows.append(row | self._mean_with_interval(values) | counts)
        columns = ["method", "metric", "mean", "sd", *_SPREAD, "n", "n_partial", "n_failed"]
        return pd.DataFrame(rows, columns=columns)

    def _mean_with_interval(self, values: pd.Series) -> dict[str, float]:
        count, scores = len(values), values.to_numpy(dtype=float)
        mean = or_zero(scores.mean(), scores) if count else np.nan
        if count < 2:
            return {"mean": mean} | dict.fromkeys(["sd", *_SPREAD, "p_value"], np.nan)
        sd = or_zero(scores.std(ddof=1), scores)
        std_error = float(sd * np.sqrt(1 / count + self._overlap()))
        margin = stdtrit(count - 1, 0.975) * std_error
        return {
            "mean": mean,
            "sd": sd,
            "std_error": std_error,
            "conf_low": mean - margin,
            "conf_high": mean + margin,
            "p_value": 2 * stdtr(count - 1, -abs(mean) / std_error) if std_error else np.nan,
        }

    def _overlap(self) -> float:
        """Give the test rows for each training row if the splits share one table, or else 0.

        Splits of one table share training rows, so their scores are correlated and the plain
        standard error is too small. Nadeau and Bengio's corrected variance of a mean of J scores
        is s² (1/J + overlap).
        """
        return 0.0


def _choose_reference(reference: str | None, by_method: dict[str, pd.DataFrame]) -> str:
    if not by_method:
        raise InputError("This run has no test rows, so there are no scores to compare.")
    if reference is None:
        return max(by_method, key=lambda name: (by_method[name]["status"] == "ok").sum())
    if reference not in by_method:
        raise InputError(
            f"The reference {reference!r} is not among the methods of this run: "
            f"{quoted(by_method)}.{suggest(reference, by_method)}"
        )
    return reference
