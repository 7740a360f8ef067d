"""Hands a specification to its method, and the results to the user."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pymisaem.errors import ConvergenceError, warn
from pymisaem.models.by_em import fit_em
from pymisaem.models.by_exact import fit_exact
from pymisaem.models.by_saem import fit_saem
from pymisaem.models.fit import Fit
from pymisaem.models.record import Record
from pymisaem.models.specification import Specification
from pymisaem.models.training import Training
from pymisaem.numerics.rstream import RStream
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


def run(spec: Specification, stream: RStream | None = None) -> tuple[Record, Training]:
    """Fit by the specification's method. SAEM continues the `stream`, if there is one."""
    with guarded():
        if spec.method == "saem":
            return fit_saem(spec, stream or RStream(spec.control.seed))
        return fit_exact(spec) if spec.method == "exact" else fit_em(spec)


def finish(record: Record, training: Training, call: str, data: Any) -> Fit:
    """Give the warnings, and wrap the results up."""
    attrs = getattr(data, "attrs", None)
    marks = attrs.get("missing_marks", {}) if isinstance(attrs, dict) else {}
    record = replace(record, call=call, missing_marks={k: list(v) for k, v in marks.items()})
    for note in record.notes:
        if note.warning:
            warn(note.message)
    return Fit(record, training.predictor(), training)
