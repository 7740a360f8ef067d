"""t and F distributions for a linear fit, as ``cov_type="small_sample"`` asks."""

import numpy as np
from scipy.special import ndtri, stdtrit

from pymisaem.numerics.arrays import Floats


def degrees_of_freedom(rows: float, size: int, fmi: Floats) -> Floats:
    """Return each coefficient's: the observed share of the residual degrees of freedom.

    This is Barnard and Rubin's rule for infinitely many imputations, without the factor
    (v + 1) / (v + 3), so that complete data give least squares' own.
    """
    return np.maximum((rows - size) * (1 - np.nan_to_num(fmi)), min(rows - size, 1.0))


def inflation(df: Floats | float, size: int) -> Floats:
    """Return the factor on a maximum-likelihood variance: n / (n - p) on complete data."""
    return 1 + size / np.asarray(df)


def quantile(level: float, df: Floats | float | None) -> Floats:
    """Return how many standard errors an interval reaches; normal if there is no `df`."""
    return np.asarray(ndtri(0.5 + level / 2) if df is None else stdtrit(df, 0.5 + level / 2))
