import numpy as np
import pandas as pd
import pytest
from pymisaem_comparators import _chain
from pymisaem_comparators._draws import draw_linear, draw_multinomial
from pymisaem_comparators._pooling import pool
from pymisaem_comparators.iterative_imputation import IterativeImputation
from scipy import stats
from sklearn.linear_model import LogisticRegression

import pymisaem as pm
from pymisaem.comparison import Regression
from tests.comparison.toys import samples


def pooled(estimates, variance, df):
    fits = [
        Regression(pd.Series([value]), pd.Series([variance**0.5]), df, 0, None, "gaussian")
        for value in estimates
    ]
    return pool(fits).iloc[0]


def test_rubins_rules_and_barnard_rubin_by_hand():
    # Between 1 and within 4, so the total is 16/3, of which a quarter is from the missing values.
    row = pooled([1, 2, 3], 4, 17)
    df = 1 / (1 / 32 + 1 / (18 / 20 * 17 * 0.75))
    assert list(row[["estimate", "std_error", "df"]]) == pytest.approx([2, (16 / 3) ** 0.5, df])
    assert (row["lower"], row["upper"]) == pytest.approx(stats.t.interval(0.95, df, 2, 4 / 3**0.5))
    assert pooled([2, 2], 4, 17)["df"] == pytest.approx(18 / 20 * 17)


def test_linear_parameters_are_drawn_from_their_posterior():
    random = np.random.default_rng(0)
    x = random.normal(size=12)
    target = 1 + 2 * x + random.normal(size=12)
    design, peer = np.column_stack([np.ones(12), x]), stats.linregress(x, target)
    noise = random.chisquare(10, 3000), random.standard_normal((3000, 2))
    slopes = draw_linear(np.tile(design.T, (3000, 1, 1)), np.tile(target, (3000, 1)), *noise)[0][
        :, 1
    ]
    assert stats.kstest(slopes, stats.t(10, peer.slope, peer.stderr).cdf).pvalue > 0.001


def test_factor_parameters_centre_on_the_fit_and_vary_as_it_does():
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(1500), random.normal(size=1500)])

    def codes():
        return (x @ [[0, 0.5, -0.5], [0, 1, -1]] + random.gumbel(size=(1500, 3))).argmax(axis=1)

    def drawn(outcomes):
        dummies = (np.array(outcomes)[:, None] == [[1], [2]]).astype(float)
        normals = random.standard_normal((len(outcomes), 4))
        return draw_multinomial(np.tile(x.T, (len(outcomes), 1, 1)), dummies, None, normals)

    observed = codes()
    peer = LogisticRegression(C=1e9, fit_intercept=False, tol=1e-8).fit(x, observed).coef_
    draws, modes = drawn([observed] * 300)
    np.testing.assert_allclose(modes[0], peer[1:] - peer[0], atol=0.01)
    refits = drawn([codes() for _ in range(300)])[1]
    np.testing.assert_allclose(np.std(draws, axis=0), np.std(refits, axis=0), rtol=0.2)


def test_a_chain_of_numbers_does_not_depend_on_those_beside_it(monkeypatch):
    train, test = samples("y ~ .", pm.Scenario(200).draw(1)[1])[0]
    method = IterativeImputation(imputations=5, iterations=2)

    def results():
        fitted = method.fit(train, seed=1, select=False)
        return [*fitted.coefficients, *fitted.predict(test)]

    together = results()
    monkeypatch.setattr(_chain, "_NUMBERS_AT_ONCE", 1)
    np.testing.assert_allclose(results(), together, rtol=1e-9)


def test_the_outcome_is_used_to_impute_and_intervals_are_honest():
    # Imputing without the outcome would halve the slope.
    scenario = pm.Scenario(100, beta=(0, 1), rate=0.5, family="gaussian", n_test=0)
    method = IterativeImputation(imputations=4, iterations=1)
    row = pm.study(scenario, [method], 60, seed=1).summary().iloc[-1]
    assert abs(row["bias"]) < 4 * row["bias_mcse"]
    assert abs(row["estimated_se"] - row["empirical_se"]) < 3 * row["empirical_se_mcse"]


def test_prediction_averages_over_the_missing_covariate_without_the_outcome():
    scenario = pm.Scenario(3000, beta=(0, 1, 1), mean=0, sd=1, correlation=0.6, family="gaussian")
    train, test = samples("y ~ .", scenario.draw(1)[1])[0]
    fitted = IterativeImputation(imputations=5, iterations=3).fit(train, seed=1, select=False)
    rows = test.data["X1"].isna() & test.data["X2"].notna()
    error = fitted.predict(test)[rows] - 1.6 * test.data["X2"][rows]
    assert np.sqrt(np.mean(error**2)) < 0.15
