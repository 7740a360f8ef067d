"""Notes on what a call assumes of its weights, its sample's size, and the columns left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pymisaem.engines.exact import Objective, submodel
from pymisaem.errors import Note, quoted
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.results import small_sample
from pymisaem.models.results.state import Record
from pymisaem.models.results.training import Training
from pymisaem.numerics.arrays import effective

_TOLERABLE_WIDENING = 1.1  # a 95% interval that is this much too short covers 92.5%
_MOST_ROWS = 20_000
_SIGNIFICANT = 0.001


def sampling_weights(spec: Specification) -> list[Note]:
    """Warn of weights that are fitted as counts of rows, but do not look like counts."""
    weights = spec.design.weights
    if weights is None or spec.cov_type in ("robust", "nonrobust"):
        return []
    if not np.allclose(weights, weights.round(), rtol=0, atol=1e-8):
        sign = "They are not whole numbers"
    elif len(weights) >= 100 and np.median(weights) >= 20 and not _is_tabulated(spec):
        sign = "They are as large as a survey's"
    else:
        return []
    message = (
        f"The weights count as repeated rows, so the standard errors are those of "
        f"{weights.sum():,.7g} observations, not {len(weights):,}. {sign}: for sampling weights "
        'set cov_type="robust". If they are counts, cov_type="nonrobust" silences this.'
    )
    return [Note("sampling_weights", message)]


def _is_tabulated(spec: Specification) -> bool:
    """Tell whether the rows are a table's cells: each once, and several for the same covariates."""
    rows = spec.design.rows
    table = pd.DataFrame(np.vstack([np.asarray(rows.y), rows.values]).T[:_MOST_ROWS])
    return not table.duplicated().any() and table.iloc[:, 1:].duplicated().mean() > 1 / 3


def few_rows(record: Record, training: Training) -> list[Note]:
    """Warn where a linear fit's normal intervals are clearly shorter than t intervals."""
    spec, size = training.spec, training.size
    if record.s_resid is None or record.var_covar is None or record.df is not None:
        return []
    rows = float(spec.counts.sum())
    if spec.control.lambda_ or not 0 < size < rows:
        return []
    fmi = np.asarray(training.inference().missing_information)[spec.with_intercept(spec.free)]
    df = small_sample.degrees_of_freedom(rows, size, fmi).mean()
    ratio = small_sample.quantile(0.95, df) / small_sample.quantile(0.95, None)
    if (ratio := ratio * np.sqrt(small_sample.inflation(df, size))) <= _TOLERABLE_WIDENING:
        return []
    remedy = "Robust errors need more rows still: if the variance is constant, set"
    message = (
        f"With only {rows:,.7g} rows for {size} coefficients, these normal intervals and p values "
        f"are too small: t intervals would be about {ratio - 1:.0%} longer. "
        f'{remedy if spec.robust else "For those, as lm gives them, set"} cov_type="small_sample".'
    )
    return [Note("small_sample", message)]


def left_out(training: Training, selected: bool) -> list[Note]:
    """Say what is assumed of columns without a coefficient; unless `selected`, test it too."""
    spec = training.spec
    others = np.delete(np.arange(len(spec.kept)), spec.free)
    names = [spec.design.recipe.columns[j].name for j in spec.kept[others]]
    if not names or not np.isnan(spec.design.rows.values).any():
        return []
    remedy = "list it in auxiliary= in place of the formula, which does not assume that"
    if not selected and (guilty := [names[k] for k in _predictive(training, others)]):
        message = (
            f"The columns that subsets leaves out are assumed to say nothing of the outcome, given "
            f"the others, but these do (p < {_SIGNIFICANT}): {quoted(guilty)}. That biases the "
            f"coefficients of incomplete columns. Give each a coefficient, or {remedy}."
        )
        return [Note("left_out", message, tuple(guilty))]
    message = (
        f"The columns left out ({quoted(names)}) still inform the missing values, and are assumed "
        f"to say nothing of the outcome, given those kept. If one does, {remedy}."
    )
    return [Note("left_out", message, tuple(names), warning=False)]


def _predictive(training: Training, others: np.ndarray) -> list[int]:
    """Test the `others` by their likelihood ratio; if it rejects, return those that matter most."""
    spec, sample, start = training.spec, training.sample, training.model.parameters
    whole = training.model.family.is_eliminated  # a baseline needs every event
    some = slice(None, None, 1 if whole else 1 + len(sample.y) // _MOST_ROWS)
    weights = effective(sample.weights[some]) if spec.robust else sample.weights[some]
    if weights.sum() < 5 * len(start.beta):  # too few for the chi-squared distribution
        return []
    values = np.ascontiguousarray(sample.values[:, some])
    sample = replace(sample, values=values, y=sample.y[some].copy(), weights=weights.copy())
    try:
        objective = Objective(training.model, sample, replace(training.settings, lambda_=0.0))
        small = submodel(objective, start, spec.with_intercept(spec.free)).point
        large = submodel(objective, small.parameters, list(range(len(start.beta)))).point
    except np.linalg.LinAlgError:
        return []
    if not chdtrc(len(others), 2 * (large.value - small.value)) < _SIGNIFICANT:
        return []
    places = others + spec.design.recipe.intercept
    variances = np.linalg.pinv(large.beta_curvature).diagonal()[places]
    z = abs(large.parameters.beta[places]) / np.sqrt(np.maximum(variances, 1e-300))
    return np.flatnonzero(z >= min(3.0, z.max())).tolist()
