"""`pymisaem.pool`, for the regressions of a comparison."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

import pymisaem as pm
from pymisaem.comparison import Regression


def pool(fits: Sequence[Regression]) -> pd.DataFrame:
    """Give estimate, std_error, df, lower and upper; NaN for a term that any fit lacks."""
    estimates, variances = [fit.coefficients for fit in fits], [fit.std_errors**2 for fit in fits]
    table = pm.pool(estimates, variances, df=max(min(fit.df_residual for fit in fits), 1))
    table = table.rename(columns={"conf_low": "lower", "conf_high": "upper"})
    return table[["estimate", "std_error", "df", "lower", "upper"]].set_axis(estimates[0].index)
