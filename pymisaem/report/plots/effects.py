"""An estimate and its interval along a column, or along the shift of a sensitivity analysis."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymisaem.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Figure,
    name_rows,
    panels,
    plain,
    styled,
    title_room,
)
from pymisaem.report.plots.estimates import WIDEST_RATIO, ratio_axis


def along(
    tables: Mapping[str, pd.DataFrame],
    measure: str,
    null: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a panel for each table: a curve with a band if its ``value`` is a number, else levels.

    A `null` of 1 marks ratios. A table's ``attrs`` may hold a ``note``, a ``rug`` of values, and
    a ``mark``.
    """
    least, room = 3.4 if len(tables) == 1 else 2.4, title_room(len(tables))
    curved = [table["value"].dtype.kind == "f" for table in tables.values()]
    heights = [
        least if is_curve else max(least, 0.17 * len(table) + 0.8)
        for table, is_curve in zip(tables.values(), curved, strict=True)
    ]
    figure, grid = panels(figure, len(tables), heights, alone=5.5)
    for axes, (name, table), is_curve in zip(grid, tables.items(), curved, strict=True):
        styled(axes).set_title(plain(name, room), fontsize=10, loc="left")
        values = table[["estimate", "conf_low", "conf_high"]].to_numpy(float).T
        if is_curve:
            _curve(axes, table, values, null)
        else:
            axes.plot(values[0], range(len(table)), "s", color=BLUE, markersize=5)
            axes.hlines(range(len(table)), values[1], values[2], color=BLUE, linewidth=1.6)
            axes.locator_params(axis="x", nbins=4)
            name_rows(axes, table["value"], room * 2 // 3)
        axes.set_xlabel(plain(table.attrs.get("note", ""), room + 14), fontsize=8)
    if null is None:  # means, on one scale so that a weak effect looks weak
        axis = ["ylim" if is_curve else "xlim" for is_curve in curved]
        ends = [getattr(axes, f"get_{name}")() for axes, name in zip(grid, axis, strict=True)]
        for axes, name in zip(grid, axis, strict=True):
            axes.set(**{name: (np.min(ends), np.max(ends))})
    figure.suptitle(plain(measure, 90), fontsize=10, x=0.01, ha="left")
    return figure


def _curve(axes: Axes, table: pd.DataFrame, values: np.ndarray, null: float | None) -> None:
    values = np.clip(values, 1 / WIDEST_RATIO, WIDEST_RATIO) if null else values
    order = np.argsort(table["value"].to_numpy())
    x, (estimate, low, high) = table["value"].to_numpy()[order], values[:, order]
    axes.plot(x, estimate, color=BLUE, marker="o" if len(x) < 12 else "", markersize=4)
    axes.fill_between(x, low, high, color=BLUE, alpha=0.16, linewidth=0)
    if len(x) == 1:
        axes.vlines(x, low, high, color=BLUE)
    axes.locator_params(nbins=5)
    if null is not None:
        axes.update_datalim([(x[0], null)])  # so that it is inside the margin
        axes.axhline(null, color=GREY, linewidth=1)
    if null:
        ratio_axis(axes, "y")
    if np.isfinite(mark := table.attrs.get("mark", np.nan)):
        axes.axvline(mark, color=ORANGE, linestyle="--", linewidth=1.2)
    rug = [value for value in table.attrs.get("rug", ()) if x[0] <= value <= x[-1]]
    axes.vlines(rug, 0, 0.03, color=GREY, linewidth=0.5, transform=axes.get_xaxis_transform())
