"""Everything that is reported of a solution, in the data's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.inference import covariance as cov
from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.information import Hessian, block_hessian, information_from
from pymisaem.engines.exact.likelihood.objective import (
    Directions,
    Objective,
    Observations,
    Point,
)
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.likelihood.sums import Sums, block_sums
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats, inner, solve_positive
from pymisaem.numerics.clusters import Clusters


@dataclass(frozen=True)
class Inference:
    """Likelihoods, moments and covariances at one value of the parameters."""

    row_joint: Floats
    row_conditional: Floats
    n_parameters: int
    mean: Floats  # of the outcome and the design columns, the missing values integrated out
    covariance: Floats  # the same
    ancillary: Floats  # (2, A) what the family reports of its nuisance, and its standard errors
    var_covar: Floats | None = None  # (P, P)
    missing_information: Floats | None = None  # (P,) each coefficient's fraction
    drift: Floats | None = None  # (P,) how far finer nodes and a new sample would move them


def infer(
    objective: Objective,
    parameters: Parameters,
    directions: Directions,
    *,
    standard_errors: bool = True,
    robust: bool = False,
    cluster: Clusters | None = None,
    separated: bool = False,
    finer: Point | None = None,
) -> Inference:
    """Make one more pass over the table, and gather the results."""
    place = Coordinates(objective.model)
    parts, sums, hessian = _last_pass(objective, parameters, place, standard_errors)
    joint, conditional, n_complete = row_logliks(objective, parameters, parts)
    n_beta = directions.active(objective.penalty, parameters.beta).basis.shape[1]
    n_parameters = n_beta + place.size - place.n_beta + n_complete
    n_parameters -= parameters.mixing[:1].size  # only differences of the components' logits count
    mean, covariance = _plain_moments(objective, np.sum([part.moments for part in parts], axis=0))
    model, design = objective.model, objective.layout.design
    shift = np.append(np.zeros(int(design.intercept)), design.centre / design.spread)
    ancillary, gradient = model.family.ancillary(parameters.beta, parameters.nuisance, shift)
    with_errors = np.array([ancillary, np.full(len(ancillary), np.nan)])
    result = Inference(joint, conditional, n_parameters, mean, covariance, with_errors)
    if sums is None:
        return result

    point, k = Point(objective, parameters, sums), place.n_beta
    # Under separation a trace of ridge lets the other coefficients keep their errors.
    ridge = 1e-10 * objective.total_weight if separated else 0.0
    if hessian is None:
        # Differences of the score are less precise, and a flat direction magnifies their error.
        rows = cov.influence_by_products(point, place, directions, 1e3 * ridge)
    else:
        information = information_from(hessian, point, place)
        rows = cov.influence(information, point, directions, ridge, len(ancillary))
    to_plain, _ = model.to_plain()
    own = model.family.total([p for part in parts for p in part.nuisance], parameters.nuisance)
    complete = own.profile(np.sum([part.complete_information for part in parts], axis=0))
    complete += point.ridge_matrix(ridge)
    standard = rows[:, : len(rows)]
    fraction = _missing_fraction(
        to_plain @ standard[:k, :k] @ to_plain.T, complete, to_plain, directions
    )
    fraction *= not objective.is_complete
    if robust:
        standard = cov.sandwich(point, place, rows, cluster)
    var_covar = to_plain @ standard[:k, :k] @ to_plain.T
    if len(rows) > k:
        with_errors[1] = np.sqrt(np.abs(np.einsum("aj,jk,ak->a", gradient, standard, gradient)))
    drift = None
    if objective.n_sampled or objective.n_curved:
        finer = finer or objective.finer_point(parameters)
        change = place.score(finer) - place.score(point)
        if point.baseline:
            change -= (finer.nuisance.score - point.nuisance.score) @ point.baseline.slopes
        drift = to_plain @ rows[:k] @ change
    var_covar = 0.5 * (var_covar + var_covar.T)
    return replace(result, var_covar=var_covar, missing_information=fraction, drift=drift)


def _last_pass(
    objective: Objective, parameters: Parameters, place: Coordinates, standard_errors: bool
) -> tuple[list[BlockSummary], Sums | None, Hessian | None]:
    """Return each block's summary; for standard errors also the sums and, if small, the Hessian."""
    direct = standard_errors and place.size <= cov.MOST_FOR_MATRIX

    def visit(mixture: Mixture) -> tuple[BlockSummary, Sums | None, Hessian | None]:
        sums = block_sums(mixture, True) if standard_errors else None
        return summarise_block(mixture), sums, block_hessian(mixture, place) if direct else None

    visits = objective.each(visit, parameters, order=4)
    first, sums, hessian = next(visits)
    parts = [first]
    for part, more_sums, more_hessian in visits:
        parts.append(part)
        if sums is not None and more_sums is not None:
            sums += more_sums
        if hessian is not None and more_hessian is not None:
            hessian += more_hessian
    return parts, sums, hessian


def _missing_fraction(
    var_covar: Floats, complete: Floats, to_plain: Floats, directions: Directions
) -> Floats:
    free = to_plain @ directions.basis
    variance = np.einsum("jk,kj->j", free, solve_positive(directions.restrict(complete), free.T))
    with np.errstate(divide="ignore", invalid="ignore"):  # coefficients held at zero have none
        return np.clip(1 - variance / var_covar.diagonal(), 0.0, 1.0)


