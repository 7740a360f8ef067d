"""The training rows that a fresh fit keeps, and what is computed from them on request."""

from dataclasses import dataclass, field

import numpy as np

from pymisaem.engines.exact import (
    Directions,
    Inference,
    Layout,
    Model,
    Objective,
    Observations,
    Settings,
    complete_model,
    infer,
    make_objective,
)
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.results.predictor import Predictor, engine_values
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.threads import single_blas_thread

_PREDICTION_LIMIT = 1024


def training_values(spec: Specification) -> Floats:
    """Return the engine's variables for the rows that are fitted."""
    columns = None if spec.method == "exact" else spec.kept
    return engine_values(spec.design.recipe, spec.design.rows, columns)


def training_sample(spec: Specification, layout: Layout, values: Floats) -> Observations:
    """Return the rows as the exact engine takes them."""
    y, weights = np.asarray(spec.design.rows.y), spec.design.weights
    return Observations(layout.extend(values), y, np.ones(len(y)) if weights is None else weights)


@dataclass
class Training:
    """A fitted model with its rows. The blocks are large, so they are rebuilt when needed."""

    spec: Specification
    sample: Observations
    model: Model
    settings: Settings
    known: Inference | None = field(default=None, repr=False)

    @property
    def directions(self) -> Directions:
        """The coefficients that were estimated."""
        free = self.spec.with_intercept(self.spec.free)
        return Directions.axes(len(self.model.parameters.beta), free)

    def objective(self) -> Objective:
        """Return the objective that was maximised."""
        return make_objective(self.model, self.sample, self.settings)

    def inference(self) -> Inference:
        """Return the exact likelihoods at the estimates."""
        if self.known is None:
            with single_blas_thread():
                self.known = infer(
                    self.objective(), self.model.parameters, self.directions, standard_errors=False
                )
        return self.known

    def completion(self) -> Model:
        """Return the model with a distribution for every variable."""
        if not self.model.layout.given_variables:
            return self.model
        with single_blas_thread():
            return complete_model(self.objective(), self.model)

    def predictor(self) -> Predictor:
        """Return the predictor of this model."""
        spec = self.spec
        columns = None if spec.method == "exact" else spec.kept
        limit = max(_PREDICTION_LIMIT, self.settings.max_combinations or 0)
        return Predictor(spec.design.recipe, self.model, columns, limit, self.completion)
