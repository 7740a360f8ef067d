"""Notes on what one family assumes of its outcome."""

from collections.abc import Callable

import numpy as np

from pymisaem.engines.exact import Inference, Mixture, RiskSets, Solution
from pymisaem.errors import Note, quoted
from pymisaem.models.inputs.specification import Specification
from pymisaem.numerics.arrays import Floats, effective

_LEAST_Z, _LEAST_INFLATION = 3.5, 1.2
_TOLERABLE_SHIFT, _TOLERABLE_SHARE = 0.25, 0.02  # of a standard error, and of the coefficient
# Simulated: a coefficient loses about this, times its share missing, over a stratum's rows.
_STRATUM_BIAS = 3.0


def _overdispersion(spec: Specification, solution: Solution, result: Inference) -> list[Note]:
    """Test the negative binomial's alpha at zero, by its score given what is observed."""
    objective = solution.objective
    if spec.robust and objective.is_complete:  # then the estimates and their errors are valid
        return []

    def visit(mixture: Mixture) -> Floats:
        return mixture.average(lambda p: np.array([p.ratios[1] - p.ratios[0], p.h2**2, -p.h2]))

    terms = np.hstack(list(objective.each(visit, solution.model.parameters)))
    weights = objective.sample.weights[np.concatenate(objective.rows)]
    score, information, curvature = terms @ (effective(weights) if spec.robust else weights)
    if not (score > _LEAST_Z * np.sqrt(2 * information)):
        return []
    if (inflation := 1 + score / curvature) < _LEAST_INFLATION:
        return []
    harm = (
        'Set cov_type="robust", or'
        if objective.is_complete
        else "The missing values absorb some of the excess, which also biases the coefficients. Set"
    )
    message = (
        f"The counts vary about {inflation:,.1f} times as much as a Poisson model allows, so the "
        f'standard errors are too small. {harm} family="negative_binomial".'
    )
    return [Note("overdispersion", message, (spec.design.recipe.response,))]


def _no_overdispersion(spec: Specification, solution: Solution, result: Inference) -> list[Note]:
    message = (
        "The counts vary no more than a Poisson model allows, so theta is infinite and this is the "
        "Poisson fit."
    )
    return [Note("no_overdispersion", message, warning=False)] * bool(np.isinf(result.ancillary[0]))


def _ties(spec: Specification, solution: Solution, result: Inference) -> list[Note]:
    """Say how far Efron's method, which is R's default, would move the coefficients."""
    y, model = solution.objective.sample.y, solution.model
    events = y[y % 2 == 1]
    if not (shared := len(events) - int((np.unique(events, return_counts=True)[1] == 1).sum())):
        return []
    message = (
        f"{shared:,} of the {len(events):,} events share their time with another. They are handled "
        "by Breslow's method; R's coxph uses Efron's unless given ties = \"breslow\"."
    )
    known = np.zeros(0, dtype=bool) if result.var_covar is None else result.var_covar.diagonal() > 0
    if not known.any() or solution.separated.any() or not solution.iterations.converged:
        return [Note("ties", message, warning=False)]
    risk_sets, last = RiskSets(solution.objective, model.parameters), solution.iterations.point
    shift = np.abs(risk_sets.efron_shift(solution.directions, last.beta_curvature))
    sizes = np.zeros(len(shift))
    sizes[known] = shift[known] / np.sqrt(np.asarray(result.var_covar).diagonal()[known])
    heavy = (sizes > _TOLERABLE_SHIFT) & (shift > _TOLERABLE_SHARE * np.abs(model.coefficients()))
    size = "less than 0.01" if sizes.max() < 0.01 else f"about {sizes.max():.2g}"
    message += f" That would move a coefficient by {size} standard errors."
    names = tuple(name for name, flag in zip(spec.kept_names(), heavy, strict=True) if flag)
    if names:
        message += (
            f" So many ties pull the hazard ratios of {quoted(names)} towards 1: record the times "
            "more finely if you can."
        )
    return [Note("ties", message, names, warning=bool(names))]


def _small_strata(spec: Specification, solution: Solution, result: Inference) -> list[Note]:
    """Warn that each stratum's own baseline and means are overfitted, which biases the rest."""
    recipe, rows = spec.design.recipe, spec.design.rows
    count = len(np.unique(recipe.stratum(rows)))
    if count == 1 or solution.objective.is_complete:
        return []
    size = spec.counts.sum() / count
    missing = np.isnan(recipe.matrix(rows.values)[spec.kept]) @ spec.counts / spec.counts.sum()
    share, beta = _STRATUM_BIAS * missing / size, np.abs(solution.model.coefficients())
    variances = np.inf if result.var_covar is None else result.var_covar.diagonal()
    heavy = (share > 0.1) | ((share * beta) ** 2 > _TOLERABLE_SHIFT**2 * variances)
    heavy &= (share > _TOLERABLE_SHARE) & (beta > 0)
    names = tuple(name for name, flag in zip(spec.kept_names(), heavy, strict=True) if flag)
    message = (
        f"The {count:,} strata have only {size:.3g} rows on average, and each has its own "
        f"baseline and its own means for the missing values. That biases the coefficients of "
        f"{quoted(names)}. Merge strata, put cluster= in their place, or compare with a fit of "
        "the complete rows, which has no such bias."
    )
    return [Note("small_strata", message, names)] * bool(names)


_CHECKS: dict[str, list[Callable[[Specification, Solution, Inference], list[Note]]]] = {
    "poisson": [_overdispersion],
    "negative_binomial": [_no_overdispersion],
    "cox": [_ties, _small_strata],
}


def family_notes(spec: Specification, solution: Solution, result: Inference) -> list[Note]:
    """Return the notes that are particular to the fit's family."""
    checks = _CHECKS.get(spec.design.recipe.family, [])
    return [note for check in checks for note in check(spec, solution, result)]
