"""How far two Monte Carlo averages of p(y | x) can differ by chance.

A row that misses several values is drawn along eigenvectors whose signs depend on the LAPACK
build. Two such averages have the same law but an unknown correlation, so the standard deviation
of their difference is at most twice that of either.
"""

import numpy as np
from scipy.special import expit

Z = np.linspace(-8, 8, 801)
WEIGHTS = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def _predictor_grid(row, beta, mu, sigma):
    """The linear predictor at each point of `Z`, given the row's observed values."""
    absent = np.isnan(row)
    seen = ~absent
    sd = np.sqrt(np.diag(sigma))
    correlation, z, b = sigma / np.outer(sd, sd), (row - mu) / sd, beta[1:] * sd
    slopes = np.linalg.solve(correlation[np.ix_(seen, seen)], correlation[np.ix_(seen, absent)]).T
    spread = correlation[np.ix_(absent, absent)] - slopes @ correlation[np.ix_(seen, absent)]
    z[absent] = slopes @ z[seen]
    return beta[0] + beta[1:] @ mu + b @ z + np.sqrt(b[absent] @ spread @ b[absent]) * Z


def _moments(x, y, parameters):
    """Mean and variance of p(y | x) in each row; 1 and 0 where the draws are reproducible."""
    mean, variance = np.ones(len(x)), np.zeros(len(x))
    for i in np.flatnonzero(np.isnan(x).sum(axis=1) > 1):
        p = expit((2 * y[i] - 1) * _predictor_grid(x[i], *parameters))
        mean[i] = WEIGHTS @ p
        variance[i] = WEIGHTS @ (p - mean[i]) ** 2
    return mean, variance


def prediction_gap(x, parameters, draws):
    _, variance = _moments(x, np.ones(len(x)), parameters)
    return 2 * np.sqrt(variance / draws)


def loglik_gap(x, y, parameters, draws):
    mean, variance = _moments(x, y, parameters)
    return 2 * np.sqrt(np.sum(variance / mean**2) / draws)
