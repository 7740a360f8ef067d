"""The plots of comparisons and studies: which of a result's tables each one is drawn from."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from pymisaem.comparison.results.base import RunTables
from pymisaem.comparison.results.comparison import ComparisonTables
from pymisaem.comparison.results.study import StudyTables
from pymisaem.errors import InputError
from pymisaem.report.plots import methods, predictions
from pymisaem.report.plots.canvas import Figure, choose
from pymisaem.report.tables import METRIC_NAMES
from pymisaem.tables.design.outcome import OUTCOMES

Names = str | Iterable[str] | None
MOST_PANELS = 24


def _scores(result: RunTables, metrics: Names = None, figure: Figure | None = None) -> Figure:
    _require_test_rows(result)
    scores = result.scores
    # The splits that a method could do would flatter it, so it is shown on all or on none.
    whole = scores["status"].eq("ok").groupby(scores["method"]).transform("all")
    names = choose(metrics, result.metrics, "metric")
    table = scores[names].where(whole, axis=0).assign(method=scores["method"])
    table = table.rename(columns=METRIC_NAMES).melt("method", var_name="panel")
    return methods.boxes(table, result.methods, figure=figure)


def _estimates(
    result: ComparisonTables, terms: Names = None, figure: Figure | None = None
) -> Figure:
    table = _by_term(result.estimates, terms)
    table = table.assign(value=table["estimate"], low=table["conf_low"], high=table["conf_high"])
    label = "Coefficient (95% interval)"
    return methods.intervals(table, result.methods, label=label, line=0, figure=figure)


def _cost(
    result: ComparisonTables, ratios: Iterable[float] | None = None, figure: Figure | None = None
) -> Figure:
    _require_test_rows(result)
    curves = result.cost_curve(ratios)
    choose(None, curves["method"], "method with a cost on every split")
    return methods.cost_curves(curves, result.methods, result.cost_ratio, figure)


def _roc(result: ComparisonTables, figure: Figure | None = None) -> Figure:
    if not OUTCOMES[result.family].is_binary:
        raise InputError("An ROC curve needs a binary outcome. Try the plot 'calibration'.")
    return predictions.roc(_held_out(result, ()), result.methods, figure)


def _calibration(result: ComparisonTables, bins: int = 10, figure: Figure | None = None) -> Figure:
    series, binary = _held_out(result, result.cutoffs), OUTCOMES[result.family].is_binary
    return predictions.calibration(series, result.methods, binary=binary, bins=bins, figure=figure)


def _bias(result: StudyTables, terms: Names = None, figure: Figure | None = None) -> Figure:
    table = _by_term(result.estimates.dropna(subset="truth"), terms)
    table = table.assign(value=table["estimate"] - table["truth"])
    return methods.boxes(table, result.methods, label="Estimate − truth", line=0, figure=figure)


def _std_error(result: StudyTables, terms: Names = None, figure: Figure | None = None) -> Figure:
    table = _by_term(result.estimates, terms)
    spread = table.groupby(["panel", "method"])["estimate"].std().to_dict()
    label = "Standard error (◆ the standard deviation of the estimates)"
    table = table.assign(value=table["std_error"])
    return methods.boxes(table, result.methods, label=label, marks=spread, figure=figure)


def _coverage(result: StudyTables, terms: Names = None, figure: Figure | None = None) -> Figure:
    table = _by_term(result.summary(), terms)
    share, margin = 100 * table["coverage"], 196 * table["coverage_mcse"]
    table = table.assign(
        value=share, low=(share - margin).clip(0), high=(share + margin).clip(0, 100)
    )
    label = "Coverage of 95% intervals, in % (± 1.96 Monte Carlo standard errors)"
    return methods.intervals(table, result.methods, label=label, line=95, figure=figure)


def _by_term(table: pd.DataFrame, terms: Names) -> pd.DataFrame:
    names = choose(terms, table["term"], "coefficient")
    if terms is None and len(names) > MOST_PANELS:
        raise InputError(f"{len(names)} coefficients are too many to plot. Pick some with terms=.")
    return pd.concat([table[table["term"] == name] for name in names]).assign(
        panel=lambda rows: rows["term"]
    )


def _held_out(
    result: ComparisonTables, left_out: Iterable[str]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Pool the test rows of all splits, for each method that predicted every one."""
    _require_test_rows(result)
    whole = result.scores["status"].eq("ok").groupby(result.scores["method"]).all()
    series = {
        str(method): (own["y"].to_numpy(float), own["prediction"].to_numpy(float))
        for method, own in result.predictions.groupby("method", sort=False)
        if whole[method] and method not in left_out
    }
    choose(None, series, "method that predicted every test row")
    return series


def _require_test_rows(result: RunTables) -> None:
    if result.scores.empty:
        raise InputError(
            "This run has no test rows to plot. Run it again with cv or n_test above 0."
        )


COMPARISON_PLOTS: dict[str, Callable[..., Figure]] = {
    "scores": _scores,
    "estimates": _estimates,
    "cost": _cost,
    "roc": _roc,
    "calibration": _calibration,
}
STUDY_PLOTS: dict[str, Callable[..., Figure]] = {
    "bias": _bias,
    "std_error": _std_error,
    "coverage": _coverage,
    "scores": _scores,
}
