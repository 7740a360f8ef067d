"""From a formula and a table to the checked numbers that an engine fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, Note, quoted
from pymisaem.numerics.clusters import Clusters
from pymisaem.tables.checks.codes import check_codes
from pymisaem.tables.checks.identifiers import check_identifier
from pymisaem.tables.design import sampling
from pymisaem.tables.design.outcome import OUTCOMES, observed_values
from pymisaem.tables.design.recipe import Recipe, Rows, require_offset
from pymisaem.tables.design.roots import find_derivation, unit_scale
from pymisaem.tables.expressions.evaluate import (
    check_functions,
    declared_factors,
    evaluate,
    evaluate_offset,
)
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Dot, Name, Node, backquote
from pymisaem.tables.formula.parser import parse
from pymisaem.tables.formula.terms import Terms, expand
from pymisaem.tables.limits import MAX_LOG_RANGE
from pymisaem.tables.values.frames import as_frame, beside, is_unnamed, require_columns
from pymisaem.tables.values.levels import as_number
from pymisaem.tables.values.vectors import Vector


@dataclass(frozen=True, eq=False)
class Design:
    """A training table, read and checked."""

    recipe: Recipe
    rows: Rows  # those that the fit uses
    weights: np.ndarray | None
    cluster: Clusters | None
    positions: np.ndarray  # of `rows` in the table
    n_input: int
    notes: tuple[Note, ...]  # not yet given as warnings
    all_rows: Rows  # `rows` itself when none was left out
    scales: np.ndarray  # the `unit_scale` of each variable, then of each root
    table: pd.DataFrame  # as it was given, with the columns that the formula does not use
    auxiliary: Design | None = None  # of the auxiliary variables, on the same rows


def build_design(formula: str, data: Any, **options: Any) -> Design:
    """Apply a formula to a training table.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ age + sex * log(bili)"``.
    data : table
        Anything that `as_frame` takes.
    family : str
        A key of `OUTCOMES`.
    weights, cluster, strata : column name or one value a row, optional
        A column named here is not part of ``.``.
    drop_empty_rows : bool
        Whether to leave out rows in which every design column is missing.
    auxiliary : sequence of str
        Columns or expressions that stay out of the regression, and so out of ``.``.
    """
    parse(formula)
    return _build(formula, as_frame(data), _Job(isinstance(data, pd.DataFrame), **options))


def design_from_arrays(y: Any, X: Any, *, intercept: bool = True, **options: Any) -> Design:
    """Do as `build_design`, with every column of `X` as a term; unnamed ones are X1, X2, ..."""
    frame = as_frame(X)
    indexed = isinstance(X, pd.DataFrame | pd.Series)
    outcome = beside(y, frame, "The outcome", indexed=indexed)
    names = frame.columns.tolist()
    response = outcome.name if isinstance(outcome.name, str) and outcome.name else "y"
    outcome = outcome.set_axis(frame.index)
    if response in names and frame[response].equals(outcome):
        raise InputError(f"The outcome {response!r} is also a column of X. Drop it from X.")
    while response in names:
        response += "_"
    frame = frame.copy(deep=False)
    frame[response] = outcome
    formula = f"{backquote(response)} ~ {'.' if names else '1'}{'' if intercept else ' - 1'}"
    job = _Job(indexed, by_formula=False, named=not is_unnamed(X), **options)
    return _build(formula, frame, job)


def guess_family(formula: str, data: Any) -> str:
    """Return "cox" for ``Surv()``, "gaussian" for over two numbers, and else "binomial"."""
    response, _ = parse(formula)
    check_functions(formula, [response])
    frame = as_frame(data)
    require_columns(response.columns(), frame.columns.tolist(), "the formula")
    outcome = _outcome(response, Scope(frame, True, as_levels=declared_factors([response])))
    if outcome.time is not None:
        return "cox"
    values = observed_values(outcome)
    spelled = outcome.kind == "text" and all(as_number(value) is not None for value in values)
    return "gaussian" if (outcome.is_numeric or spelled) and len(values) > 2 else "binomial"


@dataclass(frozen=True)
class _Job:
    indexed: bool  # whether the table's index is the user's own
    family: str
    weights: Any = None
    cluster: Any = None
    strata: Any = None
    drop_empty_rows: bool = False
    auxiliary: Sequence[str] = ()
    by_formula: bool = True
    named: bool = True


def _build(formula: str, frame: pd.DataFrame, job: _Job) -> Design:
    if job.family not in OUTCOMES:
        raise InputError(f"family must be one of {quoted(OUTCOMES)}, not {job.family!r}.")
    weights = sampling.per_row(job.weights, frame, "weights", indexed=job.indexed)
    cluster = sampling.per_row(job.cluster, frame, "cluster", indexed=job.indexed)
    strata = sampling.per_row(job.strata, frame, "strata", indexed=job.indexed)
    helping = _auxiliary_formula(formula, frame, job.auxiliary)
    dot, terms = _expand(formula, frame, job, parse(helping)[1].columns())
    scope = Scope(frame, True, as_levels=declared_factors([terms.response, *terms.variables]))
    notes, response = scope.notes, str(terms.response)
    outcome = _outcome(terms.response, scope)
    vectors = [evaluate(node, scope) for node in terms.variables]
    offset = evaluate_offset(terms.offsets, scope)
    _check_dot(terms, vectors, job, notes)

    used = np.ones(len(frame), dtype=bool)
    missing = np.isnan(outcome.data)
    sampling.drop(used, missing, "missing_outcome", f"the outcome {response} is missing", notes)
    if job.drop_empty_rows and vectors:
        for node, vector in zip(terms.variables, vectors, strict=True):
            sampling.check_observed(node, vector, used)
        empty = sampling.nothing_observed(terms.terms, vectors)
        sampling.drop(used, empty, "empty_rows", "every covariate is missing", notes)
    w = None if weights is None else sampling.read_weights(weights, used)
    if w is not None:
        sampling.drop(used, w == 0, "zero_weight", "the weight is zero", notes)
    require_offset(offset, terms, scope, used)

    levels = OUTCOMES[job.family].levels(outcome, used, response, notes)
    _check_survival_terms(terms, vectors, job, scope, used)
    if offset is not None and OUTCOMES[job.family].has_log_link:
        _check_logged(offset[used], terms)
    y = OUTCOMES[job.family].code(outcome, levels, replace(scope, unseen="missing"), response)
    vectors = [
        sampling.settle(*pair, used, notes) for pair in zip(terms.variables, vectors, strict=True)
    ]
    notes += check_codes([terms.response, *terms.variables], [outcome, *vectors], scope, used)
    recipe = Recipe.assemble(formula, dot, scope, vectors, job.family, levels)
    recipe = replace(recipe, derivation=find_derivation(terms.variables, vectors, scope, used))
    roots = recipe.derivation.read(replace(scope, notes=[]))
    scales = _scales(terms, vectors, recipe, roots, replace(scope, notes=[]))
    values = _stack(vectors, len(recipe.variables), len(frame))
    all_rows = Rows(values, roots, offset, y, frame.index, time=outcome.time)
    positions, auxiliary = np.flatnonzero(used), None
    if job.auxiliary:
        auxiliary = _build(helping, frame, replace(job, auxiliary=()))
        notes += auxiliary.notes
    return Design(
        recipe=recipe,
        rows=all_rows if len(positions) == len(frame) else all_rows.take(positions),
        weights=None if w is None else w[used],
        cluster=sampling.read_clusters(cluster, strata, used),
        positions=positions,
        n_input=len(frame),
        notes=tuple(dict.fromkeys(notes)),
        all_rows=all_rows,
        scales=scales,
        table=frame.copy(deep=int(pd.__version__.split(".")[0]) < 3),  # 3 copies on write
        auxiliary=auxiliary,
    )


def _expand(
    formula: str, frame: pd.DataFrame, job: _Job, auxiliary: Sequence[str]
) -> tuple[tuple[str, ...], Terms]:
    response, right = parse(formula)
    check_functions(formula, [response, right])
    names = dict.fromkeys(frame.columns.tolist())
    require_columns((*response.columns(), *right.columns()), names, "the formula")
    if not len(frame):
        raise InputError("The table has no rows. Check the file and any filter on the rows.")
    dot: tuple[str, ...] = ()
    if any(isinstance(node, Dot) for node in right.walk()):
        by_row = job.weights, job.cluster, job.strata
        taken = {*response.columns(), *map(sampling.column_named, by_row)}
        dot = tuple(name for name in names if name not in {*taken, *auxiliary})
    terms = expand(formula, dot)
    if shared := [name for name in auxiliary if name in (*terms.inputs(), *response.columns())]:
        raise InputError(
            f"auxiliary uses {quoted(shared)}, which the formula uses too. The model's own columns "
            "already inform the missing values: list only others."
        )
    if not (terms.terms or terms.intercept):
        raise InputError("The model has no terms and no intercept, so nothing to fit. Add one.")
    return dot, terms


def _auxiliary_formula(formula: str, frame: pd.DataFrame, auxiliary: Sequence[str]) -> str:
    """Return the formula of the outcome on the auxiliaries, each a column or an expression."""
    if not auxiliary:
        return "y ~ 1"
    terms = [backquote(item) if item in frame.columns else item for item in auxiliary]
    helping = f"{parse(formula)[0]} ~ {' + '.join(terms)}"
    right = parse(helping)[1]
    require_columns(right.columns(), frame.columns.tolist(), "auxiliary")
    expanded = expand(helping, ())
    special = expanded.offsets or expanded.strata
    if special or not expanded.intercept or any(isinstance(n, Dot) for n in right.walk()):
        raise InputError("auxiliary takes columns, or expressions such as 'log(ast)'. Name each.")
    return helping


def _scales(
    terms: Terms, vectors: list[Vector], recipe: Recipe, roots: np.ndarray, scope: Scope
) -> np.ndarray:
    scales = []
    for node, vector in zip(terms.variables, vectors, strict=True):
        plain = isinstance(node, Name) or vector.levels
        scales += [1.0 if plain else unit_scale(node, vector.data, scope)] * len(
            np.atleast_2d(vector.data)
        )
    pairs = zip(recipe.derivation.roots, roots, strict=True)
    return np.array(
        scales + [1.0 if root.levels else unit_scale(root.node, x, scope) for root, x in pairs]
    )


def _outcome(node: Node, scope: Scope) -> Vector:
    noted = len(scope.notes)
    outcome = evaluate(node, scope)
    if outcome.data.ndim > 1:
        raise InputError(f"The outcome {node} has several columns. Give one outcome.")
    if outcome.kind == "text":  # whether it is a factor or a number is for the family to say
        scope.notes[noted:] = [note for note in scope.notes[noted:] if note.kind != "text_codes"]
    return outcome


def _check_survival_terms(
    terms: Terms, vectors: list[Vector], job: _Job, scope: Scope, used: np.ndarray
) -> None:
    for k, (node, vector) in enumerate(zip(terms.variables, vectors, strict=True)):
        if vector.time is not None:
            raise InputError(f"{node} is an outcome. Put it on the left of the formula.")
        if k in terms.strata and not OUTCOMES[job.family].is_timed:
            raise InputError(
                f"{node} gives a Cox model separate baselines. Here, make it an ordinary term; for "
                "a survey's strata, use strata=."
            )
        if k in terms.strata and (missing := np.isnan(vector.data) & used).any():
            raise InputError(
                f"{node} is missing in {scope.row(int(missing.argmax()))}. A stratum is not "
                "modelled, so it must be known: make it an ordinary term, give the missing values "
                "a level of their own, or drop those rows."
            )


def _check_logged(offset: np.ndarray, terms: Terms) -> None:
    if np.ptp(np.append(offset, 0.0)) > MAX_LOG_RANGE:
        raise InputError(
            f"{' + '.join(map(str, terms.offsets))} runs from {offset.min():g} to "
            f"{offset.max():g}, but an offset is added to the logarithm of the rate. "
            "For an exposure, write offset(log(exposure))."
        )


def _check_dot(terms: Terms, vectors: list[Vector], job: _Job, notes: list[Note]) -> None:
    typed = set(terms.typed)
    for node, vector in zip(terms.variables, vectors, strict=True):
        if isinstance(node, Name) and node.name not in typed and (job.named or vector.levels):
            check_identifier(node.name, vector, notes, by_formula=job.by_formula)


def _stack(vectors: list[Vector], count: int, length: int) -> np.ndarray:
    """Move `vectors` into one array, letting each go once it is copied."""
    values = np.empty((count, length))
    while vectors:
        block = np.atleast_2d(vectors.pop().data)
        values[count - len(block) : count] = block
        count -= len(block)
    return values
