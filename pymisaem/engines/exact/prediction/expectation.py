"""The outcome's expectation given a row's observed covariates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymisaem.engines.exact.likelihood.block import Block, split_rows
from pymisaem.engines.exact.likelihood.levels import Units, count_combinations, expand
from pymisaem.engines.exact.likelihood.posterior import Prior
from pymisaem.engines.exact.likelihood.units import sampled_units
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Bools, Floats, Ints, chunks
from pymisaem.numerics.rstream import RStream

_NODES = 1024  # for rows in which eta is not linear in the missing numbers


@dataclass(frozen=True)
class LinearPredictor:
    """The distribution of eta in some rows: a Gaussian for each unit."""

    rows: Ints
    starts: Ints  # each row's first unit
    share: Floats
    mean: Floats
    variance: Floats
    design: Floats  # (P, U) expected
    eta_cov: Floats | None  # (P, U) the design's covariance with eta, if it was asked for

    def average(self, units: Floats) -> Floats:
        """Average the last axis within each row."""
        if len(self.rows) == len(self.share):
            return units
        return np.add.reduceat(units * self.share, self.starts, axis=-1)


def curved_rows(layout: Layout, values: Floats) -> Bools:
    """Return which rows miss two numbers that some column multiplies."""
    numbers, curved = set(layout.numbers.variables), np.zeros(values.shape[1], dtype=bool)
    groups = {tuple(v for v, _ in column if v in numbers) for column in layout.design.columns}
    for group in groups:
        if len(group) > 1:
            curved |= np.isnan(values[list(group)]).sum(axis=0) > 1
    return curved


def unit_runs(
    model: Model, values: Floats, y: Floats | None, limit: int, copies: int = 1
) -> Iterator[tuple[Ints, Units]]:
    """Yield runs of rows with their units. A row's units do not depend on its batch."""
    if values.shape[1] == 0:
        return
    counts = np.minimum(count_combinations(model.layout, values), limit)
    for rows in split_rows(model.layout, values, counts * copies):
        own, keys = values.take(rows, axis=1), 0 * rows
        if y is None:
            yield rows, expand(model, own, limit, keys)
        else:
            yield rows, sampled_units(model, own, y[rows], limit, keys)


def linear_predictors(
    model: Model, values: Floats, limit: int, covariances: bool = False
) -> Iterator[LinearPredictor]:
    """Yield eta's distribution for all the rows, in runs."""
    curved = curved_rows(model.layout, values)
    straight, bent = np.flatnonzero(~curved), np.flatnonzero(curved)
    for rows, units in unit_runs(model, values[:, straight] if len(bent) else values, None, limit):
        block = Block(model, units)
        prior = Prior(block, model.parameters)
        share, eta_cov = (
            prior.mix(prior.log_density)[0],
            block.in_design(prior.eta_cov) if covariances else None,
        )
        yield LinearPredictor(
            straight[rows], block.starts, share, prior.mean, prior.variance, prior.design, eta_cov
        )
    for rows, units in unit_runs(model, values[:, bent], None, min(limit, 64), _NODES):
        yield _on_nodes(model, units, bent[rows])


