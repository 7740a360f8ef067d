"""Predictions and imputations for rows, old and new."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import pymisaem as pm
from tests.models.support import GLM, SAEM, cohort


def expectation(way, fit, row):
    """E[y | observed] from the fit's published Gaussian moments, by quadrature."""
    names = list(row.index)
    mean, covariance = fit.mu_X[names].to_numpy(), fit.Sig_X.loc[names, names].to_numpy()
    beta = fit.coefficients.reindex(names, fill_value=0.0).to_numpy()
    seen = row.notna().to_numpy()
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen]).T
    centre = fit.coefficients.iloc[0] + beta @ (mean + gain @ (row.to_numpy() - mean)[seen])
    spread = np.sqrt(abs(beta @ (covariance - gain @ covariance[seen]) @ beta))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    return weights @ way.link_inverse(centre + spread * nodes) / weights.sum()


ROWS = pd.DataFrame(
    [[1, 0.5, -1], [np.nan, 0.5, -1], [1, 0.5, np.nan], [np.nan, np.nan, 2], [np.nan] * 3],
    index=list("vwxyz"),
    columns=["a", "b", "c"],
)


@pytest.mark.parametrize("subsets", [None, ["b", "a"]])
def test_a_prediction_conditions_on_every_covariate_given(way, subsets):
    fit = way.fit("y ~ a + b + c", subsets=subsets)
    expected = [expectation(way, fit, row) for _, row in ROWS.iterrows()]
    predicted = fit.predict(ROWS)
    assert predicted.index.equals(ROWS.index)
    np.testing.assert_allclose(predicted, expected, atol=1e-5)


def test_a_row_has_one_value_in_any_batch_and_any_layout(way):
    data = way.table()
    fit = way.fit("y ~ a * g + log(9 + c)")
    whole = fit.predict()
    np.testing.assert_allclose(fit.predict(data.iloc[::-1, ::-1]), whole[::-1], rtol=1e-10)
    one_level = data[data.g == "up"].drop(columns="y")
    np.testing.assert_allclose(fit.predict(one_level), whole[one_level.index], rtol=1e-10)
    for i in (0, data.a.isna().idxmax(), data.g.isna().idxmax()):
        for row in (data.loc[[i]], data.loc[i], data.loc[i].to_dict()):
            assert fit.predict(row).item() == pytest.approx(whole[i], rel=1e-10)


def test_no_rows_give_no_values(way):
    fit, empty = way.fit("y ~ a + g"), way.table()[:0]
    for options in ({}, {"seed": 1}, {"method": "impute"}):
        assert fit.predict(empty, **options).shape == (0,)
    assert fit.predict(empty, interval=True).shape == (0, 3)
    assert len(fit.impute(empty)) == 0


def test_an_unseen_level_is_refused_or_missing(way):
    fit, new = way.fit("y ~ a + g"), way.table()[:3]
    with pytest.raises(pm.InputError, match=r"'new' of 'g'.*unseen=.missing"):
        fit.predict(new.assign(g="new"))
    lenient = fit.predict(new.assign(g="new"), unseen="missing")
    assert lenient.equals(fit.predict(new.assign(g=None)))


def test_columns_without_a_coefficient_may_be_absent(way):
    data = way.table()
    fit = way.fit("y ~ a + b + g + c + is.na(w)", data.assign(w=data.w[5:]), subsets=["a", "b"])
    with pytest.warns(pm.MisaemWarning, match="no column 'c', 'g', 'w'"):
        predicted = fit.predict(ROWS[["a", "b"]])
    assert predicted["v"] == pytest.approx(way.link_inverse(fit.coefficients @ [1, 1, 0.5]))
    assert predicted["z"] == pytest.approx(data.y.mean(), abs=0.02)
    # An absent w is unknown, where a w of NaN is known to be missing.
    assert predicted["z"] != fit.predict(ROWS.assign(c=np.nan, g=None, w=np.nan))["z"]
    with warnings.catch_warnings(action="error"):
        fit.predict({"a": 1, "b": 2})
    with pytest.raises(pm.InputError, match="no column 'b', which the model uses"):
        fit.predict(ROWS[["a", "c"]])


def test_a_huge_value_is_refused_with_its_row(way):
    with pytest.raises(pm.InputError, match=r"'c' is 1e\+308 in row 1 \(index 'v'\)"):
        way.fit("y ~ a + g + c").predict(ROWS.assign(g=None, c=1e308))


