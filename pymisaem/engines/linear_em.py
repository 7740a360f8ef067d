"""R misaem's linear regression: EM for the joint Gaussian of the outcome and the covariates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymisaem.engines.shrinkage import COLLAPSED, smallest_variance
from pymisaem.numerics.arrays import Floats, chunks, invert_positive
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.patterns import Patterns

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class JointGaussian:
    """The moments of a standardised table, and how EM reached them."""

    mean: Floats
    covariance: Floats
    n_iter: int
    converged: bool


class GaussianTable:
    """A standardised (columns, rows) table with missing values, ready for EM."""

    def __init__(self, standard: Floats) -> None:
        mask = np.isnan(standard)
        self.n_columns, self.n_rows = standard.shape
        self.parts = [
            (np.where(mask[:, rows], 0.0, standard[:, rows]), Patterns(mask[:, rows]))
            for rows in chunks(mask.sum(axis=0) ** 2 + len(standard), _CELLS_AT_ONCE)
        ]

    def expect(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the next mean and covariance."""
        precision, _ = invert_positive(covariance)
        first, second = np.zeros_like(mean), np.zeros_like(covariance)
        for values, patterns in self.parts:
            conditional = Conditional(patterns, precision)
            residual = np.ascontiguousarray(values - mean[:, None])
            residual.ravel()[patterns.cell_flat] += conditional.shift(residual)
            first += residual.sum(axis=1)
            second += residual @ residual.T + conditional.total(np.ones(patterns.n_rows))
        first /= self.n_rows
        return mean + first, second / self.n_rows - np.outer(first, first)

    def run_em(
        self, maxruns: int, tolerance: float, on_iteration: Callable[[int], None] | None = None
    ) -> JointGaussian | None:
        """Iterate from independent standard normals; None if the covariance turns singular."""
        mean: Floats = np.zeros(self.n_columns)
        covariance: Floats = np.eye(self.n_columns)
        for k in range(1, maxruns + 1):
            new_mean, new_covariance = self.expect(mean, covariance)
            if smallest_variance(new_covariance) < COLLAPSED:
                return None
            move = max(np.abs(new_mean - mean).max(), np.abs(new_covariance - covariance).max())
            mean, covariance = new_mean, new_covariance
            if on_iteration:
                on_iteration(k)
            if move <= tolerance:
                break
        return JointGaussian(mean, covariance, k, bool(move <= tolerance))
