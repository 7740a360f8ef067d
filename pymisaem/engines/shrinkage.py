"""When and how much to shrink a covariate model that would be singular.

Shrinkage of size k adds k pseudo-observations in which the standardised columns are uncorrelated.
"""

from scipy.linalg import lapack

from pymisaem.numerics.arrays import Floats

# A standardised column that the others predict to within this variance is determined by them.
COLLAPSED = 1e-9


def smallest_variance(covariance: Floats) -> float:
    """Return the least variance of a column given those before it; 0 if there is none left."""
    if covariance.size == 0:
        return 1.0
    root, failed = lapack.dpotrf(covariance, lower=True)
    return 0.0 if failed else float(root.diagonal().min() ** 2)


def default_shrinkage(n_columns: int, n_rows: float) -> float:
    """Return one row's worth for a long table, growing to a row a column for a wide one."""
    return float(min(max(1.0, n_columns**2 / (4 * n_rows)), max(n_columns, 1)))
