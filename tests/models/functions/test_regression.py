"""The fitting functions' options, and the fit they return."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

import pymisaem as pm
from pymisaem.models.results import storage
from tests.models.support import EM, GLM, LM, SAEM, assert_same_fit, cohort, notes


def test_complete_data_gives_the_plain_fit(way):
    data = way.table()
    x = np.column_stack([np.ones(150), data.c, data.w])
    if way.linear:
        beta = np.linalg.lstsq(x, data.y)[0]
        weight = np.full(150, 1 / np.mean((data.y - x @ beta) ** 2))
    else:
        beta = LogisticRegression(C=1e12, fit_intercept=False, tol=1e-10).fit(x, data.y).coef_[0]
        weight = stats.logistic.pdf(x @ beta)
    fit = way.fit("y ~ c + w")
    np.testing.assert_allclose(fit.coefficients, beta, atol=1e-6)
    np.testing.assert_allclose(fit.var_covar, np.linalg.inv(x.T * weight @ x), atol=1e-7)


def test_with_one_covariate_rs_methods_fit_the_rows_that_have_it(as_in_r):
    observed = as_in_r.table().dropna(subset="a")
    plain = (LM if as_in_r.linear else GLM).fit("y ~ a", observed)
    assert_same_fit(as_in_r.fit("y ~ a"), plain, rtol=1e-6)


def test_without_var_cal_there_are_estimates_and_no_errors(way):
    fit = way.fit("y ~ a + c", var_cal=False, ll_obs_cal=False)
    assert fit.coefficients.equals(way.fit("y ~ a + c").coefficients)
    assert (fit.s_err, fit.var_covar, fit.z_values, fit.p_values, fit.ll) == (None,) * 5
    assert fit.tidy().conf_low.isna().all()
    assert "Std. Error" not in str(fit.summary())
    for call in (fit.conf_int, lambda: fit.predict(interval=True)):
        with pytest.raises(pm.InputError, match="var_cal=True"):
            call()


def test_a_penalty_works_with_subsets_and_is_noted(way):
    free, held = (way.fit("y ~ a + b + c", subsets=[1, 2], lambda_=each) for each in (0, 0.1))
    assert (held.coefficients.abs() < free.coefficients.abs())[["a", "b"]].all()
    assert "lambda_=0.1" in notes(held, "penalty")[0].message


def test_an_offset_is_used_in_fitting_and_in_prediction(way):
    data = way.table().assign(o=lambda d: 2 * d.c)
    length = {"tol_em": 1e-300} if way.method == "saem" else {}
    plain, fit = (way.fit(f"y ~ a + c{more}", data, **length) for more in ("", " + offset(o)"))
    assert (abs(fit.coefficients + np.array([0, 0, 2]) - plain.coefficients) < 0.02).all()
    row = {"a": 0.5, "c": 1.0, "o": -3.0}
    eta = fit.coefficients @ [1, 0.5, 1] - 3
    assert fit.predict(row).item() == pytest.approx(way.link_inverse(eta))


def test_without_an_intercept_a_factor_has_every_level(exact):
    bare, usual = exact.fit("y ~ a + g - 1"), exact.fit("y ~ a + g")
    assert list(bare.coefficients.index) == ["a", "glo", "gmid", "gup"]
    np.testing.assert_allclose(bare.predict(), usual.predict(), atol=1e-6)


def test_whole_weights_are_repeated_rows(exact):
    data = exact.table().assign(times=np.arange(150) % 4)
    fit = exact.fit("y ~ .", data, weights="times")
    repeated = exact.fit("y ~ . - times", data.loc[data.index.repeat(data.times)])
    assert_same_fit(fit, repeated, rtol=1e-5)
    assert fit.bic == pytest.approx(repeated.bic)
    assert "Weights count as repeated rows: 223 in all" in str(fit.summary())


def test_clusters_of_copies_undo_the_copying(exact):
    data = exact.table().assign(person=range(150))
    once = exact.fit("y ~ a + c", data, cluster="person")
    thrice = exact.fit("y ~ a + c", pd.concat([data] * 3), cluster="person")
    assert_same_fit(thrice, once, rtol=1e-5)
    assert (thrice.cov_type, thrice.notes) == ("robust", ())


def test_few_clusters_are_pointed_out():
    with pytest.warns(pm.MisaemWarning, match="only 3 clusters for 3 coefficients"):
        GLM.fit("y ~ a + c", cluster=np.arange(150) % 3)
    assert "only 10 clusters" in str(GLM.fit("y ~ a + c", cluster=np.arange(150) % 10))


def test_em_warns_when_its_errors_are_too_small():
    with pytest.warns(pm.MisaemWarning, match="ignore the missing values") as caught:
        fit = EM.fit("y ~ a + b + c")
    excess = (LM.fit("y ~ a + b + c").s_err / fit.s_err).max() - 1
    assert f"up to {excess:.0%} larger" in str(caught[0].message)
    assert EM.fit("y ~ c + w").notes == ()


def test_stopping_early_is_reported(way):
    fit = way.fit("y ~ a + b + c", maxruns=2)
    assert not fit.converged
    assert "maxruns" in notes(fit, "not_converged")[0].message
    assert "not converged" in str(fit.summary())


def test_a_diverging_saem_is_an_error_unless_errors_are_ignored():
    data = cohort()[:6].assign(y=[0, 1, 0, 1, 1, 0])
    with pytest.raises(pm.ConvergenceError, match="lambda_"):
        SAEM.fit("y ~ a + c", data, maxruns=70)
    with pytest.warns(pm.MisaemWarning, match="did not converge"):
        assert not SAEM.fit("y ~ a + c", data, maxruns=70, ignore_errors=True).converged


def test_the_trace_has_a_row_for_each_coefficient():
    assert SAEM.fit("y ~ a + c").trace is None
    fit = SAEM.fit("y ~ a + b + c", subsets=["c", "a"], save_trace=True)
    assert list(fit.trace.index) == ["(Intercept)", "c", "a"]
    assert fit.trace.shape == fit.trace_avg.shape == (3, fit.n_iter)
    # Before k1 the step is 1, so the running estimate is the last iteration's own.
    np.testing.assert_allclose(fit.trace_avg.iloc[:, 1:], fit.trace.iloc[:, :-1])


def test_a_design_matrix_gives_the_formulas_fit(way):
    data = way.table().set_axis(range(5, 155))
    x = np.column_stack([np.ones(150), data.a, data.c])
    fit = way.fit_matrix(x, data.y)
    assert list(fit.coefficients.index) == ["(Intercept)", "X1", "X2"]
    assert_same_fit(fit, way.fit("y ~ a + c"))
    np.testing.assert_allclose(fit.predict(x[:, 1:]), fit.predict())
    with pytest.raises(pm.InputError, match="first column of x must be the intercept"):
        way.fit_matrix(x[:, 1:], data.y)


def test_labelled_weights_match_an_unlabelled_matrix_by_position(exact):
    data = exact.table().set_axis(range(5, 155))
    x, weights = np.column_stack([np.ones(150), data.a]), data.w.abs()
    expected = exact.fit("y ~ a", data, weights=weights)
    assert_same_fit(exact.fit_matrix(x, data.y, weights=weights), expected)


def test_a_fit_survives_pickling_and_copying(way):
    fit = way.fit("y ~ a + g + c")
    new = way.table().assign(c=np.nan)
    for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert twin.predict(new).equals(fit.predict(new))
        assert twin.row_loglik().equals(fit.row_loglik())
        assert str(twin.summary()) == str(fit.summary())


def test_the_callers_data_and_the_fit_do_not_affect_each_other(way):
    data = way.table()[["y", "a", "c", "w"]].astype(float)
    arrays = {name: data[name].to_numpy(copy=True) for name in data}
    formula, subsets = "y ~ a + c + offset(w)", ["a", "c"]
    fit, untouched = way.fit(formula, arrays, subsets=subsets), way.fit(formula, subsets=["a", "c"])
    pd.testing.assert_frame_equal(pd.DataFrame(arrays), data)
    for column in arrays.values():
        column[:] = 0
    subsets.clear()
    fit.control["subsets"].clear()
    for result in (fit.coefficients, fit.Sig_X, fit.var_covar, fit.outcome(), fit.row_loglik()):
        result.iloc[:] = 0.0
        result.index.name = "renamed"
    for name in ("predict", "row_loglik", "tidy", "impute", "outcome"):
        ours, expected = getattr(fit, name)(), getattr(untouched, name)()
        assert ours.equals(expected)
        assert ours.index.name is None
    assert storage.write(fit._state) == storage.write(untouched._state)
    fit.predict(data).index.name = "renamed"
    assert data.index.name is None


def test_a_fit_can_be_inspected_whatever_it_lacks():
    fit = SAEM.fit("y ~ a + c")
    assert "coefficients" in dict(inspect.getmembers(fit))
    with pytest.raises(pm.InputError, match='fmi needs method="exact"'):
        _ = fit.fmi


def test_a_lasso_on_a_wide_table_explains_its_absent_errors(exact):
    x = np.column_stack([np.ones(12), np.random.default_rng(0).normal(size=(12, 15))])
    fit = exact.fit_matrix(x, exact.table().y[:12], lambda_=0.15, alpha=1)
    assert fit.s_err.isna().equals(fit.coefficients == 0)
    assert "set to zero may have no standard error" in notes(fit, "penalty")[0].message


def test_an_offset_of_zero_changes_nothing(way):
    plain, fit = (
        way.fit(f"y ~ a + c{more}", way.table().assign(o=0.0)) for more in ("", " + offset(o)")
    )
    assert_same_fit(fit, plain, rtol=1e-5)
    assert fit.bic == pytest.approx(plain.bic)
    assert not notes(fit, "shrinkage")
