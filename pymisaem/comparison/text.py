"""What `print` shows for a comparison and for a study."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from pymisaem.errors import InputError

if TYPE_CHECKING:
    from pymisaem.comparison.comparison_result import Comparison
    from pymisaem.comparison.result import Result
    from pymisaem.comparison.study_result import Study

_WIDTH = 100
_WARNINGS_SHOWN = 8


def comparison_text(result: Comparison) -> str:
    """Show the coefficients side by side, the mean scores and their differences."""
    model = "linear" if result.event is None else f"logistic, the event is {result.event}"
    parts = [f"Comparison for {result.formula} ({model})\n{result.nobs} rows, seed {result.seed}"]
    if len(result.estimates):
        cells = _cells(result.estimates, "estimate", "std_error", "{:.4g}", "{:.3g}")
        cells = cells.where(result.estimates["selected"], "left out")
        table = _grid(result.estimates, cells, "term", "method")
        parts.append(f"Coefficients (standard errors), from all rows:\n{table}")
    if len(result.scores):
        parts += _score_parts(result, result.summary(), "splits")
        parts += _common_rows_part(result)
    return "\n\n".join(parts + _remarks(result))


def study_text(result: Study) -> str:
    """Show each measure of performance, with its Monte Carlo error."""
    scenario, summary = result.scenario, result.summary()
    model = "linear" if result.family == "gaussian" else "logistic"
    parts = [
        f"Study of {result.replicates} replicates, seed {result.seed}: {model}, n = {scenario.n}, "
        f"{scenario.covariates} covariates, {100 * scenario.rate:.3g}% {scenario.mechanism}\n"
        "Monte Carlo standard errors are in brackets."
    ]
    titles = {
        "bias": "Bias",
        "empirical_se": "Standard deviation of the estimates",
        "estimated_se": "Mean standard error",
        "coverage": "Coverage of 95% intervals",
        "length": "Mean length of the intervals",
    }
    for measure, title in titles.items() if len(summary) else ():
        cells = _cells(summary, measure, f"{measure}_mcse", "{:.4f}", "{:.4f}")
        parts.append(f"{title}:\n{_grid(summary, cells, 'term', 'method')}")
    if result.select and len(rates := result.selection().set_index("method")):
        shares = {
            name: _cells(rates, name, f"{name}_mcse", "{:.3f}", "{:.3f}")
            for name in ("correct", "overfit", "underfit")
        }
        parts.append(f"Models chosen by BIC:\n{_show(pd.DataFrame(shares))}")
    if len(result.scores):
        parts += _score_parts(result, result.score_summary(), "test sets")
    return "\n\n".join(parts + _remarks(result))


def _score_parts(result: Result, summary: pd.DataFrame, unit: str) -> list[str]:
    count = len(result.scores) // result.scores["method"].nunique()
    cells = _cells(summary, "mean", "std_error", "{:.4g}", "{:.2g}")
    title = f"Mean scores (standard errors) over {count} {unit if count > 1 else unit[:-1]}"
    if result.family == "binomial":
        title += (
            f"\nA missed event costs {result.cost_ratio:g} false alarms, so events are called "
            f"from a probability of {1 / (1 + result.cost_ratio):.3g}"
        )
    parts = [f"{title}:\n{_grid(summary, cells, 'metric', 'method')}"]
    differences = result.differences().query("metric != 'seconds' and n > 1")
    if len(differences):
        cells = _cells(differences, "difference", "std_error", "{:+.3g}", "{:.2g}")
        title = f"Paired differences from {differences['reference'].iloc[0]} (standard errors)"
        parts.append(f"{title}:\n{_grid(differences, cells, 'metric', 'method')}")
    return parts


def _common_rows_part(result: Comparison) -> list[str]:
    if not (result.scores["status"] == "partial").any():
        return []
    try:
        common = result.on_common_rows()
    except InputError:
        return []
    summary = common.summary().query("metric != 'seconds'")
    cells = _cells(summary, "mean", "std_error", "{:.4g}", "{:.2g}")
    title = f"Mean scores on just the {common.predictions['row'].nunique()} rows that all predicted"
    return [f"{title}:\n{_grid(summary, cells, 'metric', 'method')}"]


def _cells(table: pd.DataFrame, value: str, error: str, first: str, second: str) -> pd.Series:
    brackets = table[error].map(f" ({second})".format).where(table[error].notna(), "")
    return (table[value].map(first.format) + brackets).where(table[value].notna(), "-")


def _grid(table: pd.DataFrame, cells: pd.Series, rows: str, columns: str) -> str:
    grid = table.assign(cell=cells).pivot(index=rows, columns=columns, values="cell")
    return _show(grid.loc[table[rows].unique(), table[columns].unique()].fillna("-"))


def _show(grid: pd.DataFrame) -> str:
    text = grid.rename_axis(index=None, columns=None).to_string(line_width=_WIDTH)
    return "\n".join(line.rstrip("\\ ") for line in text.splitlines())


def _remarks(result: Result) -> list[str]:
    warned = [
        f"{row.method} ({row.count} of its fits): {row.message}"
        for row in result.warnings.sort_values("count", ascending=False, kind="stable").itertuples()
    ]
    if len(warned) > _WARNINGS_SHOWN:
        warned[_WARNINGS_SHOWN:] = [f"{len(warned) - _WARNINGS_SHOWN} more are in .warnings."]
    sections = {"Notes": [note.message for note in result.notes], "Warnings": warned}
    return [
        "\n".join([f"{title}:", *(_bullet(line) for line in lines)])
        for title, lines in sections.items()
        if lines
    ]


def _bullet(line: str) -> str:
    return textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ")
