"""A fit as text, in the look of R misaem's print and summary."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from pymisaem.errors import Note

_WIDTH = 80
_DIGITS = 4
_NOT_FINITE = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}


def format_numbers(values: Iterable[float], digits: int = _DIGITS) -> list[str]:
    """Format numbers alike, as R does: each keeps `digits` significant ones, in the least width."""
    values = list(values)
    decimals = mantissa = 0
    for value in filter(math.isfinite, values):
        figures, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        needed = len(figures.rstrip("0").replace(".", "")) - 1
        decimals, mantissa = max(decimals, needed - int(exponent)), max(mantissa, needed)
    forms = [
        [
            format(value + 0.0, spec) if math.isfinite(value) else _NOT_FINITE[str(value)]
            for value in values
        ]
        for spec in (f".{decimals}f", f".{mantissa}e")
    ]
    return min(forms, key=lambda form: max(map(len, form), default=0))


def _named_row(series: pd.Series) -> list[str]:
    names, cells = list(map(str, series.index)), format_numbers(series)
    width = max(map(len, names + cells), default=1)
    across = max(_WIDTH // (width + 2), 1)
    return [
        "  ".join(text.rjust(width) for text in row[start : start + across])
        for start in range(0, len(names), across)
        for row in (names, cells)
    ]


def _note_lines(notes: Sequence[Note]) -> list[str]:
    return [
        textwrap.fill(
            f"{'Warning' if note.warning else 'Note'}: {note.message}",
            _WIDTH,
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for note in notes
    ]


def with_article(words: str) -> str:
    """Write "a linear" or "an ordinal"."""
    return f"{'an' if words[0].lower() in 'aeiou' else 'a'} {words}"


def _table_lines(names: Iterable[object], columns: list[list[str]]) -> list[str]:
    labels = ["", *map(str, names)]
    rows = [label.ljust(max(map(len, labels))) for label in labels]
    for column in columns:
        width = max(map(len, column)) + 2
        rows = [row + cell.rjust(width) for row, cell in zip(rows, column, strict=True)]
    return rows


def ancillary_title(table: pd.DataFrame) -> str:
    """Say what a fit's other parameters are."""
    if table.index[0] == "theta":
        return "Dispersion, in variance = mean + mean^2 / theta"
    return "Thresholds, in logit P(y <= level) = threshold - linear predictor"


def _ancillary_lines(table: pd.DataFrame | None) -> list[str]:
    if table is None:
        return []
    columns = [["Estimate", *format_numbers(table["estimate"])]]
    if table["std_error"].notna().any():
        columns.append(["Std. Error", *format_numbers(table["std_error"])])
    return [f"{ancillary_title(table)}:", *_table_lines(table.index, columns)]


def fit_text(
    call: str,
    coefficients: pd.Series,
    s_err: pd.Series | None,
    ll: float | None,
    notes: Sequence[Note],
    ancillary: pd.DataFrame | None = None,
) -> str:
    """Return what ``print(fit)`` shows."""
    lines = [f"Call:  {call}", "", "Coefficients:", *_named_row(coefficients)]
    if s_err is not None:
        lines += ["Standard error estimates:", *_named_row(s_err)]
    lines += _ancillary_lines(ancillary)
    if ll is not None:
        lines.append(f"Log-likelihood: {format_numbers([ll])[0]}")
    return "\n".join(lines + _note_lines(notes))


def _z_value(value: float) -> str:
    if math.isnan(value):
        return "NaN"
    return f"{value:.3f}" if abs(value) < 1e6 else f"{value:.2e}"


def _p_value(value: float) -> str:
    if math.isnan(value):
        return "NaN"
    return "<2e-16" if value < 2e-16 else f"{value:.2e}" if value < 1e-3 else f"{value:.4f}"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A fit's summary, which prints as R's does, with a few facts more.

    Attributes
    ----------
    call : str
    coefficients : DataFrame
        ``Estimate``, ``Std. Error``, ``z value`` and ``Pr(>|z|)``; in a t test, with ``t``.
    loglikelihood : float or None
        The fit's `ll`.
    facts : tuple of str
        Lines on the method, the rows used and the criteria.
    notes : tuple of Note
    ancillary : DataFrame or None
        The fit's `ancillary`.
    """

    call: str
    coefficients: pd.DataFrame
    loglikelihood: float | None
    facts: tuple[str, ...]
    notes: tuple[Note, ...]
    ancillary: pd.DataFrame | None = None

    def __repr__(self) -> str:
        estimate, error, z, p = (self.coefficients[name] for name in self.coefficients)
        columns = [
            ["Estimate", *format_numbers(estimate)],
            ["Std. Error", *format_numbers(error)],
            [self.coefficients.columns[2], *map(_z_value, z)],
            [self.coefficients.columns[3], *map(_p_value, p)],
        ]
        if error.isna().all():
            del columns[1:]
        rows = _table_lines(self.coefficients.index, columns)
        lines = ["Call:", self.call, "", "Coefficients:", *rows, *_ancillary_lines(self.ancillary)]
        if self.loglikelihood is not None:
            lines.append(f"Log-likelihood: {self.loglikelihood:.2f}")
        return "\n".join([*lines, "", *self.facts, *_note_lines(self.notes)])
