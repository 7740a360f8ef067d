"""The survival plot: the curves of some rows, or of risk groups beside what was observed."""

from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import prediction, survival
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.survival import kaplan_meier
from pymisaem.report.plots.canvas import Figure
from pymisaem.report.plots.predictions import equal_groups
from pymisaem.report.plots.survival import curves

_MOST_CURVES, _MOST_GROUPS = 14, 7
_MOST_STEPS = 200
_MOST_AVERAGED = 500


def plot(
    fit: FitState,
    rows: Any = None,
    data: Any = None,
    groups: int | None = None,
    unseen: str = "error",
    figure: Figure | None = None,
) -> Figure:
    """Draw a curve for each of a table of `rows`; or else check the curves on `data`."""
    survival.baseline(fit, "The survival plot")
    name = f"Time in {fit.recipe.response}"
    if rows is None:
        count = 3 if groups is None else check.whole("groups", groups, high=_MOST_GROUPS)
        title = "Training rows" if data is None else "Rows given"
        return curves(*_of_groups(fit, data, count), (title, name), figure)
    if data is not None or groups is not None:
        raise InputError("rows draws each row's own curve. Leave out data and groups, or rows.")
    listed = isinstance(rows, list | tuple | range | np.ndarray | pd.Index)
    if np.isscalar(rows) or (listed and all(map(np.isscalar, rows))):  # else read as one row
        raise InputError("rows must be a table of the rows to draw, such as data.loc[[3, 8]].")
    return curves(_of_rows(fit, rows, unseen), {}, ("Predicted survival", name), figure)


def _steps(times: Floats, end: float) -> Floats:
    """Return the times at which a curve falls, or evenly many of them, and the `end`."""
    times = np.unique(times[times <= end])
    places = np.linspace(0, len(times) - 1, min(len(times), _MOST_STEPS)).round().astype(int)
    return np.union1d(times[places], [end])


def _curve(times: Floats, values: Floats) -> pd.Series:
    return pd.Series(np.append(1.0, values), np.append(0.0, times))


def _of_rows(fit: FitState, table: Any, unseen: str) -> dict[str, pd.Series]:
    family = survival.baseline(fit, "The survival plot")
    rows = prediction.read_rows(fit, table, "The survival plot", unseen)
    if not 0 < len(rows.index) <= _MOST_CURVES:
        raise InputError(
            f"The survival plot draws 1 to {_MOST_CURVES} rows, not {len(rows.index):,}. Pick some."
        )
    stratum, found = survival.known_strata(fit, rows), dict[str, pd.Series]()
    for k, label in enumerate(rows.index):
        own = family.times[family.strata == stratum[k]]
        # A stratum's baseline says nothing after its last event.
        at = _steps(own, own.max() if len(own) else family.times.max())
        values = survival.surviving(fit, rows.take(np.array([k])), stratum[[k]], at)[0]
        name = label if isinstance(label, str) else f"Row {label}"
        found[f"{name} ({k + 1})" if name in found else name] = _curve(at, values)
    return found


def _of_groups(
    fit: FitState, data: Any, count: int
) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """Return each risk group's mean predicted curve, and its Kaplan-Meier curve."""
    family = survival.baseline(fit, "The survival plot")
    if data is None:
        fit.trained("The survival plot without rows or data")
    rows, weights, risk = survival.scored_rows(fit, data, "The survival plot")
    stratum, group = survival.known_strata(fit, rows), equal_groups(risk, count).to_numpy()
    predicted, observed, labels = {}, {}, np.unique(group)
    ends = {0: "Lowest risk", len(labels) - 1: "Highest risk"} if len(labels) > 1 else {0: "All"}
    for k, label in enumerate(labels):
        own = np.flatnonzero(group == label)
        time, event = np.asarray(rows.time)[own], np.asarray(rows.y)[own]
        name = f"{ends.get(k, f'Group {k + 1}')} ({event.sum():,.0f} events of {len(own):,})"
        times, share = kaplan_meier(time, event, weights[own])
        at = _steps(time[event == 1], time.max())
        observed[name] = _curve(at, share[np.searchsorted(times, at)])
        shares = weights[own]
        if len(own) > _MOST_AVERAGED:  # rows evenly spread by weight stand for the rest
            own = own[np.lexsort((risk[own], stratum[own]))]
            total, shares = np.cumsum(weights[own]), np.ones(_MOST_AVERAGED)
            own = own[np.searchsorted(total, (shares.cumsum() - 0.5) * total[-1] / len(shares))]
        at = _steps(family.times, time.max())
        each = survival.surviving(fit, rows.take(own), stratum[own], at)
        predicted[name] = _curve(at, shares @ each / shares.sum())
    return predicted, observed
