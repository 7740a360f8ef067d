"""The outcome's expectation given a row's observed covariates."""

from collections.abc import Iterator

import numpy as np

from pymisaem.engines.exact.likelihood.block import Block, split_rows
from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.levels import Units, count_combinations, expand
from pymisaem.engines.exact.likelihood.nodes import curved_cells
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.scores import row_scores
from pymisaem.engines.exact.likelihood.units import Resolution, make_blocks, make_units
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Bools, Floats, Ints, chunks
from pymisaem.numerics.rstream import RStream

_FORMAT_1_POINTS = 1024


def mixtures(
    model: Model,
    values: Floats,
    y: Floats | None,
    resolution: Resolution,
    root: bool = False,
    rng: np.random.Generator | None = None,
) -> Iterator[tuple[Ints, list[Units], Mixture]]:
    """Yield runs of rows, with their units and posterior. A row's do not depend on its batch."""
    for rows in resolution.runs(model, values) if values.shape[1] else ():
        own = None if y is None else y[rows]
        units = make_units(model, values.take(rows, axis=1), own, resolution, 0 * rows, rng=rng)
        yield rows, units, Mixture(make_blocks(model, units, own), model.parameters, root=root)


def expectations(
    model: Model, values: Floats, resolution: Resolution
) -> Iterator[tuple[Ints, Mixture]]:
    """Yield runs of rows, with eta's distribution in them given their observed covariates."""
    old = np.zeros(values.shape[1], dtype=bool)
    if model.layout.products is not None:
        old |= curved_cells(model.layout, values).any(axis=0)
    rows, own = np.flatnonzero(~old), values[:, ~old] if old.any() else values
    for run, _, mixture in mixtures(model, own, None, resolution):
        yield rows[run], mixture
    if old.any():
        for run, mixture in _as_in_format_1(model, values[:, old], resolution.combinations):
            yield np.flatnonzero(old)[run], mixture


