"""Weighted sums over units, from which the score and the plain step follow."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.numerics.arrays import Floats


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
    joint = [part.moments() for part in mixture.parts]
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
            weights = np.zeros((len(mixture.parts), len(levels.block.weights)))
            for part in mixture.parts:
                if part.levels is levels:
                    weights[part.component] = part.weights
            chain, mixing, matrices = levels.sums(weights, with_level_curvature)
            sums.chain_score, sums.mixing_score = (
                sums.chain_score + chain,
                sums.mixing_score + mixing,
            )
            sums.level_curvature = _added(sums.level_curvature, matrices)
    return sums


def _outcome_sums(posterior: Posterior) -> Sums:
    family, weights, integrals = posterior.block.family, posterior.weights, posterior.integrals
    score = posterior.design_total(*(weights * posterior.ratios[:2]))
    # Fisher scoring: beta also acts through v, whose gradient is 2 u.
    on_variance = family.variance_information(integrals)
    curve = None if on_variance is None else 4 * weights * on_variance
    curvature = posterior.design_products(weights * np.maximum(-posterior.h2, 0.0), None, curve)
    design = posterior.design if family.is_coupled else np.empty((0, len(weights)))
    return Sums(score, curvature, (family.nuisance_sums(integrals, weights, design),))
