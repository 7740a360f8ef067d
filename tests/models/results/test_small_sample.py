"""cov_type="small_sample", against least squares worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymisaem as pm
from tests.models.support import EM, GLM, LM, notes

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(13, 4)), columns=list("yabc"))


def least_squares(data, columns="abc"):
    x = np.column_stack([np.ones(len(data)), data[list(columns)]])
    beta, (squares,), *_ = np.linalg.lstsq(x, data.y)
    df = len(x) - x.shape[1]
    return beta, np.linalg.inv(x.T @ x) * squares / df, df, squares


@pytest.mark.parametrize("weights", [None, 1 + np.arange(13) % 3])
def test_complete_data_give_least_squares(weights, tmp_path):
    fit = pm.miss_lm("y ~ .", DATA, cov_type="small_sample", weights=weights)
    rows = DATA if weights is None else DATA.loc[DATA.index.repeat(weights)]
    beta, covariance, df, squares = least_squares(rows)
    errors, t = np.sqrt(covariance.diagonal()), stats.t(df)
    limits = beta[:, None] + t.ppf(0.95) * np.outer(errors, [-1, 1])
    np.testing.assert_allclose(fit.conf_int(0.9, method="profile"), limits, atol=1e-4)
    f = (least_squares(rows, "a")[3] - squares) / 2 / (squares / df)
    assert fit.lr_test(["b", "c"]).p_value == pytest.approx(stats.f.sf(f, 2, df), rel=1e-5)

    fit.save(tmp_path / "model.json")
    new = np.array([1, 0.5, -1, 1])
    for each in fit, pm.load(tmp_path / "model.json"):
        np.testing.assert_allclose(each.var_covar, covariance, rtol=1e-5)
        np.testing.assert_allclose(each.p_values, 2 * t.sf(abs(beta / errors)), rtol=1e-5)
        np.testing.assert_allclose(each.tidy(level=0.9).iloc[:, -2:], limits, rtol=1e-5)
        assert each.s_resid == pytest.approx(np.sqrt(squares / df))
        middle, _, upper = each.predict(new[None, 1:], interval=True).iloc[0]
        assert upper - middle == pytest.approx(t.ppf(0.975) * np.sqrt(new @ covariance @ new))
        assert "Pr(>|t|)" in str(each.summary())
        assert f"t on {df} degrees" in str(each.summary())


def test_missing_values_cost_degrees_of_freedom():
    data = LM.table(40).assign(k=1.0)
    fit = LM.fit("y ~ a + k + b + c + w", data, cov_type="small_sample", subsets=["c", "k", "a"])
    pd.testing.assert_series_equal(fit.df, 37 * (1 - fit.fmi))
    assert fit.df["a"] < 36
    assert np.isnan(fit.df["k"])
    assert np.isfinite(fit.predict(interval=True)).all(axis=None)


@pytest.mark.parametrize("way", [EM, LM], ids=str)
def test_only_a_small_fit_with_normal_intervals_is_warned_of(way):
    _, _, df, _ = least_squares(DATA)
    longer = stats.t.ppf(0.975, df) / stats.norm.ppf(0.975) * np.sqrt(13 / df) - 1
    assert f"{longer:.0%} longer" in notes(way.fit("y ~ .", DATA), "small_sample")[0].message
    assert not notes(way.fit("y ~ ."), "small_sample")
    assert not notes(LM.fit("y ~ .", DATA, cov_type="small_sample"), "small_sample")


@pytest.mark.parametrize(
    ("way", "options", "cause"),
    [
        (GLM, {}, "is for linear models"),
        (EM, {}, "cannot honour"),
        (LM, {"lambda_": 0.1}, "penalty"),
        (LM, {"var_cal": False}, "var_cal"),
        (LM, {"cluster": np.arange(150) % 40}, "cluster needs"),
        (LM, {"weights": np.full(150, 0.01)}, "needs more rows"),
    ],
)
def test_what_it_cannot_be_combined_with(way, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        way.fit("y ~ a", cov_type="small_sample", **options)
