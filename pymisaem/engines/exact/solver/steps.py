"""Three ways to a higher point, from the cheapest: Anderson's, quasi-Newton and Newton."""

import numpy as np

from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.information import observed_information
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Point
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.engines.exact.solver.curvature import Curvature, plain_solve, whole_score
from pymisaem.numerics.arrays import Floats, solve_positive

_MEMORY = 10
_SECANTS = 40
_ROUNDING = 1e-12  # of the objective, relative
_LOGIT_MOVE = 3.0  # the most for a coefficient of the levels, in a step or on one curvature


def attempt(point: Point, parameters: Parameters, reuse_curvature: bool) -> Point | None:
    """Return the point at these parameters, unless they are invalid or lower."""
    try:
        with np.errstate(all="ignore"):
            lent = point.sums.level_curvature if reuse_curvature else None
            candidate = point.objective.point(parameters, lent)
    except np.linalg.LinAlgError:
        return None
    slack = _ROUNDING * (abs(point.value) + point.objective.total_weight)
    return candidate if candidate.value >= point.value - slack else None


def _attempt_step(point: Point, place: Coordinates, step: Floats, reuse: bool) -> Point | None:
    try:
        return attempt(point, place.move(point.parameters, step), reuse)
    except np.linalg.LinAlgError:
        return None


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


class Anderson:
    """Finds the mix of recent targets whose steps come closest to cancelling."""

    def __init__(self, objective: Objective, like: Parameters) -> None:
        self.stretch = _stretch_factors(objective, like)
        self.targets: list[Floats] = []
        self.steps: list[Floats] = []

    def forget(self) -> None:
        """Keep only the last step."""
        del self.targets[:-1], self.steps[:-1]

    def extrapolate(self, here: Floats, there: Floats) -> Floats:
        """Remember a plain step, and return where the recent ones lead."""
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


class QuasiNewton:
    """Limited-memory BFGS, which corrects a `curvature`, or else the plain step's metric.

    Unlike extrapolation it always heads uphill, so it is not drawn to saddles.
    """

    def __init__(self, place: Coordinates, curvature: Curvature | None = None) -> None:
        self.place, self.curvature = place, curvature
        self.secants: list[tuple[Floats, Floats]] = []  # steps, and how the score fell over each
        self.signs = np.zeros(place.n_beta)  # of the coefficients under the lasso
        self.moved = 0.0  # since the levels' curvature was computed

    def _score(self, point: Point) -> Floats:
        score = whole_score(point, self.place)
        if penalty := point.penalty:
            score[: self.place.n_beta] -= penalty.ridge * point.parameters.beta
            score[: self.place.n_beta] -= penalty.lasso * self.signs
        return score

    def direction(self, point: Point, directions: Directions) -> tuple[Floats, float]:
        """Return the step, and the objective's slope along it: twice the gain that it expects."""
        score = self._score(point)
        rest, shares = score.copy(), []
        for step, fall in reversed(self.secants):
            shares.append(step @ rest / (step @ fall))
            rest -= shares[-1] * fall
        try:
            result = self.curvature.solve(directions, rest) if self.curvature else None
        except np.linalg.LinAlgError:  # it is not definite in these directions
            result = self.curvature = None
        if result is None:
            result = plain_solve(point, self.place, directions, rest)
        for (step, fall), share in zip(self.secants, reversed(shares), strict=True):
            result += (share - fall @ result / (step @ fall)) * step
        return result, float(score @ result)

    def improve(self, point: Point, directions: Directions, target: Parameters) -> Point | None:
        """Return a higher point, if one is found. The plain step leads to `target`."""
        place, beta = self.place, point.parameters.beta
        if point.penalty:  # the lasso is smooth only while no sign changes
            signs, next_signs = np.sign([beta, target.beta]) * (point.penalty.lasso > 0)
            if (signs != self.signs).any():
                self.signs, self.secants = signs, []
            if (signs != next_signs).any():
                return None
            directions = directions.active(point.penalty, beta)
        step, slope = self.direction(point, directions)
        reach = np.abs(step[place.chain.start : place.size]).max(initial=0.0)
        share = point.objective.safe_share(beta, step[: place.n_beta])
        share = min(share, _LOGIT_MOVE / max(reach, _LOGIT_MOVE))
        reuse = self.curvature is not None or self.moved < _LOGIT_MOVE
        for _ in range(4 * (slope > 0)):
            if better := _attempt_step(point, place, share * step, reuse):
                self.moved = reuse * self.moved + share * reach
                fall = self._score(point) - self._score(better)
                if step @ fall > 1e-3 * share * slope:
                    self.secants = [*self.secants[-_SECANTS:], (share * step, fall)]
                return better
            share /= 3
        self.secants = []
        return None


class Newton:
    """Newton's method, damped towards the plain step's metric until the objective rises."""

    def __init__(self, place: Coordinates) -> None:
        self.place, self.damping = place, 1e-3
        self.curvature: Curvature | None = None  # that gave the last step

    def improve(self, point: Point, directions: Directions) -> Point | None:
        """Return a higher point, if one is found."""
        place, self.curvature = self.place, None
        if point.borrows:
            point = point.objective.point(point.parameters)
        try:
            information = observed_information(point, place)
        except np.linalg.LinAlgError:  # far from the maximum, a baseline need not be concave
            return None
        metric = np.zeros_like(information)
        metric[: place.n_beta, : place.n_beta] = point.beta_curvature
        if not place.family.is_eliminated:
            metric[place.nuisance, place.nuisance] = point.nuisance.curvature
        place.add_covariate_metric(metric, point)
        while self.damping < 100:
            try:
                curvature = Curvature(point, place, information + self.damping * metric)
                step = curvature.step(directions)
                better = _attempt_step(point, place, step, True)
            except np.linalg.LinAlgError:
                better = None
            if better is not None:
                self.damping, self.curvature = max(self.damping / 8, 1e-9), curvature
                return self._stretch(point, better, step, float(whole_score(point, place) @ step))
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
                further = attempt(
                    better, self.place.move(point.parameters, 2 * factor * step), True
                )
            except np.linalg.LinAlgError:
                further = None
            if further is None:
                break
            better = further
        return better
