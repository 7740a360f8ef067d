"""The exact likelihood; docs/exact-likelihood.md derives it. This file is its only door.

Letters used for shapes: P coefficients, N nuisance parameters of the family, q Gaussian columns,
r predictors of those columns, T dummies of incomplete factors, K components, and U units. A unit
is a row with one combination of levels in its missing factors, and one node for each missing
number in which the design is not linear. A row that misses neither is one unit.
"""

from pymisaem.engines.exact.families import FAMILIES
from pymisaem.engines.exact.families.base import Family
from pymisaem.engines.exact.families.cox import Cox
from pymisaem.engines.exact.families.gaussian import SMALLEST_VARIANCE
from pymisaem.engines.exact.inference.covariance import (
    MOST_FOR_MATRIX,
    delta_method,
    parameter_covariance,
)
from pymisaem.engines.exact.inference.hazards import RiskSets
from pymisaem.engines.exact.inference.profile import profile_limit, refit, submodel
from pymisaem.engines.exact.inference.submodels import Submodels
from pymisaem.engines.exact.inference.summary import Inference, infer
from pymisaem.engines.exact.likelihood.coordinates import Coordinates
from pymisaem.engines.exact.likelihood.objective import (
    Directions,
    Objective,
    Observations,
    Settings,
)
from pymisaem.engines.exact.likelihood.posterior import Mixture
from pymisaem.engines.exact.likelihood.units import Resolution
from pymisaem.engines.exact.model.joint import gaussian_layout, gaussian_model, plain_moments
from pymisaem.engines.exact.model.layout import (
    Basis,
    Factor,
    Layout,
    build_layout,
    level_values,
    two_values,
)
from pymisaem.engines.exact.model.parameters import GaussianRegression, Model, Parameters
from pymisaem.engines.exact.prediction.completion import complete_model
from pymisaem.engines.exact.prediction.effects import Averages, Scenario, average_outcomes
from pymisaem.engines.exact.prediction.expectation import (
    confidence_limits,
    expectation_variance,
    expectations,
    expected_link,
    expected_outcome,
    link_variance,
    log_probability,
    rough_expectation_variance,
    simulated_outcome,
)
from pymisaem.engines.exact.prediction.imputation import conditional_means, draw_values
from pymisaem.engines.exact.solver.components import MOST_COMPONENTS
from pymisaem.engines.exact.solver.cost import Cost, reckon
from pymisaem.engines.exact.solver.fitting import Solution, solve
from pymisaem.engines.exact.solver.start import independent_model, outlying_values
