"""Maximises the objective, and never accepts a point below the last.

The plain step is EM for the Gaussian and a Newton step for each regression. Anderson's
extrapolation makes it converge in a dozen passes on most tables; where it does not, damped
Newton steps on the full information take over.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pymisaem.engines.exact.likelihood.baseline import eliminate
from pymisaem.engines.exact.likelihood.information import observed_information
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Point
from pymisaem.engines.exact.likelihood.scores import Coordinates
from pymisaem.engines.exact.model.parameters import GaussianRegression, Parameters
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.numerics.arrays import Floats, solve_positive

VARIANCE_FLOOR = 1e-7
_MEMORY = 10
_PATIENCE = 25  # passes before Newton takes over
_MIXTURE_PATIENCE = 8  # EM is slow wherever components overlap
_MOST_FOR_NEWTON = 2500  # parameters
_ROUNDING = 1e-12  # of the objective, relative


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


def maximise(
    objective: Objective,
    start: Parameters,
    directions: Directions,
    tolerance: float,
    maxruns: int,
    hopeless: Callable[[Point], bool] | None = None,
    floor: float = VARIANCE_FLOOR,
    on_iteration: Callable[[int], None] | None = None,
) -> Iterations:
    """Iterate until the score is shorter than the tolerance, or the point is `hopeless`.

    It also stops if the others predict a Gaussian column to within the variance `floor`.
    """
    point, family = objective.point(start), objective.model.family
    anderson, newton = _Anderson(_stretch_factors(objective, start)), _Newton(objective)
    betas, objectives = [start.beta], [point.value]
    patience = _PATIENCE if len(start.components) == 1 else _MIXTURE_PATIENCE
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
        if len(betas) > patience and newton.place.size <= _MOST_FOR_NEWTON:
            better = newton.improve(point, directions.active(point.penalty, beta, target.beta))
        else:
            guess = anderson.extrapolate(here, there)
            guess = here + objective.safe_share(beta, guess[:size] - beta) * (guess - here)
            better = _try(point, target.unflatten(guess, family), reuse)
            if better is None:
                anderson.forget()
        for halvings in range(40):
            if better is not None:
                break
            better = _try(
                point, target.unflatten(here + 0.5**halvings * (there - here), family), reuse
            )
        if better is None:
            break
        point = better
        if on_iteration:
            on_iteration(len(betas))
        betas.append(point.parameters.beta)
        objectives.append(point.value)
    return Iterations(point, target, length, length <= tolerance, collapsed, betas, objectives)


def _unguarded(parameters: Parameters) -> tuple[GaussianRegression, ...]:
    """Return the regressions that can turn singular; a mixture's components have a prior."""
    count = len(parameters.components)
    return parameters.regressions[count * (count > 1) :]


def _try(point: Point, parameters: Parameters, reuse_curvature: bool) -> Point | None:
    """Return the point at these parameters, unless they are invalid or lower."""
    try:
        with np.errstate(all="ignore"):
            lent = point.sums.level_curvature if reuse_curvature else None
            candidate = point.objective.point(parameters, lent)
    except np.linalg.LinAlgError:
        return None
    slack = _ROUNDING * (abs(point.value) + point.objective.total_weight)
    return candidate if candidate.value >= point.value - slack else None


def _stretch_factors(objective: Objective, like: Parameters) -> Floats:
    """Return how much to lengthen each entry of the plain step.

    EM moves a moment only by about the share of rows that observe it, so this makes up most of
    the shortfall. It saves a quarter of the passes when much is missing.
    """
    if len(like.regressions) > 1:
        return np.ones(1)
    (q, r), blocks = like.components[0].slopes.shape, objective.first_blocks
    missing = sum(np.bincount(block.patterns.cell_column, minlength=q) for block in blocks)
    seen = 1 - missing / sum(len(block.owner) for block in blocks)
    both = np.where(np.eye(q), seen, np.outer(seen, seen))
    factors = np.maximum(both, 0.5) ** -0.75
    slopes = factors.diagonal().repeat(r)
    outcome = np.ones(len(like.beta) + len(like.nuisance))
    return np.concatenate([outcome, slopes, factors.ravel(), np.ones(like.chain.size)])


