import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.comparison.results import report


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(report, "_picture", lambda result, kind: "")


@pytest.fixture(scope="module")
def result():
    """On complete data the methods are one, and by symmetry b's coefficient is zero."""
    data = pd.DataFrame({"a": np.tile([-1, 1, -1, 1.0], 10), "b": np.tile([-1, -1, 1, 1.0], 10)})
    data["y"] = data["a"] * (1 + np.repeat(np.arange(10), 4) / 7)
    return pm.compare("y ~ a + b", data, ["exact", "em", "complete_case"], seed=1)


def test_rounding_noise_is_shown_as_zero(result):
    differences = result.differences().query("metric != 'seconds'")
    assert (differences[["difference", "std_error"]] == 0).all(axis=None)
    assert differences["p_value"].isna().all()
    for shown in str(result), report.comparison_page(result):
        assert not re.search(r"e[-−][1-9]\d", shown)


def test_differences_that_cancel_are_zero_and_small_ones_stay(result):
    scores = result.scores.query("method != 'em' and fold <= fold.min() + 2").copy()
    other = scores["method"] == "complete_case"
    scores["r2"], scores["rmse"] = 0.7, 3e-20
    scores.loc[other, "r2"] += np.array([0.1, 0.2, -0.3])
    scores.loc[other, "rmse"] *= 1.0001
    found = replace(result, scores=scores).differences().set_index("metric")
    assert found.loc["r2", "difference"] == 0 < found.loc["r2", "std_error"]
    assert found.loc["rmse", "difference"] == pytest.approx(3e-24, rel=1e-6, abs=0)


def test_many_methods_are_spread_over_narrow_tables(result):
    names = [f"m{k}" for k in range(9)]
    own = result.estimates.query("method == 'exact'")
    estimates = pd.concat([own.assign(method=name) for name in names])
    page = report.comparison_page(replace(result, estimates=estimates))
    heads = re.findall(r"<thead>.*?</thead>", page.partition("<h2>Coefficients")[2])
    assert [re.findall(r">(m\d)<", head) for head in heads] == [names[:3], names[3:6], names[6:]]
