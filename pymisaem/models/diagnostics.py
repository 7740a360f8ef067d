"""Warnings about tables on which the covariate model cannot be trusted."""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.layout import Factor, Layout, level_values
from pymisaem.engines.exact.problem import Sample
from pymisaem.engines.exact.start import wild_values
from pymisaem.errors import Note
from pymisaem.models.specification import Specification

_MOST_SHOWN = 5


def outliers(spec: Specification, layout: Layout, sample: Sample) -> list[Note]:
    """Name the values that alone have most of an incomplete column's variance."""
    variables, index, found = spec.design.recipe.variables, spec.design.rows.index, []
    for variable, row in wild_values(layout, sample):
        if variable < len(variables):  # a product of numbers has no name of its own
            name, value = variables[variable].name, sample.values[variable, row]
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
