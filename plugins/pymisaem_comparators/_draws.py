"""One covariate given the others, with parameters drawn from their posterior.

scikit-learn's IterativeImputer does not do this job: it has no factors, and it draws each row
from its own predictive distribution. Rows then share no draw of the parameters, which makes the
imputations improper and Rubin's variance too small.

The first axis of every array is the chain, since one chain's regression takes less arithmetic
than its NumPy calls do. Predictors are (chains, columns, rows), the intercept first.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

_RIDGE = 1e-5  # for each row; just enough to allow duplicated columns
# Rare levels separate, so logistic slopes on standardised columns get a weak normal prior.
_PRIOR_PRECISION = 1 / 2.5**2
# In squared standard errors. Within a third of one from the mode, one more step is enough.
_LAST_STEP = 0.1


def draw_linear(
    x: np.ndarray, target: np.ndarray, chi_squared: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw coefficients and a residual sd from the posterior under the usual flat prior.

    `chi_squared` is noise on rows less columns degrees of freedom.
    """
    _, p, n = x.shape
    roots, beta = _solve(x @ x.mT + _RIDGE * n * np.eye(p), (x @ target[:, :, None])[:, :, 0])
    sd = np.sqrt(np.square(target - (beta[:, None] @ x)[:, 0]).sum(axis=1) / chi_squared)
    return beta + sd[:, None] * _correlated(roots, normals), sd


def draw_multinomial(
    x: np.ndarray, dummies: np.ndarray, start: np.ndarray | None, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from the normal approximation to the posterior; also give its mode, for `start`.

    Both are (chains, levels after the first, columns), as `dummies` is with rows.
    """
    if start is None:  # the chains' modes lie close together, so one makes the long journey
        first = _modes(x[:1], dummies[:1], np.zeros((1, dummies.shape[1], x.shape[1])))[0]
        start = first.repeat(len(x), axis=0)
    modes, roots = _modes(x, dummies, start)
    return modes + _correlated(roots, normals).reshape(modes.shape), modes


def _modes(x: np.ndarray, dummies: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each chain's mode by Newton's method, and the root of its last curvature."""
    prior = np.full(beta.shape[1:], _PRIOR_PRECISION)
    prior[:, 0] /= 16  # the intercept of a rare level is far from 0

    def evaluate(beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logits = beta @ x
        peak = logits.max(axis=1, initial=0.0, keepdims=True)
        odds = np.exp(logits - peak)
        total = odds.sum(axis=1, keepdims=True) + np.exp(-peak)
        value = np.einsum("ckn,ckn->c", logits, dummies) - (peak + np.log(total)).sum(axis=(1, 2))
        return value - 0.5 * (prior * beta**2).sum(axis=(1, 2)), odds / total

    modes, roots = np.empty(beta.shape), np.empty((len(x), prior.size, prior.size))
    active, (value, fitted) = np.arange(len(x)), evaluate(beta)
    for _ in range(100):
        score = (dummies - fitted) @ x.mT - prior * beta
        roots[active], step = _solve(_curvature(x, fitted, prior), score.reshape(len(x), -1))
        step = step.reshape(beta.shape)
        modes[active] = beta + step
        far = (step * score).sum(axis=(1, 2)) >= _LAST_STEP
        if not far.any():
            break
        if not far.all():
            active, x, dummies, beta, step, value = (
                each[far] for each in (active, x, dummies, beta, step, value)
            )
        while (worse := (trial := evaluate(beta + step))[0] < value - 1e-12 * abs(value)).any():
            step[worse] /= 2
        beta, (value, fitted) = beta + step, trial
    return modes, roots


def _curvature(x: np.ndarray, fitted: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Give the lower triangle, by blocks, of minus the log posterior's second derivatives."""
    levels, p = prior.shape
    blocks, weighted = np.zeros((len(x), levels, p, levels, p)), np.empty_like(x)
    for k in range(levels):
        for m in range(k + 1):
            np.multiply(x, (fitted[:, k] * ((k == m) - fitted[:, m]))[:, None], out=weighted)
            blocks[:, k, :, m] = weighted @ x.mT
    return blocks.reshape(len(x), prior.size, prior.size) + np.diag(prior.ravel())


def _solve(matrices: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give lower Cholesky roots and solutions. NumPy's stacked routines would factorise twice."""
    roots, solutions, failed = zip(
        *(lapack.dposv(*system, lower=True) for system in zip(matrices, right, strict=True)),
        strict=True,
    )
    if any(failed):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return np.array(roots), np.array(solutions)


def _correlated(roots: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Turn standard normals into vectors whose precision is root · rootᵀ."""
    pairs = zip(roots, normals, strict=True)
    return np.array([lapack.dtrtrs(root.T, each)[0] for root, each in pairs])