def _plain_moments(objective: Objective, moments: Floats) -> tuple[Floats, Floats]:
    model, design = objective.model, objective.layout.design
    kept = np.concatenate([[1], np.arange(2 + design.intercept, len(moments))])
    mean = moments[0, kept] / moments[0, 0]
    covariance = moments[kept][:, kept] / moments[0, 0] - mean[:, None] * mean
    spread = np.concatenate([[model.spread], design.spread])
    centre = np.concatenate([[model.centre], design.centre])
    return centre + spread * mean, 0.5 * (covariance + covariance.T) * spread[:, None] * spread


@dataclass(frozen=True)
class BlockSummary:
    """One block's share, on standardised columns."""

    joint: Floats  # (rows,) log p(y, incomplete covariates | complete ones)
    conditional: Floats  # (rows,) log p(y | observed covariates)
    moments: Floats  # the expected sum of w w', for w = (1, y, design)
    complete_information: Floats  # (P, P) beta's, expected had nothing been missing
    nuisance: tuple[Floats, ...]  # the family's pieces of the same


def summarise_block(mixture: Mixture) -> BlockSummary:
    """Summarise a posterior of order 4."""
    moments, complete, pieces = zip(*map(_design_sums, mixture.parts), strict=True)
    conditional = mixture.row_loglik - mixture.covariate_loglik()
    return BlockSummary(
        mixture.row_loglik, conditional, np.sum(moments, 0), np.sum(complete, 0), pieces
    )


def _design_sums(posterior: Posterior) -> tuple[Floats, Floats, Floats]:
    family, weights, y = posterior.block.family, posterior.weights, np.asarray(posterior.block.y)
    first, second = weights * posterior.ratios[:2]
    outcome = np.array([np.ones(len(y)), y])
    cross = np.array([posterior.design_total(weights * each, first * each) for each in outcome])
    products = posterior.design_products(weights, first, second) + posterior.design_scatter(weights)
    moments = np.block([[inner(outcome * weights, outcome), cross], [cross.T, products]])
    level, slope, curve = weights * family.complete_curvature(posterior.integrals)
    complete = posterior.design_products(level, slope, curve) + posterior.design_scatter(level)
    tables = (posterior.design, posterior.design_cov) if family.is_coupled else (outcome[:0],) * 2
    return moments, complete, family.complete_sums(posterior.integrals, weights, *tables)


def row_logliks(
    objective: Objective, parameters: Parameters, parts: list[BlockSummary]
) -> tuple[Floats, Floats, int]:
    """Return each row's joint and conditional log-likelihood in the data's units.

    The third value counts the parameters of the complete numbers' density.
    """
    layout, sample = objective.layout, objective.sample
    joint, conditional = np.empty((2, len(sample.y)))
    for rows, part in zip(objective.rows, parts, strict=True):
        joint[rows], conditional[rows] = part.joint, part.conditional
    if layout.n_auxiliary:  # they are no covariates, so they are not conditioned on
        marginal = Objective(objective.model.at(parameters).marginal(), sample, objective.settings)
        ratios = marginal.each(
            lambda m: m.row_loglik - m.covariate_loglik(), marginal.model.parameters
        )
        for rows, ratio in zip(marginal.rows, ratios, strict=True):
            conditional[rows] = ratio
    scales = np.ones(len(sample.values)) if sample.scales is None else sample.scales
    for variable, spread in zip(layout.numbers.variables, layout.numbers.spread, strict=True):
        joint -= np.log(spread / scales[variable]) * ~np.isnan(sample.values[variable])
    density, n_parameters = _complete_numbers(layout, sample, scales)
    model = objective.model
    outcome_scale = np.log(model.spread) - model.family.log_constant(sample.y, sample.weights)
    return joint + density - outcome_scale, conditional - outcome_scale, n_parameters


def _complete_numbers(
    layout: Layout, sample: Observations, scales: Floats
) -> tuple[Floats | float, int]:
    """Return the Gaussian log density of the complete numbers, given the complete factors.

    Fitting conditions on them. Their density makes `ll_joint` that of the paper's model, and
    lets an outlying value in a complete column show in its row's log-likelihood.
    """
    others = {layout.offset, *(factor.variable for factor in layout.complete_factors)}
    variables = [variable for variable in layout.given_variables if variable not in others]
    if not variables:
        return 0.0, 0
    residual, share = sample.values[variables], sample.weights / sample.weights.sum()
    residual -= (residual @ share)[:, None]
    spread = np.sqrt(np.einsum("ji,ji,i->j", residual, residual, share))
    spread[spread == 0] = 1.0
    residual /= spread[:, None]
    dummies = [factor.dummies(sample.values[factor.variable]) for factor in layout.complete_factors]
    predictors = np.vstack([np.ones(len(share)), *dummies])
    weighted = predictors * share
    residual -= solve_positive(weighted @ predictors.T, weighted @ residual.T).T @ predictors
    values, vectors = np.linalg.eigh((residual * share) @ residual.T)
    kept = values > 1e-12  # collinear columns have a density only within their span
    whitened = (vectors[:, kept] / np.sqrt(values[kept])).T @ residual
    constant = np.log(2 * np.pi * values[kept]).sum() + 2 * np.log(spread / scales[variables]).sum()
    size = int(kept.sum())
    density = -0.5 * (np.einsum("ji,ji->i", whitened, whitened) + constant)
    return density, size * len(predictors) + size * (size + 1) // 2
