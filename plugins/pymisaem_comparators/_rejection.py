"""Exact draws of missing covariates, given the observed ones and a binary outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymisaem.numerics.logistic import draw_tilted


@dataclass(frozen=True)
class ConditionalRows:
    """Each row's Gaussian given its observed values: mean (n, p) and a root (n, p, p)."""

    mean: np.ndarray
    root: np.ndarray
    log_density: np.ndarray  # of the observed values, without the 2π terms

    @classmethod
    def given(cls, x: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> ConditionalRows:
        """Condition on what is not NaN in `x`."""
        gaps, precision = np.isnan(x), np.linalg.inv(sigma)
        both = gaps[:, :, None] & gaps[:, None, :]
        # The missing block of the precision, padded with the identity so that rows stack.
        factor = np.linalg.cholesky(np.where(both, precision, np.eye(len(mu))))
        root = np.linalg.inv(factor).mT * both
        deviation = np.nan_to_num(x - mu)
        deviation -= (root @ (root.mT @ (deviation @ precision)[:, :, None]))[:, :, 0]
        log_det = np.linalg.slogdet(sigma)[1] + 2 * np.log(factor.diagonal(0, 1, 2)).sum(axis=1)
        distance = np.sum(deviation @ precision * deviation, axis=1)
        return cls(mu + deviation, root, -(log_det + distance) / 2)

    def predictor(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and standard deviation of slopesᵀx."""
        return self.mean @ slopes, np.linalg.norm(slopes @ self.root, axis=1)

    def draw(
        self,
        slopes: np.ndarray,
        shift: np.ndarray,
        y: np.ndarray,
        count: int,
        random: np.random.Generator,
    ) -> np.ndarray:
        """Draw (n, count, p) values given y, which is logistic in shift + slopesᵀx."""
        mean, sd = self.predictor(slopes)
        sign, sd = 2 * y - 1, np.maximum(sd, 1e-12)
        # y tells of a row's noise only along one direction, so only that needs rejection.
        direction = (sign / sd)[:, None] * (slopes @ self.root)
        centre, scale = np.repeat(sign * (shift + mean), count), np.repeat(sd, count)
        along = (draw_tilted(centre, scale, random) - centre) / scale
        noise = random.standard_normal((len(y), count, len(slopes)))
        change = along.reshape(-1, count, 1) - noise @ direction[:, :, None]
        return self.mean[:, None] + (noise + change * direction[:, None]) @ self.root.mT
