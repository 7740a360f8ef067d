"""Notes on groups of rows in which a column is never, or almost never, observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymisaem.engines.exact import Layout, level_values, two_values
from pymisaem.errors import Note
from pymisaem.models.inputs.specification import Specification
from pymisaem.numerics.arrays import Bools, Floats
from pymisaem.numerics.products import multiply

_MOST_SHOWN = 5


def unobserved_groups(spec: Specification) -> list[Note]:
    """Name the outcome's classes, and the levels, that have next to no value of a variable."""
    recipe, rows = spec.design.recipe, spec.design.rows
    used = recipe.variables_of(spec.kept)
    incomplete = [v for v in used if np.isnan(rows.values[v].sum())]
    if not incomplete:
        return []
    seen, counts = ~np.isnan(rows.values[incomplete]), spec.counts
    names = [recipe.variables[v].name for v in incomplete]
    in_classes, in_levels = [], []
    if classes := two_values(y := np.asarray(rows.y)):
        labels = recipe.outcome_levels or [f"{level:g}" for level in classes]
        for k, level, share in _sparse(y, classes, seen, counts, alone=True):
            in_classes.append((names[k], recipe.response, labels[level], share))
    for v in used:
        variable = recipe.variables[v]
        if levels := level_values(rows.values[v], len(variable.levels)):
            labels = variable.levels or [f"{level:g}" for level in levels]
            for k, level, share in _sparse(rows.values[v], levels, seen, counts):
                if not _drops_out(spec, incomplete[k], v, levels[level]):
                    in_levels.append((names[k], variable.name, labels[level], share))
    return _note(
        "unobserved_class",
        "a class of the outcome",
        in_classes,
        "A coefficient compares the classes, so it then rests on the assumed shape of the column, "
        "whatever its standard error says. Do not rely on this fit; leave the column out.",
    ) + _note(
        "unobserved_level",
        "a level of a factor",
        in_levels,
        "That level's effect cannot be told from a shift in the unobserved column, so do not rely "
        "on its coefficient. Merge the level with another, or leave one of the two out. If x does "
        'not apply in that level of g, write g + g:x without x itself, under method="exact".',
    )


def _sparse(
    column: Floats, levels: Sequence[float], seen: Bools, counts: Floats, alone: bool = False
) -> list[tuple[int, int, str]]:
    """Return (variable, level, in words how many) wherever hardly any value is observed.

    A few values count only if the other levels have far more, unless they are too few `alone`.
    """
    codes, size = np.searchsorted(levels, column), len(levels) + 1  # missing goes past the last
    sizes = np.bincount(codes, counts, size)[:-1]
    observed = np.array([np.bincount(codes, counts * each, size)[:-1] for each in seen])
    if not (few := observed < np.minimum(0.1 * sizes, 30)).any():
        return []
    total = observed.sum(axis=1, keepdims=True)
    lopsided = 5 * observed * (sizes.sum() - sizes) < (total - observed) * sizes
    few &= (observed < 10) | (observed < 0.05 * sizes)
    # With no level at all the two are never observed together, which is said elsewhere.
    few &= (total > 0) & (lopsided | (alone & (observed < 5)))
    return [
        (k, level, f" (in {observed[k, level]:,.7g} of {sizes[level]:,.7g} rows)")
        for k, level in np.argwhere(few).tolist()
    ]


def _note(kind: str, group: str, gaps: list[tuple[str, str, str, str]], advice: str) -> list[Note]:
    shown = [f"{x!r} where {g!r} is {level!r}{share}" for x, g, level, share in gaps[:_MOST_SHOWN]]
    shown += [f"and {len(gaps) - _MOST_SHOWN} more"] * (len(gaps) > _MOST_SHOWN)
    message = (
        f"Some columns are never observed in {group}, or almost never: {'; '.join(shown)}. {advice}"
    )
    columns = tuple(dict.fromkeys(name for gap in gaps for name in gap[:2]))
    return [Note(kind, message, columns)] if gaps else []


def _drops_out(spec: Specification, variable: int, factor: int, level: float) -> bool:
    """Tell whether every column with the variable is 0 at this level, as in a skip pattern."""
    columns = [spec.design.recipe.columns[j].parts for j in spec.kept]
    return spec.method == "exact" and all(
        any(v == factor and not (by[int(level)] if by else level) for v, by in parts)
        for parts in columns
        if any(part.variable == variable for part in parts)
    )


def needed_rows(spec: Specification, layout: Layout, variable: int, values: Floats) -> Bools:
    """Mark the rows of `values` in which a missing variable enters the regression."""
    derived = layout.derivation.inputs if layout.derivation else {}
    columns = [spec.design.recipe.columns[j].parts for j in spec.kept]
    forms = {variable, *(v for v, roots in derived.items() if variable in roots)}
    own = [parts for parts in columns if any(part.variable in forms for part in parts)]
    if spec.method != "exact" or not own or any(len(parts) == 1 for parts in own):
        return np.ones(values.shape[1], dtype=bool)
    rests = [tuple(part for part in parts if part.variable not in forms) for parts in own]
    return np.logical_or.reduce([multiply(rest, values) != 0 for rest in rests])


def excuse_skipped(spec: Specification, notes: Sequence[Note]) -> list[Note]:
    """Reword the warning on a column that a skip pattern leaves empty, as ``smokerno:cigs``."""
    recipe, values, result = spec.design.recipe, spec.design.rows.values, list(notes)
    for k, note in enumerate(notes):
        if note.kind != "aliased" or spec.method != "exact" or note.columns[0] not in recipe.names:
            continue
        j = recipe.names.index(note.columns[0])
        parts = recipe.columns[j].parts
        gate = tuple(part for part in parts if part.contrast)
        if j in spec.kept or not 0 < len(gate) < len(parts):
            continue
        inside = abs(multiply(gate, values)) > 0
        if inside.any() and np.isnan(multiply(parts, values)[inside]).all():
            message = (
                f"Column {note.columns[0]!r} is never observed in its level, so it is taken not to "
                "apply there, and its coefficient is NaN."
            )
            result[k] = replace(note, message=message, warning=False)
    return result
