"""Plots of one fit: its intervals, its iterations and the models it was chosen from."""

import warnings

import numpy as np
import pandas as pd

from pymisaem.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    MISSING_GLYPHS,
    ORANGE,
    Axes,
    Figure,
    legend,
    name_rows,
    panels,
    plain,
    start,
    styled,
)

# Under separation an interval can span hundreds of powers of ten, and would hide all the others.
WIDEST_RATIO = 1000.0


def forest(
    lines: pd.DataFrame, measure: str, *, ratios: bool, figure: Figure | None = None
) -> Figure:
    """Draw the `lines` of a journal's table; `ratios` puts them on a logarithmic axis."""
    figure = start(figure, 0.25 * len(lines) + 0.9)
    axes = styled(figure.subplots(), x=measure, grid="x")
    values = lines[["estimate", "conf_low", "conf_high"]].to_numpy(dtype=float)
    drawn = np.clip(values, 1 / WIDEST_RATIO, WIDEST_RATIO) if ratios else values
    rows, cut = np.arange(len(lines)), (drawn != values) & ~np.isnan(values)

    axes.axvline(1 if ratios else 0, color=GREY, linewidth=1)
    axes.hlines(rows, drawn[:, 1], drawn[:, 2], color=BLUE, linewidth=1.6)
    faces = np.where(lines["kind"] == "reference", "white", BLUE)
    points = np.where(cut[:, 0], np.nan, drawn[:, 0])
    axes.scatter(points, rows, 24, faces, marker="s", edgecolors=BLUE, zorder=3)
    for marker, beyond in (("<", cut & (drawn < 1)), (">", cut & (drawn > 1))):
        axes.plot(drawn[beyond], np.nonzero(beyond)[0], marker, color=BLUE, markersize=5)
    if ratios:
        ratio_axis(axes, "x")
    name_rows(axes, lines["name"])
    _indent_rows(axes, lines)
    axes.spines["left"].set_visible(False)

    figures = axes.secondary_yaxis("right")
    figures.set_yticks(rows, lines["text"])
    figures.tick_params(length=0, labelsize=9)
    figures.spines["right"].set_visible(False)
    return figure


def _indent_rows(axes: Axes, lines: pd.DataFrame) -> None:
    """Start the rows' names at one margin, and indent with spaces that SVG will keep."""
    pairs = zip(lines["name"], lines["indented"], strict=True)
    axes.set_yticklabels(
        ["\N{NO-BREAK SPACE}" * 4 * inner + plain(name, 52) for name, inner in pairs]
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", MISSING_GLYPHS)  # the reader's fonts may have them
        widest = max(name.get_window_extent().width for name in axes.get_yticklabels())
    axes.tick_params(axis="y", pad=widest * 72 / axes.figure.dpi + 8)
    for name in axes.get_yticklabels():
        name.set_horizontalalignment("left")


def ratio_axis(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with round numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axes.minorticks_off()
    axis, (low, high) = getattr(axes, f"{which}axis"), getattr(axes, f"get_{which}lim")()
    if high / low < 8:
        axis.set_ticks(np.round(_even_ticks(low, high), 12))
    else:
        steps = (1, 2, 3, 5) if high / low < 20 else (1, 2, 5) if high / low < 200 else (1,)
        axis.set_ticks([step * 10.0**power for power in range(-3, 4) for step in steps])
    axes.set(**{f"{which}lim": (low, high)})
    axis.set_major_formatter(lambda value, _: f"{value:.10g}")


def _even_ticks(low: float, high: float) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    return [tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if tick > 0]


def trace(draws: pd.DataFrame, averages: pd.DataFrame, figure: Figure | None = None) -> Figure:
    """Draw SAEM's iterations, a panel for each row (a coefficient) of the two tables."""
    figure, grid = panels(figure, len(draws), 1.6)
    iterations = np.arange(1, draws.shape[1] + 1)
    for axes, term in zip(grid, draws.index, strict=True):
        (own,) = axes.plot(iterations, draws.loc[term], color="#b8bec6", linewidth=0.7)
        (mean,) = axes.plot(iterations, averages.loc[term], color=BLUE, linewidth=1.3)
        styled(axes, title=term).locator_params(nbins=4)
    figure.supxlabel("Iteration", fontsize=10)
    legend(figure, {"Each iteration's fit": own, "Running estimate": mean}, "outside upper center")
    return figure


def criterion_path(models: pd.DataFrame, criterion: str, figure: Figure | None = None) -> Figure:
    """Draw `criterion` against `size` for every model tried, and join those `on_path`."""
    figure = start(figure, 4.2)
    axes = styled(figure.subplots(), x="Coefficients, besides the intercept", y=criterion.upper())
    path, chosen = models[models["on_path"]], models[models["chosen"]].iloc[0]
    (tried,) = axes.plot(models["size"], models[criterion], ".", color="#b8bec6", markersize=5)
    (best,) = axes.plot(path["size"], path[criterion], "o-", color=BLUE, markersize=4)
    (mark,) = axes.plot(chosen["size"], chosen[criterion], "o", color=ORANGE, markersize=9)
    axes.locator_params(axis="x", integer=True)
    axes.set_title(plain(f"Chosen: {chosen['terms']}", 100), fontsize=9, loc="left", color=INK)
    legend(figure, {"Tried": tried, "Path": best, "Chosen": mark}, "outside lower center")
    return figure
