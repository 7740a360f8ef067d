"""ROC curves, calibration and residuals: their points, and their plots."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Figure,
    legend,
    line_style,
    start,
    styled,
)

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


def equal_groups(x: np.ndarray, bins: int) -> pd.Series:
    """Number the rows' groups, by quantiles of `x`. Equal values share a rank, and so a group."""
    if isinstance(bins, bool) or not isinstance(bins, int | np.integer) or bins < 1:
        raise InputError(f"bins must be a whole number from 1 up, not {bins!r}.")
    return np.ceil(pd.Series(x).rank(pct=True) * bins - 1e-9)


def smooth(x: np.ndarray, y: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return Cleveland's local line at `grid`: tricube weights on the nearest two thirds."""
    result, count = np.empty(len(grid)), max(2 * len(x) // 3, 1)
    for k, point in enumerate(grid):
        distance = np.abs(x - point)
        radius = np.partition(distance, count - 1)[count - 1]
        weights = np.maximum(1 - (distance / radius) ** 3, 0) ** 3 if radius else 1.0 * (x == point)
        weights = weights if weights.any() else 1.0 * (distance <= radius)
        weights /= weights.sum()
        centre = weights @ x
        spread = weights @ (x - centre) ** 2
        slope = (weights * (x - centre)) @ y / spread if spread > 1e-12 * np.ptp(x) ** 2 else 0.0
        result[k] = weights @ y + slope * (point - centre)
    return result


def calibration_table(
    y: np.ndarray, prediction: np.ndarray, bins: int, *, binary: bool
) -> pd.DataFrame:
    """Group rows by quantiles of the prediction; give each group's means and a 95% interval."""
    rows = pd.DataFrame({"y": y, "prediction": prediction}).groupby(equal_groups(prediction, bins))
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


Predictions = Mapping[str, tuple[np.ndarray, np.ndarray]]  # by name: outcomes, predictions
_MOST_POINTS = 1000


def roc(series: Predictions, order: Sequence[str], figure: Figure | None = None) -> Figure:
    """Draw ROC curves, coloured by their place in `order`. A single one shows its area."""
    figure, axes = _square(figure, series, "1 − specificity", "Sensitivity")
    handles = {}
    for name, (y, prediction) in series.items():
        curve = roc_table(y, prediction)
        x, height = curve["false_positive_rate"], curve["sensitivity"]
        # Corners closer than a pixel would only make the file large.
        kept = ~(_MOST_POINTS * (x + height)).round().duplicated(keep="last") | (curve.index == 0)
        (handles[name],) = axes.plot(x[kept], height[kept], **line_style(order.index(name)))
        if len(series) == 1:
            axes.text(0.97, 0.04, f"AUC {np.trapezoid(height, x):.3f}", ha="right", fontsize=11)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    if len(series) > 1:
        legend(figure, handles)
    return figure


def calibration(
    series: Predictions,
    order: Sequence[str],
    *,
    binary: bool,
    bins: int = 10,
    figure: Figure | None = None,
) -> Figure:
    """Draw the mean outcome against the mean prediction, in groups; one series gets a smoother."""
    labels = ("Predicted probability", "Observed share") if binary else ("Predicted", "Observed")
    figure, axes = _square(figure, series, *labels)
    handles = {}
    for name, (y, prediction) in series.items():
        groups = calibration_table(y, prediction, bins, binary=binary)
        x, style = groups["predicted"], line_style(order.index(name))
        style |= {"linestyle": ""} if len(series) == 1 else {}
        (handles[name],) = axes.plot(x, groups["observed"], marker="o", markersize=4, **style)
        if len(series) == 1:
            grid = np.unique(
                np.quantile(prediction, np.linspace(0.005, 0.995, 50), method="nearest")
            )
            curve = smooth(prediction, y, grid)
            axes.plot(grid, np.clip(curve, 0, 1) if binary else curve, color=ORANGE, zorder=1.9)
            axes.vlines(x, groups["low"], groups["high"], color=style["color"], alpha=0.45)
    ends = (-0.02, 1.02) if binary else (*axes.get_xlim(), *axes.get_ylim())
    axes.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
    if len(series) > 1:
        legend(figure, handles)
    return figure


def residuals(
    name: str, y: np.ndarray, prediction: np.ndarray, figure: Figure | None = None
) -> Figure:
    """Draw each row's residual against its prediction."""
    figure = start(figure, 4.0, 4.2)
    axes = styled(figure.subplots(), x="Predicted", y="Observed − predicted", title=name)
    many = len(y) > _MOST_POINTS
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(
        prediction, y - prediction, ".", color=BLUE, alpha=0.2 if many else 0.6, rasterized=many
    )
    return figure


def _square(figure: Figure | None, series: Predictions, x: str, y: str) -> tuple[Figure, Axes]:
    figure = start(figure, 4.0, 4.2) if len(series) == 1 else start(figure, 4.4, 6.4)
    title = next(iter(series)) if len(series) == 1 else ""
    axes = styled(figure.subplots(), x=x, y=y, title=title, grid="both")
    centre = float(np.mean(next(iter(series.values()))[0]))
    axes.axline((centre, centre), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    return figure, axes