class _Anderson:
    """Finds the mix of recent targets whose steps come closest to cancelling."""

    def __init__(self, stretch: Floats) -> None:
        self.stretch = stretch
        self.targets: list[Floats] = []
        self.steps: list[Floats] = []

    def forget(self) -> None:
        del self.targets[:-1], self.steps[:-1]

    def extrapolate(self, here: Floats, there: Floats) -> Floats:
        step = self.stretch * (there - here)
        there = here + step
        self.targets = [*self.targets[-_MEMORY:], there]
        self.steps = [*self.steps[-_MEMORY:], step]
        if len(self.steps) < 2:
            return there
        targets, steps = np.array(self.targets), np.array(self.steps)
        changes = steps[1:] - steps[:-1]
        gram = changes @ changes.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-9
        return there - solve_positive(gram, changes @ steps[-1]) @ (targets[1:] - targets[:-1])


class _Newton:
    """Newton's method, damped towards the plain step's metric until the objective rises."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.damping = objective, 1e-3

    @cached_property
    def place(self) -> Coordinates:  # most fits end before it is needed
        return Coordinates(self.objective.model)

    def improve(self, point: Point, directions: Directions) -> Point | None:
        place = self.place
        if point.sums.level_curvature:  # trial points borrow it, but this needs its own
            point = point.objective.point(point.parameters)
        try:
            information, score = observed_information(point, place), place.score(point)
        except np.linalg.LinAlgError:  # far from the maximum, a baseline need not be concave
            return None
        metric = np.zeros_like(information)
        metric[: place.n_beta, : place.n_beta] = point.beta_curvature
        if baseline := eliminate(point, place):
            score = baseline.efficient(score)
        else:
            metric[place.nuisance, place.nuisance] = point.nuisance.curvature
        place.add_covariate_metric(metric, point)
        while self.damping < 100:
            try:
                step = self._step(point, directions, information + self.damping * metric, score)
                slope = float(score @ step)
                step = np.append(step, baseline.step(step)) if baseline else step
                better = _try(point, place.move(point.parameters, step), True)
            except np.linalg.LinAlgError:
                better = None
            if better is not None:
                self.damping = max(self.damping / 8, 1e-9)
                return self._stretch(point, better, step, slope)
            self.damping *= 6
        self.damping = 1.0
        return None

    def _stretch(self, point: Point, better: Point, step: Floats, slope: float) -> Point:
        """Double a step while the objective bends less than the quadratic that chose it."""
        for factor in (1, 2, 4):
            gain = better.value - point.value
            if (
                point.penalty
                or slope < 1e-9
                or gain < (0.6 if factor == 1 else 0.3) * factor * slope
            ):
                break
            try:
                further = _try(better, self.place.move(point.parameters, 2 * factor * step), True)
            except np.linalg.LinAlgError:
                further = None
            if further is None:
                break
            better = further
        return better

    def _step(
        self, point: Point, directions: Directions, information: Floats, score: Floats
    ) -> Floats:
        """Eliminate the other parameters, so that beta's step can respect the lasso."""
        k = self.place.n_beta
        solved = np.column_stack([information[k:, :k], score[k:]])
        if len(solved):
            solved = cho_solve(cho_factor(information[k:, k:], check_finite=False), solved)
        curvature = information[:k, :k] - information[:k, k:] @ solved[:, :k]
        reduced = score[:k] - information[:k, k:] @ solved[:, k]
        ridge = point.ridge_matrix(1e-13 * point.objective.total_weight)
        np.linalg.cholesky(directions.restrict(curvature + ridge))
        beta = directions.step(curvature, reduced, point.parameters.beta, point.penalty)
        return np.concatenate([beta, solved[:, k] - solved[:, :k] @ beta])
