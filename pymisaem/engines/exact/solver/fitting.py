"""From a layout and a sample to the maximum of the likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.likelihood.levels import count_combinations
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Observations
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.engines.exact.solver.optimiser import VARIANCE_FLOOR, Iterations, maximise
from pymisaem.engines.exact.solver.separation import Separation
from pymisaem.engines.exact.solver.start import complete_row_start, moment_start, outlying_values
from pymisaem.engines.shrinkage import default_shrinkage
from pymisaem.numerics.arrays import Bools, Floats
from pymisaem.numerics.penalty import Penalty

_PILOT_LIMIT = 16
_PILOT_PASSES = 6


@dataclass(frozen=True)
class Settings:
    """The controls of an exact fit."""

    maxruns: int = 500
    tol_score: float = 1e-6
    lambda_: float = 0.0
    alpha: float = 0.0
    max_combinations: int | None = None
    shrinkage: float | None = None
    shrink_dispersion: bool = False  # set by `solve`, where the likelihood is otherwise unbounded
    on_iteration: Callable[[int], None] | None = None


@dataclass(frozen=True)
class Solution:
    """A finished fit."""

    objective: Objective
    directions: Directions
    iterations: Iterations
    settings: Settings  # with the limit and the shrinkage that were used
    separated: Bools  # (P,) plain coefficients that head for infinity
    rival_gap: float | None = None  # how much lower another maximum is, if one was found

    @property
    def model(self) -> Model:
        """The fitted model."""
        return self.objective.model.at(self.iterations.target)


def make_objective(model: Model, sample: Observations, settings: Settings) -> Objective:
    """Lay the sample out under settings whose limit and shrinkage are settled."""
    penalty = None
    if settings.lambda_ > 0:
        penalised = np.ones(len(model.layout.design))
        penalised[: model.layout.design.intercept] = 0.0
        strength = settings.lambda_ * float(sample.weights.sum())
        net = Penalty.elastic_net(strength, settings.alpha, penalised)
        penalty = Penalty(net.lasso / model.spread, net.ridge)
    limit = settings.max_combinations or 1
    return Objective(
        model, sample, limit, penalty, settings.shrinkage or 0.0, settings.shrink_dispersion
    )


def solve(
    model: Model,
    sample: Observations,
    directions: Directions,
    settings: Settings,
    unpaired: bool = False,
) -> Solution:
    """Fit from an `independent_model`, shrinking the Gaussian if it needs that."""
    layout, automatic = model.layout, settings.shrinkage is None
    counts = count_combinations(layout, sample.values)
    limit = settings.max_combinations or _default_limit(counts, layout)
    coverage = Coverage.of(layout, sample)
    remedy = default_shrinkage(coverage.size, coverage.fewest)
    if automatic:
        needed = bool(layout.numbers.columns) and (unpaired or coverage.is_thin)
        noise = needed and model.family.is_linear and coverage.is_unbounded and not settings.lambda_
        settings = replace(settings, shrinkage=remedy if needed else 0.0, shrink_dispersion=noise)
    settings = replace(settings, max_combinations=limit)
    guide = model
    if not (settings.lambda_ or settings.shrinkage):
        guide = model.at(moment_start(model, sample, directions))
    if counts.max() > limit:
        guide = _pilot(model, sample, directions, replace(settings, shrinkage=remedy))
    objective = make_objective(guide, sample, settings)
    # Where a singular covariance would give an infinite likelihood, nearing one is no discovery.
    floor = (
        1e-4 if automatic and coverage.is_unbounded and not settings.shrinkage else VARIANCE_FLOOR
    )
    solution = optimise(objective, guide.parameters, directions, settings, floor)
    if automatic and not settings.shrinkage and solution.iterations.collapsed:
        return solve(model, sample, directions, replace(settings, shrinkage=remedy))
    if not settings.shrink_dispersion and _dispersion_collapsed(solution):
        settings = replace(settings, shrinkage=settings.shrinkage or remedy, shrink_dispersion=True)
        return solve(model, sample, directions, settings)
    # An outlier, or the mixture of regressions that missing levels make, can give two maxima.
    if outlying_values(layout, sample) or (model.family.is_linear and layout.factors):
        return _higher(solution, floor)
    return solution


def _higher(solution: Solution, floor: float) -> Solution:
    """Start again from the complete rows' fit, if that lies elsewhere, and keep the higher end."""
    objective, directions = solution.objective, solution.directions
    start = complete_row_start(objective, solution.iterations.point.parameters, directions)
    if start is None:
        return solution
    other = optimise(objective, start, directions, solution.settings, floor)
    gain = (other.iterations.point.value - solution.iterations.point.value) / objective.mean_weight
    if abs(gain) < 1e-4 or other.iterations.collapsed:
        return solution
    both_maxima = other.iterations.converged and solution.iterations.converged
    return replace(other if gain > 0 else solution, rival_gap=abs(gain) if both_maxima else None)


