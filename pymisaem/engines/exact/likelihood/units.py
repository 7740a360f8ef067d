"""The units that stand for each row when the outcome is known."""

import numpy as np

from pymisaem.engines.exact.likelihood.block import Block
from pymisaem.engines.exact.likelihood.levels import Units, expand, thin
from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Floats, Ints, softmax_within, solve_positive

_OVERSAMPLING = 4  # combinations drawn on the covariates, for each kept on the whole row


def sampled_units(
    model: Model, values: Floats, y: Floats, limit: int, keys: Ints, weights: Floats | None = None
) -> Units:
    """Expand rows into at most `limit` units each, guided by all that is known of the row.

    With the rows' `weights`, the sample is also balanced for fitting.
    """
    units = expand(model, values, _OVERSAMPLING * limit, keys)
    if len(units.owner) == len(keys) or np.bincount(units.owner).max() <= limit:
        return units
    posterior = Posterior(Block(model, units, y, weights), model.parameters)
    kept, extra = thin(posterior.log_joint, units.owner, limit, keys, len(model.layout.factors))
    if weights is not None:
        extra += _balance(posterior, kept, extra, limit)
    return units.subset(kept, extra)


def _balance(posterior: Posterior, kept: Ints, extra: Floats, limit: int) -> Floats:
    """Return log weights that give the kept units the larger sample's score and likelihood.

    This is survey calibration: a slight exponential tilt, which removes most of the error that
    thinning adds to beta.
    """
    block, g1, g2 = posterior.block, *posterior.ratios[:2]
    score = g1 * posterior.design + g2 * block.in_design(posterior.eta_cov)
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
    return tilt + (posterior.row_loglik - softmax_within(logs + tilt, starts, owner)[1])[owner]