def _as_in_format_1(model: Model, values: Floats, limit: int) -> Iterator[tuple[Ints, Mixture]]:
    """Average rows that miss both numbers of a product on the points that such a model used."""
    from scipy.stats import qmc

    layout, numbers, size, limit = (
        model.layout,
        model.layout.numbers,
        _FORMAT_1_POINTS,
        min(limit, 64),
    )
    half = qmc.MultivariateNormalQMC(np.zeros(len(numbers)), seed=0).random(size // 2).T
    counts = np.minimum(count_combinations(layout, values), limit) * size
    for rows in split_rows(layout, values, counts):
        units = expand(model, values.take(rows, axis=1), limit, 0 * rows)
        (part,) = Mixture([Block(model, units)], model.parameters, root=True).parts
        column, unit = part.block.patterns.cell_column, part.block.patterns.cell_row
        points = np.hstack([half, -half])[part.block.patterns.cell_rank]
        cells = part.cells[:, None] + part.conditional.root @ points
        filled = units.values[:, :, None].repeat(size, axis=2)
        filled[np.array(numbers.variables)[column], unit] = (
            numbers.centre[column, None] + numbers.spread[column, None] * cells
        )
        at_points = Units(filled.reshape(len(filled), -1), units.owner.repeat(size))
        mixture = Mixture([Block(model, at_points)], model.parameters)
        mixture.parts[0].share = part.share.repeat(size) / size
        yield rows, mixture


def expected_outcome(model: Model, mixture: Mixture, plug_in: bool = False) -> Floats:
    """Return E[y | observed], or with `plug_in` the outcome's mean at eta's expectation."""
    family = model.family
    if plug_in:
        return _in_units(model, family.inverse_link(mixture.average(lambda part: part.mean)))
    return _in_units(model, mixture.average(lambda p: family.expected_mean(p.mean, p.variance)[0]))


def expected_link(model: Model, mixture: Mixture, plug_in: bool = False) -> Floats:
    """Return the link of `expected_outcome`; that is eta itself where eta is certain."""
    eta = model.centre + model.spread * mixture.average(lambda part: part.mean)
    if plug_in or model.family.is_linear:
        return eta
    return np.where(
        _is_certain(mixture), eta, model.family.link(expected_outcome(model, mixture))[0]
    )


def link_variance(model: Model, mixture: Mixture, variance: Floats, var_covar: Floats) -> Floats:
    """Return the variance of `expected_link`, given that of the outcome's mean and of beta."""
    slope = model.family.link(expected_outcome(model, mixture))[1]
    design = np.linalg.solve(model.to_plain()[0].T, mixture.average(lambda part: part.design))
    own = model.spread**2 * np.einsum("ji,ji->i", design, var_covar @ design)
    # Far out, a probability has too few digits left to be turned back.
    far = _is_certain(mixture) & (slope > 1e6)
    return np.where(far, own, (np.sqrt(variance) * slope) ** 2)


def _is_certain(mixture: Mixture) -> Bools:
    mean = mixture.average(lambda part: part.mean)
    return mixture.average(lambda p: p.variance + (p.mean - mean[p.block.owner]) ** 2) < 1e-20


def simulated_outcome(model: Model, mixture: Mixture, draws: int, stream: RStream) -> Floats:
    """Return E[y | observed], with eta's Gaussians averaged over draws."""

    def simulate(part: Posterior) -> Floats:
        result = np.empty(len(part.mean))
        for run in chunks(np.full(len(result), draws), 250_000):
            noise = stream.normal((run.stop - run.start) * draws).reshape(-1, draws)
            eta = part.mean[run, None] + np.sqrt(part.variance[run, None]) * noise
            result[run] = model.family.inverse_link(eta).mean(axis=1)
        return result

    return _in_units(model, mixture.average(simulate))


def _in_units(model: Model, mean: Floats) -> Floats:
    # Shares that sum to a hair over 1 must not make a probability do so.
    largest = model.family.inverse_link(np.array([np.inf]))
    return model.centre + model.spread * np.minimum(mean, largest)


def log_probability(model: Model, mixture: Mixture, y: Floats | float) -> Floats:
    """Return log p(y | observed) for one outcome, or one a row, accurately however small it is."""
    totals, nuisance = [], model.parameters.nuisance
    for part in mixture.parts:
        outcome = np.full(part.block.n_rows, (y - model.centre) / model.spread)[part.block.owner]
        logs = model.family.integrate(outcome, part.mean, part.variance, nuisance, 2).log_value
        with np.errstate(divide="ignore"):
            totals.append(np.logaddexp.reduceat(logs + np.log(part.share), part.block.starts))
    return np.logaddexp.reduce(totals)


def confidence_limits(
    model: Model, estimate: Floats, variance: Floats, z: float
) -> tuple[Floats, Floats]:
    """Return limits for a mean outcome that are symmetric on the scale of the link."""
    eta, slope = model.family.link(estimate)
    reach = z * np.sqrt(variance) * slope
    lower, upper = model.family.inverse_link(eta - reach), model.family.inverse_link(eta + reach)
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def expectation_variance(model: Model, mixture: Mixture, covariance: Floats) -> Floats:
    """Return the variance of E[y | observed] by the delta method, given all parameters'."""
    tilts = [model.family.expected_mean(part.mean, part.variance, 2) for part in mixture.parts]
    estimate = mixture.average(lambda part: tilts[part.component][0])
    for tilt, part in zip(tilts, mixture.parts, strict=True):
        tilt[0] -= estimate[part.block.owner]
    gradients = row_scores(mixture, Coordinates(model), tilts)
    variances = [np.einsum("ji,ji->i", each, covariance @ each) for each in gradients]
    return model.spread**2 * np.maximum(np.concatenate(variances), 0.0)


def rough_expectation_variance(
    model: Model, mixture: Mixture, var_covar: Floats, moments: tuple[Floats, Floats], rows: float
) -> Floats:
    """Return the same from beta's covariance alone, which tends to overstate it.

    The covariate model's uncertainty enters as that of an independent regression, on a row's
    observed columns, of the quantity that the prediction averages. `var_covar` and the design's
    `moments` are in the data's units.
    """
    family, design = model.family, model.layout.design
    to_standard = np.linalg.inv(model.to_plain()[0])
    centre = (moments[0] - design.centre) / design.spread
    scatter = moments[1] / np.outer(design.spread, design.spread)
    precision = np.linalg.pinv(scatter, hermitian=True, rtol=1e-10)
    means = [family.expected_mean(part.mean, part.variance, 2) for part in mixture.parts]
    estimate = mixture.average(lambda part: means[part.component][0])

    def gradient_of(part: Posterior) -> Floats:
        _, slope, curve = means[part.component]
        return slope * part.design + curve * part.design_cov

    def spread_of(part: Posterior) -> Floats:
        own = means[part.component][0]
        within = (family.expected_square(part.mean, part.variance) - own**2) * (part.variance > 0)
        return np.maximum(within, 0.0) + (own - estimate[part.block.owner]) ** 2

    gradient = to_standard.T @ mixture.average(gradient_of)
    away = mixture.average(lambda part: part.design)[design.intercept :] - centre[:, None]
    leverage = (1 + np.einsum("ji,ji->i", away, precision @ away)) / rows
    from_beta = np.maximum(np.einsum("ji,ji->i", gradient, var_covar @ gradient), 0.0)
    return model.spread**2 * (from_beta + mixture.average(spread_of) * leverage)
