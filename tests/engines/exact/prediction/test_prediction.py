"""Predictions, their intervals and imputations, against brute force."""

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

import pymisaem as pm
from tests.engines.brute import Brute, jacobian
from tests.engines.cases import LEVELS, MODELS, brute_of, exact, fit_of, mixed_table

pytestmark = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])


@pytest.mark.parametrize("name", MODELS)
def test_integrates_over_what_is_missing(name, linear):
    fit, brute = fit_of(name, linear), brute_of(name, linear)
    expected = brute.predict(brute.data)
    np.testing.assert_allclose(fit.predict(), expected, atol=1e-6)
    np.testing.assert_allclose(fit.predict(brute.data[:1]), expected[:1], atol=1e-6)
    eta = brute.expect(lambda _, mean: mean if linear else logit(mean), brute.data)
    np.testing.assert_allclose(
        fit.predict(method="impute"), eta if linear else expit(eta), atol=1e-6
    )


def test_a_column_that_was_complete_may_be_missing(linear):
    data = mixed_table(linear)
    fit = exact("y ~ x1 + z + s", data, linear, weights="w")
    # With the complete columns inside the model, the maximum is the same.
    brute = Brute(
        data,
        lambda t: [1, t["x1"], t["z"], t["s"] == "m"],
        levels={"s": ["f", "m"]},
        numbers=("x1", "z"),
        linear=linear,
        weights="w",
    )
    new = data.assign(z=data["z"].where(data.index % 2 == 0), s=data["s"].where(data.index % 3 > 0))
    np.testing.assert_allclose(fit.predict(new), brute.predict(new), atol=1e-6)
    means = brute.expect(lambda units, _: units["values"], new)
    np.testing.assert_allclose(fit.impute(new)[["x1", "z"]].T, means, atol=1e-6)


def test_both_numbers_of_a_product_may_be_missing(linear):
    data = mixed_table(linear)
    data["y"] = data["y"].mask(data["x1"] * data["z"] > 0.8, 3.0 if linear else 1.0)
    fit = exact("y ~ x1 * z", data, linear)
    assert fit.coefficients["x1:z"] > 0.3
    brute = Brute(
        data, lambda t: [1, t["x1"], t["z"], t["x1"] * t["z"]], numbers=("x1", "z"), linear=linear
    )
    new = data[:30].assign(z=np.nan)
    np.testing.assert_allclose(fit.predict(new), brute.predict(new), atol=1e-5)


def reach_of(brute, new, covariance):
    scale = (lambda value: value) if brute.linear else logit
    gradient = jacobian(lambda theta: scale(brute.predict(new, theta)), brute.top)
    return norm.ppf(0.95) * np.sqrt((gradient @ covariance * gradient).sum(axis=1))


def assert_reach(fit, new, reach):
    table = fit.predict(new, interval=True, level=0.9)
    table = logit(table) if fit.family == "binomial" else table
    for side in (table["upper"] - table["fit"], table["fit"] - table["lower"]):
        np.testing.assert_allclose(side, reach, rtol=1e-5)


@pytest.mark.parametrize("name", ["numbers", "mixed", "offset_no_intercept"])
def test_intervals_follow_the_delta_method_in_all_parameters(name, linear):
    brute = brute_of(name, linear)
    new, bread = brute.data[:15], brute.inverse_information
    assert_reach(fit_of(name, linear), new, reach_of(brute, new, bread))
    effects = bread @ brute.row_scores(brute.top)[1]
    robust = fit_of(name, linear, cov_type="robust")
    assert_reach(robust, new, reach_of(brute, new, effects @ effects.T))


def test_intervals_when_a_column_that_was_complete_is_missing(linear):
    data = mixed_table(linear)
    brute = Brute(data, lambda t: [1, t["x1"], t["z"]], numbers=("x1", "z"), linear=linear)
    new = data[:15].assign(z=np.nan)
    reach = reach_of(brute, new, brute.inverse_information)
    assert_reach(exact("y ~ x1 + z", data, linear), new, reach)


@pytest.mark.parametrize("use_outcome", [False, True])
def test_imputed_means_and_likeliest_levels(use_outcome, linear):
    brute = brute_of("mixed", linear)
    filled = fit_of("mixed", linear).impute(use_outcome=use_outcome)
    means = brute.expect(lambda units, _: units["values"], brute.data, use_outcome)
    np.testing.assert_allclose(filled[["x1", "x2"]].T, means, atol=1e-6)
    for k, (name, levels) in enumerate(LEVELS.items()):
        chances = brute.expect(lambda units, _, k=k: units["hot"][k], brute.data, use_outcome)
        assert filled[name].tolist() == [levels[j] for j in chances.argmax(axis=0)]


@pytest.mark.parametrize("use_outcome", [False, True])
def test_draws_have_the_conditional_law(use_outcome, linear):
    brute, copies = brute_of("mixed", linear), 4000
    data = brute.data
    rows = data[data["x1"].isna() & data[["x2", "g"]].isna().any(axis=1)][:4]
    many = rows.loc[rows.index.repeat(copies // 10)]
    tables = fit_of("mixed", linear).impute(many, draws=10, seed=1, use_outcome=use_outcome)

    def statistics(t, _=None):
        x1, x2, g, b = (np.asarray(t[name]) for name in ["x1", "x2", "g", "b"])
        return np.array([x1, x2, x1**2, x1 * x2, (x1 - x2) ** 3, b, g == "b", (g == "c") * x1])

    drawn = np.concatenate([statistics(t).reshape(8, len(rows), -1) for t in tables], axis=2)
    error = np.abs(drawn.mean(axis=2) - brute.expect(statistics, rows, use_outcome))
    assert (error < 4 * drawn.std(axis=2) / np.sqrt(copies) + 1e-9).all()


@pytest.mark.filterwarnings("ignore:These standard errors ignore")
def test_the_methods_of_r_predict_exactly_at_their_own_estimates(linear):
    brute = Brute(
        mixed_table(linear), lambda t: [1, t["x1"], t["x2"]], numbers=("x1", "x2"), linear=linear
    )
    fit = (pm.miss_lm if linear else pm.miss_glm)("y ~ x1 + x2", brute.data, seed=1)
    root = np.linalg.cholesky(np.linalg.inv(fit.Sig_X.iloc[-2:, -2:])) - np.eye(2)
    noise = [2 * np.log(fit.s_resid)] if linear else []
    theta = np.concatenate([fit.coefficients, noise, fit.mu_X[-2:], root[brute.lower]])
    np.testing.assert_allclose(fit.predict(), brute.predict(brute.data, theta), atol=1e-7)
    used = brute.data[["x1", "x2"]].notna().any(axis=1)
    np.testing.assert_allclose(fit.row_loglik(), brute.law(theta)[0][used], atol=1e-7)
