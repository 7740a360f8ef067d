"""The points of ROC and calibration curves."""

import numpy as np
import pandas as pd

from pymisaem.errors import InputError

_Z = 1.959963984540054  # for 95%


def roc_table(y: np.ndarray, score: np.ndarray) -> pd.DataFrame:
    """Give a point for each distinct score, so that ties make a diagonal step."""
    if y.min() == y.max():
        raise InputError("An ROC curve needs rows with each outcome. Give a table that has both.")
    order = np.argsort(-score, kind="stable")
    last_of_tie = np.append(np.diff(score[order]) != 0, True)
    hits = np.append(0, np.cumsum(y[order])[last_of_tie])
    alarms = np.append(0, np.cumsum(1 - y[order])[last_of_tie])
    return pd.DataFrame(
        {"false_positive_rate": alarms / alarms[-1], "sensitivity": hits / hits[-1]}
    )


def calibration_table(
    y: np.ndarray, prediction: np.ndarray, bins: int, *, binary: bool
) -> pd.DataFrame:
    """Group rows by quantiles of the prediction; give each group's means and a 95% interval."""
    if isinstance(bins, bool) or not isinstance(bins, int | np.integer) or bins < 1:
        raise InputError(f"bins must be a whole number from 1 up, not {bins!r}.")
    # Equal predictions share a rank, and so a group.
    group = np.ceil(pd.Series(prediction).rank(pct=True) * bins - 1e-9)
    rows = pd.DataFrame({"y": y, "prediction": prediction}).groupby(group)
    observed, count = rows["y"].mean(), rows.size()
    if binary:  # Wilson's interval, which has width even where no event was seen
        shrink = 1 + _Z**2 / count
        centre = (observed + _Z**2 / (2 * count)) / shrink
        margin = _Z * np.sqrt(observed * (1 - observed) / count + (_Z / (2 * count)) ** 2) / shrink
    else:
        from scipy.special import stdtrit

        centre, margin = observed, stdtrit(count - 1, 0.975) * rows["y"].sem()
    return pd.DataFrame(
        {
            "predicted": rows["prediction"].mean(),
            "observed": observed,
            "low": centre - margin,
            "high": centre + margin,
        }
    )
