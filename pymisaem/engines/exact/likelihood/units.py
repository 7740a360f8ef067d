"""The units that stand for each row: its missing levels, then its nodes."""

from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.likelihood.block import Block, split_rows
from pymisaem.engines.exact.likelihood.levels import Units, count_combinations, expand, thin
from pymisaem.engines.exact.likelihood.nodes import count_nodes, place_nodes
from pymisaem.engines.exact.likelihood.posterior import Mixture
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Floats, Ints, softmax_within, solve_positive

_OVERSAMPLING = 4  # combinations drawn on the covariates, for each kept on the whole row


@dataclass(frozen=True)
class Resolution:
    """How finely what is not integrated exactly is summed."""

    combinations: int  # the most combinations of missing levels for one row
    nodes: int  # for a row that misses one curved number; 0 where eta does not matter

    def counts(self, model: Model, values: Floats) -> Floats:
        """Return about how many units each row has, over all components."""
        counts = np.minimum(count_combinations(model.layout, values), self.combinations)
        if model.layout.curved and self.nodes:
            counts *= count_nodes(model.layout, values, self.nodes)
        return counts * len(model.parameters.components)

    def runs(self, model: Model, values: Floats) -> list[Ints]:
        """Share the rows out among blocks of bounded size."""
        return split_rows(model.layout, values, self.counts(model, values))


def make_units(
    model: Model,
    values: Floats,
    y: Floats | None,
    resolution: Resolution,
    keys: Ints,
    weights: Floats | None = None,
    rng: np.random.Generator | None = None,
) -> list[Units]:
    """Return each component's units; they are one object if no parameter guided them.

    With the rows' `weights`, a sample of combinations is also balanced for fitting.
    """
    layout, limit = model.layout, resolution.combinations
    result: list[Units] = []
    sampled = bool(layout.factors) and count_combinations(layout, values).max() > limit
    for k, gaussian in enumerate(model.parameters.joint):
        if k and not (sampled or layout.curved):
            return result * len(model.parameters.joint)
        # The outcome can guide a sample only where the levels settle eta's distribution.
        if sampled and y is not None and not (layout.curved or layout.derives):
            units = _guided_by_outcome(model, k, values, y, limit, keys, weights)
        else:
            units = expand(model, values, limit, keys, k)
        result.append(place_nodes(layout, gaussian, units, resolution.nodes, keys, rng))
    return result


def make_blocks(
    model: Model, units: list[Units], y: Floats | None = None, weights: Floats | None = None
) -> list[Block]:
    """Return each component's block."""
    if units[0] is units[-1]:
        return [Block(model, units[0], y, weights)] * len(units)
    return [Block(model, each, y, weights) for each in units]


def _guided_by_outcome(
    model: Model, k: int, values: Floats, y: Floats, limit: int, keys: Ints, weights: Floats | None
) -> Units:
    units = expand(model, values, _OVERSAMPLING * limit, keys, k)
    now = model.parameters
    alone = replace(now, components=now.components[k : k + 1], mixing=now.mixing[:0])
    mixture = Mixture([Block(model, units, y, weights)], alone)
    stage = len(model.layout.factors)
    kept, extra = thin(mixture.parts[0].log_joint, units.owner, limit, keys, stage)
    if weights is not None:
        extra += _balance(mixture, kept, extra, limit)
    return units.subset(kept, extra)


def _balance(mixture: Mixture, kept: Ints, extra: Floats, limit: int) -> Floats:
    """Return log weights that give the kept units the larger sample's score and likelihood.

    This is survey calibration: a slight exponential tilt, which removes most of the error that
    thinning adds to beta.
    """
    (posterior,) = mixture.parts
    block, g1, g2 = posterior.block, *posterior.ratios[:2]
    score = g1 * posterior.design + g2 * posterior.design_cov
    features = np.vstack([score, posterior.design])
    owner, logs = block.owner[kept], posterior.log_joint[kept] + extra
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    target = block.by_row(features * posterior.share)
    # Rows that were listed in full are left alone.
    error = (features[:, kept] - target[:, owner]) * (np.bincount(block.owner) > limit)[owner]
    tilt = np.zeros(len(kept))
    for _ in range(2):
        weighted = error * (softmax_within(logs + tilt, starts, owner)[0] * block.weights[kept])
        scatter = weighted @ error.T
        scatter += np.eye(len(scatter)) * (1e-4 * scatter.diagonal().mean() + 1e-200)
        tilt = np.clip(tilt - solve_positive(scatter, weighted.sum(axis=1)) @ error, -1.0, 1.0)
    return tilt + (mixture.row_loglik - softmax_within(logs + tilt, starts, owner)[1])[owner]
