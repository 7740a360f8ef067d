"""Logistic regression on a complete (columns, rows) table."""

from __future__ import annotations

import numpy as np

from pymisaem.numerics.arrays import Floats, solve_positive
from pymisaem.numerics.penalty import Penalty, newton_step

# Newton's error is about the square of its last step.
_LAST_STEP = 1e-5


def inverse_probability(eta: Floats) -> Floats:
    """Return 1 / sigma(eta), kept finite."""
    odds = np.minimum(-eta, 700.0)
    np.exp(odds, out=odds)
    odds += 1.0
    return odds


def log_sigmoid(eta: Floats) -> Floats:
    """Return log sigma(eta)."""
    return np.minimum(eta, 0.0) - np.log1p(np.exp(-np.abs(eta)))


def newton_fit(
    design: Floats, y: Floats, offset: Floats | float, start: Floats, penalty: Penalty | None
) -> Floats | None:
    """Maximise the penalised likelihood from a warm start; None if there is no maximum.

    The columns must be standardised, since steps are judged by their length.
    """

    def objective(beta: Floats) -> float:
        value = float(log_sigmoid((2 * y - 1) * (beta @ design + offset)).sum())
        return value - (penalty(beta) if penalty else 0.0)

    beta = start
    for _ in range(100 if penalty else 15):
        probability = 1.0 / inverse_probability(beta @ design + offset)
        curvature = (design * (probability * (1 - probability))) @ design.T
        step = newton_step(curvature, design @ (y - probability), beta, penalty)
        length = float(np.abs(step).max())
        if length < _LAST_STEP:
            return beta + step
        if not length < 1e100:
            return None
        if length > 0.5:  # shorter steps cannot overshoot enough to matter
            floor = objective(beta)
            while length > _LAST_STEP and objective(beta + step) < floor:
                step, length = step / 2, length / 2
        beta = beta + step
    return beta if penalty else None


def glm_fit(design: Floats, y: Floats, offset: Floats | float) -> Floats:
    """Return the coefficients at which R's ``glm`` stops.

    Under separation there is no maximum, and R's digits are those of its start, its limit of
    25 steps, its test on the deviance and its clamp on the linear predictor.
    """
    tiny = np.finfo(float).eps
    eta = np.log(3.0) * (2 * y - 1)
    probability = 0.25 + 0.5 * y
    deviance = -2 * len(y) * np.log(0.75)
    for _ in range(25):
        slope = np.where(np.abs(eta) > 30, tiny, 0.25 / np.cosh(np.clip(eta, -30, 30) / 2) ** 2)
        weight = slope**2 / (probability * (1 - probability))
        working = eta - offset + (y - probability) / slope
        beta = solve_positive((design * weight) @ design.T, design @ (weight * working))
        eta = beta @ design + offset
        odds = np.where(np.abs(eta) > 30, tiny ** -np.sign(eta), np.exp(np.clip(eta, -30, 30)))
        probability = odds / (1 + odds)
        previous = deviance
        deviance = -2 * np.log(np.where(y == 1, probability, 1 - probability)).sum()
        if abs(deviance - previous) < 1e-8 * (abs(deviance) + 0.1):
            break
    return beta
