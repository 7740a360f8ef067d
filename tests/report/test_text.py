"""A fit as text. Expected numbers are what R's format(x, digits = 4) writes."""

import numpy as np
import pandas as pd
import pytest

from pymisaem.errors import Note
from pymisaem.report.text import Summary, fit_text, format_numbers


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1.23456, -0.5], ["1.235", "-0.500"]),
        ([0.100254858, 0.0087654], ["0.100255", "0.008765"]),
        ([123456.7], ["123457"]),
        ([1e5], ["1e+05"]),
        ([1.5e9, 2.25e-9], ["1.50e+09", "2.25e-09"]),
        ([0.99999, 2.0], ["1", "2"]),
        ([-0.0, 0.25], ["0.00", "0.25"]),
        ([np.nan, np.inf, -np.inf, 0.5], ["NaN", "Inf", "-Inf", "0.5"]),
        ([], []),
    ],
)
def test_numbers_are_formatted_together(values, expected):
    assert format_numbers(values) == expected


def test_a_fit_prints_as_in_r():
    names = ["(Intercept)", "age"]
    estimates, errors = pd.Series([-1.23456, 0.5], names), pd.Series([0.25, 0.125], names)
    notes = [Note("a", "Mind this."), Note("b", "And this.", warning=False)]
    assert fit_text("miss_glm('y ~ age')", estimates, errors, -90.21573, notes).splitlines() == [
        "Call:  miss_glm('y ~ age')",
        "",
        "Coefficients:",
        "(Intercept)          age",
        "     -1.235        0.500",
        "Standard error estimates:",
        "(Intercept)          age",
        "      0.250        0.125",
        "Log-likelihood: -90.22",
        "Warning: Mind this.",
        "Note: And this.",
    ]
    bare = fit_text("f()", estimates, None, None, [])
    assert "Standard error" not in bare
    assert "Log-likelihood" not in bare


def test_long_rows_and_notes_wrap_without_loss():
    estimates = pd.Series(np.arange(30) + 0.5, [f"column_{j}" for j in range(30)])
    text = fit_text("f()", estimates, None, None, [Note("a", "many words " * 30)])
    assert max(map(len, text.splitlines())) <= 80
    assert {*estimates.index, *map(str, estimates)} <= set(text.split())
    assert text.count("words") == 30


def summary_lines(rows):
    columns = ["Estimate", "Std. Error", "z value", "Pr(>|z|)"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return str(Summary("f()", table, -90.21573, ("Rows used: 3 of 4",), ())).splitlines()


def test_a_summary_lines_up_tiny_p_values_and_aliased_rows():
    rows = {
        "(Intercept)": [1.0, 0.5, 2.0, 0.0455],
        "a": [-2.0, 0.5, -4.0, 6.334e-5],
        "b": [3.0, 0.25, 1.2e12, 0.0],
        "k": [np.nan] * 4,
    }
    assert summary_lines(rows) == [
        "Call:",
        "f()",
        "",
        "Coefficients:",
        "             Estimate  Std. Error   z value  Pr(>|z|)",
        "(Intercept)         1        0.50     2.000    0.0455",
        "a                  -2        0.50    -4.000  6.33e-05",
        "b                   3        0.25  1.20e+12    <2e-16",
        "k                 NaN         NaN       NaN       NaN",
        "Log-likelihood: -90.22",
        "",
        "Rows used: 3 of 4",
    ]


def test_a_summary_without_standard_errors_shows_only_estimates():
    assert summary_lines({"a": [1.5, np.nan, np.nan, np.nan]})[4:6] == [
        "   Estimate",
        "a       1.5",
    ]
