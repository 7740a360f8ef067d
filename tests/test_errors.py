import pytest

from pymisaem.errors import suggest

KNOWN = ["sd", "mcem", "saem", "age", "bili", "mean_imputation", "maxruns", "Sex"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("seam", "saem"),
        ("aeg", "age"),
        ("sez", "Sex"),
        ("AGE", "age"),
        ("bilirubin", "bili"),
        ("mean", "mean_imputation"),
        ("max_run", "maxruns"),
    ],
)
def test_a_slip_gets_a_suggestion(typed, meant):
    assert suggest(typed, KNOWN) == f" Did you mean {meant!r}?"


@pytest.mark.parametrize("typed", ["ns", "mice", "stage2", "maxit", "bmi", ""])
def test_another_word_gets_none(typed):
    assert suggest(typed, KNOWN) == ""
