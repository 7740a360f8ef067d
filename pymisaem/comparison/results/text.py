"""What `print` shows for a comparison and for a study."""

import textwrap

import pandas as pd

from pymisaem.comparison.metrics import threshold
from pymisaem.comparison.results.base import RunTables
from pymisaem.comparison.results.comparison import ComparisonTables
from pymisaem.comparison.results.noise import to_show
from pymisaem.comparison.results.study import SELECTION_SHARES, StudyTables
from pymisaem.comparison.scenario import describe_missingness
from pymisaem.errors import InputError
from pymisaem.tables.design.outcome import OUTCOMES

_WIDTH = 100
_WARNINGS_SHOWN = 8
STUDY_MEASURES = {
    "bias": "Bias",
    "empirical_se": "Standard deviation of the estimates",
    "estimated_se": "Mean standard error",
    "coverage": "Coverage of 95% intervals",
    "length": "Mean length of the intervals",
}


def comparison_text(result: ComparisonTables) -> str:
    """Show the coefficients side by side, the mean scores and their differences."""
    outcome = OUTCOMES[result.family]
    model = outcome.regression + (f", the event is {result.event}" if outcome.is_binary else "")
    parts = [f"Comparison for {result.formula} ({model})\n{result.nobs} rows, seed {result.seed}"]
    if len(result.estimates):
        cells = _cells(to_show(result.estimates), "estimate", "std_error", "{:.4g}", "{:.3g}")
        cells = cells.where(result.estimates["selected"], "left out")
        table = _grid(result.estimates, cells, "term", "method")
        parts.append(f"Coefficients (standard errors), from all rows:\n{table}")
    if len(result.scores):
        parts += _score_parts(result, result.summary(), "splits")
        parts += _common_rows_part(result)
    return "\n\n".join(parts + _remarks(result))


def study_text(result: StudyTables) -> str:
    """Show each measure of performance, with its Monte Carlo error."""
    scenario, summary = result.scenario, result.summary()
    model = OUTCOMES[result.family].regression
    parts = [
        f"Study of {result.replicates} replicates, seed {result.seed}: {model}, n = {scenario.n}, "
        f"{scenario.covariates} covariates, {describe_missingness(scenario)}\n"
        "Monte Carlo standard errors are in brackets."
    ]
    for measure, title in STUDY_MEASURES.items() if len(summary) else ():
        cells = _cells(summary, measure, f"{measure}_mcse", "{:z.4f}", "{:.4f}")
        parts.append(f"{title}:\n{_grid(summary, cells, 'term', 'method')}")
    if result.select and len(rates := result.selection().set_index("method")):
        shares = {
            name: _cells(rates, name, f"{name}_mcse", "{:.3f}", "{:.3f}")
            for name in SELECTION_SHARES
        }
        parts.append(f"Models chosen by BIC:\n{_show(pd.DataFrame(shares))}")
    if len(result.scores):
        parts += _score_parts(result, result.score_summary(), "test sets")
    return "\n\n".join(parts + _remarks(result))


def cost_rule(cost_ratio: float) -> str:
    """Say from which probability events are called, and why."""
    return (
        f"A missed event costs {cost_ratio:g} false alarms, so events are called "
        f"from a probability of {threshold(cost_ratio):.3g}"
    )


def _score_parts(result: RunTables, summary: pd.DataFrame, unit: str) -> list[str]:
    count = len(result.scores) // result.scores["method"].nunique()
    cells = _cells(summary, "mean", "std_error", "{:.4g}", "{:.2g}")
    title = f"Mean scores (standard errors) over {count} {unit if count > 1 else unit[:-1]}"
    if OUTCOMES[result.family].is_binary:
        title += f"\n{cost_rule(result.cost_ratio)}"
    parts = [f"{title}:\n{_grid(summary, cells, 'metric', 'method')}"]
    differences = result.differences().query("metric != 'seconds' and n > 1")
    if len(differences):
        cells = _cells(differences, "difference", "std_error", "{:+.3g}", "{:.2g}")
        cells = cells.str.replace("+0 ", "0 ")
        title = f"Paired differences from {differences['reference'].iloc[0]} (standard errors)"
        parts.append(f"{title}:\n{_grid(differences, cells, 'metric', 'method')}")
    return parts


def _common_rows_part(result: ComparisonTables) -> list[str]:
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


def _remarks(result: RunTables) -> list[str]:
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