def _on_nodes(model: Model, units: Units, rows: Ints) -> LinearPredictor:
    """Replace each unit's Gaussian by fixed Sobol nodes."""
    from scipy.stats import qmc

    block = Block(model, units)
    prior, patterns = Prior(block, model.parameters, root=True), block.patterns
    numbers = model.layout.numbers
    half = qmc.MultivariateNormalQMC(np.zeros(len(numbers)), seed=0).random(_NODES // 2).T
    nodes = np.hstack([half, -half])[patterns.cell_rank]
    cells = prior.cells[:, None] + prior.conditional.root @ nodes
    column = patterns.cell_column
    values = units.values[:, :, None].repeat(_NODES, axis=2)
    values[np.array(numbers.variables)[column], patterns.cell_row] = (
        numbers.centre[column, None] + numbers.spread[column, None] * cells
    )
    values = values.reshape(len(values), -1)
    design = model.layout.design.evaluate(values)
    mean = model.parameters.beta @ design + model.eta_offset(values)
    share = prior.mix(prior.log_density)[0].repeat(_NODES) / _NODES
    return LinearPredictor(rows, block.starts * _NODES, share, mean, 0 * mean, design, 0 * design)


def expected_outcome(model: Model, eta: LinearPredictor, plug_in: bool = False) -> Floats:
    """Return E[y | observed], or with `plug_in` the outcome's mean at eta's expectation."""
    family = model.family
    if plug_in:
        result = family.inverse_link(eta.average(eta.mean))
    else:
        result = eta.average(family.expected_mean(eta.mean, eta.variance)[0])
    return _in_units(model, result)


def _gradient(model: Model, eta: LinearPredictor) -> tuple[Floats, Floats]:
    """Return the expectation's (P, rows) gradient in beta, and the variance it averages over."""
    first, slope, curve = model.family.expected_mean(eta.mean, eta.variance, 2)
    second, scale = model.family.expected_square(eta.mean, eta.variance), model.spread
    gradient = slope * eta.design + curve * np.asarray(eta.eta_cov)
    variance = np.maximum(eta.average(second) - eta.average(first) ** 2, 0.0)
    certain = (eta.average(eta.variance) == 0) & (np.diff(eta.starts, append=len(first)) == 1)
    return scale * eta.average(gradient), scale**2 * np.where(certain, 0.0, variance)


def simulated_outcome(model: Model, eta: LinearPredictor, draws: int, stream: RStream) -> Floats:
    """Return E[y | observed], with eta's Gaussians averaged over draws."""
    result = np.empty(len(eta.mean))
    for run in chunks(np.full(len(result), draws), 250_000):
        noise = stream.normal((run.stop - run.start) * draws).reshape(-1, draws)
        drawn = eta.mean[run, None] + np.sqrt(eta.variance[run, None]) * noise
        result[run] = model.family.inverse_link(drawn).mean(axis=1)
    return _in_units(model, eta.average(result))


def _in_units(model: Model, mean: Floats) -> Floats:
    # Shares that sum to a hair over 1 must not make a probability do so.
    largest = model.family.inverse_link(np.array([np.inf]))
    return model.centre + model.spread * np.minimum(mean, largest)


def log_probability(model: Model, eta: LinearPredictor, y: float) -> Floats:
    """Return log p(y | observed) for one value of the outcome, accurately however small it is."""
    outcome = np.full(len(eta.mean), (y - model.centre) / model.spread)
    nuisance = model.parameters.nuisance
    logs = model.family.integrate(outcome, eta.mean, eta.variance, nuisance, 2).log_value
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduceat(logs + np.log(eta.share), eta.starts)


def confidence_limits(
    model: Model, estimate: Floats, variance: Floats, z: float
) -> tuple[Floats, Floats]:
    """Return limits for a mean outcome that are symmetric on the scale of the link."""
    eta, slope = model.family.link(estimate)
    reach = z * np.sqrt(variance) * slope
    lower, upper = model.family.inverse_link(eta - reach), model.family.inverse_link(eta + reach)
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def expectation_variance(
    model: Model,
    eta: LinearPredictor,
    var_covar: Floats,
    moments: tuple[Floats, Floats],
    rows: float,
) -> Floats:
    """Return the variance of E[y | observed], by the delta method.

    The covariate model's own uncertainty enters as that of a regression, on a row's observed
    columns, of the quantity that the prediction averages. `var_covar` and the design's
    `moments` are in the data's units.
    """
    design, to_standard = model.layout.design, np.linalg.inv(model.to_plain()[0])
    var_covar = to_standard @ var_covar @ to_standard.T
    centre = (moments[0] - design.centre) / design.spread
    scatter = moments[1] / np.outer(design.spread, design.spread)
    precision = np.linalg.pinv(scatter, hermitian=True, rtol=1e-10)
    gradient, spread = _gradient(model, eta)
    away = eta.average(eta.design)[design.intercept :] - centre[:, None]
    leverage = (1 + np.einsum("ji,ji->i", away, precision @ away)) / rows
    return (
        np.maximum(np.einsum("ji,ji->i", gradient, var_covar @ gradient), 0.0) + spread * leverage
    )
