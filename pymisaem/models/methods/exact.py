"""Fits a specification by the exact likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymisaem.engines.exact import (
    MOST_FOR_MATRIX,
    Coordinates,
    Directions,
    Layout,
    Settings,
    Solution,
    build_layout,
    gaussian_layout,
    independent_model,
    infer,
    reckon,
    solve,
)
from pymisaem.errors import InputError, Note, warn_of
from pymisaem.models.checks import covariates, estimation, outcomes, shapes
from pymisaem.models.checks.cost import costly
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.progress import Progress, progress_bar
from pymisaem.models.results.predictor import EngineDerivation
from pymisaem.models.results.small_sample import inflation
from pymisaem.models.results.state import Record
from pymisaem.models.results.training import (
    Training,
    engine_outcome,
    training_sample,
    training_values,
)
from pymisaem.numerics.arrays import Floats, column_moments
from pymisaem.tables.limits import MAX_GAUSSIAN_COLUMNS

MAX_FACTOR_COEFFICIENTS = 4_000
MAX_MIXTURE_PARAMETERS = 20_000
_SURELY_CHEAP = 10_000  # cells of a table of numbers, whose cost is not worth reckoning


def layout_of(spec: Specification, values: Floats) -> Layout:
    """Return the covariate model of the specification's method."""
    recipe = spec.design.recipe
    if spec.method != "exact":
        return gaussian_layout(*column_moments(values[: len(spec.kept)]), spec.design.rows.offset)
    n_levels = [len(variable.levels) for variable in recipe.variables] + [0] * recipe.has_offset
    n_levels += [len(root.levels) for root in recipe.derivation.roots]
    auxiliary = range(len(n_levels), len(n_levels) + len(spec.auxiliary))
    return build_layout(
        values,
        n_levels,
        [recipe.columns[j].parts for j in spec.kept],
        intercept=recipe.intercept,
        offset=len(recipe.variables) if recipe.has_offset else None,
        weights=spec.design.weights,
        derivation=EngineDerivation(recipe),
        auxiliary=auxiliary,
        summaries=range(auxiliary.stop, len(values)),
        centred=recipe.has_constant,
        strata=recipe.strata,
    )


