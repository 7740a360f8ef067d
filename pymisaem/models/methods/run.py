"""Hands a specification to its method, and the results to the user."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from pymisaem.engines.guard import guarded
from pymisaem.errors import warn_of
from pymisaem.models.checks import covariates, identification
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.methods.em import fit_em
from pymisaem.models.methods.exact import fit_exact
from pymisaem.models.methods.saem import fit_saem
from pymisaem.models.results import assumptions, extrapolation
from pymisaem.models.results.fit import Fit
from pymisaem.models.results.state import FitState, Procedure, Record
from pymisaem.models.results.training import Training
from pymisaem.numerics.rstream import RStream


def run(
    spec: Specification, stream: RStream | None = None, selected: bool = False
) -> tuple[Record, Training]:
    """Fit by the specification's method. SAEM continues the `stream`, if there is one."""
    with guarded():
        found = identification.excuse_skipped(spec, spec.notes) + assumptions.sampling_weights(spec)
        found += identification.unobserved_groups(spec) + covariates.computed_columns(spec)
        spec = replace(spec, notes=tuple(found))
        if spec.method == "saem":
            record, training = fit_saem(spec, stream or RStream(spec.control.seed))
        else:
            record, training = fit_exact(spec) if spec.method == "exact" else fit_em(spec)
        found = assumptions.few_rows(record, training) + assumptions.left_out(training, selected)
    # A lone code may have the fuller note on an outlier too.
    outliers = {note.columns for note in record.notes if note.kind == "outlier"}
    notes = [n for n in record.notes if not (n.kind == "missing_code" and n.columns in outliers)]
    events = float(spec.counts @ np.asarray(spec.design.rows.y))
    return replace(
        record,
        notes=(*notes, *found),
        n_events=events if spec.design.recipe.outcome.has_events else None,
        limits=extrapolation.limits(spec),
    ), training


def finish(
    record: Record, training: Training, call: str, data: Any, made_by: Procedure | None = None
) -> Fit:
    """Give the warnings, and wrap the results up."""
    attrs = getattr(data, "attrs", None)
    marks = attrs.get("missing_marks", {}) if isinstance(attrs, dict) else {}
    record = replace(record, call=call, missing_marks=deepcopy(marks))
    warn_of(record.notes)
    made_by = made_by or Procedure(training.spec, run, run)
    return Fit(FitState(record, training.predictor(), training, made_by))
