"""Fits a linear specification as R misaem does: by EM, with complete-data standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact import FAMILIES, Model, Settings, gaussian_model, infer, plain_moments
from pymisaem.engines.linear_em import GaussianTable
from pymisaem.errors import Note, quoted
from pymisaem.models.checks import covariates, estimation, shapes
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.methods.exact import maximum_likelihood
from pymisaem.models.progress import Progress, progress_bar, r_counter
from pymisaem.models.results.state import Record
from pymisaem.models.results.training import Training, training_sample, training_values
from pymisaem.numerics.arrays import Floats, column_moments, standardise, unstandardising_map


@dataclass(frozen=True)
class _Run:
    model: Model
    n_iter: int
    converged: bool
    notes: list[Note]
    settings: Settings


def fit_em(spec: Specification) -> tuple[Record, Training]:
    """Return R misaem's linear fit."""
    with progress_bar("EM", "step", None if spec.control.print_iter is None else False) as progress:
        return _fit(spec, progress)


def _fit(spec: Specification, progress: Progress) -> tuple[Record, Training]:
    control, values = spec.control, training_values(spec)
    # R's EM fits an unconstrained Gaussian. The rest is the same model, by the exact engine.
    as_in_r = len(spec.free) == len(values) and not (control.lambda_ or control.shrinkage)
    run = _as_in_r(spec, values, progress) if as_in_r else None
    run = run or _by_likelihood(spec, progress, singular=as_in_r)
    progress.stage = "standard errors"
    model = run.model
    training = Training(spec, training_sample(spec, values), model, run.settings)
    training.known = valid = infer(
        training.objective(), model.parameters, training.directions, standard_errors=control.var_cal
    )
    beta, s_resid = model.coefficients(), model.residual_sd or 0.0
    mean, covariance = _joint_moments(training, beta, s_resid)
    found, var_covar = (
        covariates.gaussian_factors(spec) + covariates.gaussian_terms(spec) + run.notes,
        None,
    )
    found += shapes.non_gaussian(spec, model, training.sample)
    if valid.var_covar is not None:
        var_covar = _complete_data_covariance(spec, mean[1:], covariance[1:, 1:]) * s_resid**2
        found += _standard_error_notes(spec, var_covar, valid.var_covar)
    table = np.vstack([training.sample.y, values[: len(spec.kept)]])
    observed = (~np.isnan(table)).sum(axis=1)
    ll_joint = float(valid.row_joint.sum())
    r_loglik = ll_joint + observed @ np.log(column_moments(table)[1] * np.sqrt(2 * np.pi))
    record = Record(
        method="em",
        kept=spec.kept,
        subset=spec.subset,
        beta=beta,
        var_covar=var_covar,
        mean=mean,
        covariance=covariance,
        ll=float(r_loglik) if control.ll_obs_cal else None,
        nobs=table.shape[1],
        n_input=spec.design.n_input,
        total_weight=float(table.shape[1]),
        n_iter=run.n_iter,
        converged=run.converged,
        control=dict(control),
        notes=(*spec.notes, *found, *estimation.penalty(spec)),
        s_resid=s_resid,
        ll_joint=ll_joint,
        n_parameters=valid.n_parameters,
        shrinkage=run.settings.shrinkage or 0.0,
    )
    return record, training


def _as_in_r(spec: Specification, values: Floats, progress: Progress) -> _Run | None:
    control = spec.control
    standard, centre, spread = standardise(np.vstack([np.asarray(spec.design.rows.y), values]))
    with r_counter(control.print_iter, "Iterations of EM:", 1, "", progress) as count:
        joint = GaussianTable(standard).run_em(control.maxruns, control.tol_em, count)
    if joint is None:
        return None
    slopes = np.linalg.solve(joint.covariance[1:, 1:], joint.covariance[1:, 0])
    residual_sd = spread[0] * np.sqrt(joint.covariance[0, 0] - slopes @ joint.covariance[1:, 0])
    mean, slopes = centre + spread * joint.mean, slopes * spread[0] / spread[1:]
    beta = np.concatenate([[mean[0] - slopes @ mean[1:]], slopes])
    covariance = (joint.covariance * np.outer(spread, spread))[1:, 1:]
    message = (
        f"EM did not converge in maxruns={control.maxruns} iterations. "
        'Raise maxruns, or use method="exact".'
    )
    found = [] if joint.converged else [Note("not_converged", message)]
    model = gaussian_model(FAMILIES["gaussian"], beta, mean[1:], covariance, float(residual_sd))
    return _Run(model, joint.n_iter, joint.converged, found, Settings())


def _by_likelihood(spec: Specification, progress: Progress, singular: bool) -> _Run:
    solution = maximum_likelihood(spec, progress)
    found = estimation.solution_notes(spec, solution)
    if singular:
        message = (
            "R's EM met a singular covariance matrix, so the same model was fitted by the exact "
            "method's safeguarded iterations."
        )
        found.insert(0, Note("singular_em", message, warning=False))
    iterations, settings = solution.iterations, solution.settings
    # Standard errors ignore the penalty here, and so must those they are compared with.
    return _Run(
        solution.model,
        len(iterations.betas) - 1,
        iterations.converged,
        found,
        replace(settings, lambda_=0),
    )


def _joint_moments(training: Training, beta: Floats, s_resid: float) -> tuple[Floats, Floats]:
    """Return the moments of the outcome and the columns that the model implies."""
    size, offset = len(beta) - 1, training.spec.design.rows.offset
    _, mean, covariance = plain_moments(training.completion())
    loading = np.eye(size + 1, len(mean), -1)
    loading[0] = np.append(beta[1:], [1.0] * (len(mean) - size))  # an offset, unless constant
    joint_mean, joint = loading @ mean, loading @ covariance @ loading.T
    joint_mean[0] += beta[0] + (offset[0] if offset is not None and len(mean) == size else 0.0)
    joint[0, 0] += s_resid**2
    return joint_mean, 0.5 * (joint + joint.T)


def _complete_data_covariance(spec: Specification, mean: Floats, covariance: Floats) -> Floats:
    """Return the inverse of n E[(1, x)(1, x)'] on the free columns."""
    free, places = spec.free, spec.with_intercept(spec.free)
    spread = np.sqrt(covariance.diagonal()[free])
    inverse = np.eye(len(places))
    inverse[1:, 1:] = np.linalg.inv(covariance[np.ix_(free, free)] / np.outer(spread, spread))
    to_plain = unstandardising_map(mean[free], spread)
    result = np.zeros((len(mean) + 1, len(mean) + 1))
    result[np.ix_(places, places)] = to_plain @ inverse @ to_plain.T / len(spec.design.positions)
    return result


def _standard_error_notes(spec: Specification, reported: Floats, valid: Floats) -> list[Note]:
    places, names = spec.with_intercept(spec.free), spec.kept_names()
    ratio = np.sqrt(valid.diagonal()[places] / reported.diagonal()[places])
    columns = [names[j] for j, each in zip(places, ratio, strict=True) if not each <= 1.05]
    if not columns:
        return []
    size = f"up to {100 * (ratio.max() - 1):.0f}% larger" if np.isfinite(ratio).all() else "larger"
    message = (
        f"These standard errors ignore the missing values, as R's do. The valid ones are {size}, "
        f'for {quoted(columns)}. Use method="exact" before you report intervals or p values.'
    )
    return [Note("understated_errors", message, tuple(columns))]
