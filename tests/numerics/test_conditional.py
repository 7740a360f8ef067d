import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.patterns import Patterns, label_patterns


def textbook(covariance, residual, missing):
    """Return one row's conditional mean and covariance, and its observed values' log density."""
    seen = ~missing
    own, cross = covariance[np.ix_(seen, seen)], covariance[np.ix_(missing, seen)]
    gain = np.linalg.solve(own, cross.T).T
    density = multivariate_normal(cov=own).logpdf(residual[seen]) if seen.any() else 0.0
    return gain @ residual[seen], covariance[np.ix_(missing, missing)] - gain @ cross.T, density


# Patterns are keyed by one integer up to 62 columns, and by bytes past that.
@pytest.mark.parametrize(("columns", "rate"), [(1, 0.5), (4, 0.4), (20, 0.5), (62, 0.1), (70, 0.1)])
def test_matches_the_textbook_formula(columns, rate):
    rng, n = np.random.default_rng(columns), 60
    factor = rng.standard_normal((columns, columns + 3))
    covariance = factor @ factor.T / columns
    residual, weights = rng.standard_normal((columns, n)), rng.random(n)
    mask = rng.random((columns, n)) < rate
    mask[:, 0], mask[:, 1], mask[:, 2:5] = True, False, mask[:, 5:6]
    mask[0, 3], mask[-1, 4] = ~mask[0, 5], ~mask[-1, 5]  # one bit apart, at either end of the key
    rows = [textbook(covariance, residual[:, i], mask[:, i]) for i in range(n)]
    means, blocks, densities = zip(*rows, strict=True)

    conditional = Conditional(Patterns(mask), np.linalg.inv(covariance), root=True)
    filled = residual.copy()
    density = conditional.complete(filled, np.linalg.slogdet(covariance)[1])

    np.testing.assert_allclose(filled.T[mask.T], np.concatenate(means), atol=1e-9)
    np.testing.assert_array_equal(filled[~mask], residual[~mask])
    np.testing.assert_allclose(density, densities, atol=1e-7)
    expected = block_diag(*(block for block in blocks if block.size))
    np.testing.assert_allclose(conditional.covariance @ np.eye(len(expected)), expected, atol=1e-10)
    np.testing.assert_allclose(
        conditional.root @ np.eye(len(expected)), np.linalg.cholesky(expected), atol=1e-10
    )
    total = np.zeros_like(covariance)
    for missing, block, weight in zip(mask.T, blocks, weights, strict=True):
        total[np.ix_(missing, missing)] += weight * block
    np.testing.assert_allclose(conditional.total(weights), total, atol=1e-9)


@pytest.mark.parametrize("columns", [3, 62, 63, 130])
def test_patterns_sort_lexicographically(columns):
    mask = np.random.default_rng(0).random((columns, 200)) < 2 / columns
    rows = [tuple(row) for row in mask.T]
    ranks = np.unique(label_patterns(mask), return_inverse=True)[1]
    assert ranks.tolist() == list(map(sorted(set(rows)).index, rows))
