import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.tables.formula.parser import parse
from tests.helpers import table


def test_pbc_is_the_reference_table():
    pd.testing.assert_frame_equal(pm.datasets.load("pbc"), table("pbc"))


def test_pbc_survival_adds_the_times_to_the_same_rows():
    data = pm.datasets.load("pbc_survival")
    same = data.drop(columns="time").rename(columns={"dead": "y"})
    pd.testing.assert_frame_equal(same, table("pbc"))
    # From R: with(survival::pbc, c(sum(time), sum(time[status == 2])))
    assert (data.time.sum(), data.time @ data.dead) == (801633, 221686)


def test_airquality_has_the_names_and_values_it_has_in_r():
    air = pm.datasets.load("airquality")
    assert list(air) == ["Ozone", "Solar.R", "Wind", "Temp", "Month", "Day"]
    expected = table("airquality").rename(columns={"y": "Ozone"})
    pd.testing.assert_frame_equal(air.iloc[:, :4], expected)


@pytest.mark.parametrize("name", pm.datasets.names())
def test_each_table_carries_its_credit_and_a_formula_for_its_outcome(name):
    data = pm.datasets.load(name)
    assert "package" in data.attrs["credit"]
    assert set(parse(data.attrs["formula"])[0].columns()) <= set(data)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(pm.InputError, match="Did you mean 'pbc'"):
        pm.datasets.load("pcb")
