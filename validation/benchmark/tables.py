"""The benchmark's simulated tables, each before and after values are removed."""

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import expit

from tests.helpers import table

SEED = 2020


def _draw(n, mean, covariance, beta, rates):
    rng = np.random.default_rng(SEED)
    x = rng.standard_normal((n, len(mean))) @ np.linalg.cholesky(covariance).T + mean
    y = (rng.random(n) < expit(beta[0] + x @ beta[1:])).astype(int)
    names = [f"X{j + 1}" for j in range(len(mean))]
    full = pd.DataFrame(x, columns=names).assign(y=y)
    x[rng.random(x.shape) < rates] = np.nan
    return full, pd.DataFrame(x, columns=names).assign(y=y)


def paper(n):
    """The design of the paper's section 6.1, with 10% missing."""
    correlation = np.eye(5)
    for (i, j), value in {(0, 1): 0.8, (2, 3): 0.3, (2, 4): 0.6, (3, 4): 0.7}.items():
        correlation[i, j] = correlation[j, i] = value
    scale = np.arange(1.0, 6.0)
    beta = np.array([-0.2, 0.5, -0.3, 1.0, 0.0, -0.6])
    return _draw(n, scale, correlation * np.outer(scale, scale), beta, 0.1)


def banded(n, p, rates=0.1):
    """Correlation 0.5 ** distance; coefficients repeat 0.5, -0.5, 0 and keep eta's sd near 1.5."""
    slopes = np.resize([0.5, -0.5, 0.0], p) * np.sqrt(20 / p)
    return _draw(n, np.zeros(p), toeplitz(0.5 ** np.arange(p)), np.append(-1.0, slopes), rates)


def registry():
    """Shaped like the paper's trauma registry."""
    return banded(6384, 14, np.array([0.6, 0.6, 0.25, 0.1, 0.1, 0.1, *np.linspace(0.03, 0, 8)]))


def skewed():
    """3,000 rows of a complete column and four skewed ones, two with many zeros; 35% missing."""
    full, _ = banded(3000, 5)
    x, rng = full.drop(columns="y").to_numpy(copy=True), np.random.default_rng(SEED + 1)
    x[:, 1:3], x[:, 3:] = np.exp(0.8 * x[:, 1:3]), np.maximum(x[:, 3:], 0) ** 2
    y = (rng.random(3000) < expit(-1 + x @ [0.5, 0.5, -0.5, 0.4, 0.3])).astype(int)
    full = pd.DataFrame(x.copy(), columns=full.columns[:5]).assign(y=y)
    x[:, 1:][rng.random((3000, 4)) < 0.35] = np.nan
    return full, pd.DataFrame(x, columns=full.columns[:5]).assign(y=y)


def follow_up(n):
    """Ten covariates of `banded`, with distinct exponential times of which a third are censored."""
    full, gappy = (each.drop(columns="y") for each in banded(n, 10))
    rng = np.random.default_rng(SEED + 1)
    event = rng.exponential(np.exp(-full.to_numpy() @ np.resize([0.3, -0.3, 0.0], 10)))
    end = rng.exponential(2.0, n)
    outcome = {"time": np.minimum(event, end), "dead": (event < end).astype(int)}
    return full.assign(**outcome), gappy.assign(**outcome)


TABLES = {
    "paper_1000": lambda: paper(1000),
    "paper_10000": lambda: paper(10_000),
    "registry": registry,
    "wide": lambda: banded(2000, 30),
}
OTHER_TABLES = {
    "skewed": skewed,
    "curved": lambda: (None, table("curved")),
    "survival": lambda: (None, table("survival")),
    "follow-up": lambda: follow_up(100_000),
}
SCALE_TABLES = {
    "100,000 x 20": lambda: banded(100_000, 20),
    "1,000,000 x 20": lambda: banded(1_000_000, 20),
    "10,000 x 100": lambda: banded(10_000, 100),
}
