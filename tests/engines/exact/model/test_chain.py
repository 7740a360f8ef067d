"""The chain's information, against its definition."""

from types import SimpleNamespace

import numpy as np

from pymisaem.engines.exact.model.chain import chain_curvature


def test_each_factors_curvature_is_a_sum_of_kronecker_products():
    # Some of these are summed together, and the others alone.
    rng, dummies = np.random.default_rng(0), [2, 1, 10, 0, 3, 1, 9, 2]
    ends = np.cumsum([3, *dummies])
    spans = [slice(*ends[k : k + 2]) for k in range(len(dummies))]
    x = rng.normal(size=(ends[-1], 30)) * (rng.random((ends[-1], 30)) < 0.5)
    x[5], weights = 0.0, rng.random(30)
    fitted = [rng.dirichlet(np.ones(count + 1), 30).T[1:] for count in dummies]
    layout = SimpleNamespace(spans=spans, given=range(3))
    found = chain_curvature(layout, x, np.vstack(fitted), weights)
    for matrix, span, own in zip(found, spans, fitted, strict=True):
        expected = sum(
            w * np.kron(np.diag(p) - np.outer(p, p), np.outer(row, row))
            for w, p, row in zip(weights, own.T, x[: span.start].T, strict=True)
        )
        np.testing.assert_allclose(matrix, expected, atol=1e-12)
