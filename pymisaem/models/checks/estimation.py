"""Notes on how the estimation ended, and on what its standard errors mean."""

import numpy as np

from pymisaem.engines.exact import SMALLEST_VARIANCE, Inference, Solution
from pymisaem.errors import Note, quoted
from pymisaem.models.inputs.specification import INTERCEPT, Specification
from pymisaem.numerics.arrays import Bools, Floats


def separation(names: list[str], separated: Bools, size: Floats) -> list[Note]:
    """Name the coefficients that have no finite estimate, the largest first."""
    if not separated.any():
        return []
    flagged = [names[j] for j in np.argsort(-np.abs(size), kind="stable") if separated[j]]
    columns = [name for name in flagged if name != INTERCEPT] or flagged
    message = (
        f"The outcome is separated: the coefficients of {quoted(columns, 40)} have no finite "
        "estimate, so their values and standard errors mean nothing. The fit still predicts. "
        "Add a penalty, such as lambda_=0.01, or merge rare levels."
    )
    return [Note("separation", message, tuple(columns))]


def shrinkage(amount: float, asked: bool) -> list[Note]:
    """Say that the covariate model was shrunk."""
    cause = "as asked" if asked else "because it would be singular or not identified"
    message = (
        f"The covariate model was shrunk towards independence by {amount:.3g} "
        f"pseudo-observation{'' if amount == 1 else 's'}, {cause}. "
        "Set shrinkage= to see how much that matters."
    )
    return [Note("shrinkage", message, warning=not asked)] if amount else []


def no_standard_errors(names: list[str], variances: Floats, method: str) -> list[Note]:
    """Name the coefficients whose variance came out undefined."""
    columns = [name for name, variance in zip(names, variances, strict=True) if not variance > 0]
    remedy = {
        "saem": 'Its Monte Carlo estimate is noisy when much is missing: use method="exact".',
        "exact": "The data do not determine them: use fewer columns or a ridge penalty (lambda_).",
    }[method]
    message = (
        f"The information matrix is not positive definite, so the standard errors of "
        f"{quoted(columns)} are NaN and any others are unreliable. {remedy}"
    )
    return [Note("no_standard_errors", message, tuple(columns))] if columns else []


def penalty(spec: Specification) -> list[Note]:
    """Say what standard errors mean under a penalty."""
    control = spec.control
    meaning = "allow for the ridge part only" if spec.method == "exact" else "ignore the penalty"
    message = (
        f"Penalised with lambda_={control.lambda_:g} and alpha={control.alpha:g}. The estimates "
        f"are biased towards zero and the standard errors {meaning}, so p values and intervals "
        "do not have their usual meaning."
    )
    if spec.method == "exact" and control.alpha > 0:
        message += " A coefficient that the lasso set to zero may have no standard error."
    return [Note("penalty", message, warning=False)] if control.lambda_ > 0 else []


_TOLERABLE_DRIFT = 0.2  # standard errors; it adds 4% to a coefficient's variance


def solution_notes(spec: Specification, solution: Solution) -> list[Note]:
    """Return the notes on convergence, and on what was done to reach it."""
    iterations = solution.iterations
    found = separation(spec.kept_names(), solution.separated, iterations.target.beta)
    if not (iterations.converged or found):
        stalled = len(iterations.betas) <= spec.control.maxruns
        remedy = "Check for nearly collinear columns, or add lambda_ or shrinkage."
        message = (
            f"The fit did not converge: after {len(iterations.betas) - 1} iterations the score "
            f"is {iterations.score_length:.2g} standard errors long, above tol_score="
            f"{spec.control.tol_score:g}. "
            + (remedy if stalled else f"Raise maxruns from {spec.control.maxruns}.")
        )
        found.append(Note("not_converged", message))
    if solution.model.family.dispersion(iterations.target.nuisance) < 100 * SMALLEST_VARIANCE:
        message = (
            "The residual variance is estimated at zero, so the standard errors are unreliable. "
            "Check for a covariate computed from the outcome, or use fewer columns."
        )
        found.append(Note("perfect_fit", message))
    if solution.rival_gap is not None:
        message = (
            f"The likelihood has several maxima; this one is {solution.rival_gap:.3g} units above "
            "another, and the standard errors know only this one. The covariate model probably "
            "fits badly: transform skewed columns, and check for outlying values."
        )
        found.append(Note("several_maxima", message))
    asked = spec.control.shrinkage is not None
    return found + shrinkage(solution.settings.shrinkage or 0.0, asked)


def approximation_notes(solution: Solution, result: Inference) -> list[Note]:
    """Say that some rows were summed over a sample or over nodes, and how much that matters."""
    objective, resolution, found = solution.objective, solution.settings.resolution, []
    drift = solution.finer.step(solution.directions)[1] if solution.finer else 0.0
    if result.drift is not None and result.var_covar is not None:
        variances = result.var_covar.diagonal()
        known = (variances > 0) & ~solution.separated
        drift = float(np.abs(result.drift[known] / np.sqrt(variances[known])).max(initial=0.0))
    size = "less than 0.0001" if drift < 1e-4 else f"about {drift:.1g}"
    moves = f"would move a coefficient by {size} standard errors. "
    if objective.n_sampled:
        limit = resolution.combinations
        message = (
            f"Rows whose missing factors have over {limit:,} combinations of levels "
            f"({objective.n_sampled:,} of them) were summed over a fixed, weighted sample of that "
            f"size. {f'Another sample {moves}' * bool(drift)}"
            f"For more precision set max_combinations={4 * limit}."
        )
        found.append(Note("sampled_combinations", message, warning=drift > _TOLERABLE_DRIFT))
    if objective.n_curved:
        message = (
            f"Rows that miss a number in which a term is not linear ({objective.n_curved:,} of "
            f"them) were integrated on nodes={resolution.nodes}. "
            + f"Twice as many {moves}"
            * bool(drift)
        ).rstrip()
        if drift > _TOLERABLE_DRIFT:
            message += f" For more precision set nodes={4 * resolution.nodes}."
        found.append(Note("quadrature", message, warning=drift > _TOLERABLE_DRIFT))
    return found


def standard_error_notes(
    spec: Specification, solution: Solution, result: Inference, earlier: list[Note]
) -> list[Note]:
    """Name the coefficients without a variance, or with one that no data inform."""
    variances = np.asarray(result.var_covar).diagonal()
    fractions = np.asarray(result.missing_information)
    active = solution.directions.active(solution.objective.penalty, solution.iterations.target.beta)
    free, names = np.flatnonzero(active.basis.any(axis=1)), spec.kept_names()
    found = no_standard_errors([names[j] for j in free], variances[free], "exact")
    explained = any(
        note.kind in ("unobserved_level", "unobserved_class", "unpaired") for note in earlier
    )
    lost = [names[j] for j in free if fractions[j] > 0.999 and not solution.separated[j]]
    if lost and not explained:
        message = (
            f"The observed values say almost nothing about the coefficients of {quoted(lost)}: "
            "over 99.9% of the information is missing. Do not rely on them. Merge rare levels, or "
            "leave out the columns that are missing most."
        )
        found.append(Note("not_identified", message, tuple(lost)))
    return found
