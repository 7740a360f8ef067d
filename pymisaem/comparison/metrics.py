"""Measures of how well predictions match outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymisaem.tables.design.outcome import Outcome

# A forest may predict exactly 0 or 1, and one such miss would make the log score infinite.
_SMALLEST_PROBABILITY = 1e-15


@dataclass(frozen=True)
class Scorer:
    """The rules by which every method of one run is scored.

    `cutoffs` names the score columns that are not probabilities. Each calls an event at or
    above its cutoff, and makes no calls if that is NaN.
    """

    outcome: Outcome
    cost_ratio: float = 5.0
    cutoffs: Mapping[str, float] = field(default_factory=dict)

    def score(self, method: str, y: np.ndarray, prediction: np.ndarray) -> dict[str, float]:
        """Give every measure; all are NaN unless every row was predicted."""
        scores = dict.fromkeys(self.outcome.metrics, np.nan)
        if len(y) == 0 or np.isnan(prediction).any():
            return scores
        if not self.outcome.is_binary:
            return _errors(y, prediction)
        scores["auc"] = _auc(y, prediction)
        if method not in self.cutoffs:
            scores |= _proper_scores(y, prediction)
        return scores | self.decisions(method, y, prediction, self.cost_ratio)

    def decisions(
        self, method: str, y: np.ndarray, prediction: np.ndarray, cost_ratio: float
    ) -> dict[str, float]:
        """Give the measures of the confusion matrix, or none if the method makes no calls."""
        cutoff = self.cutoffs.get(method, threshold(cost_ratio))
        if np.isnan(cutoff):
            return {}
        called, event = prediction >= cutoff, y == 1
        missed, false_alarms = np.mean(event & ~called), np.mean(~event & called)
        return {
            "accuracy": float(np.mean(called == event)),
            "sensitivity": _share(called[event]),
            "specificity": _share(~called[~event]),
            "precision": _share(event[called]),
            "cost": float((cost_ratio * missed + false_alarms) / (1 + cost_ratio)),
        }


def threshold(cost_ratio: float) -> float:
    """Give the probability from which calling an event has the lower expected cost."""
    return 1 / (1 + cost_ratio)


def _share(flags: np.ndarray) -> float:
    return float(flags.mean()) if flags.size else np.nan


def _auc(y: np.ndarray, score: np.ndarray) -> float:
    events = int(y.sum())
    pairs = events * (len(y) - events)
    if pairs == 0:
        return np.nan
    ranks = pd.Series(score).rank().to_numpy()
    return float((ranks[y == 1].sum() - events * (events + 1) / 2) / pairs)


def _proper_scores(y: np.ndarray, probability: np.ndarray) -> dict[str, float]:
    of_outcome = np.where(y == 1, probability, 1 - probability)
    return {
        "brier": float(np.mean((y - probability) ** 2)),
        "log_score": float(np.mean(np.log(np.maximum(of_outcome, _SMALLEST_PROBABILITY)))),
    }


def _errors(y: np.ndarray, prediction: np.ndarray) -> dict[str, float]:
    squared, spread = np.mean((y - prediction) ** 2), np.var(y)
    return {
        "rmse": float(np.sqrt(squared)),
        "mae": float(np.mean(np.abs(y - prediction))),
        "r2": float(1 - squared / spread) if spread > 0 else np.nan,
    }
