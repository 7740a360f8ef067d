"""Means of scores over splits or replicates, and of their paired differences.

`overlap` is the number of test rows for each training row when the splits share one table,
and 0 for independent replicates. Splits of one table share training rows, so their scores are
correlated and the plain standard error is too small. Nadeau and Bengio's corrected variance
of a mean of J scores is s² (1/J + overlap).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from pymisaem.errors import InputError, quoted, suggest

_SPREAD = ["std_error", "conf_low", "conf_high"]


def summarise_scores(scores: pd.DataFrame, metrics: Sequence[str], overlap: float) -> pd.DataFrame:
    """Give a row for each method and metric, with no mean for a method that skipped rows."""
    rows = []
    for method, own in scores.groupby("method", sort=False):
        counts = {
            "n_partial": int((own["status"] == "partial").sum()),
            "n_failed": int((own["status"] == "failed").sum()),
        }
        whole = (own["status"] == "ok").all()
        for metric in metrics:
            # A mean over the splits that a method could do would flatter it.
            values = own[metric].dropna() if whole or metric == "seconds" else own[metric][:0]
            row = {"method": method, "metric": metric, "sd": values.std(), "n": len(values)}
            rows.append(row | _mean_with_interval(values, overlap) | counts)
    columns = ["method", "metric", "mean", "sd", *_SPREAD, "n", "n_partial", "n_failed"]
    return pd.DataFrame(rows, columns=columns)


def paired_differences(
    scores: pd.DataFrame,
    keys: list[str],
    metrics: Sequence[str],
    overlap: float,
    reference: str | None,
) -> pd.DataFrame:
    """Give each method's score less the reference's, on the splits where both were scored."""
    by_method = {
        str(name): own.set_index(keys) for name, own in scores.groupby("method", sort=False)
    }
    reference = _choose_reference(reference, by_method)
    baseline, rows = by_method.pop(reference), []
    for method, own in by_method.items():
        for metric in metrics:
            differences = (own[metric] - baseline[metric]).dropna()
            row = {"method": method, "reference": reference, "metric": metric}
            rows.append(row | _mean_with_interval(differences, overlap) | {"n": len(differences)})
    columns = ["method", "reference", "metric", "mean", *_SPREAD, "p_value", "n"]
    return pd.DataFrame(rows, columns=columns).rename(columns={"mean": "difference"})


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


def _mean_with_interval(values: pd.Series, overlap: float) -> dict[str, float]:
    count, mean = len(values), float(values.mean())
    if count < 2:
        return {"mean": mean} | dict.fromkeys([*_SPREAD, "p_value"], np.nan)
    std_error = float(values.std() * np.sqrt(1 / count + overlap))
    margin = stats.t.ppf(0.975, count - 1) * std_error
    return {
        "mean": mean,
        "std_error": std_error,
        "conf_low": mean - margin,
        "conf_high": mean + margin,
        "p_value": 2 * stats.t.sf(abs(mean) / std_error, count - 1) if std_error else np.nan,
    }
