"""Figures, colours and labels that all plots share."""

import functools
import inspect
import io
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pymisaem.errors import InputError, import_extra, quoted, suggest

# matplotlib is optional, so its classes cannot be named here.
Figure = Any
Axes = Any

INK, GREY, PALE, BLUE, ORANGE = "#222222", "#767676", "#e4e7eb", "#0072b2", "#d55e00"
# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
_DASHES = ("-", "--", ":", "-.")
_LONGEST_LABEL = 36
WIDTH = 8.0
MISSING_GLYPHS = "Glyph .* missing|Matplotlib currently does not support"


def start(figure: Figure | None, height: float, width: float = WIDTH) -> Figure:
    """Return the caller's figure, or a new one that pyplot does not know of."""
    if figure is None:
        return _figure_class()(figsize=(width, height), layout="constrained")
    if not hasattr(figure, "subfigures"):
        raise InputError("figure must be a matplotlib figure or subfigure, such as plt.figure().")
    if figure.figure is figure and not figure.axes and figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    return figure


@functools.cache
def _figure_class() -> Any:
    base: Any = import_extra("matplotlib.figure", "plot", "Plotting").Figure

    class Plot(base):
        def _repr_png_(self) -> bytes:
            buffer = io.BytesIO()
            self.savefig(buffer, format="png")
            return buffer.getvalue()

    return Plot


def styled(axes: Axes, *, x: str = "", y: str = "", title: str = "", grid: str = "") -> Axes:
    """Label the axes, and take away what is not needed to read them."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelsize=9)
    axes.set_xlabel(plain(x, 90), fontsize=10)
    axes.set_ylabel(plain(y, 60), fontsize=10)
    axes.set_title(plain(title), fontsize=10, loc="left")
    axes.set_axisbelow(True)
    if grid:
        axes.grid(axis=grid, color=PALE)
    return axes


def panels(
    figure: Figure | None,
    count: int,
    height: float | Sequence[float],
    *,
    across: int = 3,
    alone: float = WIDTH,
    **shared: bool,
) -> tuple[Figure, list[Axes]]:
    """Lay out `count` panels, each `height` inches tall; a single one is `alone` inches wide."""
    across = 2 if count == 4 and across == 3 else min(across, count)
    each = height if isinstance(height, Sequence) else [height] * count
    heights = [max(each[first : first + across]) for first in range(0, count, across)]
    figure = start(figure, sum(heights) + 0.4, WIDTH if count > 1 else alone)
    spacing = {"wspace": 0.06, "hspace": 0.04, "height_ratios": heights}
    grid = list(
        figure.subplots(len(heights), across, squeeze=False, gridspec_kw=spacing, **shared).flat
    )
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def title_room(count: int) -> int:
    """Return how many characters fit over each of `count` panels."""
    return {1: 48, 2: 34, 4: 34}.get(count, 22)


def name_rows(axes: Axes, names: Iterable[object], longest: int = _LONGEST_LABEL) -> None:
    """Put names at 0, 1, 2, ... down the vertical axis."""
    labels = [plain(name, longest) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def line_style(position: int) -> dict[str, str]:
    """Give the colour and dashes of one of several series."""
    lap, step = divmod(position, len(_COLOURS))
    return {"color": _COLOURS[step], "linestyle": _DASHES[lap % len(_DASHES)]}


def legend(
    figure: Figure,
    handles: Mapping[str, Any],
    where: str = "outside right upper",
    longest: int = _LONGEST_LABEL,
) -> None:
    """Name the series beside the plot, where the names cannot hide them."""
    columns = len(handles) if "center" in where else 1
    labels = [plain(name, longest) for name in handles]
    # Only a figure with constrained layout can make room outside its axes.
    if type(figure.figure.get_layout_engine()).__name__ != "ConstrainedLayoutEngine":
        where = where.removeprefix("outside ").replace("right upper", "upper right")
    figure.legend(
        list(handles.values()), labels, loc=where, ncols=columns, frameon=False, fontsize=9
    )


def shortened(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Put a name on one line, and cut out its middle if it is long."""
    shown = "".join(character if character.isprintable() else " " for character in str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[-(longest // 2 - 1) :]}"
    return shown


def plain(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Make a label that matplotlib shows as it is, rather than as mathematics."""
    return shortened(text, longest).replace("$", r"\$")


def draw(
    kinds: Mapping[str, Callable[..., Figure]], kind: str, subject: object, options: dict[str, Any]
) -> Figure:
    """Draw the plot that a user asked for by name, and save it if `options` has a path."""
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(
            f"There is no plot {kind!r}.{suggest(kind, kinds)} The plots are {quoted(kinds)}."
        )
    known = [*list(inspect.signature(kinds[kind]).parameters)[1:], "path"]
    for name in options:
        if name not in known:
            raise InputError(
                f"The {kind} plot has no option {name!r}.{suggest(name, known)} "
                f"Its options are {quoted(known)}."
            )
    path = options.pop("path", None)
    figure = kinds[kind](subject, **options)
    if path is not None:
        try:
            figure.figure.savefig(os.path.expanduser(path), dpi=200)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot save the plot as {path}: {error}") from error
    return figure


def as_svg(figure: Figure) -> bytes:
    """Render a figure with its text left as text, so that the reader's fonts cover any script."""
    matplotlib = import_extra("matplotlib", "plot", "Plotting")
    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "pymisaem"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", MISSING_GLYPHS)
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def choose(wanted: str | Iterable[str] | None, known: Iterable[str], what: str) -> list[str]:
    """Check the names that a user picked; None picks them all."""
    names = list(dict.fromkeys(known))
    if wanted is not None:
        many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        picked = list(dict.fromkeys(wanted)) if many else [str(wanted)]
        for name in picked:
            if name not in names:
                raise InputError(
                    f"There is no {what} {name!r} to plot.{suggest(name, names)} "
                    f"Choose from {quoted(names)}."
                )
        names = picked
    if not names:
        raise InputError(f"There is no {what} to plot. Print the result to see what it holds.")
    return names
