"""Likelihoods with some coefficients held fixed: for tests and intervals."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from pymisaem.engines.exact.likelihood.objective import Directions, Objective
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.engines.exact.solver.curvature import Curvature
from pymisaem.engines.exact.solver.optimiser import Iterations, maximise
from pymisaem.engines.exact.solver.separation import Separation

# The likelihood's error is about the square of this.
_TOLERANCE = 1e-4
_MAXRUNS = 150


def refit(
    objective: Objective,
    start: Parameters,
    directions: Directions,
    curvature: Curvature | None = None,
) -> Iterations:
    """Maximise along these directions, as precisely as comparing likelihoods needs."""
    watch = Separation.of(objective, directions)
    hopeless = watch.is_certain if watch else None
    return maximise(
        objective, start, directions, _TOLERANCE, _MAXRUNS, hopeless, curvature=curvature
    )


def submodel(objective: Objective, start: Parameters, free: list[int]) -> Iterations:
    """Maximise with all but the `free` coefficients at zero, from a warm start."""
    beta = np.zeros_like(start.beta)
    beta[free] = start.beta[free]
    return refit(objective, replace(start, beta=beta), Directions.axes(len(beta), free))


def profile_limit(
    maximum: Iterations, directions: Directions, place: int, z: float, se: float
) -> float:
    """Return where one coefficient's signed root deviance is z; NaN if that is not found.

    The root deviance is nearly linear in the coefficient, so the secant method needs few fits.
    """
    objective, best = maximum.point.objective, maximum.point.parameters
    estimate = objective.model.coefficients(best.beta)[place]
    line = objective.model.to_plain()[0][place] @ directions.basis
    others = Directions(directions.basis @ null_space(line[None]))
    # Moving the others as the curvature predicts keeps the start near the profile.
    curvature = maximum.curvature
    of_beta = curvature.of_beta if curvature else maximum.point.beta_curvature
    path = np.linalg.lstsq(directions.restrict(of_beta), line)[0]
    path = directions.basis @ path / (line @ path)
    target, low, high = abs(z), 0.0, np.inf
    last, last_root, distance, now = 0.0, 0.0, abs(z) * se, best
    failures = 0
    for _ in range(40):
        shift = np.sign(z) * (distance - last) * path
        start = curvature.follow(now, shift) if curvature else None
        if start is None:
            iterations = refit(objective, replace(now, beta=now.beta + shift), others)
        else:
            iterations = refit(objective, start, others, curvature)
        failures += not iterations.converged
        if failures > 2:
            break
        root = np.sqrt(max(2 * (maximum.point.value - iterations.point.value), 0.0))
        if iterations.converged and (abs(root - target) < 1e-6 or high - low < 1e-7 * se):
            return float(estimate + np.sign(z) * distance)
        low, high = (distance, high) if root < target else (low, distance)
        slope = (root - last_root) / (distance - last)
        last, last_root, now = distance, root, iterations.point.parameters
        distance = min(distance + (target - root) / slope, 3 * distance) if slope > 0 else np.inf
        if not low < distance < high:
            distance = 0.5 * (low + high) if np.isfinite(high) else 2 * low
    return float("nan")
