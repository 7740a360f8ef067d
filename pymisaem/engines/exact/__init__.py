"""The exact likelihood; docs/exact-likelihood.md derives it. This file is its only door.

Letters used for shapes: P coefficients, N nuisance parameters of the family, q Gaussian columns,
r predictors of those columns, T dummies of incomplete factors, and U units. A unit is a row with
one combination of levels in its missing factors, so a row that misses no factor is one unit.
"""

from pymisaem.engines.exact.families import FAMILIES
from pymisaem.engines.exact.families.gaussian import SMALLEST_VARIANCE
from pymisaem.engines.exact.inference.profile import profile_limit, refit, submodel
from pymisaem.engines.exact.inference.summary import Inference, infer
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Observations
from pymisaem.engines.exact.model.joint import gaussian_layout, gaussian_model, plain_moments
from pymisaem.engines.exact.model.layout import (
    Basis,
    Factor,
    Layout,
    build_layout,
    level_values,
    two_values,
)
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.engines.exact.prediction.completion import complete_model
from pymisaem.engines.exact.prediction.expectation import (
    LinearPredictor,
    confidence_limits,
    curved_rows,
    expectation_variance,
    expected_outcome,
    linear_predictors,
    log_probability,
    simulated_outcome,
)
from pymisaem.engines.exact.prediction.imputation import conditional_means, draw_values
from pymisaem.engines.exact.solver.fitting import Settings, Solution, make_objective, solve
from pymisaem.engines.exact.solver.start import independent_model, outlying_values
