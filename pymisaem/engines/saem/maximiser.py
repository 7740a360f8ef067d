"""SAEM's maximisation step: the estimates of the table as it is completed now."""

from __future__ import annotations

import numpy as np

from pymisaem.numerics.arrays import Bools, Floats, Ints
from pymisaem.numerics.flatness import information_spectrum, moved_coefficients
from pymisaem.numerics.logistic import glm_fit, inverse_probability, newton_fit
from pymisaem.numerics.penalty import Penalty


class Maximiser:
    """Fits a standardised design that the sampler changes in place, from the last fit each time.

    `free` lists the design's rows in the regression, and `elastic_net` is lambda and alpha.
    """

    def __init__(
        self,
        design: Floats,
        free: Ints,
        y: Floats,
        offset: Floats,
        elastic_net: tuple[float, float],
        last_is_offset: bool,
    ) -> None:
        self.design, self.free, self.y = design, free, y
        self.offset = offset if offset.any() else 0.0
        self.elastic_net, self.last_is_offset = elastic_net, last_is_offset
        self.whole = np.array_equal(free, np.arange(len(design)))
        self.beta: Floats = np.zeros(len(free))
        self.separated = False

    def estimate(self) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, and the columns' mean and covariance."""
        moments = self.design @ self.design.T / len(self.y)
        mean = moments[0, 1:]
        covariance = moments[1:, 1:] - mean[:, None] * mean
        if self.last_is_offset:  # it is often constant, or a function of complete columns
            covariance[-1, -1] += 1e-6
        strength, alpha = self.elastic_net
        penalty = None
        if strength > 0:
            spread = np.sqrt(np.append(0.0, covariance.diagonal())[self.free])
            penalty = Penalty.elastic_net(len(self.y) * strength, alpha, spread)
        self.beta = self._regress(self.design if self.whole else self.design[self.free], penalty)
        return self.beta, mean, covariance

    def _regress(self, design: Floats, penalty: Penalty | None) -> Floats:
        y, offset = self.y, self.offset
        if not self.separated:
            beta = newton_fit(design, y, offset, self.beta, penalty)
            if beta is not None:
                return beta
        beta = None
        if np.any(offset):  # R has no digits to keep here, and glm's start can diverge
            slight = Penalty(np.zeros(len(design)), np.full(len(design), 1e-8))
            beta = newton_fit(design, y, offset, self.beta, slight)
        beta = glm_fit(design, y, offset) if beta is None else beta
        polished = newton_fit(design, y, offset, beta, None)
        self.separated = polished is None or bool(np.abs((polished - beta) @ design).max() > 0.1)
        return beta

    def runaway(self, centre: Floats, spread: Floats) -> Bools:
        """Return which coefficients the last completed table could not bound."""
        if not self.separated:
            return np.zeros(len(self.free), dtype=bool)
        design = self.design[self.free]
        probability = 1.0 / inverse_probability(self.beta @ design + self.offset)
        information = (design * (probability * (1 - probability))) @ design.T
        values, vectors = information_spectrum(information, design @ design.T)
        return moved_coefficients(vectors[:, values < 1e-5], centre, spread, True)
