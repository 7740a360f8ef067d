"""One covariate given the others, with parameters drawn from their posterior.

scikit-learn's IterativeImputer does not do this job: it has no factors, and it draws each row
from its own predictive distribution. Rows then share no draw of the parameters, which makes the
imputations improper and Rubin's variance too small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import log_softmax

_RIDGE = 1e-5  # for each row; just enough to allow duplicated columns
# Rare levels separate, so logistic slopes on standardised columns get a weak normal prior.
_PRIOR_PRECISION = 1 / 2.5**2


@dataclass(frozen=True)
class Linear:
    """A Gaussian regression, for a number."""

    beta: np.ndarray
    sd: float

    def sample(self, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draw one value for each row."""
        return x @ self.beta + self.sd * random.standard_normal(len(x))


@dataclass(frozen=True)
class Multinomial:
    """A multinomial logistic regression, for a factor; `beta` omits the first level."""

    beta: np.ndarray

    def log_probabilities(self, x: np.ndarray) -> np.ndarray:
        """Give an array of rows × levels."""
        return log_softmax(np.column_stack([np.zeros(len(x)), x @ self.beta.T]), axis=1)

    def sample(self, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draw one level's code for each row."""
        logs = self.log_probabilities(x)
        return (logs + random.gumbel(size=logs.shape)).argmax(axis=1).astype(float)


def draw_linear(x: np.ndarray, target: np.ndarray, random: np.random.Generator) -> Linear:
    """Draw from the posterior under the usual flat prior; `x` holds the intercept."""
    n, p = x.shape
    root = np.linalg.cholesky(x.T @ x + _RIDGE * n * np.eye(p))
    beta = cho_solve((root, True), x.T @ target)
    sd = np.sqrt(np.sum((target - x @ beta) ** 2) / random.chisquare(max(n - p, 1)))
    return Linear(beta + sd * _noise(root, random), float(sd))


def draw_multinomial(
    x: np.ndarray, codes: np.ndarray, start: np.ndarray, random: np.random.Generator
) -> tuple[Multinomial, np.ndarray]:
    """Draw from the normal approximation to the posterior; also give its mode, for `start`."""
    chosen = codes[:, None] == np.arange(len(start) + 1)
    prior = np.full(start.shape, _PRIOR_PRECISION)
    prior[:, 0] /= 16  # the intercept of a rare level is far from 0

    def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray]:
        logs = Multinomial(beta).log_probabilities(x)
        return logs[chosen].sum() - np.sum(prior * beta**2) / 2, np.exp(logs[:, 1:])

    mode = start
    height, probability = evaluate(mode)
    for _ in range(50):
        score = ((chosen[:, 1:] - probability).T @ x - prior * mode).ravel()
        root = np.linalg.cholesky(_information(x, probability) + np.diag(prior.ravel()))
        step = cho_solve((root, True), score).reshape(mode.shape)
        if score @ step.ravel() < 0.1:  # within a third of a standard error; one step ends it
            mode = mode + step
            break
        while (trial := evaluate(mode + step))[0] < height:
            step /= 2
        mode, (height, probability) = mode + step, trial
    return Multinomial(mode + _noise(root, random).reshape(mode.shape)), mode


def _information(x: np.ndarray, probability: np.ndarray) -> np.ndarray:
    p = x.shape[1]
    weighted = (probability[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    information = -weighted.T @ weighted
    for first in range(0, len(information), p):
        block = slice(first, first + p)
        information[block, block] += weighted[:, block].T @ x
    return information


def _noise(root: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw a normal vector whose precision is root · rootᵀ."""
    return solve_triangular(root, random.standard_normal(len(root)), lower=True, trans="T")
