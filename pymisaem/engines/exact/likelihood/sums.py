"""Weighted sums over units, from which the score and the plain step follow."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pymisaem.engines.exact.likelihood.posterior import Levels, Mixture, Posterior
from pymisaem.engines.exact.model.chain import chain_curvature
from pymisaem.numerics.arrays import Floats, inner
from pymisaem.numerics.logistic import multinomial_curvature


@dataclass
class Sums:
    """The sums of some rows."""

    beta_score: Floats
    beta_curvature: Floats  # positive definite; the information when nothing is missing
    nuisance: tuple[Floats, ...]  # pieces, for the family to add up
    loglik: float = 0.0
    moments: list[Floats] = field(
        default_factory=list
    )  # of each regression's (predictors, residuals)
    chain_score: Floats | float = 0.0
    mixing_score: Floats | float = 0.0
    level_curvature: list[Floats] = field(default_factory=list)  # each factor's, then the mixing's

    def __iadd__(self, other: Sums) -> Sums:
        for name, theirs in vars(other).items():
            mine = getattr(self, name)
            setattr(self, name, _added(mine, theirs) if isinstance(mine, list) else mine + theirs)
        return self


def _added(mine: list[Floats], theirs: list[Floats]) -> list[Floats]:
    return [one + other for one, other in zip(mine, theirs, strict=True)] if mine else theirs


def block_sums(mixture: Mixture, with_level_curvature: bool) -> Sums:
    """Return the sums of one run of rows."""
    parameters, (sums, *others) = mixture.parameters, map(_outcome_sums, mixture.parts)
    for other in others:
        sums += other
    sums.loglik = float(mixture.row_loglik @ mixture.row_weights)
    joint = [_moments(part) for part in mixture.parts]
    if parameters.auxiliary is None:
        sums.moments = joint
    else:
        maps = [parameters.own_vectors(k) for k in range(len(joint))]
        own = [
            [each @ total @ each.T for each in two] for two, total in zip(maps, joint, strict=True)
        ]
        sums.moments = [first for first, _ in own] + [np.sum([last for _, last in own], axis=0)]
    if mixture.layout.factors or len(parameters.mixing):
        for levels in dict.fromkeys(part.levels for part in mixture.parts):
            parts = [part for part in mixture.parts if part.levels is levels]
            _add_level_sums(sums, levels, parts, with_level_curvature)
    return sums


def _outcome_sums(posterior: Posterior) -> Sums:
    block, weights, design = posterior.block, posterior.weights, posterior.design
    family, integrals, (g1, g2) = block.family, posterior.integrals, posterior.ratios[:2]
    in_slots = block.in_slots(posterior.eta_cov) * (weights * g2).take(block.slot_unit)
    score = inner(design, weights * g1) + np.bincount(block.slot_column, in_slots, len(design))
    curvature = inner(design * (weights * np.maximum(-posterior.h2, 0.0)), design)
    if (on_variance := family.variance_information(integrals)) is not None:
        # Fisher scoring: beta also acts through v, whose gradient is 2 u.
        u = block.in_design(posterior.eta_cov)
        curvature += inner(u * (4 * weights * on_variance), u)
    return Sums(score, curvature, (family.nuisance_sums(integrals, weights, design),))


def _moments(posterior: Posterior) -> Floats:
    r = len(posterior.block.regressors)
    table = np.vstack([posterior.block.regressors, posterior.mean_residual()])
    moments = inner(table * posterior.weights, table)
    moments[r:, r:] += posterior.number_scatter()
    return moments


def _add_level_sums(sums: Sums, levels: Levels, parts: list[Posterior], curvature: bool) -> None:
    layout, predictors = levels.block.layout, levels.block.predictors
    weights, matrices = np.sum([part.weights for part in parts], axis=0), []
    if layout.factors:
        residual = predictors[len(layout.given) :] - levels.fitted
        sums.chain_score += inner(residual * weights, predictors) * layout.chain_mask
        if curvature:
            matrices += chain_curvature(layout, predictors, levels.fitted, weights)
    if len(parts[0].parameters.mixing):
        residual = -levels.mixing * weights
        for part in parts:
            residual[part.component] += part.weights
        sums.mixing_score += inner(residual, predictors)
        if curvature:
            matrices.append(multinomial_curvature(predictors, levels.mixing, weights))
    sums.level_curvature = _added(sums.level_curvature, matrices)
