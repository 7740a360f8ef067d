"""Numbers that are zero but for rounding."""

import numpy as np
import pandas as pd

_ROUNDING = 1e-12
_CONVERGENCE = 1e-8  # two methods that seek the same maximum stop about this far apart


def or_zero(value: float, among: np.ndarray | pd.Series) -> float:
    """Return a mean or a spread of some values, or 0 if it is lost in their rounding."""
    return 0.0 if abs(value) <= _ROUNDING * abs(among).max() else float(value)


def paired(scores: pd.Series, baseline: pd.Series) -> pd.Series:
    """Return the differences between two methods' scores, with 0 where the fits are the same."""
    differences = (scores - baseline).dropna()
    return differences.mask(differences.abs() <= _CONVERGENCE * baseline.abs().median(), 0.0)


def to_show(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return coefficients with 0 for those that are nothing beside their standard error."""
    estimate, error = estimates["estimate"], estimates["std_error"]
    # A method without standard errors borrows the smallest of the others'.
    error = error.fillna(error.groupby(estimates["term"]).transform("min"))
    return estimates.assign(estimate=estimate.mask(estimate.abs() <= _CONVERGENCE * error, 0.0))
