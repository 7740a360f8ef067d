"""Survival curves: predicted ones, alone or beside Kaplan and Meier's."""

from collections.abc import Mapping

import pandas as pd

from pymisaem.report.plots.canvas import GREY, Figure, legend, line_style, start, styled


def curves(
    predicted: Mapping[str, pd.Series],
    observed: Mapping[str, pd.Series],
    names: tuple[str, str],
    figure: Figure | None = None,
) -> Figure:
    """Draw series of survival by time; `names` are the title and the time's."""
    figure = start(figure, 4.0)
    axes = styled(figure.subplots(), x=names[1], y="Survival", title=names[0], grid="y")
    handles = {}
    for k, (name, curve) in enumerate(predicted.items()):
        style = line_style(k) | {"drawstyle": "steps-post"}
        (handles[name],) = axes.plot(curve.index, curve, **style, linewidth=1.8)
        if name in observed:
            axes.plot(observed[name].index, observed[name], **style, linewidth=0.9, alpha=0.6)
    if observed:
        (handles["Predicted"],) = axes.plot([], color=GREY, linewidth=1.8)
        (handles["Kaplan-Meier"],) = axes.plot([], color=GREY, linewidth=0.9, alpha=0.6)
    axes.set(xlim=(0, None), ylim=(-0.02, 1.02))
    legend(figure, handles, longest=44)
    return figure
