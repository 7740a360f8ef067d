"""Single imputation by regularised iterative PCA (Josse and Husson, 2012), then the regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._checks import check_counts, warn
from pymisaem_comparators._coding import Coding

_MOST_STEPS = 1000
_TOLERANCE = 1e-5  # on standardised values


@dataclass
class PcaImputation(Comparator):
    """Impute from a few shrunken principal components, without the outcome, then regress.

    A factor enters as indicators, weighted as in the factor analysis of mixed data, and takes
    the level whose indicator is imputed highest.

    Parameters
    ----------
    components : int
        How many to keep; at most one fewer than the table's dimension is used.
    """

    name: str = "pca_imputation"
    components: int = 2
    description = "Imputation by regularised iterative PCA, then the regression"

    def __post_init__(self) -> None:
        check_counts(self, components=0)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Impute, then regress."""
        coding = Coding.learn(train.covariates)
        model = _learn(_indicators(coding, train.covariates), coding, self.components)

        def impute(covariates: pd.DataFrame) -> pd.DataFrame:
            x, values = model.complete(_indicators(coding, covariates)), coding.encode(covariates)
            for j, levels in enumerate(coding.levels):
                block = x[:, coding.owners == j]
                values[:, j] = block.argmax(axis=1) if levels else block[:, 0]
            return coding.decode(values, covariates.index)

        return train.regress(impute(train.covariates), select=select).fitted(impute)


@dataclass(frozen=True)
class _Components:
    """`smoother` maps a standardised row to its shrunken low-rank reconstruction."""

    mean: np.ndarray
    scale: np.ndarray
    smoother: np.ndarray

    def reconstruct(self, x: np.ndarray) -> np.ndarray:
        return self.mean + self.scale * ((x - self.mean) / self.scale @ self.smoother)

    def complete(self, x: np.ndarray) -> np.ndarray:
        """Solve for the gaps that reconstruction leaves unchanged, a pattern at a time."""
        z = np.nan_to_num((x - self.mean) / self.scale)
        patterns, of_row = np.unique(np.isnan(x), axis=0, return_inverse=True)
        for number, gaps in enumerate(patterns):
            rows = np.flatnonzero(of_row == number)
            remainder = np.eye(gaps.sum()) - self.smoother[np.ix_(gaps, gaps)]
            z[np.ix_(rows, gaps)] = z[rows] @ self.smoother[:, gaps] @ np.linalg.pinv(remainder)
        return np.where(np.isnan(x), self.mean + self.scale * z, x)


def _indicators(coding: Coding, covariates: pd.DataFrame) -> np.ndarray:
    values = coding.encode(covariates)
    return np.where(np.isnan(values)[:, coding.owners], np.nan, coding.expand(values))


def _learn(x: np.ndarray, coding: Coding, components: int) -> _Components:
    gaps, is_level = np.isnan(x), coding.levels[coding.owners] > 0
    dimension = min(x.shape[1] - np.count_nonzero(coding.levels), len(x) - 1)
    x = np.where(gaps, np.nanmean(x, axis=0), x)
    for _ in range(_MOST_STEPS):
        model = _decompose(x, is_level, min(components, dimension - 1), dimension)
        previous, x = x, np.where(gaps, model.reconstruct(x), x)
        if np.abs(x - previous).max(initial=0) < _TOLERANCE:
            return model
    warn(f"Iterative PCA had not settled after {_MOST_STEPS} steps. Try fewer components.")
    return model


def _decompose(x: np.ndarray, is_level: np.ndarray, kept: int, dimension: int) -> _Components:
    mean = x.mean(axis=0)
    scale = np.where(is_level, np.sqrt(np.maximum(mean, 1 / len(x))), x.std(axis=0))
    scale[scale == 0] = 1
    if kept < 1:
        return _Components(mean, scale, np.zeros((len(mean), len(mean))))
    z = (x - mean) / scale
    variances, axes = np.linalg.eigh(z.T @ z / len(z))
    variances, axes = np.maximum(variances[::-1], 1e-12), axes[:, ::-1][:, :kept]
    shrinkage = 1 - variances[kept:dimension].mean() / variances[:kept]
    return _Components(mean, scale, (axes * shrinkage) @ axes.T)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [PcaImputation()]
