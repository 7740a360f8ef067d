"""From a layout and a sample to the maximum of the likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.likelihood.crossed import crossed_runs
from pymisaem.engines.exact.likelihood.levels import count_combinations
from pymisaem.engines.exact.likelihood.nodes import FEWEST_NODES, count_nodes
from pymisaem.engines.exact.likelihood.objective import (
    Directions,
    Objective,
    Observations,
    Point,
    Settings,
)
from pymisaem.engines.exact.likelihood.regressions import variance_floor
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.engines.exact.solver.components import start_components
from pymisaem.engines.exact.solver.optimiser import VARIANCE_FLOOR, Iterations, maximise
from pymisaem.engines.exact.solver.separation import Separation
from pymisaem.engines.exact.solver.start import complete_row_start, moment_start, outlying_values
from pymisaem.engines.shrinkage import default_shrinkage
from pymisaem.numerics.arrays import Bools, Floats

_PILOT_LIMIT = 16
_PILOT_PASSES = 6
_NODE_ERROR = 0.01  # the score on a finer set of nodes, in standard errors, at which they suffice
_MOST_NODES = 1024
_MOST_UNITS = 400_000  # beyond 4 a row, past which nodes are not doubled
_MOST_ROUNDS = 10
_MOST_LISTED = 1024  # combinations of one row, by default
_MOST_CROSSED_UNITS = 10_000_000  # beyond 64 a row, past which that limit is cut to a quarter


@dataclass(frozen=True)
class Solution:
    """A finished fit."""

    objective: Objective
    directions: Directions
    iterations: Iterations
    settings: Settings  # with the limit and the shrinkage that were used
    separated: Bools  # (P,) plain coefficients that head for infinity
    rival_gap: float | None = None  # how much lower another maximum is, if one was found
    finer: Point | None = None  # the estimates on finer nodes, if that was computed

    @property
    def model(self) -> Model:
        """The fitted model."""
        return self.objective.model.at(self.iterations.target)


def solve(
    model: Model,
    sample: Observations,
    directions: Directions,
    settings: Settings,
    unpaired: bool = False,
) -> Solution:
    """Fit from an `independent_model`: with one Gaussian, then with any further components."""
    solution = _one_gaussian(model, sample, directions, settings, unpaired)
    if settings.components == 1 or not model.parameters.components[0].covariance.size:
        return solution
    _counter(solution.objective, "starting the mixture")(0)
    plain = solution.iterations.point.parameters
    floor = variance_floor(plain.components[0])
    start = start_components(solution.objective, plain, floor, settings.components)
    if start is plain:
        return solution
    settings = replace(solution.settings, nodes=settings.nodes)
    return _settle(
        replace(model, parameters=start, floor=floor), sample, directions, settings, VARIANCE_FLOOR
    )


def _one_gaussian(
    model: Model,
    sample: Observations,
    directions: Directions,
    settings: Settings,
    unpaired: bool = False,
) -> Solution:
    """Fit, shrinking the Gaussian if it needs that."""
    layout, automatic = model.layout, settings.shrinkage is None
    counts = count_combinations(layout, sample.values)
    affordable = np.minimum(counts, _MOST_LISTED).sum() < _MOST_CROSSED_UNITS + 64 * len(counts)
    most = settings.max_crossed or settings.max_combinations
    most = most or _MOST_LISTED // (1 if affordable else 4)
    for rows in crossed_runs(layout, sample.values, most):
        counts[rows] = 1
    nodes = count_nodes(layout, sample.values, FEWEST_NODES)
    limit = settings.max_combinations or _default_limit(counts, nodes, layout)
    coverage = Coverage.of(layout, sample)
    remedy = default_shrinkage(coverage.size, coverage.fewest)
    if automatic:
        needed = bool(layout.numbers.columns) and (unpaired or coverage.is_thin)
        noise = needed and model.family.is_linear and coverage.is_unbounded and not settings.lambda_
        settings = replace(settings, shrinkage=remedy if needed else 0.0, shrink_dispersion=noise)
    settings = replace(settings, max_combinations=limit, max_crossed=most)
    _announce(model, sample, settings)
    guide = model
    if not (settings.lambda_ or settings.shrinkage):
        guide = model.at(moment_start(model, sample, directions))
    if counts.max() > limit or nodes.max() > 1:
        guide = _pilot(model, sample, directions, replace(settings, shrinkage=remedy))
    # Where a singular covariance would give an infinite likelihood, nearing one is no discovery.
    floor = (
        1e-4 if automatic and coverage.is_unbounded and not settings.shrinkage else VARIANCE_FLOOR
    )
    solution = _settle(guide, sample, directions, settings, floor)
    if automatic and not settings.shrinkage and solution.iterations.collapsed:
        return _one_gaussian(model, sample, directions, replace(settings, shrinkage=remedy))
    if not settings.shrink_dispersion and _dispersion_collapsed(solution):
        settings = replace(settings, shrinkage=settings.shrinkage or remedy, shrink_dispersion=True)
        return _one_gaussian(model, sample, directions, settings)
    # An outlier, or the mixture of regressions that missing levels make, can give two maxima.
    if outlying_values(layout, sample) or (
        model.family.is_linear and (layout.factors or layout.curved)
    ):
        return _higher(solution, floor)
    return solution


def _settle(
    guide: Model, sample: Observations, directions: Directions, settings: Settings, floor: float
) -> Solution:
    """Maximise, then centre any nodes on the result, and double them until finer ones agree."""
    fixed, betas = settings.nodes is not None, []
    settings = replace(settings, nodes=settings.nodes or FEWEST_NODES)
    for attempt in range(_MOST_ROUNDS):
        if attempt or len(guide.parameters.components) > 1:
            _announce(guide, sample, settings)
        objective = Objective(guide, sample, settings)
        solution = optimise(objective, guide.parameters, directions, settings, floor)
        iterations, resolution = solution.iterations, settings.resolution
        if not objective.n_curved:
            return solution
        betas += iterations.betas[bool(attempt) :]
        solution = replace(solution, iterations=replace(iterations, betas=betas))
        if not iterations.converged or solution.separated.any():
            break
        guide = solution.model
        finer = objective.finer_point(guide.parameters)
        solution = replace(solution, finer=finer)
        if finer.step(directions)[1] < _NODE_ERROR:
            break
        if attempt or iterations.objectives[-1] - iterations.objectives[0] < objective.mean_weight:
            units = 2 * resolution.counts(guide, sample.values).sum()
            dear = units > _MOST_UNITS + 4 * len(sample.y) or resolution.nodes >= _MOST_NODES
            if fixed or dear or objective.n_sampled:  # more nodes cannot mend a sample's error
                break
            settings = replace(settings, nodes=2 * resolution.nodes)
    return solution


def _announce(model: Model, sample: Observations, settings: Settings) -> None:
    if settings.on_plan:
        settings.on_plan(model, sample, settings)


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
        _counter(objective),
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


def _counter(objective: Objective, stage: str = "maximising") -> Callable[[int], None]:
    """Return a function that reports a step on this objective to `on_iteration`."""
    settings, count = objective.settings, len(objective.model.parameters.components)
    stage += f", {count} components" * (count > 1)
    stage += f", {settings.resolution.nodes} nodes" * bool(objective.n_curved)
    return lambda _: settings.on_iteration(stage) if settings.on_iteration else None


def _default_limit(counts: Floats, nodes: Floats, layout: Layout) -> int:
    """Return the largest limit from 1,024 down to 64 that keeps the units affordable."""
    # A unit's cost grows with the chain, whose information is summed over units.
    budget = 60_000 / max(1.0, layout.chain_mask.sum() / 500) ** 2
    limit = _MOST_LISTED
    while limit > 64 and np.minimum(counts, limit) @ nodes > budget + 4 * len(counts):
        limit //= 2
    return limit


def _pilot(model: Model, sample: Observations, directions: Directions, settings: Settings) -> Model:
    """Return a rough fit, to place the nodes and guide the sample of combinations."""
    settings = replace(settings, max_combinations=min(_PILOT_LIMIT, settings.max_combinations or 1))
    for _ in range(2):
        objective = Objective(model, sample, settings)
        count = _counter(objective, "pilot")
        iterations = maximise(
            objective, model.parameters, directions, 0.1, _PILOT_PASSES, on_iteration=count
        )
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
