"""The training rows that a fresh fit keeps, and what is computed from them on request."""

from dataclasses import dataclass, field

import numpy as np

from pymisaem.engines import exact
from pymisaem.engines.exact import (
    Directions,
    Inference,
    Model,
    Objective,
    Observations,
    Settings,
)
from pymisaem.errors import InputError
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.results import small_sample
from pymisaem.models.results.predictor import Predictor, engine_values
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.threads import single_blas_thread

# A prediction costs one pass, not dozens, so it can afford to be finer than the fit.
_PREDICTION_COMBINATIONS, _PREDICTION_NODES = 1024, 64
_MOST_FOR_COVARIANCE = 500  # parameters; their covariance then takes 1.3 MB of a saved model


def training_values(spec: Specification) -> Floats:
    """Return the engine's variables in the rows fitted, then any auxiliaries and summaries."""
    design, columns = spec.design, None if spec.method == "exact" else spec.kept
    values = engine_values(design.recipe, design.rows, columns)
    if design.auxiliary is None or not len(spec.auxiliary):
        return values
    auxiliary = design.auxiliary.recipe.matrix(design.auxiliary.rows.values)[spec.auxiliary]
    family, y = engine_outcome(spec)
    return np.vstack([values, auxiliary, family.summaries(y, _weights(spec))])


def engine_outcome(spec: Specification) -> tuple[exact.Family, Floats]:
    """Return the engine's family for the rows fitted, and their outcome as it takes it."""
    recipe = spec.design.recipe
    outcome = recipe.outcome_of(spec.design.rows)
    family = exact.FAMILIES[recipe.family].for_rows(*outcome)
    return family, family.encode(*outcome)


def _weights(spec: Specification) -> Floats:
    weights = spec.design.weights
    return np.ones(len(spec.design.positions)) if weights is None else weights


def training_sample(spec: Specification, values: Floats, y: Floats | None = None) -> Observations:
    """Return the rows as the exact engine takes them; `y` is `engine_outcome`'s, if at hand."""
    design, scales = spec.design, np.ones(len(values))
    if spec.method == "exact":
        own = np.insert(
            design.scales, len(design.recipe.variables), [1.0] * design.recipe.has_offset
        )
        scales[: len(own)] = own
    y = engine_outcome(spec)[1] if y is None else y
    return Observations(values, y, _weights(spec), scales)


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

    @property
    def size(self) -> int:
        """How many they are."""
        return len(self.spec.free) + self.spec.design.recipe.intercept

    def degrees_of_freedom(self) -> Floats | None:
        """Return those of each entry of beta under "small_sample"; otherwise None."""
        if self.spec.cov_type != "small_sample":
            return None
        if (rows := float(self.sample.weights.sum())) <= self.size:
            raise InputError(
                f'cov_type="small_sample" needs more rows ({rows:g}, counted by any weights) than '
                f"coefficients ({self.size}). Use fewer terms."
            )
        fmi = np.asarray(self.inference().missing_information)
        return small_sample.degrees_of_freedom(rows, self.size, fmi)

    def objective(self) -> Objective:
        """Return the objective that was maximised."""
        return Objective(self.model, self.sample, self.settings)

    def inference(self) -> Inference:
        """Return the exact likelihoods at the estimates."""
        if self.known is None:
            with single_blas_thread():
                self.known = exact.infer(
                    self.objective(), self.model.parameters, self.directions, standard_errors=False
                )
        return self.known

    def completion(self) -> Model:
        """Return the model with a distribution for every variable."""
        if not self.model.layout.given_variables:
            return self.model
        with single_blas_thread():
            return exact.complete_model(self.objective(), self.model)

    def covariance(self, complete: Model | None) -> Floats | None:
        """Return the covariance of the parameters that predict, or of the `complete` model's."""
        spec, model = self.spec, complete or self.model
        place, known = exact.Coordinates(model), self.known.var_covar if self.known else None
        usable = spec.method == "exact" and known is not None and np.isfinite(known).all()
        if not usable or place.size > _MOST_FOR_COVARIANCE:
            return None
        objective, cluster = Objective(model, self.sample, self.settings), spec.design.cluster
        covariance = exact.parameter_covariance(
            objective, model.parameters, self.directions, spec.robust, cluster
        )
        if covariance is None or model.parameters.auxiliary is None:
            return covariance
        kept = np.delete(np.arange(place.size), place.regressions[-1])
        return covariance[np.ix_(kept, kept)]

    def predictor(self) -> Predictor:
        """Return the predictor of this model."""
        spec = self.spec
        columns = None if spec.method == "exact" else spec.kept
        fitted = self.settings.resolution
        resolution = exact.Resolution(
            max(_PREDICTION_COMBINATIONS, fitted.combinations), max(_PREDICTION_NODES, fitted.nodes)
        )
        recipe, model = spec.design.recipe, self.model.marginal()
        return Predictor(recipe, model, columns, resolution, self.completion, {}, self.covariance)
