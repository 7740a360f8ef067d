"""Everything that is reported of a solution, in the data's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact import covariance as cov
from pymisaem.engines.exact.coordinates import Coordinates
from pymisaem.engines.exact.information import block_hessian, information_from
from pymisaem.engines.exact.model import Parameters
from pymisaem.engines.exact.point import Directions, Point
from pymisaem.engines.exact.posterior import Posterior
from pymisaem.engines.exact.problem import Problem, Sums, block_sums
from pymisaem.engines.exact.summaries import BlockSummary, row_logliks, summarise_block
from pymisaem.numerics.arrays import Floats, Ints, solve_positive


@dataclass(frozen=True)
class Inference:
    """Likelihoods, moments and covariances at one value of the parameters."""

    row_joint: Floats
    row_conditional: Floats
    n_parameters: int
    mean: Floats  # of the outcome and the design columns, the missing values integrated out
    covariance: Floats  # the same
    var_covar: Floats | None = None  # (P, P)
    missing_information: Floats | None = None  # (P,) each coefficient's fraction
    drift: Floats | None = None  # (P,) how far a new sample of combinations would move them


def infer(
    problem: Problem,
    parameters: Parameters,
    directions: Directions,
    *,
    standard_errors: bool = True,
    robust: bool = False,
    cluster: Ints | None = None,
    separated: bool = False,
) -> Inference:
    """Make one more pass over the table, and gather the results."""
    place = Coordinates(problem.layout, problem.model.linear)
    parts, sums, hessian = _last_pass(problem, parameters, place, standard_errors)
    joint, conditional, n_complete = row_logliks(problem, parts)
    n_beta = directions.active(problem.penalty, parameters.beta).basis.shape[1]
    n_parameters = n_beta + place.size - place.n_beta + n_complete
    mean, covariance = _plain_moments(problem, np.sum([part.moments for part in parts], axis=0))
    result = Inference(joint, conditional, n_parameters, mean, covariance)
    if sums is None:
        return result

    point = Point(problem, parameters, sums)
    # Under separation a trace of ridge lets the other coefficients keep their errors.
    ridge = 1e-10 * problem.total_weight if separated else 0.0
    if hessian is None:
        # Differences of the score are less precise, and a flat direction magnifies their error.
        rows = cov.influence_by_products(point, place, directions, 1e3 * ridge)
    else:
        rows = cov.influence(information_from(hessian, point, place), point, directions, ridge)
    to_plain, _ = problem.model.to_plain()
    var_covar = to_plain @ rows[:, : place.n_beta] @ to_plain.T
    complete = np.sum([part.complete_information for part in parts], axis=0)
    complete += point.ridge_matrix(ridge)
    fraction = _missing_fraction(var_covar, complete, to_plain, directions)
    if robust:
        var_covar = to_plain @ cov.sandwich(point, place, rows, cluster) @ to_plain.T
    drift = None
    if problem.n_sampled:
        other = problem.resampled(parameters)
        score = place.score(Point(other, parameters, other.sums(parameters, False)))
        drift = to_plain @ rows @ (score - place.score(point))
    var_covar = 0.5 * (var_covar + var_covar.T)
    return replace(result, var_covar=var_covar, missing_information=fraction, drift=drift)


def _last_pass(
    problem: Problem, parameters: Parameters, place: Coordinates, standard_errors: bool
) -> tuple[list[BlockSummary], Sums | None, Floats | None]:
    """Return each block's summary; for standard errors also the sums and, if small, the Hessian."""
    direct = standard_errors and place.size <= cov.MOST_FOR_MATRIX

    def visit(posterior: Posterior) -> tuple[BlockSummary, Sums | None, Floats | None]:
        sums = block_sums(posterior, True) if standard_errors else None
        return summarise_block(posterior), sums, block_hessian(posterior, place) if direct else None

    visits = problem.each(visit, parameters, order=4)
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


def _plain_moments(problem: Problem, moments: Floats) -> tuple[Floats, Floats]:
    model, design = problem.model, problem.layout.design
    kept = np.concatenate([[1], np.arange(2 + design.intercept, len(moments))])
    mean = moments[0, kept] / moments[0, 0]
    covariance = moments[kept][:, kept] / moments[0, 0] - mean[:, None] * mean
    spread = np.concatenate([[model.spread], design.spread])
    centre = np.concatenate([[model.centre], design.centre])
    return centre + spread * mean, 0.5 * (covariance + covariance.T) * spread[:, None] * spread
