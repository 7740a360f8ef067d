"""What a format with types says about its columns is kept. files/make.R wrote the R files."""

import datetime
import io
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymisaem as pm
from pymisaem.tables.design.training import build_design

pytestmark = pytest.mark.filterwarnings("error::pymisaem.MisaemWarning")
FILES = Path(__file__).parent / "files"
WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "por": pyreadstat.write_por,
}


@pytest.fixture
def saved(tmp_path):
    def save_and_read(suffix, columns, read=None, **options):
        WRITERS[suffix](pd.DataFrame(columns), tmp_path / f"data.{suffix}", **options)
        return pm.read_table(tmp_path / f"data.{suffix}", **(read or {}))

    return save_and_read


def design(data, terms):
    return build_design(f"y ~ {terms}", data.assign(y=range(len(data))), family="gaussian")


@pytest.fixture(scope="module")
def special():
    with pytest.warns(pm.MisaemWarning, match="own contrasts") as caught:
        data = pm.read_table(FILES / "special.rds")
    assert [str(warning.message).split("'")[1] for warning in caught] == ["sum", "base"]
    return data


def test_r_factors_and_text(special):
    assert special.asked.tolist() == ["a", "NA", "b"]
    assert (special.country.count(), special.icd.nunique()) == (2, 3)
    assert special.attrs["labels"] == {"size": "Tumour size"}
    assert [note.columns for note in design(special, "sum + usual + poly").notes] == [("sum",)]


def test_r_dates_count_days_and_times_seconds(special):
    assert_array_equal(
        design(special, "day + time").rows.values, [[10, 2932896, np.nan], [86400, 172800, np.nan]]
    )


def test_integers_with_missing_values_are_still_named_as_integers(special, read):
    names = design(special, "factor(dose) + factor(size)").recipe.names
    assert names == ["factor(dose)200000", "factor(size)2e+05"]
    text = read("k,dose\n1,100000\n2,\n3,200000\n")
    assert design(text, "factor(dose)").recipe.names == names[:1]


def test_a_workspace_that_also_holds_a_model():
    assert pm.read_table(FILES / "with_model.RData").a.tolist() == [1, 2]
    with pytest.raises(pm.InputError, match=r"such as a fitted model.*saveRDS"):
        pm.read_table(FILES / "with_model_ascii.RData")


@pytest.mark.parametrize("suffix", ["parquet", "feather", "sav", "dta", "xpt", "por"])
def test_text_stays_text(saved, suffix):
    columns = {"ICD": ["250.1", "250.10", ""], "LAND": ["NA", "US", "FR"]}
    data = saved(suffix, columns)
    assert data.fillna("").to_dict("list") == columns
    assert data.count().tolist() == [2, 3]
    assert "labels" not in data.attrs
    data = saved(suffix, columns, read={"numeric": "ICD", "na": {"LAND": "NA"}})
    assert (data.ICD.tolist()[:2], data.LAND.count()) == ([250.1, 250.1], 2)


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_variable_labels(saved, suffix):
    data = saved(suffix, {"a": [1.0], "b": [2.0]}, column_labels=["Age (years)", None])
    assert data.attrs["labels"] == {"a": "Age (years)"}


@pytest.mark.parametrize("suffix", [suffix for suffix in WRITERS if suffix != "por"])
def test_dates_count_days_up_to_the_year_9999(saved, suffix):
    days = [datetime.date(1970, 1, 11), None, datetime.date(9999, 12, 31)]
    data = saved(suffix, {"k": [1.0, 2, 3], "d": days})
    assert data.d.dtype.kind == "M"
    assert_array_equal(design(data, "d").rows.values, [[10, np.nan, 2932896]])


@pytest.mark.parametrize("suffix", [suffix for suffix in WRITERS if suffix != "por"])
def test_times_count_seconds(saved, suffix):
    times = [datetime.datetime(1970, 1, 2, 0, 0, 30), datetime.datetime(2023, 11, 14, 22, 13, 20)]
    assert_array_equal(design(saved(suffix, {"t": times}), "t").rows.values, [[86430, 1.7e9]])


@pytest.mark.parametrize(
    ("suffix", "form"), [("sav", "TIME8"), ("sav", "DTIME11"), ("xpt", "TIME8.")]
)
def test_a_duration_does_not_wrap_round(saved, suffix, form):
    seconds = [3600.0, 90000, -5]
    assert saved(suffix, {"t": seconds}, variable_format={"t": form}).t.tolist() == seconds


def test_one_impossible_date_does_not_lose_the_file(saved):
    with pytest.warns(pm.MisaemWarning, match="1 date outside the years 1 to 9999, first in row 2"):
        data = saved("sav", {"d": [86400.0, 7e12]}, variable_format={"d": "DATE11"})
    assert data.d.tolist() == [pd.Timestamp("1582-10-15"), pd.NaT]


def test_stata_integers_with_missing_values_are_numbers(saved):
    data = saved("dta", {"n": pd.Series([1, None, 20], dtype=object), "k": [1.0, 2, 3]})
    assert_array_equal(design(data, "n").rows.values, [[1, np.nan, 20]])


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
def test_arrow_columns(saved, suffix):
    columns = {
        "tags": [[1], [2, 3]],
        "record": [{"a": 1}, {"a": 2}],
        "stage": pd.Categorical([1, 2], ordered=True),
        "at": [datetime.time(1, 0, 30), datetime.time(0)],
    }
    with pytest.warns(pm.MisaemWarning, match="'(tags|record)' was left out"):
        data = saved(suffix, columns)
    assert list(data) == ["stage", "at"]
    assert (data.stage.dtype, data["at"].tolist()) == (columns["stage"].dtype, [3630, 0])


def test_a_sas_format_is_found_whatever_its_width(tmp_path, monkeypatch):
    # No free program writes a catalog, so its reader is replaced.
    data = pd.DataFrame({"sex": ["1", "2"], "arm": [2.0, 1]})
    pyreadstat.write_xport(data, tmp_path / "a.xpt", variable_format={"sex": "$A6.", "arm": "B"})
    (tmp_path / "formats.sas7bcat").write_bytes(b"not a catalog")
    with pytest.warns(pm.MisaemWarning, match=r"formats\.sas7bcat cannot be read"):
        assert pm.read_table(tmp_path / "a.xpt").arm.tolist() == [2, 1]
    meta = SimpleNamespace(value_labels={"$A.": {"1": "m", "2": "f"}, "B.": {1.0: "u", 2.0: "v"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, meta))
    assert pm.read_table(tmp_path / "a.xpt").to_dict("list") == {
        "sex": ["m", "f"],
        "arm": ["v", "u"],
    }


def test_labelled_new_rows_are_read_as_in_training(saved):
    def pain(values):
        labels = {"pain": {0: "none", 10: "worst"}}
        with warnings.catch_warnings(action="ignore"):
            return saved("sav", {"pain": np.array(values, float)}, variable_value_labels=labels)

    numbers, factor = (design(pain(x), "pain").recipe for x in ([0, 4, 10], [0, 10, 10]))
    assert_allclose(numbers.encode(pain([10, 0])).values, [[10, 0]])
    assert_allclose(factor.encode(pain([10, 4, 0]), unseen="missing").values, [[1, np.nan, 0]])


def test_a_table_that_was_read_can_be_saved_again(special):
    again = pm.read_table(io.BytesIO(special[["day"]].to_parquet()))
    assert again.attrs["dates"] == ["day"]
