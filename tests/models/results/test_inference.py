"""Wald results, criteria, and tests of nested models."""

import numpy as np
import pytest
from scipy import stats

import pymisaem as pm
from tests.models.support import GLM, LM, SAEM, cohort


def test_wald_results_follow_from_the_standard_errors(way):
    fit = way.fit("y ~ a + g + c")
    estimate, error = fit.coefficients, fit.s_err
    summary, limits = fit.summary(), fit.conf_int(0.9)
    assert list(summary.coefficients) == ["Estimate", "Std. Error", "z value", "Pr(>|z|)"]
    expected = [estimate, error, estimate / error, 2 * stats.norm.sf(abs(estimate / error))]
    np.testing.assert_allclose(summary.coefficients.T, expected)
    assert summary.loglikelihood == fit.ll
    np.testing.assert_allclose(limits.T, stats.norm.interval(0.9, estimate, error))
    ratios = fit.tidy(exponentiate=True, level=0.9).set_index("term")
    np.testing.assert_allclose(ratios[["conf_low", "conf_high"]], np.exp(limits))
    np.testing.assert_allclose(ratios[["estimate", "std_error"]].T, [np.exp(estimate), error])


def test_criteria_count_the_covariate_models_parameters(way):
    fit = way.fit("y ~ a + b")
    count = 3 + way.linear + 2 + 3  # coefficients, noise, means, covariances
    assert fit.aic == pytest.approx(-2 * fit.ll_joint + 2 * count)
    assert fit.bic == pytest.approx(-2 * fit.ll_joint + np.log(fit.nobs) * count)
    assert fit.row_loglik().sum() == pytest.approx(fit.ll_joint)
    assert "compare only fits that have the same" in str(fit.summary())


def test_row_likelihoods_find_a_wild_value(way):
    data = way.table()
    data.loc[17, "a"] = 12.0
    assert way.fit("y ~ a + b + c", data).row_loglik().idxmin() == 17


def test_a_rows_conditional_likelihood_is_its_predicted_probability():
    fit = GLM.fit("y ~ a + g + c")
    p = np.where(fit.outcome() == 1, fit.predict(), 1 - fit.predict())
    np.testing.assert_allclose(fit.row_loglik(joint=False), np.log(p), atol=1e-9)
    assert fit.ll == pytest.approx(np.log(p).sum())


def test_a_likelihood_ratio_keeps_the_larger_covariate_model(exact):
    # An incomplete factor's law has a weak ridge, which the test counts and ll_joint does not.
    data = exact.table().dropna(subset="g")
    large, small = exact.fit("y ~ a + c + g", data), exact.fit("y ~ c + a", data)
    nested = exact.fit("y ~ a + c + g", data, subsets=["a", "c"])
    statistic = 2 * (large.ll_joint - nested.ll_joint)
    for test in (large.lr_test("g"), large.lr_test(small), small.lr_test(large)):
        assert (test.df, test.dropped) == (2, ("gmid", "gup"))
        assert test.statistic == pytest.approx(statistic, abs=1e-5)
        assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-4)
    assert repr(test).startswith("Likelihood-ratio test of gmid, gup: chi-squared = ")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: GLM.fit("y ~ b"), "not nested.*'b'"),
        (lambda: GLM.fit("y ~ a", cohort().assign(a=lambda d: d.b)), "not nested.*'a'"),
        (lambda: GLM.fit("y ~ a", cohort()[1:]), "differ in their rows"),
        (lambda: LM.fit("y ~ a"), "differ in their rows, outcome"),
        (lambda: GLM.fit("y ~ c + a"), "nothing to test"),
        (lambda: SAEM.fit("y ~ a"), 'method="exact"'),
        (lambda: GLM.fit("y ~ a", lambda_=0.1), "not valid under a penalty"),
        (lambda: GLM.fit("y ~ a", cov_type="robust"), "robust"),
        (lambda: "cc", "Did you mean 'c'"),
        (list, "no estimated coefficient"),
    ],
)
def test_an_invalid_likelihood_ratio_is_refused(other, message):
    with pytest.raises(pm.InputError, match=message):
        GLM.fit("y ~ a + c").lr_test(other())


def test_profile_limits_of_a_complete_linear_model_have_a_closed_form():
    fit = LM.fit("y ~ c + k + w", LM.table().assign(k=1))
    # The deviance at a distance d is n log(1 + d^2 / (n se^2)).
    reach = fit.s_err * np.sqrt(150 * np.expm1(stats.chi2.ppf(0.95, 1) / 150))
    limits = fit.conf_int(method="profile")
    expected = [fit.coefficients - reach, fit.coefficients + reach]
    np.testing.assert_allclose(limits.T, expected, atol=1e-5)
    np.testing.assert_array_equal(fit.tidy(method="profile").conf_low, limits.lower)


def test_profile_intervals_need_an_exact_fit(as_in_r):
    with pytest.raises(pm.InputError, match='method="exact"'):
        as_in_r.fit("y ~ a + c").conf_int(method="profile")


@pytest.mark.parametrize("level", [95, 0, 1, "0.9", None])
def test_a_level_is_a_proportion(level):
    with pytest.raises(pm.InputError, match="between 0 and 1"):
        GLM.fit("y ~ c").conf_int(level)


def test_information_is_missing_only_with_missing_values(exact):
    np.testing.assert_allclose(exact.fit("y ~ c + w").fmi, 0, atol=1e-8)
    assert 0.05 < exact.fit("y ~ a + w").fmi["a"] < 0.3  # 11% of a is missing
