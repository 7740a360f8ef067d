"""Estimates with their variances, as the table that `tidy` gives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from pymisaem.numerics.arrays import Floats

_SCALED = ["estimate", "conf_low", "conf_high"]


def wald_table(
    terms: Sequence[str],
    estimate: Floats,
    variance: Floats,
    df: Floats | float | None,
    level: float,
    exponentiate: bool = False,
) -> pd.DataFrame:
    """Return tests of zero and intervals: from t, or from the normal if there is no `df`."""
    df = np.inf if df is None else df
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    reach = error * stdtrit(df, 0.5 + level / 2)
    table = pd.DataFrame(
        {
            "term": list(terms),
            "estimate": estimate,
            "std_error": error,
            "statistic": estimate / error,
            "p_value": 2 * stdtr(df, -np.abs(estimate / error)),
            "conf_low": estimate - reach,
            "conf_high": estimate + reach,
        }
    )
    if exponentiate:
        with np.errstate(over="ignore"):
            table[_SCALED] = np.exp(table[_SCALED])
    return table
