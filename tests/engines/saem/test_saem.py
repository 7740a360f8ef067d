"""SAEM's Monte Carlo steps against their limits, without R."""

import itertools

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

import pymisaem as pm
from pymisaem.engines.saem.iteration import Sampler
from pymisaem.numerics.patterns import Patterns
from pymisaem.numerics.rstream import RStream
from tests.engines.brute import jacobian
from tests.engines.cases import exact, frame, gaussian_table, outcome, with_holes

BETA = np.array([0.3, 1.5, -1.0, 0.8, 0.5])
MEAN = np.array([1.0, -1.0, 0.5, 0.0])
SPREAD = np.array([1.0, 2.0, 0.7, 1.5])
COVARIANCE = 0.9 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(SPREAD, SPREAD)
NAN = np.nan


def quadrature(row, size=20):
    """Return a row's completions and their chances, on a product Gauss-Hermite grid."""
    missing = np.isnan(row)
    seen, (nodes, weights) = ~missing, hermegauss(size)
    gain = np.linalg.solve(COVARIANCE[np.ix_(seen, seen)], COVARIANCE[np.ix_(seen, missing)]).T
    variance = COVARIANCE[np.ix_(missing, missing)] - gain @ COVARIANCE[np.ix_(seen, missing)]
    grid = np.array(list(itertools.product(range(size), repeat=missing.sum())), dtype=int)
    points = np.tile(row, (len(grid), 1))
    points[:, missing] = MEAN[missing] + gain @ (row - MEAN)[seen]
    points[:, missing] += nodes[grid] @ np.linalg.cholesky(variance).T
    return points, (weights / weights.sum())[grid].prod(axis=1)


def chance(y, points, beta=BETA):
    return expit((2 * y - 1) * (beta[0] + points @ beta[1:]))


def test_the_sampler_has_the_moments_of_its_target():
    rows = np.array([[NAN, NAN, NAN, 1.0], [2.0, NAN, NAN, NAN], [NAN, 0.0, NAN, -6.0]])
    y, chains = np.array([0.0, 0.0, 1.0]), 10_000
    table = np.tile(rows, (chains, 1)).T.copy()
    patterns = Patterns(np.isnan(table))
    table[np.isnan(table)] = 0.0
    sampler = Sampler(table, patterns, np.tile(y, chains), np.zeros(3 * chains), steps=2)
    stream = RStream(1)
    for _ in range(25):
        sampler.move(BETA, MEAN, np.linalg.inv(COVARIANCE), stream)

    def statistics(x):
        return np.hstack([x, (x[:, :, None] * x[:, None]).reshape(len(x), -1)])

    for k, row in enumerate(rows):
        points, prior = quadrature(row)
        target = np.average(statistics(points), axis=0, weights=prior * chance(y[k], points))
        drawn = statistics(table.T[k::3])
        error = drawn.std(axis=0) / np.sqrt(chains) + 1e-10
        assert (np.abs(drawn.mean(axis=0) - target) < 4 * error).all()
        # Draws that ignored the outcome would fail.
        assert (np.abs(prior @ statistics(points) - target) > 8 * error).any()


@pytest.fixture(scope="module")
def incomplete():
    """Return a table, and its log-likelihood of the outcome as a function of beta."""
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(MEAN, COVARIANCE, 80, method="cholesky")
    y = outcome(rng, BETA[0] + x @ BETA[1:], False)
    x[:, :3] = with_holes(rng, x[:, :3], 0.3)
    grids = [quadrature(row, 12) for row in x]

    def rows(beta, power=1):
        return np.array(
            [w @ chance(v, p, beta) ** power for v, (p, w) in zip(y, grids, strict=True)]
        )

    return x, y, rows


def test_the_monte_carlo_likelihood_tends_to_the_integral(incomplete):
    x, y, rows = incomplete
    found = pm.likelihood_saem(BETA, MEAN, COVARIANCE, y, x, mc_size=20_000, seed=1)
    error = np.sqrt((rows(BETA, 2) / rows(BETA) ** 2 - 1).sum() / 20_000)
    assert found == pytest.approx(np.log(rows(BETA)).sum(), abs=4 * error)


def test_louis_formula_tends_to_the_curvature_of_the_likelihood(incomplete):
    x, y, rows = incomplete
    expected = -jacobian(lambda b: jacobian(lambda c: np.log(rows(c)).sum(), b, 1e-4), BETA, 1e-4)
    found = pm.louis_lr_saem(BETA, MEAN, COVARIANCE, y, x, mc_size=20_000, seed=1)
    # Every direction counts, not only the best-measured ones.
    np.testing.assert_allclose(np.linalg.eigvals(found @ expected).real, 1, atol=0.03)


def test_a_long_run_agrees_with_the_exact_fit():
    rng = np.random.default_rng(0)
    x = gaussian_table(rng, 2000, 4, 0.8)
    data = frame(x, outcome(rng, x @ [1.5, -1, 1, 0], False))
    data[["x1", "x2", "x3"]] = with_holes(rng, x[:, :3], 0.4)
    top = exact("y ~ .", data)
    # Averaging estimates, as R does, leaves a bias of order 1 / n: hence the many rows.
    fit = pm.miss_glm("y ~ .", data, seed=1, print_iter=False, maxruns=1000, tol_em=1e-30, tau=0.7)
    assert (np.abs(fit.coefficients - top.coefficients) < 0.25 * top.s_err).all()
    assert 0 < top.ll_joint - fit.ll_joint < 0.2
    np.testing.assert_allclose(fit.Sig_X, top.Sig_X, atol=0.005)
