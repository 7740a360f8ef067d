"""Plots that check a fit: its model of the incomplete columns, and its residuals in groups."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymisaem.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Figure,
    legend,
    name_rows,
    panels,
    shortened,
    start,
    styled,
    title_room,
)
from pymisaem.report.plots.predictions import equal_groups

_BARS = "#c3c9d1"
_MOST_LEVELS = 12


class Samples(NamedTuple):
    """A column's observed values with their weights, and draws to compare with them."""

    observed: np.ndarray
    weights: np.ndarray
    drawn: np.ndarray
    levels: Mapping[float, str]  # empty for a number
    note: str


def distributions(
    columns: Mapping[str, Samples], drawn: str, figure: Figure | None = None
) -> Figure:
    """Draw each column's observed values as bars, and over them the draws, called `drawn`."""
    heights = [max(2.2, 0.18 * min(len(c.levels), _MOST_LEVELS) + 0.9) for c in columns.values()]
    figure, grid = panels(figure, len(columns), heights, alone=5.5)
    for axes, (name, each) in zip(grid, columns.items(), strict=True):
        styled(axes, title=shortened(name, title_room(len(columns))))
        bars, line = (_shares if each.levels else _densities)(axes, each)
    legend(figure, {"Observed": bars, drawn: line}, "outside upper center")
    return figure


def _shares(axes: Axes, column: Samples) -> tuple[object, object]:
    is_level = np.array(list(column.levels))[:, None]
    seen = 100 * np.average(column.observed == is_level, axis=1, weights=column.weights)
    drawn = 100 * (column.drawn == is_level).mean(axis=1)
    shown = np.sort(np.argsort(-seen - drawn, kind="stable")[:_MOST_LEVELS])
    rows, names = np.arange(len(shown)), list(column.levels.values())
    bars = axes.barh(rows, seen[shown], 0.7, color=_BARS)
    marks = axes.vlines(drawn[shown], rows - 0.42, rows + 0.42, color=ORANGE, linewidth=1.8)
    name_rows(axes, [names[k] for k in shown], 14)
    rest = f", {len(shown)} of {len(names)} levels" * (len(shown) < len(names))
    axes.set_xlabel(f"Share (%){rest}\n{column.note}", fontsize=8)
    return bars, marks


def _densities(axes: Axes, column: Samples) -> tuple[object, object]:
    # Far tails would squeeze the rest into one bar, so they are counted in the end bars.
    ends = np.array([np.quantile(x, [0.002, 0.998]) for x in (column.observed, column.drawn)])
    low, high = ends.min(), ends.max()
    count = int(np.clip(np.sqrt(len(column.observed)) * 1.5, 8, 30))
    width, distinct = (high - low) / count or 1.0, np.unique(column.observed)
    if len(distinct) > 1 and (step := np.diff(distinct).min()) > width / 8:
        # Rounded values need whole steps in each bar, or the bars would look like a comb.
        width = step * np.ceil(width / step)
        low = distinct[0] - step / 2 - width * np.ceil((distinct[0] - step / 2 - low) / width)
    edges = low + width * np.arange(np.floor((high - low) / width) + 2)
    seen, drawn = (
        np.histogram(np.clip(x, low, high), edges, weights=weights, density=True)[0]
        for x, weights in ((column.observed, column.weights), (column.drawn, None))
    )
    bars = axes.stairs(seen, edges, fill=True, color=_BARS)
    (line,) = axes.plot(edges[:-1] + width / 2, drawn, color=ORANGE, linewidth=1.8)
    axes.set_xlabel(column.note, fontsize=8)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=4)
    return bars, line


def binned_table(
    x: np.ndarray, y: np.ndarray, prediction: np.ndarray, bins: int | None, *, binary: bool
) -> pd.DataFrame:
    """Group rows by quantiles of `x`; give the mean residual, and its 95% reach about zero."""
    from scipy.special import stdtrit

    bins = int(np.clip(np.sqrt(len(x)), 1, 40)) if bins is None else bins
    columns = {"x": x, "residual": y - prediction, "variance": prediction * (1 - prediction)}
    rows = pd.DataFrame(columns).groupby(equal_groups(x, bins))
    table, count = rows.mean(), rows.size()
    if binary:  # the model's own variance, since a group with no event has none to measure
        reach = stdtrit(np.inf, 0.975) * np.sqrt(table["variance"] / count)
    else:
        reach = stdtrit(count - 1, 0.975) * rows["residual"].sem()
    return table[["x", "residual"]].assign(reach=reach)


def binned(groups: pd.DataFrame, names: Sequence[str], figure: Figure | None = None) -> Figure:
    """Draw a `binned_table`; `names` are those of the rows and of its x."""
    figure = start(figure, 4.0, 4.2)
    axes = styled(figure.subplots(), x=names[1], y="Mean of observed − predicted", title=names[0])
    x, residual, reach = groups.to_numpy().T
    axes.fill_between(x, -reach, reach, color=BLUE, alpha=0.13, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=1)
    axes.scatter(x, residual, 16, np.where(np.abs(residual) > reach, ORANGE, BLUE))
    return figure