def _check_size(spec: Specification, layout: Layout) -> None:
    """Refuse a covariate model that would exhaust time or memory."""
    for factor, span in zip(layout.factors, layout.spans, strict=True):
        size = (span.stop - span.start) * span.start
        if size > MAX_FACTOR_COEFFICIENTS:
            name = spec.variable_names()[factor.variable]
            raise InputError(
                f"The model of the incomplete factor {name} would have {size:,} coefficients (its "
                f"levels times the columns that predict it); the limit is "
                f"{MAX_FACTOR_COEFFICIENTS:,}. Merge rare levels, use fewer columns, or give its "
                "missing values a level of their own."
            )
    count, rows = spec.components or 1, len(spec.design.positions)
    q = len(layout.numbers) - layout.n_auxiliary
    size = count * ((q + 1) * layout.n_predictors + q * (q + 1) // 2)
    if count > 1 and q and size >= min(rows, MAX_MIXTURE_PARAMETERS):
        raise InputError(
            f"A mixture of {count} components would have {size:,} parameters; they must be fewer "
            f"than the rows ({rows:,}), and than {MAX_MIXTURE_PARAMETERS:,}. Ask for fewer, or "
            'for components="auto".'
        )
    if len(layout.numbers) > MAX_GAUSSIAN_COLUMNS:
        raise InputError(
            f"The covariate model would have {len(layout.numbers):,} Gaussian columns; the limit "
            f"is {MAX_GAUSSIAN_COLUMNS:,}. Use fewer columns with missing values."
        )


def maximum_likelihood(spec: Specification, progress: Progress | None = None) -> Solution:
    """Maximise the likelihood under the method's covariate model."""
    values, control = training_values(spec), spec.control
    layout = layout_of(spec, values)
    _check_size(spec, layout)
    family, y = engine_outcome(spec)
    sample = training_sample(spec, values, y)
    model = independent_model(family, layout, sample)
    if family.is_eliminated and (size := Coordinates(model).size) > MOST_FOR_MATRIX:
        raise InputError(
            f"The model would have {size:,} parameters beside its baseline; the limit for a Cox "
            f"model is {MOST_FOR_MATRIX:,}. Use fewer columns with missing values."
        )
    directions = Directions.axes(len(layout.design), spec.with_intercept(spec.free))
    names = Settings.__dataclass_fields__.keys() & control.keys()
    own: dict[str, Any] = {"components": spec.components, "weights_are_counts": not spec.robust}
    settings = Settings(**{name: control[name] for name in names} | own)
    said: list[Note] = []

    def announce(*plan: Any) -> None:
        if not said:
            said.extend(costly(reckon(*plan)))
            warn_of(said)

    small = values.size < _SURELY_CHEAP and not (layout.factors or layout.curved)
    watched = replace(
        settings,
        on_iteration=progress.advance if progress else None,
        on_plan=None if small else announce,
    )
    solution = solve(model, sample, directions, watched, spec.unpaired)
    return replace(solution, settings=replace(solution.settings, on_iteration=None, on_plan=None))


def fit_exact(spec: Specification) -> tuple[Record, Training]:
    """Return the maximum-likelihood fit."""
    with progress_bar("Exact fit", "step", spec.control.print_iter) as progress:
        progress.stage = "starting"
        return _fit(spec, progress)


def _fit(spec: Specification, progress: Progress) -> tuple[Record, Training]:
    solution, control, design = maximum_likelihood(spec, progress), spec.control, spec.design
    progress.stage = "standard errors" if control.var_cal else "log-likelihood"
    objective, iterations, model = solution.objective, solution.iterations, solution.model
    separated = solution.separated
    result = infer(
        objective,
        model.parameters,
        solution.directions,
        standard_errors=control.var_cal,
        robust=spec.robust,
        cluster=design.cluster,
        separated=bool(separated.any()),
        finer=solution.finer,
    )
    progress.stage = "checks"
    found = covariates.inexact_terms(spec) + estimation.solution_notes(spec, solution)
    found += covariates.outliers(spec, model.layout, objective.sample)
    found += estimation.approximation_notes(solution, result)
    found += shapes.non_gaussian(spec, model, objective.sample) + shapes.component_notes(
        spec, model
    )
    found += outcomes.family_notes(spec, solution, result)
    if result.var_covar is not None and result.missing_information is not None:
        found += estimation.standard_error_notes(spec, solution, result, [*spec.notes, *found])
        result.var_covar[separated] = result.var_covar[:, separated] = np.nan
        result.missing_information[separated] = np.nan
    weights, first = objective.sample.weights, int(not design.recipe.outcome.in_moments)
    trace = np.array([*map(model.coefficients, iterations.betas)]).T if control.save_trace else None
    names = spec.variable_names()
    record = Record(
        method="exact",
        kept=spec.kept,
        subset=spec.subset,
        beta=model.coefficients(),
        var_covar=result.var_covar,
        mean=result.mean[first:],
        covariance=result.covariance[first:, first:],
        ll=float(weights @ result.row_conditional) if control.ll_obs_cal else None,
        nobs=len(weights),
        n_input=design.n_input,
        total_weight=objective.total_weight,
        n_iter=len(iterations.betas) - 1,
        converged=iterations.converged and not separated.any(),
        control=dict(control),
        notes=(*spec.notes, *found, *estimation.penalty(spec)),
        cov_type=spec.cov_type or "nonrobust",
        s_resid=model.residual_sd,
        ll_joint=float(weights @ result.row_joint),
        n_parameters=result.n_parameters,
        fmi=result.missing_information,
        trace=None if trace is None else trace[:, 1:],
        trace_avg=None if trace is None else trace[:, :-1],
        score_length=iterations.score_length,
        shrinkage=solution.settings.shrinkage or 0.0,
        ancillary=result.ancillary,
        auxiliary=tuple(names[len(names) - len(spec.auxiliary) :]),
    )
    if design.cluster and design.cluster.df:
        record = replace(record, df=np.full(len(record.beta), float(design.cluster.df)))
    training = Training(spec, objective.sample, model, solution.settings, result)
    return _for_small_sample(record, training), training


def _for_small_sample(record: Record, training: Training) -> Record:
    """Give a record the variances and degrees of freedom of least squares, if they are wanted."""
    if (df := training.degrees_of_freedom()) is None:
        return record
    size = training.size
    scale = np.sqrt(inflation(df, size))
    s_resid = np.sqrt(inflation(record.total_weight - size, size)) * (record.s_resid or 0.0)
    var_covar = np.outer(scale, scale) * np.asarray(record.var_covar)
    return replace(record, df=df, var_covar=var_covar, s_resid=float(s_resid))
