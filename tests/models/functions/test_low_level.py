"""R misaem's low-level functions."""

import numpy as np
import pytest
from scipy import stats

import pymisaem as pm
from tests.helpers import recorded
from tests.models.support import R_NA, SAEM, cohort


@pytest.fixture
def given():
    fit, data = SAEM.fit("y ~ a + b + c"), cohort()
    parameters = {"beta": fit.coefficients, "mu": fit.mu_X, "Sigma": fit.Sig_X}
    return parameters | {"Y": data.y, "X_obs": data[["a", "b", "c"]]}


def test_combinations_are_rs():
    np.testing.assert_array_equal(
        pm.combinations(3.0), recorded("results")["functions"]["combinations3"]
    )
    for p in (0, 20, 2.5):
        with pytest.raises(pm.InputError, match="from 1 to 19"):
            pm.combinations(p)


def test_log_reg_is_a_rows_likelihood():
    assert pm.log_reg(1, [1, 2, 3], [1, -1, 1]) == pytest.approx(stats.logistic.logcdf(2))
    assert pm.log_reg(0, [1, 2, 3], [1, -1, 1], iflog=False) == pytest.approx(stats.logistic.sf(2))
    assert pm.log_reg(0, [1, 1000], [0, 1]) == -1000
    with pytest.raises(pm.InputError, match="beta has 3 values, but needs 2"):
        pm.log_reg(1, [2, 3], [1, -1, 1])


def test_the_likelihood_approaches_the_exact_one(given):
    exact = SAEM.fit("y ~ a + b + c").row_loglik(joint=False).sum()
    assert pm.likelihood_saem(**given, mc_size=20_000, seed=1) == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("function", [pm.likelihood_saem, pm.louis_lr_saem])
def test_rs_spellings_shapes_and_indicator_are_accepted(function, given):
    expected = function(**given, mc_size=5, seed=1)
    beta, mu, sigma, y, x = (value.to_numpy() for value in given.values())
    as_in_r = {"X.obs": np.nan_to_num(x), "rindic": np.isnan(x), "mc.size": 5.0, "seed": 1}
    result = function(beta[:, None], mu[None], sigma, y[:, None], whichcolXmissing=[1], **as_in_r)
    np.testing.assert_array_equal(result, expected)
    assert not np.isnan(as_in_r["X.obs"]).any()


def test_pos_var_cuts_everything_down(given):
    beta, mu, sigma, y, x = (value.to_numpy() for value in given.values())
    kept = [2, 0]
    cut = beta[[0, 3, 1]], mu[kept], sigma[np.ix_(kept, kept)], y, x[:, kept]
    result = pm.louis_lr_saem(**given, pos_var=[3, 1], seed=1)
    np.testing.assert_array_equal(result, pm.louis_lr_saem(*cut, seed=1))
    for positions, message in [([0], "counted from 1"), ([1, 1], "twice")]:
        with pytest.raises(pm.InputError, match=message):
            pm.louis_lr_saem(**given, pos_var=positions)


def test_an_indefinite_information_gives_a_warning(given):
    with pytest.warns(pm.MisaemWarning, match="not positive definite"):
        pm.louis_lr_saem(**given | {"beta": given["beta"] * 1e4}, seed=1)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("beta", lambda beta: beta[1:], "beta has 3 values, but needs 4"),
        ("mu", lambda mu: mu * np.nan, "mu has a missing or infinite value"),
        ("Sigma", lambda sigma: 0 * sigma, "positive definite"),
        ("Sigma", np.triu, "symmetric"),
        ("Y", lambda y: y + 1, "only 0 and 1"),
        ("X_obs", lambda x: x.assign(c="high"), "only numbers"),
        ("X_obs", lambda x: x.assign(c=np.inf), "finite or NaN"),
        ("X_obs", lambda x: x[["c", "a", "b"]], "matched by position"),
    ],
)
def test_a_wrong_array_is_named(given, name, spoil, message):
    for function in (pm.likelihood_saem, pm.louis_lr_saem):
        with pytest.raises(pm.InputError, match=message):
            function(**given | {name: spoil(given[name])})


def test_rs_own_na_is_missing(given):
    x = given["X_obs"].to_numpy(copy=True)
    x[np.isnan(x)] = R_NA
    for function in (pm.likelihood_saem, pm.louis_lr_saem):
        expected = function(**given, seed=1)
        np.testing.assert_array_equal(function(**given | {"X_obs": x}, seed=1), expected)
