"""Properties that hold for every table, each under the methods for which it is true."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import pymisaem as pm
from pymisaem.tables.design.training import build_design
from validation.strategies import make_table, quick, tables

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")

each_method = pytest.mark.parametrize(
    ("family", "method"),
    [("binomial", "saem"), ("binomial", "exact"), ("gaussian", "em"), ("gaussian", "exact")],
)


def fit(data, family, method):
    if method == "saem":
        # The stopping rule depends on the columns' scale, so the number of iterations is fixed.
        return pm.miss_glm("y ~ .", data, seed=1, maxruns=30, tol_em=1e-300, print_iter=False)
    function = pm.miss_glm if family == "binomial" else pm.miss_lm
    return function("y ~ .", data, method=method, print_iter=False)


def assert_same_slopes(slopes, errors, original):
    np.testing.assert_array_less(np.abs(slopes - original.coefficients) / original.s_err, 1e-4)
    np.testing.assert_allclose(errors, original.s_err, rtol=1e-4)


@each_method
@quick(15)
@given(st.data())
def test_rescaling_and_shifting_columns(family, method, choose):
    data = choose.draw(tables(family))
    p = data.shape[1] - 1
    scale = 10.0 ** np.array(choose.draw(st.lists(st.integers(-6, 6), min_size=p, max_size=p)))
    shift = np.array(choose.draw(st.lists(st.integers(-1000, 1000), min_size=p, max_size=p)))
    moved = ((data.drop(columns="y") + shift) * scale).assign(y=data["y"])
    before, after = fit(data, family, method), fit(moved, family, method)

    back = np.diag(np.r_[1, scale])
    back[0, 1:] = shift * scale
    errors = np.sqrt(np.diag(back @ after.var_covar.to_numpy() @ back.T))
    assert_same_slopes(back @ after.coefficients.to_numpy(), errors, before)
    np.testing.assert_allclose(after.predict(moved), before.predict(data), atol=1e-5)


@each_method
@quick(15)
@given(st.data())
def test_flipping_the_outcome(family, method, choose):
    # SAEM's proposals ignore the outcome, and its acceptance ratio is unchanged by the flip.
    data = choose.draw(tables(family, factor=True))
    flipped = data.assign(y=(family == "binomial") - data["y"])
    before, after = fit(data, family, method), fit(flipped, family, method)
    assert_same_slopes(-after.coefficients, after.s_err, before)
    assert after.ll == pytest.approx(before.ll, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "method"), [("binomial", "exact"), ("gaussian", "em"), ("gaussian", "exact")]
)
@quick(15)
@given(st.data())
def test_order_of_rows_and_numeric_columns(family, method, choose):
    # Not SAEM, which hands out its draws in table order.
    data = choose.draw(tables(family, factor=True))
    shuffled = data.sample(frac=1, random_state=0)[choose.draw(st.permutations(list(data)))]
    before, after = fit(data, family, method), fit(shuffled, family, method)
    names = before.coefficients.index
    assert_same_slopes(after.coefficients[names], after.s_err[names], before)


@each_method
@quick(15)
@given(st.data())
def test_complete_data_solves_the_plain_score_equations(family, method, choose):
    data = choose.draw(tables(family, complete=True))
    result = fit(data, family, method)
    x, y = np.c_[np.ones(len(data)), data.drop(columns="y")], data["y"].to_numpy()
    mean = x @ result.coefficients.to_numpy()
    if family == "binomial":
        mean = expit(mean)
        covariance = np.linalg.inv(x.T * (mean * (1 - mean)) @ x)
    else:
        covariance = np.linalg.inv(x.T @ x) * np.mean((y - mean) ** 2)
    errors = np.sqrt(np.diag(covariance))
    if family == "gaussian":
        step = np.linalg.lstsq(x, y - mean)[0]
    else:
        step = covariance @ x.T @ (y - mean)
    np.testing.assert_array_less(np.abs(step) / errors, 1e-6)
    np.testing.assert_allclose(result.s_err, errors, rtol=1e-6)


@quick(15)
@given(tables("binomial"))
def test_saem_never_beats_the_exact_maximum(data):
    assert fit(data, "binomial", "saem").ll_joint <= fit(data, "binomial", "exact").ll_joint + 1e-8


@each_method
@quick(15)
@given(st.data())
def test_covariances_are_symmetric_and_positive_definite(family, method, choose):
    result = fit(choose.draw(tables(family, factor=True)), family, method)
    for matrix in [result.var_covar.to_numpy(), result.Sig_X.to_numpy()]:
        np.testing.assert_allclose(matrix, matrix.T, rtol=1e-10, atol=1e-14)
        assert np.linalg.eigvalsh(matrix).min() > 0


@each_method
@quick(10)
@given(st.data())
def test_predictions_are_in_range_and_ignore_the_batch(family, method, choose):
    # The default prediction only: R's seeded draws do depend on a row's place in the batch.
    data = choose.draw(tables(family, factor=True))
    result = fit(data, family, method)
    new = data.drop(columns="y").head(30)
    new["x0"] *= choose.draw(st.sampled_from([1, 1e3]))
    new.loc[0] = np.nan
    together = result.predict(new)
    assert np.isfinite(together).all()
    assert family == "gaussian" or together.between(0, 1).all()
    rows = choose.draw(st.lists(st.integers(0, 29), min_size=1, max_size=6))
    np.testing.assert_allclose(result.predict(new.iloc[rows]), together.iloc[rows], rtol=1e-9)


@each_method
@quick(5)
@given(st.data())
def test_inputs_and_the_global_random_state_are_left_alone(family, method, choose):
    data = choose.draw(tables(family, factor=True))
    original, state = data.copy(deep=True), np.random.get_state()  # noqa: NPY002
    result = fit(data, family, method)
    result.predict(data)
    result.impute(data)
    pd.testing.assert_frame_equal(data, original)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


PIECES = [
    *["y", "x0", "x1", "g", "z", ".", "0", "1", "2", "-1", "1e999", "0.5", "'a'", "TRUE", "NA"],
    *["log(", "I(", "poly(", "offset(", "factor(", "scale(", "relevel(", "__import__("],
    *["%in%", "==", "ref=", *"~+-*/:^(),`'\"<>&|!=$[] \n\\"],
]
soup = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
well_formed = st.recursive(
    st.sampled_from(PIECES[:15]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*/:^>&,", "==", "%in%"]), inner)
        | st.builds("{}{})".format, st.sampled_from(["(", *PIECES[15:22]]), inner)
    ),
    max_leaves=6,
)
SMALL = make_table(0, 40, 2, 0.5, 0.1, "binomial", factor=True)


@quick(1000)
@given(st.text() | soup | (st.text() | soup | well_formed).map("y ~ {}".format))
def test_any_text_gives_a_design_or_our_error(text):
    try:
        design = build_design(text, SMALL, family="binomial")
    except pm.MisaemError as error:
        assert str(error)  # noqa: PT017
    else:
        matrix = design.recipe.matrix(design.rows.values)
        assert matrix.shape == (len(design.recipe.names), len(design.positions))
        assert not np.isinf(matrix).any()
