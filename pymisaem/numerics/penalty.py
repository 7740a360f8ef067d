"""The elastic net, and the Newton step that respects it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymisaem.numerics.arrays import Floats, solve_positive


@dataclass(frozen=True)
class Penalty:
    """The sum over coefficients b of ``lasso |b| + ridge b^2 / 2``."""

    lasso: Floats
    ridge: Floats

    @classmethod
    def elastic_net(cls, strength: float, alpha: float, spread: Floats) -> Penalty:
        """Return glmnet's penalty for columns of this spread; a spread of 0 is left free."""
        return cls(strength * alpha * spread, strength * (1 - alpha) * spread**2)

    def __call__(self, beta: Floats) -> float:
        """Return the penalty's value."""
        return float(self.lasso @ np.abs(beta) + 0.5 * self.ridge @ beta**2)

    def scaled(self, factor: float) -> Penalty:
        """Return the penalty multiplied by a number."""
        return Penalty(self.lasso * factor, self.ridge * factor)


def newton_step(curvature: Floats, score: Floats, beta: Floats, penalty: Penalty | None) -> Floats:
    """Return the step from beta that maximises a quadratic model less the penalty."""
    if penalty is None:
        return solve_positive(curvature, score)
    curvature = curvature + np.diag(penalty.ridge)
    score = score - penalty.ridge * beta
    if not penalty.lasso.any():
        return solve_positive(curvature, score)
    return _active_set(curvature, score, beta, penalty.lasso) - beta


def _active_set(curvature: Floats, score: Floats, start: Floats, lasso: Floats) -> Floats:
    """Solve the lasso on a quadratic exactly, by guessing signs and mending one at a time.

    A warm start usually has the right signs already, and then this is one linear solve.
    """
    beta, signs, unpenalised = start.copy(), np.sign(start), lasso == 0
    for _ in range(20 * len(beta) + 20):
        active = np.flatnonzero((signs != 0) | unpenalised)
        slope = score - curvature @ (beta - start) - lasso * signs
        step = solve_positive(curvature[np.ix_(active, active)], slope[active])
        crossing = ~unpenalised[active] & ((beta[active] + step) * signs[active] < 0)
        if crossing.any():
            reach = -beta[active][crossing] / step[crossing]
            beta[active] += reach.min() * step
            first = active[crossing][reach.argmin()]
            beta[first] = signs[first] = 0.0
            continue
        beta[active] += step
        slope = score - curvature @ (beta - start)
        excess = np.abs(slope) - lasso * (1 + 1e-12)
        excess[active] = 0.0
        worst = excess.argmax()
        if excess[worst] <= 0:
            break
        signs[worst] = np.sign(slope[worst])
    return beta
