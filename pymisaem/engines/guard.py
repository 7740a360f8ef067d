"""The setting in which the engines are run."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymisaem.errors import ConvergenceError
from pymisaem.numerics.threads import single_blas_thread


@contextmanager
def guarded() -> Iterator[None]:
    """Run an engine with its threads set, and explain a numerical breakdown."""
    try:
        with single_blas_thread():
            yield
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(
            "The fit broke down on a singular matrix. Some columns are probably almost linear "
            "combinations of others: remove them, or add lambda_ or shrinkage."
        ) from error
