"""One vector for all parameters, as the information matrix orders them.

The order is beta, the residual variance, the Gaussian's natural parameters, then the chain. The
Gaussian's statistics are the products of a residual with a predictor or with another residual,
a square being halved. Beta's covariance does not depend on how the others are parametrised.
"""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.layout import Layout
from pymisaem.engines.exact.model import SMALLEST_NOISE, Parameters
from pymisaem.engines.exact.point import Point
from pymisaem.numerics.arrays import Floats, invert_positive


class Coordinates:
    """Where each parameter sits.

    Attributes
    ----------
    outcome, gaussian, chain : slices of the vector
    first, second : the two columns of each distinct entry of a symmetric (q, q) matrix
    packed : (q, q) the number of each entry in that list
    pairs : (q, r + q) within `gaussian`, the place of each residual's product with each
        predictor and each residual
    """

    def __init__(self, layout: Layout, linear: bool) -> None:
        q, r = len(layout.numbers), layout.n_predictors
        self.layout, self.n_beta, self.n_slopes = layout, len(layout.design), q * r
        self.first, self.second = np.nonzero(np.arange(q)[:, None] <= np.arange(q))
        self.halves = np.where(self.first == self.second, 0.5, 1.0)
        self.packed = np.empty((q, q), dtype=np.intp)
        self.packed[self.first, self.second] = np.arange(len(self.first))
        self.packed[self.second, self.first] = np.arange(len(self.first))
        self.pairs = np.hstack([np.arange(q * r).reshape(q, r), q * r + self.packed])
        self.outcome = slice(0, self.n_beta + linear)
        self.gaussian = slice(self.outcome.stop, self.outcome.stop + q * r + len(self.first))
        self.size = self.gaussian.stop + int(layout.chain_mask.sum())
        self.chain = slice(self.gaussian.stop, self.size)

    def score(self, point: Point) -> Floats:
        """Return the score, with beta's penalty left out."""
        noise = [point.noise_score * point.noise_is_free] * (self.outcome.stop - self.n_beta)
        scatter = self.halves * point.scatter_score[self.first, self.second]
        chain = point.chain_score[self.layout.chain_mask]
        return np.concatenate(
            [point.sums.beta_score, noise, point.slope_score.ravel(), scatter, chain]
        )

    def unpack(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a vector's (q, r), symmetric (q, q) and (T, r) parts."""
        both = vector[self.gaussian][self.pairs]
        chain = np.zeros(self.layout.chain_mask.shape)
        chain[self.layout.chain_mask] = vector[self.chain]
        return both[:, : self.layout.n_predictors], both[:, self.layout.n_predictors :], chain

    def move(self, now: Parameters, step: Floats) -> Parameters:
        """Return the parameters after a step; raise `LinAlgError` if it leaves their space."""
        linear_part, quadratic_part, chain = self.unpack(step)
        covariance, _ = invert_positive(now.inverse[0] - quadratic_part)
        noise = now.noise
        if noise is not None:
            noise = max(noise + step[self.n_beta], noise / 30, SMALLEST_NOISE)
        return Parameters(
            now.beta + step[: self.n_beta],
            noise,
            now.slopes + covariance @ linear_part,
            covariance,
            now.chain + chain,
        )

    def covariate_metric(self, point: Point) -> Floats:
        """Return the covariate model's information if nothing were missing, with its priors."""
        covariance = point.parameters.covariance
        first, second = covariance[self.first], covariance[self.second]
        squares = first[:, self.first] * second[:, self.second]
        squares += first[:, self.second] * second[:, self.first]
        squares *= point.gaussian_rows * self.halves
        squares *= self.halves[:, None]
        metric = np.zeros((self.size - self.outcome.stop,) * 2)
        slopes = covariance[:, None, :, None] * point.gram[:, None, :]  # their Kronecker product
        start = 0
        for part in (
            slopes.reshape(self.n_slopes, self.n_slopes),
            squares,
            *point.sums.chain_curvature,
        ):
            metric[start : start + len(part), start : start + len(part)] = part
            start += len(part)
        chain = np.arange(self.chain.start, self.size) - self.outcome.stop
        metric[chain, chain] += point.problem.chain_ridge[self.layout.chain_mask]
        return metric
