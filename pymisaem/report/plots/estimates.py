"""Plots of one fit: its intervals, its iterations and the models it was chosen from."""

import numpy as np
import pandas as pd

from pymisaem.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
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
from pymisaem.report.tables import with_interval

# Under separation an interval can span hundreds of powers of ten, and would hide all the others.
_WIDEST_RATIO = 1000.0


def forest(
    tidy: pd.DataFrame, *, ratios: bool, level: float, figure: Figure | None = None
) -> Figure:
    """Draw each term's estimate and interval; `ratios` puts them on a logarithmic axis."""
    figure = start(figure, 0.29 * len(tidy) + 1.0)
    axes = figure.subplots()
    name = "Odds ratio" if ratios else "Coefficient"
    has_intervals = tidy["conf_low"].notna().any()
    styled(axes, x=f"{name} ({100 * level:g}% interval)" if has_intervals else name, grid="x")
    values = tidy[["estimate", "conf_low", "conf_high"]].to_numpy(dtype=float)
    drawn = np.clip(values, 1 / _WIDEST_RATIO, _WIDEST_RATIO) if ratios else values
    rows, cut = np.arange(len(tidy)), (drawn != values) & ~np.isnan(values)

    axes.axvline(1 if ratios else 0, color=GREY, linewidth=1)
    axes.hlines(rows, drawn[:, 1], drawn[:, 2], color=BLUE, linewidth=1.6)
    axes.plot(np.where(cut[:, 0], np.nan, drawn[:, 0]), rows, "s", color=BLUE, markersize=5)
    for marker, beyond in (("<", cut & (drawn < 1)), (">", cut & (drawn > 1))):
        axes.plot(drawn[beyond], np.nonzero(beyond)[0], marker, color=BLUE, markersize=5)
    if ratios:
        _ratio_axis(axes)
    name_rows(axes, tidy["term"])
    axes.spines["left"].set_visible(False)

    figures = axes.secondary_yaxis("right")
    figures.set_yticks(rows, [with_interval(*row) for row in values])
    figures.tick_params(length=0, labelsize=9)
    figures.spines["right"].set_visible(False)
    return figure


def _ratio_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.minorticks_off()
    low, high = axes.get_xlim()
    if high / low < 8:
        axes.set_xticks(np.round(_even_ticks(low, high), 12))
    else:
        steps = (1, 2, 5) if high / low < 1000 else (1,)
        axes.set_xticks([step * 10.0**power for power in range(-3, 4) for step in steps])
    axes.set_xlim(low, high)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:.10g}")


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
