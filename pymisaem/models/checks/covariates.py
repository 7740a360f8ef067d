"""Notes on tables that the covariate model may not describe."""

from collections import Counter

import numpy as np

from pymisaem.engines.exact import (
    Factor,
    Layout,
    Observations,
    level_values,
    outlying_values,
    two_values,
)
from pymisaem.errors import Note, quoted
from pymisaem.models.inputs.specification import Specification

_MOST_SHOWN = 5


def outliers(spec: Specification, layout: Layout, sample: Observations) -> list[Note]:
    """Name the values that alone have most of an incomplete column's variance."""
    names, index, found = spec.variable_names(), spec.design.rows.index, []
    for variable, row in outlying_values(layout, sample):
        if variable < len(names):
            name, value = names[variable], sample.values[variable, row]
            message = (
                f"The value {value:g} of {name!r} in the row labelled {index[row]} has most of "
                "that column's variance, which distorts the model of its missing values. If it "
                "is a code for missing, make it missing; if it is real, transform the column."
            )
            found.append(Note("outlier", message, (name,)))
    return found


def unobserved_levels(spec: Specification) -> list[Note]:
    """Name the levels in which an incomplete variable is never observed."""
    recipe, values = spec.design.recipe, spec.design.rows.values
    variables = recipe.variables
    used = recipe.variables_of(spec.kept)
    levels = {v: level_values(values[v], len(variables[v].levels)) for v in used}
    factors = [Factor(v, levels[v]) for v in used if levels[v]]
    incomplete = [v for v in used if factors and np.isnan(values[v].sum())]
    if not incomplete:
        return []
    seen, gaps, columns = ~np.isnan(values[incomplete]), [], []
    for factor in factors:
        variable, codes = variables[factor.variable], values[factor.variable]
        codes = np.searchsorted(factor.levels, codes)  # a missing value goes past the last level
        labels = variable.levels or [f"{level:g}" for level in factor.levels]
        for other, observed in zip(incomplete, seen, strict=True):
            counts = np.bincount(codes[observed], minlength=len(labels) + 1)[:-1]
            # With no level at all the two are never observed together, which is said elsewhere.
            for level in np.flatnonzero(counts == 0) if counts.any() else ():
                name = variables[other].name
                gaps.append(f"{name!r} where {variable.name!r} is {labels[level]!r}")
                columns += [name, variable.name]
    more = f"; and {len(gaps) - _MOST_SHOWN} more" if len(gaps) > _MOST_SHOWN else ""
    message = (
        f"Some columns are never observed in a level of a factor: {'; '.join(gaps[:_MOST_SHOWN])}"
        f"{more}. That level's effect cannot be told from a shift in the unobserved column, so do "
        "not rely on its coefficient. Merge the level with another, or leave one of the two out."
    )
    return [Note("unobserved_level", message, tuple(dict.fromkeys(columns)))] if gaps else []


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


def inexact_terms(spec: Specification) -> list[Note]:
    """Warn of terms that share an incomplete column, but cannot be derived from it."""
    recipe, values = spec.design.recipe, spec.design.rows.values
    variables, incomplete, terms = recipe.variables, _incomplete(spec), []
    derived = {variable for each in recipe.derivation.derived for variable in each.variables}
    uses = Counter(source for v in incomplete for source in variables[v].sources)
    for source in [source for source, count in uses.items() if count > 1]:
        sharing = [v for v in incomplete if source in variables[v].sources]
        # Sharing a complete column, as in I(a / w) + I(b / w), does no harm.
        if np.isnan(values[sharing]).all(axis=0).sum() >= np.isnan(values[sharing]).sum(1).min():
            terms += [
                variables[v].name
                for v in sharing
                if v not in derived and variables[v].name != source
            ]
    terms = list(dict.fromkeys(terms))
    message = (
        f"The terms {quoted(terms)} ask whether a value is missing, or is exactly some number, so "
        "they cannot be computed from a filled-in column. They are modelled as columns of their "
        "own, which can bias the fit. Use a threshold such as I(x > 0), or one form of the column."
    )
    return [Note("inexact_terms", message, tuple(terms))] if terms else []
