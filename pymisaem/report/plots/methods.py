"""Plots that set methods side by side, after those of Jiang et al. (2020)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.report.plots.canvas import (
    GREY,
    INK,
    Axes,
    Figure,
    legend,
    line_style,
    name_rows,
    panels,
    start,
    styled,
)

_FEW = 15  # below this a box says little, so the values are drawn too


def boxes(
    table: pd.DataFrame,
    methods: Sequence[str],
    *,
    label: str = "",
    line: float | None = None,
    marks: Mapping[tuple[str, str], float] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a box of `value` for each `method` in each `panel`; `marks` is by (panel, method)."""
    colours = _colours(table, methods)
    figure, grid = _method_panels(table, list(colours), label, line, figure)
    for panel, (axes, rows) in grid.items():
        for position, (method, colour) in enumerate(colours.items()):
            values = rows.loc[rows["method"] == method, "value"].dropna().to_numpy()
            if len(values):
                _box(axes, position, values, colour)
            else:
                _say_absent(axes, position)
            if marks and (panel, method) in marks:
                axes.plot(marks[panel, method], position, "D", color=INK, markersize=5, zorder=4)
        name_rows(axes, colours)
    return figure


def intervals(
    table: pd.DataFrame,
    methods: Sequence[str],
    *,
    label: str,
    line: float,
    figure: Figure | None = None,
) -> Figure:
    """Draw `value` between `low` and `high` for each `method` in each `panel`."""
    colours = _colours(table, methods)
    figure, grid = _method_panels(table, list(colours), label, line, figure)
    for axes, rows in grid.values():
        known = rows.dropna(subset="value").set_index("method")
        for position, (method, colour) in enumerate(colours.items()):
            if method not in known.index:
                _say_absent(axes, position)
                continue
            value, low, high = known.loc[method, ["value", "low", "high"]]
            axes.plot([low, high], [position] * 2, color=colour, linewidth=1.6)
            axes.plot(value, position, "o", color=colour, markersize=4.5)
        name_rows(axes, colours)
    return figure


def cost_curves(
    curves: pd.DataFrame, methods: Sequence[str], chosen: float, figure: Figure | None = None
) -> Figure:
    """Draw `cost` against `cost_ratio` for each `method`, and mark the ratio of the run."""
    figure = start(figure, 4.2)
    axes = figure.subplots()
    styled(axes, x="Cost of a missed event, in false alarms", y="Cost-weighted error", grid="y")
    handles = {}
    for method, own in curves.sort_values("cost_ratio").groupby("method"):
        style = line_style(methods.index(method))
        (handles[method],) = axes.plot(own["cost_ratio"], own["cost"], marker=".", **style)
    if curves["cost_ratio"].min() <= chosen <= curves["cost_ratio"].max():
        axes.axvline(chosen, color=GREY, linewidth=0.8, linestyle="--")
    axes.locator_params(axis="x", integer=True)
    legend(figure, {method: handles[method] for method in methods if method in handles})
    return figure


def _colours(table: pd.DataFrame, methods: Sequence[str]) -> dict[str, str]:
    """Keep the methods that have something to show, each in the colour it has in every plot."""
    present = set(table.dropna(subset="value")["method"])
    if not present:
        raise InputError("No method has values for this plot. Print the result to see why.")
    return {name: line_style(i)["color"] for i, name in enumerate(methods) if name in present}


def _method_panels(
    table: pd.DataFrame,
    methods: Sequence[str],
    label: str,
    line: float | None,
    figure: Figure | None,
) -> tuple[Figure, dict[str, tuple[Axes, pd.DataFrame]]]:
    groups = list(table.groupby("panel", sort=False))
    figure, grid = panels(figure, len(groups), 0.25 * len(methods) + 0.7, sharey=True)
    for axes, (panel, _) in zip(grid, groups, strict=True):
        styled(axes, title=panel, grid="x").locator_params(axis="x", nbins=3, min_n_ticks=2)
        axes.ticklabel_format(axis="x", useOffset=False)
        if line is not None:
            axes.axvline(line, color=GREY, linewidth=1)
    if label:
        figure.supxlabel(label, fontsize=10)
    return figure, {panel: (axes, rows) for axes, (panel, rows) in zip(grid, groups, strict=True)}


def _box(axes: Axes, position: int, values: np.ndarray, colour: str) -> None:
    few = len(values) < _FEW
    axes.boxplot(
        values,
        positions=[position],
        orientation="horizontal",
        widths=0.6,
        patch_artist=True,
        manage_ticks=False,
        showcaps=False,
        showfliers=not few,
        boxprops={"facecolor": colour + "40", "edgecolor": colour},
        whiskerprops={"color": colour},
        medianprops={"color": colour, "linewidth": 1.8},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
    )
    if few:
        axes.plot(values, np.full(len(values), position), ".", color=colour, markersize=4, zorder=3)


def _say_absent(axes: Axes, position: int) -> None:
    place = axes.get_yaxis_transform()
    axes.text(0.03, position, "none", transform=place, va="center", color=GREY, fontsize=8)
