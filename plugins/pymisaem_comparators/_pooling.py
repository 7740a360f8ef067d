"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pymisaem.comparison import Regression


def pool(fits: Sequence[Regression]) -> pd.DataFrame:
    """Give estimate, std_error, df, lower and upper; NaN for a term that any fit lacks."""
    m, complete_df = len(fits), min(fit.df_residual for fit in fits)
    estimates = np.array([fit.coefficients for fit in fits])
    within = np.mean([fit.std_errors**2 for fit in fits], axis=0)
    added = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = within + added
    share = added / total  # of the variance, that the missing values cause
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    df = observed_df / (1 + observed_df * share**2 / (m - 1))
    estimate, std_error = estimates.mean(axis=0), np.sqrt(total)
    margin = stdtrit(df, 0.975) * std_error
    columns = {"estimate": estimate, "std_error": std_error, "df": df}
    columns |= {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(columns, index=fits[0].coefficients.index)
