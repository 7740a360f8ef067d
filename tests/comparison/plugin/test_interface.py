import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import pymisaem as pm
from tests.comparison.toys import clinic, samples


def training(formula, data):
    return samples(formula, data)[0][0]


def test_the_logistic_regression_is_the_maximum_likelihood_fit():
    train = training("y ~ a * g + log(b)", clinic(600, missing=0))
    model, x = train.regress(train.covariates), train.design()
    peer = LogisticRegression(C=1e12, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    beta = peer.fit(x, train.y).coef_[0]
    p, x = expit(x.to_numpy() @ beta), x.to_numpy()
    np.testing.assert_allclose(model.coefficients, beta, atol=1e-6)
    covariance = np.linalg.inv(x.T * p * (1 - p) @ x)
    np.testing.assert_allclose(model.std_errors, np.sqrt(np.diag(covariance)), rtol=1e-5)
    loglik = stats.bernoulli.logpmf(train.y, p).sum()
    assert model.bic == pytest.approx(-2 * loglik + 7 * np.log(300))


def test_the_linear_regression_uses_the_offset_and_students_t():
    train, test = samples("z ~ a + offset(2 * b)", clinic(40, missing=0))[0]
    peer = stats.linregress(train.data["a"], train.y - 2 * train.data["b"])
    fitted = train.regress(train.covariates).fitted()
    interval = stats.t.interval(0.95, 18, peer.slope, peer.stderr)
    assert tuple(fitted.intervals.loc["a"]) == pytest.approx(interval)
    expected = peer.intercept + peer.slope * test.data["a"] + 2 * test.data["b"]
    np.testing.assert_allclose(fitted.predict(test), expected)


def test_scales_do_not_matter():
    data = clinic(missing=0)
    plain, rescaled = (
        training("y ~ a + b", table)
        for table in (data, data.assign(a=1.7e9 + 10 * data["a"], b=1e-9 * data["b"]))
    )
    one, two = (train.regress(train.covariates) for train in (plain, rescaled))
    np.testing.assert_allclose(two.coefficients[1:] * [10, 1e-9], one.coefficients[1:], rtol=1e-6)
    np.testing.assert_allclose(two.std_errors[1:] * [10, 1e-9], one.std_errors[1:], rtol=1e-6)


def test_an_aliased_column_is_named_and_the_rest_is_fitted():
    data = clinic(missing=0).assign(total=lambda d: d["a"] + d["b"], flat=0.1)
    train = training("y ~ a + b + total + flat", data)
    with pytest.warns(pm.MisaemWarning, match="determine 'total', 'flat'"):
        model = train.regress(train.covariates)
    expected = train.regress(train.covariates, terms=["a", "b"]).coefficients
    np.testing.assert_allclose(model.coefficients, [*expected, np.nan, np.nan])
    assert train.aliased == ("total", "flat")


def test_separation_is_named():
    data = clinic(missing=0).assign(sign=lambda d: (d["y"] == 1) & (d["b"] > 1))
    train = training("y ~ a + sign", data)
    with pytest.warns(pm.MisaemWarning, match="separated by 'signTRUE':"):
        train.regress(train.covariates)


def test_regress_refuses_gaps_strange_levels_and_too_few_rows():
    train = training("y ~ a + g", clinic())
    with pytest.raises(pm.InputError, match="needs complete rows"):
        train.regress(train.covariates)
    with pytest.raises(pm.InputError, match="'other' is not a level of 'g'"):
        train.regress(train.covariates.dropna().assign(g="other"))
    with pytest.raises(pm.InputError, match="0 complete rows cannot support 4 coefficients"):
        train.regress(train.covariates[:0])


def test_selection_passes_a_dip_and_adds_an_interaction_after_its_parts():
    train, tried = training("y ~ a * g + b", clinic()), []

    def criterion(terms):
        tried.append(terms)
        return {(): 0, ("a",): 1, ("a", "g"): 2, ("a", "g", "a:g"): -1}.get(terms, 9)

    assert train.select(criterion) == ("a", "g", "a:g")
    assert all({"a", "g"} <= set(terms) for terms in tried if "a:g" in terms)
    assert train.select(len) == ()
