"""The result of comparing methods on one table."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymisaem.comparison import arguments, text
from pymisaem.comparison.metrics import threshold
from pymisaem.comparison.result import Result
from pymisaem.errors import InputError, Note

_SPLIT = ["repeat", "fold"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Methods side by side on one table, as `compare` returns them.

    Attributes
    ----------
    estimates : DataFrame
        The fits of the whole table: method, term, estimate, std_error, conf_low, conf_high
        and selected.
    scores : DataFrame
        A row for each method and split: method, repeat, fold, status, message, n_train,
        n_test, n_predicted, and the `metrics`. The status is "ok", "partial" (some rows
        could not be predicted, so the split is not scored) or "failed".
    predictions : DataFrame
        method, repeat, fold, row (the position in the table, from 0), y and prediction.
    fits : DataFrame
        Every fit: method, repeat, fold, status, message, selected and seconds. The fit of the
        whole table has repeat 0 and fold 0.
    warnings : DataFrame
        What the methods warned of: method, message and count.
    notes : tuple of Note
        What was done to the table, and which methods fell short.
    formula, methods, seed, select
        The settings. If no seed was given, `seed` is the one that was drawn.
    nobs : int
        The number of rows used.
    event : str or None
        The value of a binary outcome whose probability is predicted.
    """

    predictions: pd.DataFrame
    nobs: int
    event: str | None

    _KEYS: ClassVar[list[str]] = _SPLIT

    @property
    def threshold(self) -> float:
        """The probability from which an event is called: 1 / (1 + `cost_ratio`)."""
        return threshold(self.cost_ratio)

    @property
    def cutoffs(self) -> dict[str, float]:
        """The score columns that are not probabilities, each with its cutoff or NaN."""
        return dict(self._scorer.cutoffs)

    def summary(self) -> pd.DataFrame:
        """Give each method's mean scores over the splits.

        Returns
        -------
        DataFrame
            Columns method, metric, mean, sd, std_error, conf_low, conf_high, n, n_partial and
            n_failed. A method that was not scored on every split has no means; see
            `on_common_rows`.
        """
        return self._score_summary()

    def cost_curve(self, ratios: Iterable[float] | None = None) -> pd.DataFrame:
        """Give the mean cost-weighted error at each cost ratio, each at its own threshold.

        Parameters
        ----------
        ratios : iterable of float, optional
            The costs of a missed event, where a false alarm costs 1. By default 1 to 20.

        Returns
        -------
        DataFrame
            Columns method, cost_ratio and cost, for the methods with a cost on every split.
        """
        if self.family != "binomial":
            raise InputError("A cost curve needs a binary outcome. Use summary() for this one.")
        ratios = range(1, 21) if ratios is None else arguments.as_list(ratios)
        ratios = [arguments.positive("A cost ratio", ratio) for ratio in ratios]
        rows = [
            (method, ratio, np.mean([self._cost(method, split, ratio) for split in splits]))
            for method, splits in self._splits_with_costs().items()
            for ratio in ratios
        ]
        return pd.DataFrame(rows, columns=["method", "cost_ratio", "cost"])

    def on_common_rows(self) -> Comparison:
        """Score every method again, on only the test rows that all of them predicted.

        This is the fair way to rank a method, such as ``complete_case``, that cannot predict
        every row. A method that predicted no row at all stays unscored.

        Returns
        -------
        Comparison
            The same run, with new `scores` and `predictions`.
        """
        common = self._common_predictions()
        scores = self.scores.merge(common[_SPLIT].drop_duplicates())
        blocks = dict(iter(common.groupby(["method", *_SPLIT])))
        rows = []
        for row in scores.to_dict("records"):
            block = blocks.get((row["method"], row["repeat"], row["fold"]))
            if block is not None:
                row |= self._scorer.score(row["method"], *_arrays(block))
                row |= {"status": "ok", "message": "", "n_test": len(block)}
                row["n_predicted"] = len(block)
            rows.append(row)
        message = (
            f"Scores cover only the {common['row'].nunique()} rows that every method predicted, "
            "which may be easier than the rest."
        )
        notes = [note for note in self.notes if note.kind not in ("partial", "common_rows")]
        notes.append(Note("common_rows", message, warning=False))
        return replace(self, scores=pd.DataFrame(rows), predictions=common, notes=tuple(notes))

    def plot(self, kind: str = "scores", **options: Any) -> Any:
        """Draw one of the plots of a comparison; needs the ``plot`` extra."""
        from pymisaem.comparison.display import plot_comparison

        return plot_comparison(self, kind, **options)

    def report(self, path: str | os.PathLike[str]) -> Any:
        """Write the comparison as one self-contained HTML file; needs the ``plot`` extra."""
        from pymisaem.comparison.display import write_report

        return write_report(self, path)

    def __repr__(self) -> str:
        return text.comparison_text(self)

    def _overlap(self) -> float:
        n_train = self.scores["n_train"].mean()
        return float((self.nobs - n_train) / n_train)

    def _common_predictions(self) -> pd.DataFrame:
        made = self.predictions.dropna(subset="prediction")
        count = made.groupby([*_SPLIT, "row"])["method"].transform("size")
        common = made[count == made["method"].nunique()].reset_index(drop=True)
        if common.empty:
            raise InputError(
                "No test row was predicted by every method. Look at the n_predicted column of "
                "scores, and run again without the methods that predict the fewest."
            )
        return common

    def _splits_with_costs(self) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
        has_cost = self.scores["cost"].notna().groupby(self.scores["method"]).all()
        return {
            str(method): [_arrays(split) for _, split in own.groupby(_SPLIT)]
            for method, own in self.predictions.groupby("method", sort=False)
            if has_cost[method]
        }

    def _cost(self, method: str, split: tuple[np.ndarray, np.ndarray], ratio: float) -> float:
        return self._scorer.decisions(method, *split, ratio)["cost"]


def _arrays(predictions: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return predictions["y"].to_numpy(), predictions["prediction"].to_numpy()
