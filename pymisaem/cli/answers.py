"""Tables of estimates and tests: as text, and together as one CSV or JSON."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_INTERVAL = ["estimate", "conf_low", "conf_high"]
LABELS = ["result", "asked", "delta", "term"]  # the columns that tell rows apart


@dataclass(frozen=True)
class Answer:
    """A table, with what was asked for and the facts that are needed to read it."""

    name: str
    title: str
    table: pd.DataFrame
    asked: str = ""
    facts: dict[str, Any] = field(default_factory=dict)

    def rows(self) -> pd.DataFrame:
        """Return the table, with the question and the facts as columns."""
        return self.table.assign(**_known({"asked": self.asked or None, **self.facts}))

    def text(self, level: float) -> str:
        """Write the heading and the table."""
        facts = ", ".join(f"{name}: {fact}" for name, fact in _known(self.facts).items())
        heading = self.title + f" ({facts})" * bool(facts)
        return f"{heading}\n{_estimates_text(self.table, level)}"


def _known(facts: dict[str, Any]) -> dict[str, Any]:
    return {name: fact for name, fact in facts.items() if fact is not None}


def with_ratios(table: pd.DataFrame, ratio: str | None) -> pd.DataFrame:
    """Add the exponentials of the estimates and their limits, under the ratio's name."""
    import numpy as np

    if ratio is None:
        return table
    name = ratio.replace(" ", "_")
    with np.errstate(over="ignore"):
        ratios = np.exp(table[_INTERVAL].to_numpy(float).T)
    return table.assign(**dict(zip([name, f"{name}_low", f"{name}_high"], ratios, strict=True)))


def stacked(answers: Sequence[Answer]) -> pd.DataFrame:
    """Put the tables under one another; if there are several, the column `result` names each."""
    import pandas as pd

    if len(answers) == 1:
        return answers[0].rows()
    tables = [each.rows().assign(result=each.name) for each in answers]
    whole = pd.concat(tables, ignore_index=True)
    return whole[["result", *whole.columns.drop("result")]].convert_dtypes()  # counts stay whole


def by_name(answers: Sequence[Answer]) -> dict[str, list[Any]]:
    """Return the rows of each kind of answer."""
    found: dict[str, list[Any]] = {}
    for each in answers:
        found.setdefault(each.name, []).extend(each.rows().to_dict("records"))
    return found


def _estimates_text(table: pd.DataFrame, level: float) -> str:
    """Write each estimate with its interval; as a ratio, if the table has those."""
    from pymisaem.report.tables import number, p_value, with_interval

    ratio = next((name[:-4] for name in table if name.endswith("ratio_low")), None)
    if ratio:
        table = table[table["term"] != "(Intercept)"]  # whose exponential is no ratio
    shown = [ratio, f"{ratio}_low", f"{ratio}_high"] if ratio else _INTERVAL
    labels = [name for name in LABELS if name in table and table[name].notna().any()]
    columns = [[name, *table[name].map(_label)] for name in labels]
    hidden = {*LABELS, "variable", "value"}
    if "conf_low" in table:
        heading = f"{shown[0].replace('_', ' ')} ({100 * level:g}% interval)"
        columns.append([heading, *(with_interval(*row) for row in table[shown].to_numpy())])
        hidden |= {*shown, *_INTERVAL, "std_error", "statistic"}
    for name, column in table.dropna(axis=1, how="all").items():
        if name not in hidden:
            style = p_value if name == "p_value" else number if column.dtype.kind == "f" else str
            columns.append([name, *column.map(style)])
    # A terminal or a pipe may have only ASCII.
    plain = [[re.sub("[−–]", "-", cell) for cell in cells] for cells in columns[len(labels) :]]
    return aligned([*columns[: len(labels)], *plain], left=len(labels))


def _label(cell: object) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}".replace("nan", "")


def aligned(columns: Sequence[Sequence[str]], left: int = 0) -> str:
    """Set columns side by side, the first `left` flush left. `to_string` is slow on long tables."""
    padded = []
    for position, cells in enumerate(columns):
        pad, width = str.ljust if position < left else str.rjust, max(map(len, cells))
        padded.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))
