import numpy as np
import pytest
from pymisaem_comparators._rejection import ConditionalRows
from scipy import stats
from scipy.special import expit, log_expit, softmax

import pymisaem as pm
from pymisaem.numerics.logistic import draw_tilted
from tests.helpers import recorded, table


@pytest.mark.parametrize(
    ("m", "s"), [(0, 1), (2, 0.01), (-3, 5), (-60, 2), (-200, 30), (40, 1e-12)]
)
def test_rejection_draws_from_the_tilted_normal_even_for_outliers(m, s):
    grid = np.linspace(-10, 20, 60_001)
    cdf = np.cumsum(softmax(-(grid**2) / 2 + log_expit(m + s * grid)))
    draws = (draw_tilted(np.full(20_000, m), np.full(20_000, s), np.random.default_rng(1)) - m) / s
    assert stats.kstest(draws, lambda z: np.interp(z, grid, cdf)).pvalue > 0.001


def test_draws_of_two_correlated_gaps_have_the_moments_of_the_integral():
    mu, slopes = np.array([1, 0, -1.0]), np.array([2, 0.5, -1.5])
    sigma = np.array([[1, 0.8, 0.6], [0.8, 2, 0.7], [0.6, 0.7, 1]])
    axis = np.linspace(-7, 7, 141)
    grid = np.stack(np.meshgrid(axis, [1.5], axis), axis=-1).reshape(-1, 3)
    weights = stats.multivariate_normal(mu, sigma).pdf(grid) * expit(-(0.3 + grid @ slopes))

    conditional = ConditionalRows.given(np.array([[np.nan, 1.5, np.nan]]), mu, sigma)
    random = np.random.default_rng(1)
    draws = conditional.draw(slopes, np.array([0.3]), np.zeros(1), 100_000, random)[0]
    np.testing.assert_allclose(draws.mean(axis=0), np.average(grid, 0, weights), atol=0.012)
    np.testing.assert_allclose(
        np.cov(draws.T), np.cov(grid.T, aweights=weights, ddof=0), atol=0.012
    )
    expected = stats.norm(0, 2**0.5).logpdf(1.5) + np.log(2 * np.pi) / 2
    assert conditional.log_density == pytest.approx([expected])


@pytest.mark.parametrize("name", ["paper_200", "pima"])
def test_mcem_reaches_the_maximum_likelihood_fit(name):
    reference = recorded("exact")[name]
    run = pm.compare("y ~ .", table(name), "mcem", cv=0, seed=1)
    distance = (run.estimates["estimate"] - reference["coefficients"]) / reference["s_err"]
    assert abs(distance).max() < 0.1
    np.testing.assert_allclose(run.estimates["std_error"], reference["s_err"], rtol=0.03)
    assert run.warnings.empty


def test_mcem_refuses_more_coefficients_than_rows():
    with pytest.warns(pm.MisaemWarning, match="rows cannot support"):
        pm.compare("y ~ .^2", table("paper_200")[:12], "mcem", cv=0)
