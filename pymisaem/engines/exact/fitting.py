"""From a layout and a sample to the maximum of the likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.combinations import count_combinations
from pymisaem.engines.exact.model import Model, Parameters
from pymisaem.engines.exact.optimiser import Ascent, maximise
from pymisaem.engines.exact.point import Directions
from pymisaem.engines.exact.problem import Problem, Sample
from pymisaem.engines.exact.separation import Separation
from pymisaem.engines.exact.start import moment_start
from pymisaem.engines.shrinkage import default_shrinkage
from pymisaem.numerics.arrays import Bools, Floats
from pymisaem.numerics.penalty import Penalty

_PILOT_LIMIT = 16
_PILOT_PASSES = 6


@dataclass(frozen=True)
class Settings:
    """The controls of an exact fit."""

    maxruns: int = 500
    tol_score: float = 1e-7
    lambda_: float = 0.0
    alpha: float = 0.0
    max_combinations: int | None = None
    shrinkage: float | None = None


@dataclass(frozen=True)
class Solution:
    """A finished climb."""

    problem: Problem
    directions: Directions
    ascent: Ascent
    settings: Settings  # with the limit and the shrinkage that were used
    separated: Bools  # (P,) plain coefficients that head for infinity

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
    return Problem(model, sample, limit, penalty, settings.shrinkage or 0.0)


def solve(
    model: Model, sample: Sample, directions: Directions, settings: Settings, unpaired: bool = False
) -> Solution:
    """Fit from an `independent_model`, shrinking the Gaussian if it needs that."""
    layout, automatic = model.layout, settings.shrinkage is None
    counts = count_combinations(layout, sample.values)
    limit = settings.max_combinations or _default_limit(counts)
    size = len(layout.numbers) + layout.n_predictors
    fewest = min(
        (len(sample.y) - int(np.isnan(sample.values[v]).sum()) for v in layout.numbers.variables),
        default=None,
    )
    remedy = default_shrinkage(size, fewest or 1)
    if automatic:
        needed = fewest is not None and (unpaired or fewest <= size)
        settings = replace(settings, shrinkage=remedy if needed else 0.0)
    settings = replace(settings, max_combinations=limit)
    guide = model
    if not (settings.lambda_ or settings.shrinkage):
        guide = model.at(moment_start(model, sample, directions))
    if counts.max() > limit:
        guide = _pilot(model, sample, directions, replace(settings, shrinkage=remedy))
    solution = climb(make_problem(guide, sample, settings), guide.parameters, directions, settings)
    if automatic and not settings.shrinkage and solution.ascent.collapsed:
        return solve(model, sample, directions, replace(settings, shrinkage=remedy))
    return solution


def climb(
    problem: Problem, start: Parameters, directions: Directions, settings: Settings
) -> Solution:
    """Maximise one problem, watching for separation."""
    watch = None
    if not problem.model.linear and problem.penalty is None:
        watch = Separation(problem.design_gram, directions)
    hopeless = watch.is_certain if watch else None
    ascent = maximise(problem, start, directions, settings.tol_score, settings.maxruns, hopeless)
    separated = np.zeros(len(start.beta), dtype=bool)
    if watch:
        separated = watch.coefficients(ascent.point, ascent.target.beta - ascent.betas[-1])
    if not ascent.converged or separated.any():  # only a short last step is safe unchecked
        lasso = problem.penalty is not None and problem.penalty.lasso.any()
        beta = ascent.target.beta if lasso else ascent.betas[-1]
        ascent = replace(ascent, target=replace(ascent.point.parameters, beta=beta))
    return Solution(problem, directions, ascent, settings, separated)


def _default_limit(counts: Floats) -> int:
    """Return the largest limit from 1,024 down to 64 that keeps the units affordable."""
    limit = 1024
    while limit > 64 and np.minimum(counts, limit).sum() > 40_000 + 4 * len(counts):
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
