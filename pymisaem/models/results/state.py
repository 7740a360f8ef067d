"""All that a fit holds: its numbers, its model, and until it is saved its training rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, Note
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.results.predictor import Predictor
from pymisaem.models.results.small_sample import inflation
from pymisaem.models.results.training import Training
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.tables.design.recipe import Recipe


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
    auxiliary: tuple[str, ...] = ()
    seed: int | None = None
    n_events: float | None = None
    df: Floats | None = None  # of each coefficient's t distribution, under "small_sample" or strata
    limits: Floats | None = None  # (2, variables); see `extrapolation`
    ancillary: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # estimates, and errors
    concordance: float | None = None  # a Cox fit's, left until it is asked for
    call: str = ""
    selected: tuple[str, ...] | None = None
    criterion: str | None = None
    selection: dict[str, list[Any]] | None = None
    missing_marks: dict[str, Any] = field(default_factory=dict)

    @property
    def has_sampling_weights(self) -> bool:
        """Whether the weights' total is no count of rows."""
        return self.cov_type == "robust" and self.total_weight != self.nobs

    def places(self, columns: Ints, leading: bool) -> Ints:
        """Return where design columns are in the arrays, after a `leading` entry; -1 if aliased."""
        lookup = {column: k + leading for k, column in enumerate(self.kept.tolist())}
        found = [lookup.get(column, -1) for column in columns.tolist()]
        return np.array([0] * leading + found, dtype=np.intp)


@dataclass(frozen=True)
class Procedure:
    """How a fit was made, so that it can be made again on other rows."""

    spec: Specification  # as it was before any selection
    repeat: Callable[[Specification], tuple[Record, Training]]  # with that selection
    fit: Callable[[Specification], tuple[Record, Training]]  # without


@dataclass
class FitState:
    """What the functions of this folder work on, and `Fit` wraps."""

    record: Record
    predictor: Predictor
    training: Training | None
    made_by: Procedure | None = None

    @property
    def recipe(self) -> Recipe:
        """The way from a table to the design."""
        return self.predictor.recipe

    def trained(self, purpose: str) -> Training:
        """Return the training rows, or say that `purpose` needs them."""
        if self.training is None:
            raise InputError(
                f"{purpose} needs the training rows, which a saved model does not hold. "
                "Pass the table if the method takes one, or fit the model again."
            )
        return self.training

    def procedure(self) -> Procedure:
        """Return how the fit was made, which is known as long as its rows are."""
        assert self.made_by is not None
        return self.made_by

    def reference(self) -> tuple[float | None, float]:
        """Return the df of what draws on every coefficient, and the factor on its variance."""
        record = self.record
        if record.df is None:
            return None, 1.0
        places = record.places(record.subset, self.recipe.intercept)
        each = record.df[places[places >= 0]]
        df = float(each.mean()) if len(each) else record.total_weight
        return df, float(inflation(df, len(each))) if record.cov_type == "small_sample" else 1.0

    def whole_record(self) -> Record:
        """Return the record, with the joint likelihood that SAEM leaves until it is wanted."""
        if self.record.ll_joint is None:
            with guarded():
                found = self.trained("ll_joint").inference()
            ll_joint = float(found.row_joint.sum())
            self.record = replace(self.record, ll_joint=ll_joint, n_parameters=found.n_parameters)
        return self.record