def test_left_out_rows_without_an_offset_get_a_warning(way):
    data = way.table().assign(y=lambda d: d.y[2:], w=lambda d: d.w[1:])
    fit = way.fit("y ~ a + c + offset(w)", data)
    with pytest.warns(pm.MisaemWarning, match="offset is missing in 1 of the rows"):
        predicted = fit.predict()
    assert np.isnan(predicted[0])
    assert predicted[1:].equals(fit.predict(data[1:]))


@pytest.mark.parametrize("logistic", [SAEM, GLM], ids=str)
def test_draws_are_made_only_on_request_and_approach_the_exact_value(logistic):
    fit, new = logistic.fit("y ~ a + b + g"), ROWS.assign(g=["lo", None, "up", None, None])
    exact = fit.predict(new)
    assert fit.predict(new, 5).equals(fit.predict(new, seed=5.0, method="MAP", mc_size=100))
    assert not fit.predict(new, 5).equals(fit.predict(new, 6))
    many = fit.predict(new, seed=5, **{"mc.size": 20_000})
    assert 0 < abs(many - exact).max() < 4 * 0.5 / np.sqrt(20_000)


def test_impute_plugs_in_the_conditional_means():
    fit = SAEM.fit("y ~ a + b + c")
    eta = fit.coefficients.iloc[0] + fit.impute(ROWS) @ fit.coefficients[1:]
    np.testing.assert_allclose(fit.predict(ROWS, method="Impute"), expit(eta))


def test_a_complete_rows_interval_is_walds(way):
    fit, x = way.fit("y ~ a + b + c"), np.array([1, 1, 0.5, -1])
    limits = stats.norm.interval(0.9, x @ fit.coefficients, np.sqrt(x @ fit.var_covar @ x))
    table = fit.predict(ROWS, interval="confidence", level=0.9, type="response")
    np.testing.assert_allclose(table.loc["v", ["lower", "upper"]], way.link_inverse(limits))
    np.testing.assert_allclose(table["fit"], fit.predict(ROWS, interval="none"))
    assert ((table.lower < table["fit"]) & (table["fit"] < table.upper)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "terms"}, "type must be one of 'response'"),
        ({"interval": "prediction"}, "interval must be one of"),
        ({"interval": True, "seed": 1}, "Intervals are for the exact prediction"),
        ({"level": 95}, "between 0 and 1"),
        ({"se.fit": True}, "interval=True"),
        ({"method": "mean"}, "'map', 'impute'"),
        ({"mc_size": 0}, "mc_size must be"),
        ({"unseen": "ignore"}, "'error', 'missing'"),
    ],
)
def test_a_wrong_argument_of_predict_is_named(options, message):
    with pytest.raises(pm.InputError, match=message):
        GLM.fit("y ~ a").predict(**options)


def test_imputation_fills_gaps_and_keeps_what_was_observed(exact):
    data, fit = exact.table(), exact.fit("y ~ a + g + c")
    for filled in (fit.impute(), fit.impute(seed=1), *fit.impute(draws=2, seed=1)):
        assert filled.notna().all(axis=None)
        for name in filled:
            assert filled[name][data[name].notna()].tolist() == data[name].dropna().tolist()
    assert fit.impute(seed=1).equals(fit.impute(seed=1))
    assert not fit.impute(seed=1).equals(fit.impute(seed=2))


def test_the_outcome_informs_imputation_only_in_training_or_on_request(way):
    data, fit = way.table(), way.fit("y ~ a + c")
    assert fit.impute().equals(fit.impute(data, use_outcome=True))
    assert fit.impute(data).equals(fit.impute(data.drop(columns="y")))
    moved = (fit.impute().a - fit.impute(data).a)[data.a.isna()]
    residual = (data.y - fit.predict())[data.a.isna()]
    assert (np.sign(moved) == np.sign(residual)).all()


def test_an_aliased_column_is_returned_unfilled_with_a_warning(way):
    data = way.table().assign(k=lambda d: d.a)
    fit = way.fit("y ~ a + k + c", data)
    with pytest.warns(pm.MisaemWarning, match="'k' were not imputed"):
        filled = fit.impute()
    assert filled.a.notna().all()
    assert filled.k.equals(data.k)


def test_the_outcome_of_new_rows_is_coded_as_in_training():
    data = cohort().assign(y=lambda d: d.y.map({0: "no", 1: "yes"}))
    outcome = GLM.fit("y ~ a", data).outcome(pd.DataFrame({"y": ["yes", None, "no"]}))
    np.testing.assert_array_equal(outcome, [1, np.nan, 0])


def test_missingness_counts_the_models_variables(way):
    counts = way.fit("y ~ a + g + c").missingness().by_column["missing"]
    assert counts.to_dict() == way.table()[["y", "a", "g", "c"]].isna().sum().to_dict()
