"""A fit's table of results, in the words and digits of a journal, as text of four kinds."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pymisaem.report import html
from pymisaem.report.export import to_csv
from pymisaem.report.tables import ABSENT, number, p_value

_COUNTS = {"rows": "Rows", "events": "Events", "missing": "Missing"}
_IN_WORDS = {"test": "", "interaction": "", "reference": "Reference", "fixed": "None in this model"}
_LIMITS = ["estimate", "conf_low", "conf_high"]
_MARKUP = re.compile(
    r"[\\`*_\[\]<>|&~$#!@^]|^[-+=]|(?:(?<=^\d)|(?<=^\d\d))[.)](?= )|:(?=//)|(?<=www)\."
)


def measure(table: pd.DataFrame) -> str:
    """Name the estimates, as in "Odds ratio (95% CI)"."""
    name = str(table.attrs["ratio"] or "coefficient").capitalize()
    return name + f" ({100 * table.attrs['level']:g}% CI)" * bool(table["conf_low"].notna().any())


def lines(table: pd.DataFrame, digits: int | None = None) -> pd.DataFrame:
    """Give a variable of several rows a heading; add ``name``, ``indented`` and ``text``."""
    decimals, result = _decimals(table) if digits is None else digits, []
    ratios, intervals = bool(table.attrs["ratio"]), bool(table["conf_low"].notna().any())
    for _, group in table.groupby("variable", sort=False):
        rows = group.to_dict("records")
        if indented := len(rows) > 1:
            heading = {key: rows[0].get(key) for key in ("missing", "p_overall")}
            result.append(heading | {"name": rows[0]["label"], "indented": False, "text": ""})
        for row in rows:
            detail = "interaction" if row["kind"] == "interaction" else row["comparison"]
            words = ["" if indented else row["label"], detail, row["at"] and f"at {row['at']}"]
            row |= {"name": ", ".join(filter(None, words)), "indented": indented}
            row |= {"missing": math.nan, "p_overall": math.nan} if indented else {}
            result.append(row | {"text": _estimate(row, decimals, ratios, intervals)})
    return pd.DataFrame(result, columns=[*table.columns, "name", "indented", "text"])


def _decimals(table: pd.DataFrame) -> int:
    """Give ratios two, and coefficients enough for two digits of a typical interval's reach."""
    reach = (table["conf_high"] - table["estimate"]).fillna(table["estimate"].abs() / 10)
    reach = reach[(reach > 0) & np.isfinite(reach)]
    if table.attrs["ratio"] or reach.empty:
        return 2
    return max(1 - math.floor(math.log10(reach.median())), 0)


def _estimate(row: dict[str, object], decimals: int, ratios: bool, intervals: bool) -> str:
    if row["kind"] in _IN_WORDS:
        return _IN_WORDS[str(row["kind"])]
    values = np.array([row[key] for key in _LIMITS], dtype=float)
    if np.isnan(values[0]):
        return "Not estimated"
    # A line has more digits than the others only if its numbers would otherwise look equal.
    while decimals < 12 and 0 < values[2] - values[1] < 2 * 10.0**-decimals:
        if ratios and values[2] < 0.1:
            break
        decimals += 1
    shown = [_fixed(value, decimals, ratios) for value in values]
    if np.isnan(values[1]):
        return shown[0] + " (no interval)" * intervals
    return "{} ({} to {})".format(*shown)


def _fixed(value: float, decimals: int, ratios: bool) -> str:
    if ratios and not 1e-4 <= value < 1e3:
        return number(value, 2)
    if ratios and value < 0.1:  # 0.01 could be half or twice as much
        decimals = max(decimals, 1 - math.floor(math.log10(value)))
    return (f"{value:.{decimals}f}" if decimals < 12 else f"{value:.3g}").replace("-", "−")


def cells(table: pd.DataFrame, digits: int | None = None) -> tuple[pd.DataFrame, list[bool]]:
    """Return the printed cells under their rows' names, and which rows are indented."""
    rows, columns = lines(table, digits), {}
    for key, name in _COUNTS.items():
        if rows[key].notna().any():
            columns[name] = ["" if math.isnan(n) else f"{round(n, 1):,.12g}" for n in rows[key]]
    columns[measure(table)] = rows["text"].tolist()
    if rows["p_overall"].notna().any():
        columns["p"] = rows["p_overall"].map(p_value).mask(rows["indented"], "").tolist()
    return pd.DataFrame(columns, pd.Index(rows["name"], name="Variable")), rows["indented"].tolist()


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _grid(
    shown: pd.DataFrame, indented: list[bool], indent: str, escape: Callable[[str], str]
) -> list[list[str]]:
    """Return the header and the rows, with each column padded to one width."""
    names = [indent * i + escape(name) for name, i in zip(shown.index, indented, strict=True)]
    columns = [[str(shown.index.name), *names], *([name, *shown[name]] for name in shown)]
    for k, column in enumerate(columns):
        width = max(3, *map(_width, column))
        gaps = ((cell, " " * (width - _width(cell))) for cell in column)
        columns[k] = [gap + cell if k else cell + gap for cell, gap in gaps]
    return [list(row) for row in zip(*columns, strict=True)]


def _text(shown: pd.DataFrame, indented: list[bool], notes: Sequence[str]) -> str:
    shown = shown.replace(f"[−{ABSENT}]", "-", regex=True)
    head, *body = ("  ".join(row) for row in _grid(shown, indented, "  ", _one_line))
    rule, wrapped = (
        "-" * len(head),
        (textwrap.fill(_one_line(n), max(len(head), 72)) for n in notes),
    )
    return "\n".join([head, rule, *map(str.rstrip, body), rule, *wrapped, ""])


def _markdown(shown: pd.DataFrame, indented: list[bool], notes: Sequence[str]) -> str:
    def escape(text: str) -> str:
        return _MARKUP.sub(r"\\\g<0>", _one_line(text).strip())

    head, *body = _grid(shown, indented, "&emsp;", escape)
    rule = [":".rjust(len(cell), "-") if k else "-" * len(cell) for k, cell in enumerate(head)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
    return "\n\n".join([table, *map(escape, notes)]) + "\n"


def _html(shown: pd.DataFrame, indented: list[bool], notes: Sequence[str]) -> str:
    return html.table(shown, " ".join(notes), indented) + "\n"


def _csv(shown: pd.DataFrame, indented: list[bool], notes: Sequence[str]) -> str:
    """Put the variable beside each level, since a spreadsheet has no indent."""
    table, inner = shown.reset_index(), np.array(indented, dtype=bool)
    table.insert(1, "Level", table["Variable"].where(inner, ""))
    table["Variable"] = table["Variable"].mask(inner).ffill()
    return to_csv(pd.concat([table, pd.DataFrame({"Variable": notes})]))


FORMATS = {"text": _text, "markdown": _markdown, "html": _html, "csv": _csv}


def write(table: pd.DataFrame, form: str, digits: int | None = None) -> str:
    """Write the table, and under it the notes in its ``attrs``."""
    return FORMATS[form](*cells(table, digits), table.attrs["notes"])
