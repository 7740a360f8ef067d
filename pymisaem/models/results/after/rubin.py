"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from typing import NamedTuple

import numpy as np

from pymisaem.numerics.arrays import Floats


class Pooled(NamedTuple):
    """For each quantity; `fmi` is its fraction of missing information."""

    estimate: Floats
    variance: Floats
    df: Floats
    fmi: Floats


def rubin(estimates: Floats, variances: Floats, complete_df: Floats | float = np.inf) -> Pooled:
    """Pool (imputations, quantities) results; a quantity that any lacks is NaN."""
    m = len(estimates)
    added = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + added
    with np.errstate(divide="ignore", invalid="ignore"):
        share = added / total  # of the variance, that the missing values cause
        observed_df = complete_df * (1 - 2 / (complete_df + 3)) * (1 - share)
        df = 1 / (1 / observed_df + share**2 / (m - 1))
    return Pooled(estimates.mean(axis=0), total, df, share + (1 - share) * 2 / (df + 3))
