"""The result of comparing methods on one table."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from pymisaem.comparison.metrics import threshold
from pymisaem.comparison.results.base import RunTables
from pymisaem.errors import InputError, Note
from pymisaem.models.inputs import arguments as check

SPLIT_KEYS = ["repeat", "fold"]


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonTables(RunTables):
    """A `Comparison` without its display; that class describes the fields."""

    predictions: pd.DataFrame
    nobs: int
    event: str | None

    _KEYS: ClassVar[list[str]] = SPLIT_KEYS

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
        if not self._scorer.outcome.is_binary:
            raise InputError("A cost curve needs a binary outcome. Use summary() for this one.")
        ratios = range(1, 21) if ratios is None else check.as_list(ratios)
        ratios = [check.number("A cost ratio", ratio, 0, above=True) for ratio in ratios]
        rows = [
            (method, ratio, np.mean([self._cost(method, split, ratio) for split in splits]))
            for method, splits in self._splits_with_costs().items()
            for ratio in ratios
        ]
        return pd.DataFrame(rows, columns=["method", "cost_ratio", "cost"])

    def on_common_rows(self) -> Self:
        """Score every method again, on only the test rows that all of them predicted.

        This is the fair way to rank a method, such as ``complete_case``, that cannot predict
        every row. A method that predicted no row at all stays unscored.

        Returns
        -------
        Comparison
            The same run, with new `scores` and `predictions`.
        """
        common = self._common_predictions()
        scores = self.scores.merge(common[SPLIT_KEYS].drop_duplicates())
        blocks = dict(iter(common.groupby(["method", *SPLIT_KEYS])))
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

    def _overlap(self) -> float:
        n_train = self.scores["n_train"].mean()
        return float((self.nobs - n_train) / n_train)

    def _common_predictions(self) -> pd.DataFrame:
        made = self.predictions.dropna(subset="prediction")
        count = made.groupby([*SPLIT_KEYS, "row"])["method"].transform("size")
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
            str(method): [_arrays(split) for _, split in own.groupby(SPLIT_KEYS)]
            for method, own in self.predictions.groupby("method", sort=False)
            if has_cost[method]
        }

    def _cost(self, method: str, split: tuple[np.ndarray, np.ndarray], ratio: float) -> float:
        return self._scorer.decisions(method, *split, ratio)["cost"]


def _arrays(predictions: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return predictions["y"].to_numpy(), predictions["prediction"].to_numpy()
