"""Exact fits of small mixed tables against a brute-force sum and integral."""

import numpy as np
import pytest
from scipy.stats import norm

from pymisaem.engines.exact.likelihood import pairs, scores
from tests.engines.brute import jacobian
from tests.engines.cases import MODELS, brute_of, exact, fit_of, mixed_table

families = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])
models = pytest.mark.parametrize("name", MODELS)


@families
@pytest.mark.parametrize("name", ["mixed", "ridge_and_shrinkage"])
def test_the_brute_force_score_is_the_slope_of_its_likelihood(name, linear):
    brute = brute_of(name, linear)
    theta = 0.1 * np.random.default_rng(0).standard_normal(len(brute.top))
    slope = jacobian(lambda t: brute.w @ brute.law(t)[0] - brute.penalty(t), theta)
    np.testing.assert_allclose(brute.objective(theta)[1], slope, atol=1e-6)


def check_maximum_and_information(name, linear):
    fit, brute = fit_of(name, linear), brute_of(name, linear)
    covariance = brute.inverse_information[: brute.p, : brute.p]
    errors = np.sqrt(covariance.diagonal())
    assert fit.converged
    np.testing.assert_allclose((fit.coefficients - brute.top[: brute.p]) / errors, 0, atol=1e-5)
    np.testing.assert_allclose(
        (fit.var_covar - covariance) / np.outer(errors, errors), 0, atol=1e-5
    )
    if linear:
        assert fit.s_resid == pytest.approx(np.exp(brute.top[brute.p] / 2), rel=1e-6)


@families
@models
def test_finds_the_maximum_and_its_whole_information(name, linear):
    check_maximum_and_information(name, linear)


@families
@pytest.mark.parametrize("name", ["numbers", "mixed"])
@pytest.mark.parametrize("few", [0, 10**9], ids=["by pair", "by column"])
def test_the_sparse_sums_of_wide_tables_give_that_information(name, linear, few, monkeypatch):
    monkeypatch.setattr(scores, "_MOST_DENSE", 0)
    monkeypatch.setattr(pairs, "_FEW_NUMBERS", few)
    check_maximum_and_information(name, linear)


@families
@models
def test_likelihoods_and_criteria(name, linear):
    fit, brute = fit_of(name, linear), brute_of(name, linear)
    joint, count = brute.law(brute.top)[0], len(brute.top)
    conditional = joint - brute.law(brute.top, outcome=False)[0]
    if "z" in MODELS[name][0]:  # a complete number adds its own Gaussian density
        joint, count = (
            joint + norm.logpdf(brute.data["z"], *brute.moments(brute.data["z"])),
            count + 2,
        )
    np.testing.assert_allclose(fit.row_loglik(), joint, atol=1e-5)
    np.testing.assert_allclose(fit.row_loglik(joint=False), conditional, atol=1e-5)
    assert fit.ll == pytest.approx(brute.w @ conditional, abs=1e-5)
    assert fit.ll_joint == pytest.approx(brute.w @ joint, abs=1e-5)
    assert fit.aic == pytest.approx(2 * count - 2 * brute.w @ joint, abs=1e-4)
    assert fit.bic == pytest.approx(np.log(brute.w.sum()) * count - 2 * brute.w @ joint, abs=1e-4)


@families
@pytest.mark.parametrize("name", ["mixed", "interactions"])
def test_moments_are_those_of_the_completed_design(name, linear):
    fit, brute = fit_of(name, linear), brute_of(name, linear)
    units = brute.units
    columns = np.vstack([units["y"], units["x"][1:]]) if linear else units["x"][1:]
    weights = brute.law(brute.top)[1] * brute.w[units["row"]]
    np.testing.assert_allclose(fit.mu_X, np.average(columns, 1, weights), atol=1e-6)
    np.testing.assert_allclose(fit.Sig_X, np.cov(columns, aweights=weights, ddof=0), atol=1e-6)


@families
def test_subsets_keep_the_other_columns_in_the_covariate_model(linear):
    fit, brute = fit_of("numbers", linear, subsets=["z", "x1"]), brute_of("numbers", linear)
    theta = brute.maximise({2: 0.0})
    free = [0, 3, 1, *range(4, len(theta))]
    information = -jacobian(lambda t: brute.objective(t)[1], theta)[np.ix_(free, free)]
    np.testing.assert_allclose(fit.coefficients, theta[free[:3]], atol=1e-6)
    np.testing.assert_allclose(fit.s_err**2, np.linalg.inv(information).diagonal()[:3], rtol=1e-5)
    np.testing.assert_allclose(fit.predict(), brute.predict(brute.data, theta), atol=1e-6)


@families
@pytest.mark.parametrize(
    "options", [{}, {"lambda_": 0.02, "alpha": 0.5}, {"shrinkage": 4.0}], ids=str
)
def test_integer_weights_equal_repeated_rows(linear, options):
    data, formula = mixed_table(linear), "y ~ x1 * g + x2 + b + z + s + offset(off)"
    weighted = exact(formula, data, linear, weights="w", **options)
    repeated = exact(formula, data.loc[data.index.repeat(data["w"])], linear, **options)
    for field in ["coefficients", "var_covar", "ll", "ll_joint", "bic", "mu_X", "Sig_X", "fmi"]:
        np.testing.assert_allclose(getattr(weighted, field), getattr(repeated, field), atol=1e-6)
    new = data.assign(z=data["z"].where(data.index % 2 == 0))
    np.testing.assert_allclose(
        weighted.predict(new, interval=True), repeated.predict(new, interval=True), atol=1e-6
    )
