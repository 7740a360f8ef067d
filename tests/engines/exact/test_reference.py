"""Exact fits against maximum-likelihood fits that were made elsewhere."""

from functools import partial

import numpy as np
import pytest

import pymisaem as pm
from tests.engines.cases import exact
from tests.helpers import recorded, table


@pytest.mark.parametrize(("name", "expected"), recorded("exact").items(), ids=recorded("exact"))
def test_matches_the_recorded_maximum(name, expected):
    data = table(name)
    fit = exact("y ~ .", data)
    assert fit.converged
    assert (np.abs(fit.coefficients - expected["coefficients"]) < 1e-4 * fit.s_err).all()
    np.testing.assert_allclose(fit.s_err, expected["s_err"], rtol=1e-3)
    assert fit.ll_joint == pytest.approx(expected["ll_joint"], abs=1e-5)
    assert fit.ll == pytest.approx(expected["ll"], abs=1e-5)
    np.testing.assert_allclose(fit.predict(data[:40]), expected["predict_first40"], 0, 1e-6)
    np.testing.assert_allclose(fit.mu_X, expected["mu_X"], rtol=1e-6)
    spread = np.sqrt(np.diag(expected["Sig_X"]))
    assert (
        np.abs(fit.Sig_X.to_numpy() - expected["Sig_X"]) < 1e-6 * np.outer(spread, spread)
    ).all()


def test_matches_mdmb_on_a_factor_that_interacts_with_a_number():
    peer = recorded("peers")["mdmb"]
    fit = exact(peer["formula"], table(peer["data"]))
    assert list(fit.coefficients.index) == peer["names"]
    assert (np.abs(fit.coefficients - peer["coefficients"]) < 0.02 * fit.s_err).all()
    np.testing.assert_allclose(fit.s_err, peer["s_err"], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("curved", exact),
        ("counts", partial(pm.miss_glm, family="poisson")),
        ("survival", pm.miss_coxph),
    ],
)
def test_matches_smcfcs(name, function):
    peer = recorded("smcfcs")[name]
    fit = function(peer["formula"], table(name))
    assert list(fit.coefficients.index) == peer["names"]
    assert (np.abs(fit.coefficients - peer["coefficients"]) < 0.25 * fit.s_err).all()
    np.testing.assert_allclose(fit.s_err, peer["s_err"], rtol=0.08)
