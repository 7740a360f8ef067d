import numpy as np
import pandas as pd
import pytest
from pymisaem_comparators._coding import Coding
from pymisaem_comparators._forest_imputer import ForestImputer
from pymisaem_comparators.pca_imputation import _indicators, _learn
from pymisaem_comparators.random_forest import RandomForest

import pymisaem as pm
from tests.comparison.toys import clinic
from tests.helpers import recorded, table


def estimates(data, method, formula="y ~ a + log(b) + g"):
    return pm.compare(formula, data, [method], cv=0, seed=1).estimates


def test_complete_case_drops_only_rows_that_miss_a_variable_of_the_model():
    data = clinic()
    kept = data.dropna(subset=["a", "g"]).assign(b=1.0)
    one, two = (estimates(rows, "complete_case", "y ~ a + g") for rows in (data, kept))
    pd.testing.assert_frame_equal(one, two)


def test_mean_imputation_fills_transformed_terms_with_means_and_factors_with_the_mode():
    data = clinic()
    geometric = np.exp(np.log(data["b"]).mean())
    filled = data.fillna({"a": data["a"].mean(), "b": geometric, "g": data["g"].mode()[0]})
    expected = estimates(filled, "complete_case").assign(method="mean_imputation")
    pd.testing.assert_frame_equal(estimates(data, "mean_imputation"), expected)


def test_pca_imputes_the_conditional_means_of_probabilistic_pca():
    covariates = table("paper_200").drop(columns="y")
    coding = Coding.learn(covariates)
    x = _indicators(coding, covariates)
    completed = _learn(x, coding, 2).complete(x)

    z = (completed - completed.mean(axis=0)) / completed.std(axis=0)
    variances, axes = np.linalg.eigh(np.corrcoef(z.T))
    variances[:3] = variances[:3].mean()
    covariance = axes * variances @ axes.T
    for row, gaps in zip(z, np.isnan(x), strict=True):
        weights = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps])
        np.testing.assert_allclose(row[gaps], row[~gaps] @ weights, atol=1e-4)


def test_forests_recover_a_factor_and_a_curve_in_new_rows():
    x = np.linspace(-2, 2, 300)
    truth = pd.DataFrame(
        {"x": x, "square": x**2, "side": pd.Categorical(np.where(x > 0, "r", "l"))}
    )
    gaps = truth.copy()
    gaps.loc[::5, "square"] = np.nan  # the factor is complete in training
    new = truth[20::40].copy()
    new.loc[:, ["square", "side"]] = np.nan
    imputed = ForestImputer(gaps, 20, 1)(new)
    np.testing.assert_allclose(imputed["square"], truth["square"][20::40], atol=0.6)
    assert list(imputed["side"]) == list(truth["side"][20::40])


@pytest.mark.slow
def test_random_forest_agrees_with_rs_missforest():
    peer = recorded("peers")["missForest"]
    ours = estimates(table(peer["data"]), RandomForest(), "y ~ .")
    assert list(ours["term"]) == peer["names"]
    assert (abs(ours["estimate"] - peer["mean"]) < 0.3 * ours["std_error"]).all()
