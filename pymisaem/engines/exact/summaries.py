"""What a fit reports besides its parameters: likelihoods by row, and the completed design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymisaem.engines.exact.layout import Layout, plain
from pymisaem.engines.exact.posterior import Posterior
from pymisaem.engines.exact.problem import Problem, Sample
from pymisaem.numerics.arrays import Floats, inner, solve_positive


@dataclass(frozen=True)
class BlockSummary:
    """One block's share, on standardised columns."""

    joint: Floats  # (rows,) log p(y, incomplete covariates | complete ones)
    conditional: Floats  # (rows,) log p(y | observed covariates)
    moments: Floats  # the expected sum of w w', for w = (1, y, design)
    complete_information: Floats  # (P, P) beta's, expected had nothing been missing


def summarise_block(posterior: Posterior) -> BlockSummary:
    """Summarise a posterior of order 4."""
    block, weights = posterior.block, posterior.weights
    g1, g2, g3, g4 = posterior.ratios
    pull, y = block.in_design(posterior.pull), np.asarray(block.y)
    table = np.vstack([np.ones(len(y)), y, posterior.design + g1 * pull])
    moments = inner(table * weights, table)
    moments[2:, 2:] += posterior.design_scatter(weights)
    moments[2:, 2:] += inner(pull * (weights * posterior.bend), pull)
    if posterior.parameters.noise is not None:
        complete = moments[2:, 2:] / posterior.parameters.noise
    else:
        # sigma' sigma = (sigma' - sigma'') / 2, so E[p (1 - p)] and its slopes come from L's.
        half, sign, design = 0.5 * weights, 2 * y - 1, posterior.design
        level, slope, bend = (
            half * (sign * g1 - g2),
            half * (sign * g2 - g3),
            half * (sign * g3 - g4),
        )
        complete = inner(level * design + slope * pull, design) + posterior.design_scatter(level)
        complete += inner(slope * design + bend * pull, pull)
    covariates = posterior.mix(posterior.log_density)[1]
    return BlockSummary(posterior.row_loglik, posterior.row_loglik - covariates, moments, complete)


def row_logliks(problem: Problem, parts: list[BlockSummary]) -> tuple[Floats, Floats, int]:
    """Return each row's joint and conditional log-likelihood in the data's units.

    The third value counts the parameters of the complete numbers' density.
    """
    layout, sample = problem.layout, problem.sample
    joint, conditional = np.empty((2, len(sample.y)))
    for rows, part in zip(problem.rows, parts, strict=True):
        joint[rows], conditional[rows] = part.joint, part.conditional
    for variable, spread in zip(layout.numbers.variables, layout.numbers.spread, strict=True):
        joint -= np.log(spread) * ~np.isnan(sample.values[variable])
    density, n_parameters = _complete_numbers(layout, sample)
    outcome_scale = np.log(problem.model.spread)
    return joint + density - outcome_scale, conditional - outcome_scale, n_parameters


def complete_numbers(layout: Layout) -> list[int]:
    """Return the places, among the given columns, of those that are plain numbers."""
    binary = {factor.variable for factor in layout.complete_factors}
    return [
        j
        for j, column in enumerate(layout.given.columns)
        if column == plain(column[0][0]) and column[0][0] not in binary
    ]


def _complete_numbers(layout: Layout, sample: Sample) -> tuple[Floats | float, int]:
    """Return the Gaussian log density of the complete numbers, given the complete factors.

    Fitting conditions on them. Their density makes `ll_joint` that of the paper's model, and
    lets a wild value in a complete column show in its row's log-likelihood.
    """
    given = layout.given
    places = [j for j in complete_numbers(layout) if given.variables[j] != layout.offset]
    if not places:
        return 0.0, 0
    spread, share = given.spread[places], sample.weights / sample.weights.sum()
    residual = sample.values[[given.variables[j] for j in places]]
    residual -= given.centre[places, None]
    residual /= spread[:, None]
    dummies = [factor.dummies(sample.values[factor.variable]) for factor in layout.complete_factors]
    predictors = np.vstack([np.ones(len(share)), *dummies])
    weighted = predictors * share
    residual -= solve_positive(weighted @ predictors.T, weighted @ residual.T).T @ predictors
    values, vectors = np.linalg.eigh((residual * share) @ residual.T)
    kept = values > 1e-12  # collinear columns have a density only within their span
    whitened = (vectors[:, kept] / np.sqrt(values[kept])).T @ residual
    constant = np.log(2 * np.pi * values[kept]).sum() + 2 * np.log(spread).sum()
    size = int(kept.sum())
    density = -0.5 * (np.einsum("ji,ji->i", whitened, whitened) + constant)
    return density, size * len(predictors) + size * (size + 1) // 2
