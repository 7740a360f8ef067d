"""The user's marks for missing: by column, reported, and matched as the file stores them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pymisaem as pm
from pymisaem.tables.readers import delimited

pytestmark = pytest.mark.filterwarnings("error::pymisaem.MisaemWarning")
TEXT = "y,age,bmi,site\n1,99,24.5,a\n0,71,99,99\n1,80,99.0,none\n0,-1,22,b\n"


@pytest.fixture(params=["cell by cell", "in bulk"])
def route(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(delimited, "_BULK_CHARACTERS", 0)


def gaps(data):
    return data.isna().sum().tolist()


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(
    ("na", "expected"),
    [
        ({"bmi": [99]}, [0, 0, 2, 0]),
        ({"bmi": 99, "site": ["none", "99"]}, [0, 0, 2, 2]),
        ([-1, {"bmi": 99}], [0, 1, 2, 0]),
        (99, [0, 1, 2, 1]),
    ],
)
def test_marks_by_column(read, na, expected):
    assert gaps(read(TEXT, na=na)) == expected


@pytest.mark.usefixtures("route")
def test_what_a_mark_erased_is_counted(read):
    (note,) = read(TEXT, na=99).attrs["reading"]
    assert all(f in note for f in ("1 cell of 'age'", "2 cells of 'bmi'", "1 cell of 'site'"))
    assert "--na 'age=99'" in note


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(
    ("na", "message"),
    [(999, "'999' matches no cell"), ({"bmi": 99, "y": 99}, "'99' matches no cell of 'y'")],
)
def test_a_mark_that_matches_nothing(read, na, message):
    with pytest.warns(pm.MisaemWarning, match=message):
        read(TEXT, na=na)


def test_marks_that_cannot_be_used(read):
    with pytest.raises(pm.InputError, match="Did you mean 'bmi'"):
        read(TEXT, na={"BMI": 99})
    with pytest.raises(pm.InputError, match="text or a number"):
        read(TEXT, na=[[99]])


@pytest.mark.parametrize("cell", ["<0.5", "> 200", "≤1", "<LOD", "BLQ", "below detection limit"])
def test_nothing_advises_that_a_censored_value_is_missing(read, cell):
    text = f"y,crp\n1,2.5\n0,1.5\n1,3.1\n0,0.9\n0,{cell}\n"
    data = read(text)
    with pytest.raises(pm.InputError) as error:
        pm.miss_glm("y ~ crp", data)
    for message in data.attrs["reading"][0], str(error.value):
        assert "biases the fit" in message
        assert "--na" not in message
        assert "NaN" not in message
    with pytest.warns(pm.MisaemWarning, match="1 cell of 'crp'.*not missing at random"):
        assert gaps(read(text, na=cell)) == [0, 1]


def test_marks_match_numbers_stored_in_fewer_digits(tmp_path):
    saved = pd.DataFrame(
        {
            "x": np.float32([1.5, 99.9, 2.5]),
            "big": np.float32([1.5, 99999999, 2.5]),
            "count": [1.0, 1e8, 99.90001],
        }
    )
    saved.to_stata(tmp_path / "a.dta", write_index=False)
    saved.to_parquet(tmp_path / "a.parquet")
    for name in "a.dta", "a.parquet":
        assert gaps(pm.read_table(tmp_path / name, na=[99.9, 99999999])) == [1, 1, 0]


def test_marks_match_labels_levels_and_dates(tmp_path, read):
    saved = pd.DataFrame({"a": [1.0, 9, 2], "b": [1.0, 9, 2]})
    labels = {1: "low", 2: "high", 9: "refused"}
    pyreadstat.write_sav(
        saved, tmp_path / "a.sav", variable_value_labels=dict.fromkeys("ab", labels)
    )
    for mark in 9, "refused":
        data = pm.read_table(tmp_path / "a.sav", na={"a": mark})
        assert [list(data[name].cat.categories) for name in "ab"] == [
            ["low", "high"],
            ["low", "high", "refused"],
        ]
    ends = pd.to_datetime(["2020-01-01", "1900-01-01"])
    pd.DataFrame({"g": pd.Categorical(["x", "-9"]), "end": ends}).to_parquet(tmp_path / "a.parquet")
    data = pm.read_table(tmp_path / "a.parquet", na=[-9, "1900-01-01"])
    assert (gaps(data), list(data.g.cat.categories)) == ([1, 1], ["x"])
    assert gaps(read("k,end\n1,31/12/9999\n2,13/01/2020\n", na="9999-12-31")) == [0, 1]
