"""From a layout and a sample to the maximum of the likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.combinations import count_combinations
from pymisaem.engines.exact.coverage import Coverage
from pymisaem.engines.exact.layout import Layout
from pymisaem.engines.exact.model import Model, Parameters
from pymisaem.engines.exact.optimiser import VARIANCE_FLOOR, Ascent, maximise
from pymisaem.engines.exact.point import Directions
from pymisaem.engines.exact.problem import Problem, Sample
from pymisaem.engines.exact.separation import Separation
from pymisaem.engines.exact.start import complete_row_start, moment_start, wild_values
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
    shrink_noise: bool = False  # set by `solve`, where the likelihood is otherwise unbounded
    on_iteration: Callable[[int], None] | None = None


@dataclass(frozen=True)
class Solution:
    """A finished climb."""

    problem: Problem
    directions: Directions
    ascent: Ascent
    settings: Settings  # with the limit and the shrinkage that were used
    separated: Bools  # (P,) plain coefficients that head for infinity
    rival_gap: float | None = None  # how much lower another maximum is, if one was found

    @property
    def model(self) -> Model:
        """The fitted model."""
        return self.problem.model.at(self.ascent.target)


def make_problem(model: Model, sample: Sample, settings: Settings) -> Problem:
    """Lay the sample out under settings whose limit and shrinkage are settled."""
    penalty = None
    if settings.lambda_ > 0:
        penalised = np.ones(len(model.layout.design))
        penalised[: model.layout.design.intercept] = 0.0
        strength = settings.lambda_ * float(sample.weights.sum())
        net = Penalty.elastic_net(strength, settings.alpha, penalised)
        penalty = Penalty(net.lasso / model.spread, net.ridge)
    limit = settings.max_combinations or 1
    return Problem(model, sample, limit, penalty, settings.shrinkage or 0.0, settings.shrink_noise)


def solve(
    model: Model, sample: Sample, directions: Directions, settings: Settings, unpaired: bool = False
) -> Solution:
    """Fit from an `independent_model`, shrinking the Gaussian if it needs that."""
    layout, automatic = model.layout, settings.shrinkage is None
    counts = count_combinations(layout, sample.values)
    limit = settings.max_combinations or _default_limit(counts, layout)
    coverage = Coverage.of(layout, sample)
    remedy = default_shrinkage(coverage.size, coverage.fewest)
    if automatic:
        needed = bool(layout.numbers.columns) and (unpaired or coverage.is_thin)
        noise = needed and model.linear and coverage.is_unbounded and not settings.lambda_
        settings = replace(settings, shrinkage=remedy if needed else 0.0, shrink_noise=noise)
    settings = replace(settings, max_combinations=limit)
    guide = model
    if not (settings.lambda_ or settings.shrinkage):
        guide = model.at(moment_start(model, sample, directions))
    if counts.max() > limit:
        guide = _pilot(model, sample, directions, replace(settings, shrinkage=remedy))
    problem = make_problem(guide, sample, settings)
    # Where a singular covariance would give an infinite likelihood, nearing one is no discovery.
    floor = (
        1e-4 if automatic and coverage.is_unbounded and not settings.shrinkage else VARIANCE_FLOOR
    )
    solution = climb(problem, guide.parameters, directions, settings, floor)
    if automatic and not settings.shrinkage and solution.ascent.collapsed:
        return solve(model, sample, directions, replace(settings, shrinkage=remedy))
    if not settings.shrink_noise and _noise_collapsed(solution):
        settings = replace(settings, shrinkage=settings.shrinkage or remedy, shrink_noise=True)
        return solve(model, sample, directions, settings)
    # A wild value, or the mixture of regressions that missing levels make, can give two tops.
    if wild_values(layout, sample) or (model.linear and layout.factors):
        return _higher(solution, floor)
    return solution


def _higher(solution: Solution, floor: float) -> Solution:
    """Climb again from the complete rows' fit, if that lies elsewhere, and keep the higher end."""
    problem, directions = solution.problem, solution.directions
    start = complete_row_start(problem, solution.ascent.point.parameters, directions)
    if start is None:
        return solution
    other = climb(problem, start, directions, solution.settings, floor)
    gain = (other.ascent.point.objective - solution.ascent.point.objective) / problem.mean_weight
    if abs(gain) < 1e-4 or other.ascent.collapsed:
        return solution
    both_tops = other.ascent.converged and solution.ascent.converged
    return replace(other if gain > 0 else solution, rival_gap=abs(gain) if both_tops else None)


def _noise_collapsed(solution: Solution) -> bool:
    """Return whether a linear fit is perfect only because so few rows are complete."""
    noise, sample = solution.ascent.target.noise, solution.problem.sample
    if noise is None or noise > 1e-8:
        return False
    layout = solution.problem.layout
    variables = layout.numbers.variables + [factor.variable for factor in layout.factors]
    complete = np.count_nonzero(~np.isnan(sample.values[variables]).any(axis=0))
    return bool(complete < len(sample.y) and complete <= solution.directions.basis.shape[1] + 2)


def climb(
    problem: Problem, start: Parameters, directions: Directions, settings: Settings, floor: float
) -> Solution:
    """Maximise one problem, watching for separation."""
    watch = Separation.of(problem, directions)
    hopeless = watch.is_certain if watch else None
    ascent = maximise(
        problem,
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
        separated = watch.coefficients(ascent.point, ascent.target.beta - ascent.betas[-1])
    if not ascent.converged or separated.any():  # only a short last step is safe unchecked
        lasso = problem.penalty is not None and problem.penalty.lasso.any()
        beta = ascent.target.beta if lasso else ascent.betas[-1]
        ascent = replace(ascent, target=replace(ascent.point.parameters, beta=beta))
    return Solution(problem, directions, ascent, settings, separated)


def _default_limit(counts: Floats, layout: Layout) -> int:
    """Return the largest limit from 1,024 down to 64 that keeps the units affordable."""
    # A unit's cost grows with the chain, whose information is summed over units.
    budget = 60_000 / max(1.0, layout.chain_mask.sum() / 500) ** 2
    limit = 1024
    while limit > 64 and np.minimum(counts, limit).sum() > budget + 4 * len(counts):
        limit //= 2
    return limit


def _pilot(model: Model, sample: Sample, directions: Directions, settings: Settings) -> Model:
    """Return a rough fit, to guide the sample of combinations."""
    settings = replace(settings, max_combinations=min(_PILOT_LIMIT, settings.max_combinations or 1))
    for _ in range(2):
        problem = make_problem(model, sample, settings)
        ascent = maximise(problem, model.parameters, directions, 0.1, _PILOT_PASSES)
        model = model.at(ascent.point.parameters)
    return model
