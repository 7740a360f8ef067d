"""Where R misaem answers wrongly, pymisaem gives what R gives for an equivalent table."""

import numpy as np
import pytest

from tests.helpers import table
from validation.parity import python_side, r_side
from validation.strategies import make_table
from validation.tolerances import assert_close

pytestmark = pytest.mark.needs_r("misaem")


def test_linear_fit_with_a_missing_value_past_the_thirtieth_column():
    case = {"call": "miss.lm", "args": {}}
    data = make_table(0, 300, 32, 0.3, 0, "gaussian")
    data.loc[:40, "x31"] = data.loc[20:60, "x0"] = np.nan
    ours = python_side.run_case(case, data)["coefficients"]

    wrong = r_side.run_case(case, data)
    assert np.max(np.abs(ours - wrong["coefficients"]) / wrong["s.err"]) > 0.1
    right = r_side.run_case(case, data[["x31", *data.columns.drop("x31")]])
    assert_close("coefficients", ours[right["names"]], right["coefficients"], right["s.err"])


def test_standard_errors_when_the_intercept_would_overflow_exp():
    case = {"call": "miss.glm", "args": {"seed": 1, "maxruns": 20}}
    centred = table("paper_200")
    years = centred.assign(X3=centred["X3"] + 2000)
    ours = python_side.run_case(case, years)["s.err"].iloc[1:]

    assert np.max(np.abs(ours / r_side.run_case(case, years)["s.err"][1:] - 1)) > 1e-3
    assert_close("s.err", ours, r_side.run_case(case, centred)["s.err"][1:])
