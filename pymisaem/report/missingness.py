"""A summary of where a table's values are missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.report.plots import patterns
from pymisaem.report.plots.canvas import Figure, draw
from pymisaem.tables.limits import MAX_LEVELS
from pymisaem.tables.values.cells import learn_column
from pymisaem.tables.values.frames import as_frame, require_columns
from pymisaem.tables.values.levels import name_intervals
from pymisaem.tables.values.vectors import Vector

_MOST_GROUPS = 10
_PATTERNS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Missingness:
    """Where a table's values are missing.

    Attributes
    ----------
    by_column : DataFrame
        A row for each column: the count `missing`, and its `fraction` of the rows.
    by_pattern : DataFrame
        A row for each set of columns that are missing together, commonest first: `columns` (a
        tuple of their names, empty for complete rows), `rows` and `fraction`.
    by_outcome : DataFrame
        The fraction missing of each other column (a row) at each value of the outcome (a column).
        A numeric outcome of over ten values is cut at its quartiles. Empty without an outcome.
    outcome : str or None
        The outcome's name.
    outcome_rows : Series
        The number of rows behind each column of `by_outcome`.
    """

    by_column: pd.DataFrame
    by_pattern: pd.DataFrame
    by_outcome: pd.DataFrame
    outcome: str | None
    outcome_rows: pd.Series

    def __repr__(self) -> str:
        rows, cells = int(self.by_pattern["rows"].sum()), int(self.by_column["missing"].sum())
        size = f"{rows:,} rows, {len(self.by_column):,} columns"
        if not cells:
            return f"{size}: no value is missing."
        complete = self.by_pattern["rows"][self.by_pattern["columns"].map(len) == 0].sum()
        headline = (
            f"{size}: {cells:,} missing ({_percent(cells / rows / len(self.by_column))} of cells); "
            f"{complete:,} complete rows ({_percent(complete / rows)})."
        )
        sections = [headline, self._columns_text(), self._patterns_text(), self._outcome_text()]
        return "\n\n".join(filter(None, sections))

    def plot(self, kind: str = "patterns", **options: Any) -> Any:
        """Draw the missing values with matplotlib.

        Parameters
        ----------
        kind : {"patterns", "by_outcome"}
            Which columns are missing together, or each one's share missing at each outcome.
        **options
            ``path`` to save the plot, or ``figure`` to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return draw({"patterns": _plot_patterns, "by_outcome": _plot_outcome}, kind, self, options)

    def _columns_text(self) -> str:
        table = self.by_column[self.by_column["missing"] > 0].rename_axis(None)
        text = table.to_string(formatters={"fraction": _percent})
        rest = len(self.by_column) - len(table)
        return f"By column\n{text}" + (f"\nComplete columns: {rest}" if rest else "")

    def _patterns_text(self) -> str:
        shown, rest = self.by_pattern[:_PATTERNS_SHOWN], self.by_pattern[_PATTERNS_SHOWN:]
        lines = ["By pattern", f"{'rows':>8} {'fraction':>9}  missing"]
        for names, rows, fraction in shown.itertuples(index=False):
            lines.append(f"{rows:>8} {_percent(fraction):>9}  {', '.join(names) or '(nothing)'}")
        if len(rest):
            rows, fraction = rest["rows"].sum(), rest["fraction"].sum()
            lines.append(f"{rows:>8} {_percent(fraction):>9}  (other patterns: {len(rest):,})")
        return "\n".join(lines)

    def _outcome_text(self) -> str:
        table = self.by_outcome[(self.by_outcome > 0).any(axis=1)]
        if table.empty:
            return ""
        counts = self.outcome_rows.map(str).to_frame("(rows)").T
        return f"By outcome\n{pd.concat([counts, table.map(_percent)]).to_string()}"


def _plot_patterns(summary: Missingness, figure: Figure | None = None) -> Figure:
    return patterns.missing_patterns(summary.by_column, summary.by_pattern, figure)


def _plot_outcome(summary: Missingness, figure: Figure | None = None) -> Figure:
    if summary.outcome is None:
        raise InputError("This plot needs an outcome. Name one, as in missingness(data, 'y').")
    return patterns.missing_by_outcome(summary.by_outcome, summary.outcome_rows, figure)


def missingness(data: Any, outcome: Any = None) -> Missingness:
    """Summarise a table's missing values by column, by pattern and by outcome.

    Parameters
    ----------
    data : DataFrame, polars table, dict of columns or array
        The table. NaN, None, ``pd.NA``, NaT and masked cells are missing.
    outcome : str, optional
        The name of the outcome's column.

    Returns
    -------
    Missingness
        Print it, plot it, or read its DataFrames.
    """
    frame = as_frame(data)
    if frame.empty:
        raise InputError("The table has no rows or no columns. Check the file and any filter.")
    names = pd.Index(frame.columns.tolist(), name="column")
    missing = frame.isna().to_numpy(dtype=bool)
    counts = missing.sum(axis=0)
    by_column = pd.DataFrame({"missing": counts, "fraction": counts / len(frame)}, index=names)
    groups = {}
    if outcome is not None:
        if not pd.api.types.is_scalar(outcome):
            raise InputError("outcome must be a column's name. Add the outcome to the table.")
        outcome = str(outcome)
        require_columns([outcome], names.tolist(), "outcome=")
        groups = _groups(frame[outcome], outcome)
    fractions = {value: missing[rows].mean(axis=0) for value, rows in groups.items()}
    by_outcome = pd.DataFrame(fractions, index=names).rename_axis(columns=outcome)
    sizes = pd.Series([rows.sum() for rows in groups.values()], by_outcome.columns, int, "rows")
    by_pattern = _patterns(missing, names.to_numpy(dtype=object))
    return Missingness(by_column, by_pattern, by_outcome[names != outcome], outcome, sizes)


def _patterns(missing: np.ndarray, names: np.ndarray) -> pd.DataFrame:
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    order = np.lexsort((missing[first].sum(axis=1), -counts))
    columns = pd.Series([tuple(names[mask]) for mask in missing[first[order]]], dtype=object)
    rows = counts[order]
    return pd.DataFrame({"columns": columns, "rows": rows, "fraction": rows / len(missing)})


def _groups(series: pd.Series, name: str) -> dict[str, np.ndarray]:
    """Return a mask of rows for each value, or range of values, of the outcome."""
    _, outcome = learn_column(series, name, [])
    unknown = np.isnan(outcome.data)
    if outcome.kind == "number" and len(np.unique(outcome.data[~unknown])) > _MOST_GROUPS:
        outcome = _quartiles(outcome.data)
    outcome = outcome.as_factor()
    if len(outcome.levels) > MAX_LEVELS:
        raise InputError(
            f"The outcome {name!r} has {len(outcome.levels):,} levels; the limit is {MAX_LEVELS}. "
            "Check that it is the right column."
        )
    groups = {level: outcome.data == code for code, level in enumerate(outcome.levels)}
    label = "(missing)"
    while label in groups:
        label = f"({label})"
    return {value: rows for value, rows in (groups | {label: unknown}).items() if rows.any()}


def _quartiles(values: np.ndarray) -> Vector:
    edges = np.unique(np.nanquantile(values, [0, 0.25, 0.5, 0.75, 1]))
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(edges[1:-1], values))
    return Vector(codes, "factor", name_intervals(edges, 3, right=True, closed_end=True))


def _percent(fraction: float) -> str:
    """Never round some to none, or most to all."""
    if 0 < fraction < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= fraction < 1 else f"{fraction:.1%}"
