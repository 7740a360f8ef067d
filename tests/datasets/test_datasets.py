import pandas as pd
import pytest

import pymisaem as pm
from tests.helpers import table


def test_pbc_is_the_reference_table():
    pd.testing.assert_frame_equal(pm.datasets.load("pbc"), table("pbc"))


def test_airquality_has_the_names_and_values_it_has_in_r():
    air = pm.datasets.load("airquality")
    assert list(air) == ["Ozone", "Solar.R", "Wind", "Temp", "Month", "Day"]
    expected = table("airquality").rename(columns={"y": "Ozone"})
    pd.testing.assert_frame_equal(air.iloc[:, :4], expected)


@pytest.mark.parametrize("name", pm.datasets.names())
def test_each_table_carries_its_credit_and_a_formula_for_its_outcome(name):
    data = pm.datasets.load(name)
    assert "package" in data.attrs["credit"]
    assert data.attrs["formula"].partition(" ~")[0] in data


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(pm.InputError, match="Did you mean 'pbc'"):
        pm.datasets.load("pcb")
