import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.report import tables as numbers
from pymisaem.report.export import to_csv, to_json, write_file


def test_csv_text_cannot_be_a_formula_and_numbers_are_untouched():
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "-1+A1", "-1.5", "a=b", "a\r=1"]
    table = pd.DataFrame({"=name": texts, "level": pd.Categorical(texts), "x": -0.1})
    header, *rows = csv.reader(io.StringIO(to_csv(table), newline=""))
    expected = [f"'{text}" for text in texts[:7]] + ["-1.5", "a=b", "a\n=1"]
    assert header == ["'=name", "level", "x"]
    assert rows == [[text, text, "-0.1"] for text in expected]
    assert table["=name"].tolist() == texts


def test_json_is_strict():
    content = {
        "by_term": pd.Series({"a": np.nan, "b": np.inf, "c": 0.1 + 0.2}),
        "rows": pd.DataFrame({"n": pd.array([1, None]), "ok": np.array([True, False])}),
    }
    assert json.loads(to_json(content), parse_constant=pytest.fail) == {
        "by_term": {"a": None, "b": None, "c": 0.30000000000000004},
        "rows": [{"n": 1, "ok": True}, {"n": None, "ok": False}],
    }


def test_a_file_is_replaced_whole_and_a_bad_path_is_named(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    write_file(path, "né")
    assert path.read_text("utf-8") == "né"
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(pm.InputError, match=r"Cannot write .*absent"):
        write_file(tmp_path / "absent" / "out.txt", "")


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ((1.5234, 1.1, 2.0912), "1.52 (1.10 to 2.09)"),
        ((1.000213, 0.999981, 1.000445), "1.00021 (0.99998 to 1.00045)"),
        ((-0.5, -0.91234, 0.09996), "−0.500 (−0.912 to 0.100)"),
        ((2e9, 0.0, np.inf), "2.00e+09 (0 to ∞)"),
        ((2.0, np.nan, np.nan), "2.00 (no interval)"),
        ((np.nan, np.nan, np.nan), "not estimated"),
    ],
)
def test_an_interval_shows_enough_digits(row, expected):
    assert numbers.with_interval(*row) == expected
