"""The outcome's expectation given a row's observed covariates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymisaem.engines.exact.block import Block, split_rows
from pymisaem.engines.exact.combinations import Units, count_combinations, expand
from pymisaem.engines.exact.layout import Layout
from pymisaem.engines.exact.model import Model
from pymisaem.engines.exact.posterior import Prior
from pymisaem.engines.exact.support import sampled_units
from pymisaem.numerics.arrays import Bools, Floats, Ints, chunks
from pymisaem.numerics.integral import logistic_normal
from pymisaem.numerics.logistic import inverse_probability
from pymisaem.numerics.rstream import RStream

_NODES = 1024  # for rows in which eta is not linear in the missing numbers


@dataclass(frozen=True)
class Mixture:
    """The law of eta in some rows: a Gaussian for each unit."""

    rows: Ints
    starts: Ints  # each row's first unit
    share: Floats
    mean: Floats
    variance: Floats
    design: Floats  # (P, U) expected
    pull: Floats | None  # (P, U) the design's covariance with eta, if it was asked for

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


def mixtures(model: Model, values: Floats, limit: int, pulls: bool = False) -> Iterator[Mixture]:
    """Yield eta's law for all the rows, in runs."""
    curved = curved_rows(model.layout, values)
    straight, bent = np.flatnonzero(~curved), np.flatnonzero(curved)
    for rows, units in unit_runs(model, values[:, straight] if len(bent) else values, None, limit):
        block = Block(model, units)
        prior = Prior(block, model.parameters)
        share, pull = (
            prior.mix(prior.log_density)[0],
            block.in_design(prior.pull) if pulls else None,
        )
        yield Mixture(
            straight[rows], block.starts, share, prior.mean, prior.variance, prior.design, pull
        )
    for rows, units in unit_runs(model, values[:, bent], None, min(limit, 64), _NODES):
        yield _on_nodes(model, units, bent[rows])


def _on_nodes(model: Model, units: Units, rows: Ints) -> Mixture:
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
    return Mixture(rows, block.starts * _NODES, share, mean, 0 * mean, design, 0 * design)


def expected_outcome(model: Model, mixture: Mixture, plug_in: bool = False) -> Floats:
    """Return E[y | observed], or with `plug_in` the outcome's mean at eta's expectation."""
    if model.linear:
        return model.centre + model.spread * mixture.average(mixture.mean)
    if plug_in:
        return 1.0 / inverse_probability(mixture.average(mixture.mean))
    log_probability, _ = logistic_normal(mixture.mean, mixture.variance, order=0)
    return np.minimum(mixture.average(np.exp(log_probability)), 1.0)


def sensitivity(model: Model, mixture: Mixture) -> tuple[Floats, Floats]:
    """Return the expectation's (P, rows) gradient in beta, and the variance it averages over."""
    if model.linear:
        first, second = mixture.mean, mixture.mean**2 + mixture.variance
        gradient, scale = mixture.design, model.spread
    else:
        log_probability, (g1, g2) = logistic_normal(mixture.mean, mixture.variance)
        first, scale = np.exp(log_probability), 1.0
        second = first * (1 - g1)  # sigma^2 = sigma - sigma'
        gradient = first * (g1 * mixture.design + g2 * np.asarray(mixture.pull))
    variance = np.maximum(mixture.average(second) - mixture.average(first) ** 2, 0.0)
    certain = (mixture.average(mixture.variance) == 0) & (
        np.diff(mixture.starts, append=len(first)) == 1
    )
    return scale * mixture.average(gradient), scale**2 * np.where(certain, 0.0, variance)


def simulated_probability(mixture: Mixture, draws: int, stream: RStream) -> Floats:
    """Return the probability, with eta's Gaussians averaged over draws."""
    result = np.empty(len(mixture.mean))
    for run in chunks(np.full(len(result), draws), 250_000):
        noise = stream.normal((run.stop - run.start) * draws).reshape(-1, draws)
        eta = mixture.mean[run, None] + np.sqrt(mixture.variance[run, None]) * noise
        result[run] = np.reciprocal(inverse_probability(eta)).mean(axis=1)
    return np.minimum(mixture.average(result), 1.0)
