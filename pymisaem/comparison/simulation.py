"""Random covariates, outcomes and missingness. Arrays are rows × covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit


@dataclass(frozen=True)
class Population:
    """The distribution of the covariates; `root` is a square root of their scale matrix."""

    kind: str
    mean: np.ndarray
    second_mean: np.ndarray
    root: np.ndarray
    df: float

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Draw `n` rows."""
        deviations = random.standard_normal((n, len(self.mean))) @ self.root.T
        if self.kind == "student":
            deviations /= np.sqrt(random.chisquare(self.df, (n, 1)) / self.df)
        if self.kind == "mixture":
            in_second = random.permutation(n)[:, None] < n // 2
            return deviations + np.where(in_second, self.second_mean, self.mean)
        return deviations + self.mean


def draw_outcome(
    x: np.ndarray, beta: np.ndarray, family: str, noise_sd: float, random: np.random.Generator
) -> np.ndarray:
    """Draw a logistic or a linear outcome for each row."""
    eta = beta[0] + x @ beta[1:]
    if family == "gaussian":
        return eta + noise_sd * random.standard_normal(len(x))
    return (random.random(len(x)) < expit(eta)).astype(float)


@dataclass(frozen=True)
class Removal:
    """How values go missing; `rate` is over all columns, `removable` or not."""

    mechanism: str
    rate: float
    removable: np.ndarray
    strength: float

    def draw(self, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Mark the values to remove."""
        return (random.random(x.shape) < self._chance(x)) & self.removable

    def _chance(self, x: np.ndarray) -> np.ndarray | float:
        if self.mechanism == "MCAR" or self.rate == 0:
            return self.rate
        cause = _standardise(x)
        if self.mechanism == "MAR":
            cause = _standardise(cause[:, ~self.removable].sum(axis=1, keepdims=True))
        target = self.rate / self.removable.mean()
        return np.column_stack([_calibrate(self.strength * column, target) for column in cause.T])


def _standardise(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(axis=0)) / x.std(axis=0)


def _calibrate(log_odds: np.ndarray, target: float) -> np.ndarray:
    """Shift log odds until their probabilities average `target`."""
    centre, reach = logit(target), np.abs(log_odds).max() + 1
    shift = brentq(lambda a: expit(a + log_odds).mean() - target, centre - reach, centre + reach)
    return expit(shift + log_odds)
