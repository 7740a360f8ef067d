"""What a fit has to tell its user, in words."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pymisaem.engines.exact.layout import Layout, two_values
from pymisaem.errors import Note, quoted
from pymisaem.models.specification import INTERCEPT, Specification
from pymisaem.numerics.arrays import Bools, Floats


def _incomplete(spec: Specification) -> list[int]:
    """Return the variables of the kept columns that have missing values."""
    recipe, values = spec.design.recipe, spec.design.rows.values
    used = recipe.variables_of(spec.kept)
    return [variable for variable in used if np.isnan(values[variable].sum())]


def gaussian_factors(spec: Specification) -> list[Note]:
    """Warn that R's methods treat incomplete categories as Gaussian numbers."""
    variables, values = spec.design.recipe.variables, spec.design.rows.values
    names = [
        variables[v].name for v in _incomplete(spec) if variables[v].levels or two_values(values[v])
    ]
    message = (
        f"Categorical columns with missing values are treated as Gaussian numbers, as in R: "
        f'{quoted(names)}. This can bias the fit; method="exact" models them as categories.'
    )
    return [Note("gaussian_factors", message, tuple(names))] if names else []


def inexact_terms(spec: Specification, layout: Layout) -> list[Note]:
    """Warn of terms that are not linear in the missing numbers."""
    recipe, values = spec.design.recipe, spec.design.rows.values
    variables, incomplete = recipe.variables, _incomplete(spec)
    terms = []
    if layout.products:
        terms = [
            recipe.columns[j].term
            for j, column in zip(spec.kept, layout.design.columns, strict=True)
            if column[0][0] >= len(variables) + recipe.has_offset
        ]
    uses = Counter(source for v in incomplete for source in variables[v].sources)
    for source in [source for source, count in uses.items() if count > 1]:
        sharing = [v for v in incomplete if source in variables[v].sources]
        # Sharing a complete column, as in I(a / w) + I(b / w), does no harm.
        if np.isnan(values[sharing]).all(axis=0).sum() >= np.isnan(values[sharing]).sum(1).min():
            terms += [variables[v].name for v in sharing if variables[v].name != source]
    terms = list(dict.fromkeys(terms))
    message = (
        f"Terms that are not linear in the missing values are modelled as columns of their own, "
        f"as in R: {quoted(terms)}. This can bias the fit. Use one transformation of each "
        "incomplete column, and let it interact only with factors or complete columns."
    )
    return [Note("inexact_terms", message, tuple(terms))] if terms else []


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
        f"The covariate model was shrunk towards independence by {amount:.3g} imaginary "
        f"row{'' if amount == 1 else 's'}, {cause}. Set shrinkage= to see how much that matters."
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
