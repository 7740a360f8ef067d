"""Maximises the objective, and never accepts a point below the last.

The plain step is EM for the Gaussian and a Newton step for each regression. Anderson's
extrapolation makes it converge in a dozen passes on most tables. Where it is slow, quasi-Newton
steps take over, and buy the full information whenever that looks cheaper than going on without.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Point
from pymisaem.engines.exact.model.parameters import GaussianRegression, Parameters
from pymisaem.engines.exact.solver.curvature import Curvature, information_cost
from pymisaem.engines.exact.solver.steps import Anderson, Newton, QuasiNewton, attempt
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.numerics.arrays import Floats

VARIANCE_FLOOR = 1e-7
_WINDOW = 6  # passes over which a method's pace is judged
_PATIENCE = 25  # passes that extrapolation may need, and that come before any giving up
_NEAR = 0.03  # to a maximum, as the score's length for one row; one standard error always is
_MIXTURE_PATIENCE = 8  # EM is slow wherever components overlap


@dataclass(frozen=True)
class Iterations:
    """Where the iterations ended."""

    point: Point
    target: Parameters  # one plain step further, where the lasso's zeros are exact
    score_length: float
    converged: bool
    collapsed: bool  # the Gaussian's covariance was turning singular
    betas: list[Floats]
    objectives: list[float]
    ahead: float  # the gain that a further step expects, if a curvature was given

    @cached_property
    def curvature(self) -> Curvature | None:
        """The information at the end, for further fits nearby."""
        return Curvature.at(self.point)


def maximise(
    objective: Objective,
    start: Parameters,
    directions: Directions,
    tolerance: float,
    maxruns: int,
    hopeless: Callable[[Point], bool] | None = None,
    floor: float = VARIANCE_FLOOR,
    on_iteration: Callable[[int], None] | None = None,
    curvature: Curvature | None = None,
) -> Iterations:
    """Iterate until the score is shorter than the tolerance, or the point is `hopeless`.

    It also stops if the others predict a Gaussian column to within the variance `floor`.
    A `curvature` from nearby saves most of the passes.
    """
    point = objective.point(start, curvature.point.sums.level_curvature if curvature else None)
    family, anderson = objective.model.family, Anderson(objective, start)
    climber = _Climber(objective, tolerance, curvature) if curvature else None
    betas, objectives, lengths = [start.beta], [point.value], []
    single = len(start.components) == 1
    patience = _PATIENCE if single else _MIXTURE_PATIENCE
    near = max(1.0, _NEAR * len(objective.sample.y) ** 0.5 * single)
    while True:
        target, length = point.step(directions)
        collapsed = any(smallest_variance(each.covariance) < floor for each in _unguarded(target))
        if length <= tolerance or collapsed or len(betas) > maxruns:
            break
        if hopeless and length < 1e-3 and len(betas) > _PATIENCE and hopeless(point):
            break
        here, there = point.parameters.flatten(family), target.flatten(family)
        beta, size = point.parameters.beta, len(start.beta)
        if (share := objective.safe_share(beta, target.beta - beta)) < 1:
            own = slice(size + len(start.nuisance))
            there[own] = here[own] + share * (there[own] - here[own])
        # The chain's curvature is costly, and near the maximum the last one serves as well.
        reuse = length < 1.0
        lengths.append(length)
        # Far from a maximum, bolder steps than EM's can leap to another one's slope.
        ready = length < near or len(lengths) > patience
        if not climber and ready and _is_slow(lengths, tolerance, _WINDOW, patience - len(lengths)):
            climber = _Climber(objective, tolerance)
            if near > 1.0:  # in a long table the quadratic is good, and these passes count as spent
                climber.lengths = lengths[:-1]
        if climber:
            better = climber.improve(point, directions, target, length)
        else:
            guess = anderson.extrapolate(here, there)
            guess = here + objective.safe_share(beta, guess[:size] - beta) * (guess - here)
            better = attempt(point, target.unflatten(guess, family), reuse)
            if better is None:
                anderson.forget()
        for halvings in range(40):
            if better is not None:
                break
            better = attempt(
                point, target.unflatten(here + 0.5**halvings * (there - here), family), reuse
            )
        if better is None:
            break
        point = better
        if on_iteration:
            on_iteration(len(betas))
        betas.append(point.parameters.beta)
        objectives.append(point.value)
    ahead = climber.quasi.direction(point, directions)[1] / 2 if curvature and climber else 0.0
    return Iterations(
        point, target, length, length <= tolerance, collapsed, betas, objectives, ahead
    )


def _unguarded(parameters: Parameters) -> tuple[GaussianRegression, ...]:
    """Return the regressions that can turn singular; a mixture's components have a prior."""
    count = len(parameters.components)
    return parameters.regressions[count * (count > 1) :]


def _is_slow(lengths: list[float], tolerance: float, window: int, passes: float) -> bool:
    """Return whether, at the pace of the last `window` passes, so many more would not suffice."""
    if len(lengths) <= window:
        return False
    pace = np.log(lengths[-1 - window] / lengths[-1]) / window
    return bool(max(passes, 0) * pace < np.log(lengths[-1] / max(tolerance, 1e-300)))


class _Climber:
    """Takes quasi-Newton steps, and a Newton step when they have cost as much and are slow."""

    def __init__(
        self, objective: Objective, tolerance: float, curvature: Curvature | None = None
    ) -> None:
        self.place = place = curvature.place if curvature else Coordinates(objective.model)
        self.quasi, self.newton = QuasiNewton(place, curvature), Newton(place)
        self.cost, self.tolerance = information_cost(place, len(objective.sample.y)), tolerance
        self.lengths: list[float] = []  # since the last information

    def improve(
        self, point: Point, directions: Directions, target: Parameters, length: float
    ) -> Point | None:
        self.lengths.append(length)
        window = max(_WINDOW, len(self.lengths) // 4)
        # Two informations and their steps are about what Newton's method needs to finish.
        if len(self.lengths) <= self.cost or not _is_slow(
            self.lengths, self.tolerance, window, 2 * self.cost
        ):
            return self.quasi.improve(point, directions, target)
        active = directions.active(point.penalty, point.parameters.beta, target.beta)
        better = self.newton.improve(point, active)
        self.quasi, self.lengths = QuasiNewton(self.place, self.newton.curvature), []
        return better
