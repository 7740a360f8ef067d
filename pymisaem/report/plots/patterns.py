"""Which columns are missing together."""

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.report.plots.canvas import (
    BLUE,
    GREY,
    PALE,
    Figure,
    legend,
    line_style,
    name_rows,
    shortened,
    start,
    styled,
)
from pymisaem.report.tables import percent

_MOST_PATTERNS = 15
_MOST_COLUMNS = 40
_MOST_GROUPS = 12


def missing_patterns(
    by_column: pd.DataFrame, by_pattern: pd.DataFrame, figure: Figure | None = None
) -> Figure:
    """Draw the commonest patterns as columns of squares, with their counts and each share missing.

    `by_column` has `fraction` by name; `by_pattern` has `columns` and `rows`, commonest first.
    """
    fractions = by_column["fraction"].sort_values(ascending=False, kind="stable")
    shown = fractions[fractions > 0] if fractions.any() else fractions
    shown, patterns = shown[:_MOST_COLUMNS], by_pattern[:_MOST_PATTERNS]
    tall = 0.26 * len(shown) + 0.2
    figure = start(figure, tall + 1.9)
    (top, corner), (grid, side) = figure.subplots(
        2, 2, sharex="col", width_ratios=[3, 1], height_ratios=[1.1, tall]
    )
    corner.axis("off")

    places = np.arange(len(patterns))
    counts = top.bar(places, patterns["rows"], color=GREY, width=0.7)
    top.bar_label(counts, [_short(count) for count in patterns["rows"]], fontsize=8, padding=2)
    styled(top, y="Rows").set(yticks=[], ymargin=0.25)
    top.spines["left"].set_visible(False)
    top.tick_params(bottom=False)

    for row, name in enumerate(shown.index):
        colours = [BLUE if name in missing else PALE for missing in patterns["columns"]]
        grid.bar(places, 0.8, bottom=row - 0.4, width=0.9, color=colours)
    styled(grid).set(xticks=[], frame_on=False)
    grid.set_xlabel(_caption(fractions, len(shown), by_pattern), fontsize=9)
    name_rows(grid, shown.index)

    shares = side.barh(range(len(shown)), 100 * shown, color=BLUE, height=0.7)
    side.bar_label(shares, [percent(share) for share in shown], fontsize=8, padding=3)
    styled(side, x="Missing (%)").set(yticks=[], ylim=grid.get_ylim())
    side.set_xlim(0, 140 * max(shown.max(), 0.01))
    side.set_xticks([tick for tick in side.get_xticks() if tick <= min(100, side.get_xlim()[1])])
    return figure


def missing_by_outcome(
    shares: pd.DataFrame, sizes: pd.Series, figure: Figure | None = None
) -> Figure:
    """Draw each column's (a row's) share missing in groups of rows with these `sizes`."""
    if len(sizes) > _MOST_GROUPS:
        raise InputError(
            f"The outcome has {len(sizes)} values, and this plot shows {_MOST_GROUPS} at most. "
            "Read by_outcome instead."
        )
    overall = (shares @ sizes).sort_values(ascending=False, kind="stable")
    incomplete = overall[overall > 0] if overall.any() else overall
    shown, handles = 100 * shares.loc[incomplete.index[:_MOST_COLUMNS]], {}
    figure = start(figure, max(0.3 * len(shown) + 0.8, 0.25 * len(sizes) + 1.0))
    rest = f"; {len(shown)} of {len(incomplete)} columns" * (len(shown) < len(incomplete))
    axes = styled(figure.subplots(), x=f"Missing (%){rest}", grid="both")
    for k, (value, size) in enumerate(sizes.items()):
        rows = np.arange(len(shown)) + 0.4 * ((k + 0.5) / len(sizes) - 0.5)
        name = f"{shortened(shares.columns.name, 20)} = {shortened(value, 20)} ({size:,} rows)"
        style = {"color": line_style(k)["color"], "markersize": 5, "clip_on": False}
        (handles[name],) = axes.plot(shown[value], rows, "os^Dv"[k % 5], **style)
    axes.set_xlim(0, 1.05 * shown.to_numpy().max(initial=1.0))
    name_rows(axes, shown.index if len(shown) else [""])
    legend(figure, handles, longest=60)
    return figure


def _caption(fractions: pd.Series, shown: int, by_pattern: pd.DataFrame) -> str:
    if not fractions.any():
        return "No value is missing."
    caption = "Blue is missing."
    if len(by_pattern) > _MOST_PATTERNS:
        caption += f" The {_MOST_PATTERNS} commonest of {len(by_pattern):,} patterns."
    if (incomplete := int((fractions > 0).sum())) > shown:
        return f"{caption}\n{shown} of {incomplete} incomplete columns."
    complete = len(fractions) - shown
    return caption + (f"\nComplete columns, not shown: {complete}." if complete else "")


def _short(count: int) -> str:
    return str(count) if count < 10_000 else f"{count / 1000:.0f}k"
