"""Workbooks, and the files of R, SPSS, Stata and SAS. files/make.R wrote the R files."""

import datetime
import decimal
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import pymisaem as pm

pytestmark = pytest.mark.filterwarnings("error::pymisaem.MisaemWarning")
FILES = Path(__file__).parent / "files"


def values(column):
    return [None if pd.isna(value) else value for value in column]


def workbook(path, merge=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, one=[["a"], [1]], two=[["b"], [2]])
    with pytest.raises(pm.InputError, match=r"'one', 'two'.*--sheet one"):
        pm.read_table(path)
    assert list(pm.read_table(path, sheet="two")) == list(pm.read_table(path, sheet=3)) == ["b"]
    with pytest.raises(pm.InputError, match="Did you mean 'two'"):
        pm.read_table(path, sheet="tow")


def test_cells_of_a_sheet(tmp_path):
    rows = [
        ["Trial"],
        [],
        ["centre", "dose", "typed", "smoker", "seen", "bili", "code"],
        ["north", 1.234, "2,5", True, datetime.date(2024, 2, 1), 1.5, "01"],
        [None, "NA", 1.234, False, None, "<0.5", "02"],
        ["south", 3, " 4 ", None, datetime.datetime(2024, 3, 1, 8), 2, 10],
    ]
    data = pm.read_table(workbook(tmp_path, merge="A4:A5", data=rows))
    assert {name: values(data[name]) for name in data} == {
        "centre": ["north", "north", "south"],
        "dose": [1.234, None, 3],
        "typed": [2.5, 1.234, 4],
        "smoker": [True, False, None],
        "seen": [pd.Timestamp(2024, 2, 1), None, pd.Timestamp(2024, 3, 1, 8)],
        "bili": ["1.5", "<0.5", "2"],
        "code": ["01", "02", "10"],
    }


@pytest.mark.parametrize("file", ["kinds.rds", "kinds_version2.rds"])
def test_r_columns_keep_their_meaning(file):
    data = pm.read_table(FILES / file)
    assert {name: values(data[name]) for name in data} == {
        "dose": ["low", "high", None],
        "grade": ["II", "I", "III"],
        "count": [1, None, 3],
        "sequence": [1, 2, 3],
        "size": [1.5, None, None],
        "smoker": [True, None, False],
        "town": ["Orléans", None, "None"],
        "day": [pd.Timestamp(2024, 2, 1), None, pd.Timestamp(1969, 12, 31)],
        "time": [pd.Timestamp(2024, 2, 1, 12, 30), None, None],
        "scaled": [-1, 0, 1],
        "pair.a": [1, 2, 3],
        "pair.b": [4, 5, 6],
        "coded": ["no", "yes", None],
    }
    assert list(data.index) == ["ann", "bo", "cy"]
    assert data["dose"].dtype == pd.CategoricalDtype(["low", "medium", "high"])
    assert list(data["dose"].cat.categories) == ["low", "medium", "high"]
    assert data["grade"].dtype == pd.CategoricalDtype(["III", "II", "I"], ordered=True)
    assert list(data["coded"].cat.categories) == ["yes", "no"]
    assert data["smoker"].dtype == "boolean"


def test_a_workspace_needs_a_choice():
    path = FILES / "workspace.RData"
    with pytest.raises(pm.InputError, match=r"4 tables.*--object first"):
        pm.read_table(path)
    assert values(pm.read_table(path, object="X")["V1"]) == [1, None]
    with pytest.warns(pm.MisaemWarning, match="'notes' was left out"):
        assert pm.read_table(path, object="second").to_dict("list") == {"b": [0.5, 1.5]}
    with pytest.raises(pm.InputError, match="more than one column is called 'a'"):
        pm.read_table(path, object="twice")
    with pytest.raises(pm.InputError, match="no data frame"):
        pm.read_table(FILES / "vector.rds")


def test_spss_labels_and_declared_missing_values(tmp_path):
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"dose": [2.0, 1, 9], "age": [40.0, 998, 999], "twin": [1.0, 2, 3]}),
        path,
        variable_value_labels={
            "dose": {1: "low", 2: "high", 9: "refused"},
            "age": {999: "unknown"},
            "twin": {1: "other", 2: "other", 3: "NA"},
        },
        missing_ranges={"dose": [9], "age": [{"lo": 990, "hi": 999}]},
    )
    data = pm.read_table(path)
    assert values(data["dose"]) == ["high", "low", None]
    assert list(data["dose"].cat.categories) == ["low", "high"]
    assert values(data["age"]) == [40, None, None]
    assert values(data["twin"]) == ["other (1)", "other (2)", "NA"]
    assert values(pm.read_table(path, numeric="dose")["dose"]) == [2, 1, None]


def test_stata_labels_on_some_values_are_reported(tmp_path):
    path = tmp_path / "survey.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"age": [40, 99, 7], "income": [1.5, "a", 2.5]}),
        path,
        variable_value_labels={"age": {99: "unknown"}},
        missing_user_values={"income": ["a"]},
    )
    with pytest.warns(pm.MisaemWarning, match="99 = 'unknown'.*--na unknown"):
        assert values(pm.read_table(path)["age"]) == [40, 99, 7]
    data = pm.read_table(path, na="unknown")
    assert values(data["age"]) == [40, None, 7]
    assert values(data["income"]) == [1.5, None, 2.5]
    assert list(pm.read_table(path, factors="age")["age"].cat.categories) == ["7", "40", "unknown"]


def test_parquet_types(tmp_path):
    saved = pd.DataFrame(
        {
            "dose": pd.Categorical(["low", "high"], ["low", "high"], ordered=True),
            "cost": [decimal.Decimal("1.25"), None],
            "count": pd.array([-99, 3], dtype="Int64"),
            "smoker": [True, None],
        },
        index=pd.Index(["p1", "p2"], name="id"),
    )
    saved.to_parquet(tmp_path / "data.parquet")
    data = pm.read_table(tmp_path / "data.parquet", na=-99)
    assert data["dose"].dtype == saved["dose"].dtype
    assert [values(data[name]) for name in list(data)[1:]] == [
        [1.25, None],
        [None, 3],
        [True, None],
    ]
    assert list(data.index) == ["p1", "p2"]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "sav", "rds"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path, data = tmp_path / f"data.{suffix}", pd.DataFrame({"a": range(50)})
    {
        "xlsx": data.to_excel,
        "parquet": data.to_parquet,
        "sav": lambda path: pyreadstat.write_sav(data, path),
        "rds": lambda path: path.write_bytes((FILES / "kinds_version2.rds").read_bytes()),
    }[suffix](path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(pm.InputError, match="damaged"):
        pm.read_table(path)


def test_a_zip_archive_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("trial.csv", "a\n1\n")
    with pytest.raises(pm.InputError, match=r"'trial\.csv'. Unpack"):
        pm.read_table(tmp_path / "data.zip")
