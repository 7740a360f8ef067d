"""Columns of every dtype, and cells that do not belong."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymisaem.errors import InputError
from pymisaem.tables.design.training import build_design, design_from_arrays
from pymisaem.tables.values.levels import sort_levels

NAN = np.nan


def read(column, terms="x"):
    table = {"y": np.arange(len(column)) ** 2.0, "x": column}
    return build_design(f"y ~ {terms}", table, family="gaussian")


@pytest.mark.parametrize(
    "column",
    [
        pd.array([3, None, 1, 20], dtype="Int64"),
        pd.array([3, None, 1, 20], dtype="Float32"),
        pd.array([3, None, 1, 20], dtype="int64[pyarrow]"),
        pd.arrays.SparseArray([3, NAN, 1, 20]),
        pd.Series([3, None, 1.0, decimal.Decimal(20)], dtype=object),
        pd.Series([3, pd.NA, "1", 20], dtype=object),
        pd.array(["3.0", None, " 1", "2e1"], dtype="string"),
        ["3", "NA", "1", "20"],
        np.ma.array([3, -999, 1, 20], mask=[0, 1, 0, 0]),
        pl.Series([3, None, 1, 20]),
        pl.Series([3, None, 1, 20], dtype=pl.Int128),
    ],
)
def test_numbers_however_stored(column):
    design = read(column)
    assert design.recipe.names == ["x"]
    assert_array_equal(design.rows.values, [[3, NAN, 1, 20]])


@pytest.mark.parametrize(
    ("column", "name"),
    [
        (["b", None, "a", "b"], "xb"),
        (pd.array(["b", pd.NA, "a", "b"], dtype="string"), "xb"),
        (pd.Categorical(["a", None, "b", "a"], ["b", "a"]), "xa"),
        (pd.Categorical([10.0, NAN, 2.0, 10.0]), "x10"),
        (np.ma.array(["b", "z", "a", "b"], mask=[0, 1, 0, 0]), "xb"),
        (pd.array([True, None, False, True], dtype="boolean"), "xTRUE"),
        (pd.array([True, None, False, True], dtype="bool[pyarrow]"), "xTRUE"),
        ([True, None, False, True], "xTRUE"),
        (pl.Series([True, None, False, True]), "xTRUE"),
        (pl.Series(["b", None, "a", "b"], dtype=pl.Categorical), "xb"),
        (pl.Series(["a", None, "b", "a"], dtype=pl.Enum(["b", "a"])), "xa"),
        (["=1+1", None, "<script>", "=1+1"], "x=1+1"),
    ],
)
def test_factors_however_stored(column, name):
    design = read(column)
    assert design.recipe.names == [name]
    assert_array_equal(design.rows.values, [[1, NAN, 0, 1]])


def test_whole_tables_from_polars_and_masked_arrays():
    frame = pl.DataFrame({"y": [0, 1, 1], "a": [1.5, None, 2.0], "g": ["u", "v", None]})
    expected = [[1.5, NAN, 2], [0, 1, NAN]]
    assert_array_equal(build_design("y ~ .", frame, family="binomial").rows.values, expected)
    masked = np.ma.masked_equal([[1.5, 0], [-9, 1], [2, -9]], -9)
    for X in (masked, frame.drop("y"), [[1.5, "u"], [NAN, "v"], [2, None]]):
        assert_array_equal(
            design_from_arrays(frame["y"], X, family="binomial").rows.values, expected
        )
    assert masked.data[1, 0] == -9


def test_levels_sort_as_in_r():
    # From R 4.2.2: icuSetCollate(locale = "en_US"); sort(x)
    ordered = [" z", "_x", "-1", "<5", ">5", "10", "9", "a", "A", "a b", "ab", "Ab", "b", "e", "E"]
    ordered += ["é", "è", "ea", "o", "ö", "ø", "p", "ß", "Z"]
    assert sort_levels(reversed(ordered)) == tuple(ordered)


@pytest.mark.parametrize(
    "column",
    [
        ["1.2", "3.4", "<0.5", "2.2"],
        [1, 2, "<0.5", 4],
        [str(k) for k in (1, 2, "<0.5", *range(200))],
    ],
)
def test_text_among_numbers_is_named(column):
    with pytest.raises(
        InputError, match=r"'x' should hold numbers, but row 3 \(index 2\) has '<0.5'"
    ):
        read(column)


def test_decimal_commas_do_not_become_a_factor():
    with pytest.raises(InputError, match="should hold numbers"):
        read([f"{k},5" for k in range(30)] * 3)


def test_codes_are_a_factor_with_a_warning_unless_declared():
    column = ["0", "1", "2", "3+", "1"]
    assert read(column).recipe.names == ["x1", "x2", "x3+"]
    assert [(n.kind, n.warning) for n in read(column).notes] == [("text_codes", True)]
    assert read(["0.5", "1.5", "none"], "factor(x)").notes == ()
    assert read(["<20", "20-40", ">40"]).notes == ()


def test_blank_text_as_a_level_is_warned_of():
    assert [note.kind for note in read(["a", "", "b"]).notes] == ["blank_level"]


@pytest.mark.parametrize(
    ("column", "terms"),
    [
        ([1, 2, np.inf], "x"),
        ([1, 2, -np.inf], "I(1/x)"),
        (pd.Series([1, 2, 10**400], dtype=object), "x"),
        ([1, NAN, 0], "log(x)"),
        ([1, NAN, -1], "sqrt(x)"),
        ([1, NAN, -1], "I(log(x) > 0)"),
        ([1, NAN, -1], "factor(sqrt(x))"),
        ([1, 9, -1], "log(ifelse(x == 9, NA, x))"),
        ([1, 2, 0], "scale(log(x))"),
        ([1, 2, 0], "poly(log(x), 1)"),
        ([1, 2, 7], "cut(x, 0:3)"),
    ],
)
def test_infinite_or_undefined_values_name_the_column_and_row(column, terms):
    with pytest.raises(InputError, match=r"x.* in row 3 \(index 2\)"):
        read(column, terms)


def test_a_guarded_logarithm_is_fine():
    design = read([1, -9, NAN, np.e], "ifelse(x == -9, NA, log(x))")
    assert_allclose(design.rows.values, [[0, NAN, NAN, 1]])


def test_in_warns_when_it_makes_missing_values_false():
    assert [note.kind for note in read([1, 2, NAN], "I(x %in% 1)").notes] == ["missing_as_false"]
    assert read([1, 2, 3], "I(x %in% 1)").notes == ()


@pytest.mark.parametrize("column", [[1j, 2j], [[1], [2]]])
def test_unusable_cells(column):
    with pytest.raises(InputError, match="'x' holds"):
        read(column)


def test_times_are_seconds_whatever_the_unit_or_zone():
    times = pd.Series(pd.to_datetime(["1970-01-02 00:00:00.5", None, "2023-11-14 22:13:20.0"]))
    design = read(times)
    assert_array_equal(design.rows.values, [[86400.5, NAN, 1.7e9]])
    zoned = times.dt.tz_localize("UTC").dt.tz_convert(
        datetime.timezone(datetime.timedelta(hours=2))
    )
    for same in (times.dt.as_unit("ms"), times.dt.as_unit("ns"), zoned, times.astype("string")):
        assert_array_equal(design.recipe.encode({"x": same}).values, design.rows.values)
    with pytest.raises(InputError, match="no unit"):
        design.recipe.encode({"x": [5]})


def test_dates_and_durations_are_days():
    dates = read([datetime.date(1970, 1, 11), None, datetime.date(1971, 1, 1)])
    assert_array_equal(dates.rows.values, [[10, NAN, 365]])
    assert dates.recipe.encode({"x": pd.Timestamp("1970-01-03")}).values == 2
    assert_array_equal(read(pd.to_timedelta(["36h", None, "2D"])).rows.values, [[1.5, NAN, 2]])
