"""Notes on tables that the covariate model may not describe."""

from collections import Counter

import numpy as np

from pymisaem.engines.exact import (
    Layout,
    Observations,
    outlying_values,
    two_values,
)
from pymisaem.errors import Note, quoted
from pymisaem.models.inputs.specification import Specification
from pymisaem.tables.checks.computed import find_functions

_MOST_SHOWN = 5
_MOST_ROWS, _MOST_CELLS = 4_000, 1_000_000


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
        f"The terms {quoted(terms)} look for missing values or exact numbers, or make values "
        "missing, so they cannot be computed from a filled-in column. They are modelled as columns "
        "of their own, which can bias the fit. Use a threshold such as I(x > 0), or one form of "
        "the column."
    )
    return [Note("inexact_terms", message, tuple(terms))] if terms else []


def computed_columns(spec: Specification) -> list[Note]:
    """Warn of columns of the table that are functions of incomplete ones."""
    recipe, values = spec.design.recipe, spec.design.rows.values
    rows = min(_MOST_ROWS, _MOST_CELLS // max(len(recipe.columns), 1))
    values = values[:, :: 1 + values.shape[1] // rows]
    if np.isnan(values).any(axis=1).sum() < 2:
        return []
    columns = [recipe.columns[j] for j in spec.kept]
    sources = [{s for v, _ in c.parts for s in recipe.variables[v].sources} for c in columns]
    users: dict[str, list[int]] = {}
    for k, own in enumerate(sources):
        for source in own:
            users.setdefault(source, []).append(k)
    related = np.zeros((len(columns),) * 2, dtype=bool)
    for group in [group for group in users.values() if len(group) > 1]:
        related[np.ix_(group, group)] = True
    pairs = {
        columns[k].term: list(dict.fromkeys(columns[j].term for j in inputs))
        for k, inputs in find_functions(recipe.matrix(values)[spec.kept], related).items()
    }
    shown = [f"{name!r} from {quoted(inputs)}" for name, inputs in pairs.items()][:_MOST_SHOWN]
    message = (
        f"Some columns seem to be computed from incomplete ones: {'; '.join(shown)}. Their missing "
        "values are modelled without that relation, which biases the fit. Write each in the "
        'formula, as in I(x^2), log(x), a:b, cut() or ns(), and use method="exact", which computes '
        "it from the filled-in values."
    )
    names = dict.fromkeys([*pairs, *(name for inputs in pairs.values() for name in inputs)])
    return [Note("computed_columns", message, tuple(names))] if pairs else []


def gaussian_terms(spec: Specification) -> list[Note]:
    """Warn that R's methods give a curved term, or a product, a Gaussian model of its own."""
    recipe, incomplete = spec.design.recipe, set(_incomplete(spec))
    derived = {variable for each in recipe.derivation.derived for variable in each.variables}
    numbers = {v for v in incomplete if not recipe.variables[v].levels}
    terms = dict.fromkeys(
        column.term
        for column in (recipe.columns[j] for j in spec.kept)
        if any(v in derived & incomplete for v, _ in column.parts)
        or sum(v in numbers for v, _ in column.parts) > 1
    )
    terms = dict.fromkeys(term for term in terms if term not in recipe.inputs)
    message = (
        f"Terms that are not linear in the missing values are modelled as columns of their own, "
        f'as in R: {quoted(terms)}. This biases the fit; method="exact" computes them instead.'
    )
    return [Note("inexact_terms", message, tuple(terms))] if terms else []
