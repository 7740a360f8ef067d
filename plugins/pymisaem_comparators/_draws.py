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

from pymisaem.numerics.logistic import fit_multinomial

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
    dummies = (codes == np.arange(1, len(start) + 1)[:, None]).astype(float)
    prior = np.full(start.shape, _PRIOR_PRECISION)
    prior[:, 0] /= 16  # the intercept of a rare level is far from 0
    # Within a third of a standard error of the mode, one more step is enough.
    mode, precision = fit_multinomial(dummies, x.T, np.ones(len(x)), prior, start, tolerance=0.1)
    root = np.linalg.cholesky(precision)
    return Multinomial(mode + _noise(root, random).reshape(mode.shape)), mode


def _noise(root: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw a normal vector whose precision is root · rootᵀ."""
    return solve_triangular(root, random.standard_normal(len(root)), lower=True, trans="T")
