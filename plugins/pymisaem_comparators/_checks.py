"""Checks of options, and warnings, that several comparators share."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pymisaem import InputError, MisaemWarning
from pymisaem.comparison import Sample


def check_counts(method: Any, **least: int) -> None:
    """Refuse an option that is not a whole number of at least the given size."""
    for option, bound in least.items():
        value = getattr(method, option)
        if not isinstance(value, int | np.integer) or value < bound:
            raise InputError(f"{option} must be a whole number of at least {bound}, not {value!r}.")


def warn(message: str) -> None:
    """Give a warning, which a run records on its result."""
    warnings.warn(message, MisaemWarning, stacklevel=2)


def warn_of_aliases(train: Sample) -> None:
    """Name the columns that get no coefficient."""
    if train.aliased:
        warn(f"The other columns determine {', '.join(map(repr, train.aliased))}, which got NaN.")
