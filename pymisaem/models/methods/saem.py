"""Fits a specification by SAEM, taking R's steps in R's order."""

import numpy as np

from pymisaem.engines import exact
from pymisaem.engines.exact import gaussian_model
from pymisaem.engines.saem.draws import average_log_probability, louis_covariance, louis_words
from pymisaem.engines.saem.iteration import Estimates, SaemSettings, run_saem
from pymisaem.errors import ConvergenceError, Note
from pymisaem.models.checks import covariates, estimation, shapes
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.progress import Progress, progress_bar, r_counter
from pymisaem.models.results.state import Record
from pymisaem.models.results.training import Training, training_sample, training_values
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.rstream import RStream

_DRAWS = 100  # R's number, for both the standard errors and the likelihood


class SaemRun:
    """One run of the iterations, and the Monte Carlo steps that continue its stream."""

    def __init__(
        self, spec: Specification, stream: RStream, progress: Progress | None = None
    ) -> None:
        rows, control = spec.design.rows, spec.control
        self.stream, self.free, self.table = stream, spec.free, training_values(spec)
        self.y = np.asarray(rows.y)
        self.offset = np.zeros(len(self.y)) if rows.offset is None else rows.offset
        settings = SaemSettings(
            **{name: control[name] for name in SaemSettings.__dataclass_fields__}
        )
        progress = progress or Progress()
        with r_counter(control.print_iter, "Iteration of SAEM:", 50, " ", progress) as count:
            self.estimates: Estimates = run_saem(
                self.table, self.y, self.offset, self.free, settings, stream, count,
                last_is_offset=rows.offset is not None,
            )  # fmt: skip

    def covariance(self) -> Floats:
        """Return Louis' covariance, on the model cut down to the free columns as R cuts it."""
        estimates, free = self.estimates, self.free
        beta = estimates.beta[np.concatenate([[0], free + 1])]
        cut = beta, estimates.mean[free], estimates.covariance[np.ix_(free, free)]
        return louis_covariance(self.table[free], self.y, self.offset, cut, _DRAWS, self.stream)

    def skip_covariance(self) -> None:
        """Leave the stream where `covariance` would."""
        self.stream.skip(louis_words(self.table[self.free], _DRAWS))

    def loglik(self) -> float:
        """Return the Monte Carlo log-likelihood of the outcome."""
        estimates = self.estimates
        parameters = estimates.beta, estimates.mean, estimates.covariance
        sign = 2 * self.y - 1
        return float(
            average_log_probability(
                self.table, sign, self.offset, parameters, _DRAWS, self.stream
            ).sum()
        )


def fit_saem(spec: Specification, stream: RStream) -> tuple[Record, Training]:
    """Return R misaem's fit."""
    wanted = None if spec.control.print_iter is None else False  # True asks for R's counter
    with progress_bar("SAEM", "step", wanted) as progress:
        return _fit(spec, stream, progress)


def _fit(spec: Specification, stream: RStream, progress: Progress) -> tuple[Record, Training]:
    run, control = SaemRun(spec, stream, progress), spec.control
    estimates, size = run.estimates, len(spec.kept)
    free = spec.with_intercept(spec.free)
    names = [spec.kept_names()[j] for j in free]
    found = (
        covariates.gaussian_factors(spec)
        + covariates.gaussian_terms(spec)
        + _run_notes(spec, estimates, names)
    )
    var_covar = None
    if control.var_cal:
        progress.stage = "standard errors"
        var_covar, own = np.zeros((size + 1, size + 1)), run.covariance()
        var_covar[np.ix_(free, free)] = own
        found += estimation.no_standard_errors(names, own.diagonal(), "saem") or _indefinite(own)

    def widen(trace: Floats) -> Floats | None:
        table = np.zeros((size + 1, trace.shape[1]))
        table[free] = trace
        return table if control.save_trace else None

    model = gaussian_model(
        exact.FAMILIES["binomial"],
        estimates.beta[: size + 1],
        estimates.mean,
        estimates.covariance,
        offset=spec.design.rows.offset,
    )
    sample = training_sample(spec, run.table)
    found += shapes.non_gaussian(spec, model, sample)
    progress.stage = "log-likelihood"
    record = Record(
        method="saem",
        kept=spec.kept,
        subset=spec.subset,
        beta=estimates.beta[: size + 1],
        var_covar=var_covar,
        mean=estimates.mean[:size],
        covariance=estimates.covariance[:size, :size],
        ll=run.loglik() if control.ll_obs_cal else None,
        nobs=len(run.y),
        n_input=spec.design.n_input,
        total_weight=float(len(run.y)),
        n_iter=estimates.trace.shape[1],
        converged=estimates.converged and not (estimates.diverged or estimates.separated.any()),
        control=dict(control),
        notes=(*spec.notes, *found, *estimation.penalty(spec)),
        trace=widen(estimates.trace),
        trace_avg=widen(estimates.trace_avg),
        shrinkage=estimates.shrinkage,
        seed=stream.seed,
    )
    return record, Training(spec, sample, model, exact.Settings())


def _run_notes(spec: Specification, estimates: Estimates, names: list[str]) -> list[Note]:
    control = spec.control
    size = (estimates.beta * np.sqrt(np.append(1.0, estimates.covariance.diagonal())))[
        spec.with_intercept(spec.free)
    ]
    found = estimation.separation(names, estimates.separated, size)
    if estimates.diverged:
        message = (
            "SAEM did not converge: the coefficients grew to over ten times their starting size. "
            'Add a penalty with lambda_, or use method="exact".'
        )
        if not control.ignore_errors:
            raise ConvergenceError(f"{message} With ignore_errors=True this is only a warning.")
        found.append(Note("diverged", message))
    if not estimates.converged:
        message = (
            f"SAEM stopped after {estimates.trace.shape[1]} iterations, before its steps fell "
            "under tol_em, as it often does. Raise maxruns to lessen the Monte Carlo error, or "
            'use method="exact".'
        )
        found.append(Note("not_converged", message, warning=False))
    return found + estimation.shrinkage(estimates.shrinkage, control.shrinkage is not None)


def _indefinite(var_covar: Floats) -> list[Note]:
    """Warn where R prints finite standard errors from a matrix that is no covariance."""
    spread = np.sqrt(var_covar.diagonal())
    if np.linalg.eigvalsh(var_covar / np.outer(spread, spread))[0] > -1e-9:
        return []
    message = (
        "The information matrix is not positive definite, so the standard errors are unreliable. "
        'Its Monte Carlo estimate is noisy when much is missing: use method="exact".'
    )
    return [Note("no_standard_errors", message)]
