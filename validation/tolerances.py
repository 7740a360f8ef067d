"""Every tolerance of the comparisons with R, in one table."""

from typing import NamedTuple

import numpy as np


class Tolerance(NamedTuple):
    """Two values agree if they differ by at most `relative` × |R's| or `scaled` × a scale."""

    relative: float = 0.0
    scaled: float = 0.0
    scale: str = "1"


SE = "R's standard error"
SD = "the covariates' standard deviations"

TOLERANCES = {
    # R misaem. The small scaled terms are for entries that are zero up to rounding.
    "coefficients": Tolerance(1e-6, 1e-6, SE),
    "trace": Tolerance(1e-6, 1e-6, SE),
    "s.err": Tolerance(1e-6),
    "covariance": Tolerance(0, 2e-6, "the product of the two standard errors"),
    "mu.X": Tolerance(1e-6, 1e-12, SD),
    "Sig.X": Tolerance(1e-6, 1e-12, SD),
    "s.resid": Tolerance(1e-6),
    "ll": Tolerance(1e-6),
    "prediction": Tolerance(0, 1e-6),
    # Where a row misses several values, R's draws depend on the signs of LAPACK's eigenvectors.
    "monte carlo": Tolerance(0, 4, "the largest standard deviation that the difference can have"),
    # glmnet, which R misaem calls, stops early.
    "penalised": Tolerance(0, 0.05, SE),
    "log_reg": Tolerance(1e-12),
    # Other R functions, each run to a tight threshold.
    "runif": Tolerance(1e-14),
    "rnorm": Tolerance(1e-13, 1e-14),
    "model.matrix": Tolerance(1e-10, 1e-12),
    "glm": Tolerance(1e-6, 1e-6, SE),
    "polr": Tolerance(0, 1e-5, SE),  # its Hessian comes from differences
    "profile": Tolerance(0, 1e-4, "the standard error"),
    "glmnet": Tolerance(0, 1e-5, "one over the column's standard deviation"),
    "after the fit": Tolerance(1e-5, 1e-9),
    "simulated": Tolerance(0, 4, "the Monte Carlo standard deviation of the difference"),
    "lavaan coefficients": Tolerance(0, 1e-4, SE),
    "lavaan s.err": Tolerance(1e-3),
    "lavaan ll": Tolerance(0, 1e-5),
}


def allowance(quantity, theirs, scale=1.0):
    tolerance = TOLERANCES[quantity]
    scale = np.asarray(scale, dtype=float)
    return np.fmax(tolerance.relative * np.abs(theirs), tolerance.scaled * scale)


def assert_close(quantity, ours, theirs, scale=1.0, *, slack=0.0, label=None):
    """Compare with R under the quantity's tolerance. NaN agrees only with NaN."""
    __tracebackhide__ = True
    label = label or quantity
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    assert ours.shape == theirs.shape, f"{label}: shape {ours.shape}, R's {theirs.shape}"
    allowed = np.broadcast_to(allowance(quantity, theirs, scale) + slack, theirs.shape)
    agree = (np.abs(ours - theirs) <= allowed) | (np.isnan(ours) & np.isnan(theirs))
    if not agree.all():
        first = tuple(np.argwhere(~agree)[0].tolist())
        raise AssertionError(
            f"{label}: {np.sum(~agree)} of {agree.size} differ. At {first} ours is "
            f"{ours[first]:.12g}, R's {theirs[first]:.12g}, allowed {allowed[first]:.2g}"
        )