def _dispersion_collapsed(solution: Solution) -> bool:
    """Return whether a linear fit is perfect only because so few rows are complete."""
    model, sample = solution.model, solution.objective.sample
    if model.family.dispersion(model.parameters.nuisance) > 1e-8:
        return False
    layout = solution.objective.layout
    variables = layout.numbers.variables + [factor.variable for factor in layout.factors]
    complete = np.count_nonzero(~np.isnan(sample.values[variables]).any(axis=0))
    return bool(complete < len(sample.y) and complete <= solution.directions.basis.shape[1] + 2)


def optimise(
    objective: Objective,
    start: Parameters,
    directions: Directions,
    settings: Settings,
    floor: float,
) -> Solution:
    """Maximise one objective, watching for separation."""
    watch = Separation.of(objective, directions)
    hopeless = watch.is_certain if watch else None
    iterations = maximise(
        objective,
        start,
        directions,
        settings.tol_score,
        settings.maxruns,
        hopeless,
        floor,
        settings.on_iteration,
    )
    separated = np.zeros(len(start.beta), dtype=bool)
    if watch:
        separated = watch.coefficients(
            iterations.point, iterations.target.beta - iterations.betas[-1]
        )
    if not iterations.converged or separated.any():  # only a short last step is safe unchecked
        lasso = objective.penalty is not None and objective.penalty.lasso.any()
        beta = iterations.target.beta if lasso else iterations.betas[-1]
        iterations = replace(iterations, target=replace(iterations.point.parameters, beta=beta))
    return Solution(objective, directions, iterations, settings, separated)


def _default_limit(counts: Floats, layout: Layout) -> int:
    """Return the largest limit from 1,024 down to 64 that keeps the units affordable."""
    # A unit's cost grows with the chain, whose information is summed over units.
    budget = 60_000 / max(1.0, layout.chain_mask.sum() / 500) ** 2
    limit = 1024
    while limit > 64 and np.minimum(counts, limit).sum() > budget + 4 * len(counts):
        limit //= 2
    return limit


def _pilot(model: Model, sample: Observations, directions: Directions, settings: Settings) -> Model:
    """Return a rough fit, to guide the sample of combinations."""
    settings = replace(settings, max_combinations=min(_PILOT_LIMIT, settings.max_combinations or 1))
    for _ in range(2):
        objective = make_objective(model, sample, settings)
        iterations = maximise(objective, model.parameters, directions, 0.1, _PILOT_PASSES)
        model = model.at(iterations.point.parameters)
    return model


@dataclass(frozen=True)
class Coverage:
    """Counts of rows, for a Gaussian model with `size` columns and predictors."""

    size: int
    fewest: int  # that observe one column
    paired: float  # that observe two columns, on average
    complete: int

    @classmethod
    def of(cls, layout: Layout, sample: Observations) -> Coverage:
        """Count the rows of a sample."""
        seen = ~np.isnan(sample.values)[layout.numbers.variables]
        share = seen.mean(axis=0) if len(seen) else np.ones(len(sample.y))
        fewest = int(seen.sum(axis=1).min(initial=len(share)))
        complete = int(np.count_nonzero(share == 1))
        return cls(len(seen) + layout.n_predictors, fewest, float(share @ share), complete)

    @property
    def is_unbounded(self) -> bool:
        """Whether the complete rows lie in a hyperplane, onto which the Gaussian could collapse."""
        return self.complete <= self.size

    @property
    def is_thin(self) -> bool:
        """Whether such a collapse is likely; in a long table a regular maximum comes first."""
        return self.fewest <= self.size or (self.is_unbounded and self.paired < 4 * self.size)
