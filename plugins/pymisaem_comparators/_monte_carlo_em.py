"""Monte Carlo EM for a logistic outcome and Gaussian covariates, on standardised arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from pymisaem_comparators._rejection import ConditionalRows

_NUMBERS_IN_A_BLOCK = 1_000_000
_JITTER = 1e-8  # keeps the covariance invertible when one column is a sum of others
_NODES = np.linspace(-8, 8, 321)  # a trapezoid rule over a standard normal
_LOG_WEIGHTS = -(_NODES**2) / 2 - logsumexp(-(_NODES**2) / 2)


@dataclass(frozen=True)
class Estimate:
    """`beta` holds the intercept, then a slope for each column."""

    beta: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray

    def log_probability(self, x: np.ndarray, offset: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Give log p(y | observed x) and log p(observed x) for each row, as two rows."""
        parts = []
        for rows in _blocks(np.arange(len(x)), len(_NODES) + x.shape[1] ** 2):
            conditional = ConditionalRows.given(x[rows], self.mu, self.sigma)
            mean, sd = conditional.predictor(self.beta[1:])
            eta = (self.beta[0] + offset[rows] + mean)[:, None] + sd[:, None] * _NODES
            logs = log_expit((2 * y[rows, None] - 1) * eta) + _LOG_WEIGHTS
            parts.append([np.minimum(logsumexp(logs, axis=1), 0), conditional.log_density])
        return np.hstack(parts)


@dataclass(frozen=True)
class MonteCarloEm:
    """Covariates with NaN, the outcome and the offset; `free` marks the fitted part of beta."""

    x: np.ndarray
    y: np.ndarray
    offset: np.ndarray
    free: np.ndarray

    def step(
        self, current: Estimate, draws: int, random: np.random.Generator
    ) -> tuple[Estimate, np.ndarray]:
        """Take one EM step, and give Louis' information about the free coefficients.

        The M-step for beta is one Newton step, which has the same fixed point as a whole fit.
        """
        size = len(current.beta)
        score = np.zeros(size)
        moments, complete, missing = np.zeros((3, size, size))
        for rows, x in self._completions(current, draws, random):
            count = x.shape[1]
            z = np.concatenate([np.ones((len(rows), count, 1)), x], axis=2)
            probability = expit(z @ current.beta + self.offset[rows, None])[:, :, None]
            scores = (self.y[rows, None, None] - probability) * z
            expected = scores.mean(axis=1, keepdims=True)
            score += expected.sum(axis=(0, 1))
            moments += _outer(z) / count
            complete += _outer(z * np.sqrt(probability * (1 - probability))) / count
            missing += _outer(scores - expected) / max(count - 1, 1)

        block, beta = np.ix_(self.free, self.free), current.beta.copy()
        move = np.linalg.solve(
            complete[block] + _JITTER * np.eye(self.free.sum()), score[self.free]
        )
        beta[self.free] += move / max(1, np.abs(move).max(initial=0))
        mu = moments[0, 1:] / len(self.y)
        sigma = moments[1:, 1:] / len(self.y) - np.outer(mu, mu) + _JITTER * np.eye(len(mu))
        return Estimate(beta, mu, sigma), (complete - missing)[block]

    def _completions(
        self, current: Estimate, draws: int, random: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield rows and their (rows, draws, p) completions; a complete row needs just one."""
        incomplete, p = np.isnan(self.x).any(axis=1), self.x.shape[1]
        yield np.flatnonzero(~incomplete), self.x[~incomplete, None]
        for rows in _blocks(np.flatnonzero(incomplete), (draws + p) * p):
            conditional = ConditionalRows.given(self.x[rows], current.mu, current.sigma)
            shift = current.beta[0] + self.offset[rows]
            yield rows, conditional.draw(current.beta[1:], shift, self.y[rows], draws, random)


def _blocks(rows: np.ndarray, numbers_in_a_row: int) -> list[np.ndarray]:
    size = max(_NUMBERS_IN_A_BLOCK // max(numbers_in_a_row, 1), 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _outer(z: np.ndarray) -> np.ndarray:
    flat = z.reshape(-1, z.shape[-1])
    return flat.T @ flat
