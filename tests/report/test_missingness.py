import numpy as np
import pandas as pd
import pytest

import pymisaem as pm

TABLE = pd.DataFrame(
    {
        "y": ["no", "no", "yes", "yes", "yes", None],
        "a": pd.array([1, None, None, None, 5, 6], dtype="Int64"),
        "rows": ["u", "v", None, None, "u", "v"],
        "full": range(6),
    }
)


def test_counts():
    summary = pm.missingness(TABLE, "y")
    assert summary.by_column["missing"].to_dict() == {"y": 1, "a": 3, "rows": 2, "full": 0}
    assert summary.by_column.loc["a", "fraction"] == 0.5
    patterns = summary.by_pattern.set_index("columns")["rows"].to_dict()
    assert patterns == {(): 2, ("a", "rows"): 2, ("a",): 1, ("y",): 1}
    assert summary.by_pattern["rows"].is_monotonic_decreasing
    assert summary.by_outcome.loc["a"].to_dict() == {"no": 1 / 2, "yes": 2 / 3, "(missing)": 0}
    assert summary.outcome_rows.tolist() == [2, 3, 1]


def test_a_numeric_outcome_is_cut_at_its_quartiles():
    y = np.arange(41.0)
    summary = pm.missingness({"y": y, "a": np.where(y > 30, np.nan, y)}, "y")
    expected = {"[0,10]": 0, "(10,20]": 0, "(20,30]": 0, "(30,40]": 1}
    assert summary.by_outcome.loc["a"].to_dict() == expected


def test_printing():
    text = str(pm.missingness(TABLE, "y"))
    assert text.startswith(
        "6 rows, 4 columns: 6 missing (25.0% of cells); 2 complete rows (33.3%)."
    )
    assert "33.3%  a, rows" in text
    assert "By outcome" in text
    assert "By outcome" not in str(pm.missingness(TABLE))
    assert str(pm.missingness(np.ones((3, 2)))) == "3 rows, 2 columns: no value is missing."


def test_plots():
    summary = pm.missingness(TABLE, "y")
    top, *_ = summary.plot().axes
    assert [bar.get_height() for bar in top.patches] == [2, 2, 1, 1]
    (axes,) = summary.plot("by_outcome").axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "rows"]
    shares = [line.get_xdata() for line in axes.lines]
    np.testing.assert_allclose(shares, [[50, 0], [200 / 3, 200 / 3], [0, 0]])


def test_mistakes():
    with pytest.raises(pm.InputError, match="needs an outcome"):
        pm.missingness(TABLE).plot("by_outcome")
    with pytest.raises(pm.InputError, match="Did you mean 'y'"):
        pm.missingness(TABLE, "Y")
    with pytest.raises(pm.InputError, match="no rows"):
        pm.missingness(TABLE[:0])
