"""The numbers that a fit reports, as plain arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymisaem.errors import Note
from pymisaem.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Record:
    """Results on the engine's columns, which are the design's without the aliased ones.

    Coefficient arrays cover the engine's whole beta, with zeros outside `subsets`. Moments
    cover its columns, after the outcome in a linear model.
    """

    method: str
    kept: Ints  # the design columns that the engine had
    subset: Ints  # the design columns that are reported
    beta: Floats
    var_covar: Floats | None
    mean: Floats
    covariance: Floats
    ll: float | None
    nobs: int
    n_input: int
    total_weight: float
    n_iter: int
    converged: bool
    control: dict[str, Any]
    notes: tuple[Note, ...]
    cov_type: str = "nonrobust"
    s_resid: float | None = None
    ll_joint: float | None = None  # SAEM leaves these two until they are asked for
    n_parameters: int | None = None
    fmi: Floats | None = None
    trace: Floats | None = None
    trace_avg: Floats | None = None
    score_length: float | None = None
    shrinkage: float = 0.0
    call: str = ""
    selected: tuple[str, ...] | None = None
    criterion: str | None = None
    selection: dict[str, list[Any]] | None = None
    missing_marks: dict[str, list[str]] = field(default_factory=dict)

    def places(self, columns: Ints, leading: bool) -> Ints:
        """Return where design columns are in the arrays, after a `leading` entry; -1 if aliased."""
        lookup = {column: k + leading for k, column in enumerate(self.kept.tolist())}
        found = [lookup.get(column, -1) for column in columns.tolist()]
        return np.array([0] * leading + found, dtype=np.intp)
