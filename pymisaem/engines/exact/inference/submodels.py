"""The many submodels of a selection, each fitted from the information of a neighbour."""

import numpy as np

from pymisaem.engines.exact.inference.profile import refit, submodel
from pymisaem.engines.exact.likelihood.objective import Directions, Objective
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.engines.exact.solver.curvature import Curvature
from pymisaem.engines.exact.solver.optimiser import Iterations, maximise
from pymisaem.numerics.arrays import Floats, invert_positive

# A climb that gets this near in so few steps is quadratic, and the last of its gain is known.
_NEAR = 1e-3
_FEW = 8
_NO_PRIOR = 1e-4
_FAR = 0.25  # a likelihood ratio for each row, past which EM gets there sooner
_MOST_REMEMBERED = 500


class Submodels:
    """Submodels of one objective, which has no penalty on beta.

    Each starts from a `centre`: the maximum of a nearby model, whose information is kept until
    the centre changes.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._last: tuple[Parameters, Curvature | None] | None = None
        # For each set of coefficients freed or dropped: the quadratic's last error, and their step.
        self._errors: dict[bytes, tuple[Floats, Floats]] = {}

    def _curvature(self, centre: Parameters) -> Curvature | None:
        if self._last is None or self._last[0] is not centre:
            self._last = centre, Curvature.at(self.objective.point(centre))
        return self._last[1]

    def wald(self, centre: Parameters, free: list[int], kept: list[int]) -> float:
        """Return Wald's statistic for the `free` coefficients that are not `kept`; 0 if unknown."""
        if (curvature := self._curvature(centre)) is None:
            return 0.0
        dropped = ~np.isin(free, kept)
        try:
            covariance, _ = invert_positive(curvature.of_beta[np.ix_(free, free)])
            precision, _ = invert_positive(covariance[np.ix_(dropped, dropped)])
        except np.linalg.LinAlgError:
            return 0.0
        beta = centre.beta[free][dropped]
        return float(beta @ precision @ beta)

    def fit(self, centre: Parameters, free: list[int]) -> tuple[float, Iterations]:
        """Return the highest log-likelihood with all but the `free` coefficients at zero."""
        if curvature := self._curvature(centre):
            try:
                with np.errstate(all="ignore"):
                    if found := self._from_quadratic(curvature, free):
                        return found
            except np.linalg.LinAlgError:  # the prediction is not a valid model
                pass
        iterations = submodel(self.objective, centre, free)
        return iterations.point.sums.loglik, iterations

    def _from_quadratic(
        self, curvature: Curvature, free: list[int]
    ) -> tuple[float, Iterations] | None:
        objective, point, centre = self.objective, curvature.point, curvature.point.parameters
        family, beta = objective.model.family, centre.beta
        directions = Directions.axes(len(beta), free)
        held = ~directions.basis.any(axis=1)
        start = curvature.place.move(centre, curvature.step(directions, -beta * held))
        move = start.beta - beta
        far = move @ curvature.of_beta @ move > _FAR * objective.total_weight
        if far or objective.safe_share(beta, move) < 1:
            return None
        changed, guess = held != (beta == 0), start.flatten(family)
        key, step = changed.tobytes(), move[changed]
        if key in self._errors:  # the error grows as the square of the step
            error, earlier = self._errors[key]
            if (growth := (step @ earlier / (earlier @ earlier)) ** 2) < 10:
                start = start.unflatten(guess + growth * error, family)
                start.beta[held] = 0.0
        # A prior's slope would make the log-likelihood's error as large as the score.
        if abs(point.sums.loglik - point.value) < _NO_PRIOR * objective.mean_weight:
            found = maximise(objective, start, directions, _NEAR, _FEW, curvature=curvature)
            if not (found.converged and found.ahead < 5 * _NEAR**2 * objective.mean_weight):
                found = refit(objective, found.point.parameters, directions, curvature)
        else:
            found = refit(objective, start, directions, curvature)
        if not found.converged:  # unless the start was at fault, a second climb would fare alike
            return (found.point.sums.loglik, found) if len(found.betas) > _FEW else None
        if step.any() and len(self._errors) < _MOST_REMEMBERED:
            self._errors[key] = found.point.parameters.flatten(family) - guess, step
        return found.point.sums.loglik + found.ahead, found
