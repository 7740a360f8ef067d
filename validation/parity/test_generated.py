"""Agreement with live R misaem on generated tables, seeds and controls."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation.parity import python_side, r_side
from validation.parity.agreement import assert_agreement
from validation.strategies import quick, seeds, tables

pytestmark = pytest.mark.needs_r("misaem")

saem_controls = st.fixed_dictionaries(
    {"seed": seeds, "maxruns": st.integers(20, 70)},
    optional={
        "k1": st.integers(1, 60),
        "nmcmc": st.integers(1, 4),
        "tau": st.floats(0.55, 1),
        "tol_em": st.sampled_from([1e-3, 1e-5]),
    },
)
em_controls = st.fixed_dictionaries(
    {}, optional={"maxruns": st.integers(1, 50), "tol_em": st.sampled_from([1e-2, 1e-5, 1e-9])}
)


def assert_same(case, data):
    theirs = r_side.run_case(case, data)
    assert "error" not in theirs, theirs["error"]
    assert_agreement(case, data, python_side.run_case(case, data), theirs)


@quick(20, shrink=False)
@given(tables("binomial", factor=True), saem_controls)
def test_saem(data, controls):
    assert_same({"call": "miss.glm", "args": controls, "predict": True}, data)


@quick(10, shrink=False)
@given(tables("binomial"), saem_controls, st.data())
def test_saem_on_subsets(data, controls, choose):
    positions = st.lists(st.integers(1, data.shape[1] - 1), min_size=1, unique=True)
    assert_same({"call": "miss.glm", "args": controls | {"subsets": choose.draw(positions)}}, data)


@quick(30, shrink=False)
@given(tables("gaussian", factor=True), em_controls)
def test_em(data, controls):
    assert_same({"call": "miss.lm", "args": controls, "predict": True}, data)
