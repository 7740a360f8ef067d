"""What the user must know of how an exact climb ended."""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.fitting import Solution
from pymisaem.engines.exact.inference import Inference
from pymisaem.engines.exact.model import SMALLEST_NOISE
from pymisaem.errors import Note, quoted
from pymisaem.models import notes
from pymisaem.models.specification import Specification

_TOLERABLE_DRIFT = 0.2  # standard errors; it adds 4% to a coefficient's variance


def solution_notes(spec: Specification, solution: Solution) -> list[Note]:
    """Return the notes on convergence, and on what was done to reach it."""
    ascent = solution.ascent
    found = notes.separation(spec.kept_names(), solution.separated, ascent.target.beta)
    if not (ascent.converged or found):
        stalled = len(ascent.betas) <= spec.control.maxruns
        remedy = "Check for nearly collinear columns, or add lambda_ or shrinkage."
        message = (
            f"The fit did not converge: after {len(ascent.betas) - 1} iterations the score is "
            f"{ascent.score_length:.2g} standard errors long, above tol_score="
            f"{spec.control.tol_score:g}. "
            + (remedy if stalled else f"Raise maxruns from {spec.control.maxruns}.")
        )
        found.append(Note("not_converged", message))
    if (ascent.target.noise or 1.0) < 100 * SMALLEST_NOISE:
        message = (
            "The residual variance is estimated at zero, so the standard errors are unreliable. "
            "Check for a covariate computed from the outcome, or use fewer columns."
        )
        found.append(Note("perfect_fit", message))
    if solution.rival_gap is not None:
        message = (
            f"The likelihood has several maxima; this one is {solution.rival_gap:.3g} units above "
            "another, and the standard errors know only this one. The covariate model probably "
            "fits badly: transform skewed columns, and check for wild values."
        )
        found.append(Note("several_maxima", message))
    asked = spec.control.shrinkage is not None
    return found + notes.shrinkage(solution.settings.shrinkage or 0.0, asked)


def sampling_notes(solution: Solution, result: Inference) -> list[Note]:
    """Say that combinations of levels were sampled, and how much that matters."""
    problem = solution.problem
    if not problem.n_sampled:
        return []
    message = (
        f"Rows whose missing factors have over {problem.limit:,} combinations of levels "
        f"({problem.n_sampled:,} of them) were summed over a fixed, weighted sample of that size. "
    )
    drift = 0.0
    if result.drift is not None and result.var_covar is not None:
        variances = result.var_covar.diagonal()
        known = (variances > 0) & ~solution.separated
        drift = float(np.abs(result.drift[known] / np.sqrt(variances[known])).max(initial=0.0))
    if drift:
        message += f"Another sample would move a coefficient by about {drift:.1g} standard errors. "
    message += f"For more precision set max_combinations={4 * problem.limit}."
    return [Note("sampled_combinations", message, warning=drift > _TOLERABLE_DRIFT)]


def standard_error_notes(
    spec: Specification, solution: Solution, result: Inference, earlier: list[Note]
) -> list[Note]:
    """Name the coefficients without a variance, or with one that no data inform."""
    variances = np.asarray(result.var_covar).diagonal()
    fractions = np.asarray(result.missing_information)
    active = solution.directions.active(solution.problem.penalty, solution.ascent.target.beta)
    free, names = np.flatnonzero(active.basis.any(axis=1)), spec.kept_names()
    found = notes.no_standard_errors([names[j] for j in free], variances[free], "exact")
    explained = any(note.kind in ("unobserved_level", "unpaired") for note in earlier)
    lost = [names[j] for j in free if fractions[j] > 0.999 and not solution.separated[j]]
    if lost and not explained:
        message = (
            f"The observed values say almost nothing about the coefficients of {quoted(lost)}: "
            "over 99.9% of the information is missing. Do not rely on them. Merge rare levels, or "
            "leave out the columns that are missing most."
        )
        found.append(Note("not_identified", message, tuple(lost)))
    return found
