"""`compare`: several methods on one table."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.comparison import arguments, registry, running, tidy
from pymisaem.comparison import score_columns as scoring
from pymisaem.comparison.comparison_result import Comparison
from pymisaem.comparison.interface import Comparator
from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.splits import Splits
from pymisaem.comparison.table_job import WHOLE_TABLE, TableJob
from pymisaem.errors import InputError, Note
from pymisaem.tables.design.training import Design, build_design, guess_family
from pymisaem.tables.formula.parser import parse
from pymisaem.tables.values.frames import as_frame

_BASELINES = ["complete_case", "mean_imputation", "iterative_imputation", "gradient_boosting"]
_DEFAULT_METHODS = {"binomial": ["exact", "saem", *_BASELINES], "gaussian": ["exact", *_BASELINES]}
_KEYS = ["repeat", "fold"]
_ADVICE = "It can be ranked only on the rows that every method predicted (on_common_rows)."


def compare(
    formula: str,
    data: Any,
    methods: Iterable[str | Comparator] | str | None = None,
    cv: int | None = 5,
    *,
    repeats: int = 1,
    test_size: float | None = None,
    seed: int | None = None,
    cost_ratio: float = 5.0,
    select: bool = False,
    score_columns: Iterable[str] | Mapping[str, float | None] = (),
    family: str | None = None,
    n_jobs: int = 1,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Compare ways of handling missing covariates on one table.

    Each method is fitted to all rows, for its coefficients, and to the training rows of each
    split, for its predictions of the rows held out.

    Parameters
    ----------
    formula : str
        The model, as for `miss_glm`.
    data : DataFrame
        The table. Rows without an outcome are left out, with a note.
    methods : list of str or Comparator, optional
        Names from `list_plugins`, or instances. By default exact, saem (for a binary outcome),
        complete_case, mean_imputation, iterative_imputation and gradient_boosting.
    cv : int
        Folds of cross-validation, stratified by a binary outcome. 0 compares coefficients alone.
    repeats : int
        How many times the rows are shuffled and split.
    test_size : float, optional
        Hold out this share of the rows in each repeat, in place of cross-validation.
    seed : int, optional
        By default that of the checkpoint, or a new one, which the result keeps.
    cost_ratio : float
        The cost of a missed event, where a false alarm costs 1.
    select : bool
        Let each method choose its terms by BIC, in each fit.
    score_columns : list of str, or dict
        Columns that already hold a prediction, and compete as they are. A dict gives each the
        cutoff at or above which it calls an event. ``.`` in the formula leaves them out.
    family : {"binomial", "gaussian"}, optional
        By default binomial if the outcome has two values.
    n_jobs : int
        Processes on this machine; -1 for every core.
    scheduler : str or distributed.Client, optional
        Run on this Dask cluster instead.
    checkpoint : path, optional
        Store each finished fit in this file, and resume from it.
    progress : bool, optional
        Show a progress bar on stderr. By default only on long runs.

    Returns
    -------
    Comparison
    """
    runner = running.Runner(n_jobs, scheduler, checkpoint, progress)
    frame = as_frame(data)
    cutoffs = scoring.requested(score_columns, frame)
    if family is None:
        family = guess_family(formula, frame)
    family = arguments.one_of("family", family, list(_DEFAULT_METHODS))
    table, design = _without_scores(formula, frame, list(cutoffs), family)
    rules = {
        name: scoring.read_score(frame[name].iloc[design.positions], cutoff, design.recipe)
        for name, cutoff in cutoffs.items()
    }
    fitted = registry.resolve(_DEFAULT_METHODS[family] if methods is None else methods, family)
    names = running.by_name([*fitted, *(rule.on_rows(np.arange(0)) for rule in rules.values())])

    y = np.asarray(design.rows.y)
    strata = y.astype(int) if family == "binomial" else np.zeros(len(y), dtype=int)
    splits = Splits.plan(cv, repeats, test_size, strata)
    if rules and not splits.places:
        raise InputError("A score column competes on test rows. Give cv or test_size as well.")
    points = {name: rule.cutoff for name, rule in rules.items() if rule.cutoff is not None}
    scorer = Scorer(family, arguments.positive("cost_ratio", cost_ratio), points)
    table, comparators = table.iloc[design.positions], {method.name: method for method in fitted}

    def make_job(seed: int) -> TableJob:
        return TableJob(
            formula, table, y, strata, comparators, rules, splits, scorer, seed, bool(select)
        )

    tasks = [(method.name, WHOLE_TABLE) for method in fitted]
    tasks += [(name, place) for place in splits.places for name in names]
    settings = {
        "run": "compare",
        "formula": formula,
        "family": family,
        "data": _fingerprint(design, rules.values()),
        "methods": running.describe(fitted),
        "score_columns": {name: repr(rule.cutoff) for name, rule in rules.items()},
        "splits": asdict(splits),
        "cost_ratio": scorer.cost_ratio,
        "select": bool(select),
    }
    finished = runner.run(make_job, tasks, settings, seed)
    return _assemble(finished, make_job(finished.seed), design)


def _without_scores(
    formula: str, frame: pd.DataFrame, scores: list[str], family: str
) -> tuple[pd.DataFrame, Design]:
    """Take out each score column that the formula does not name, so that ``.`` misses it."""
    named = {name for side in parse(formula) for name in side.columns()}
    table = frame.drop(columns=[name for name in scores if name not in named])
    return table, build_design(formula, table, family=family)


def _fingerprint(design: Design, rules: Iterable[scoring.ScoreColumn]) -> str:
    """Hash what the methods learn from, so that a column nothing uses may change."""
    recipe, rows = design.recipe, design.rows
    labels = [
        recipe.names,
        [[v.name, *v.levels] for v in recipe.variables],
        recipe.outcome_levels or None,
    ]
    digest = hashlib.sha256(json.dumps(labels).encode())
    for values in [rows.values, rows.y, rows.offset, *(rule.values for rule in rules)]:
        if values is not None:
            # NaN has many bit patterns, and infinity cannot occur.
            digest.update(np.where(np.isnan(values), np.inf, values).astype("<f8").tobytes())
    return digest.hexdigest()


def _assemble(finished: running.Finished, job: TableJob, design: Design) -> Comparison:
    attempts = finished.attempts
    whole = [attempt for attempt in attempts if attempt.task[1] == WHOLE_TABLE]
    tested = [attempt for attempt in attempts if attempt.task[1] != WHOLE_TABLE]
    test_rows = {place: np.flatnonzero(job.held_out(place)) for place in job.splits.places}
    sizes = {place: (len(job.y) - len(rows), len(rows)) for place, rows in test_rows.items()}
    notes: list[Note] = [*design.notes, *finished.notes]
    notes += [note for rule in job.rules.values() for note in rule.notes]
    notes += tidy.shortfalls(attempts, _ADVICE)
    if job.select:
        notes += tidy.unselected([attempt for attempt in attempts if attempt.method in job.methods])
    levels = design.recipe.outcome_levels or None
    return Comparison(
        formula=job.formula,
        methods=(*job.methods, *job.rules),
        seed=job.seed,
        select=job.select,
        estimates=tidy.estimates(whole, _KEYS).drop(columns=_KEYS),
        scores=tidy.scores(tested, _KEYS, job.scorer.metrics, lambda a: sizes[a.task[1]]),
        fits=tidy.fits(attempts, _KEYS),
        warnings=tidy.warnings(attempts),
        notes=tidy.announce(notes),
        predictions=tidy.predictions(tested, test_rows, design.positions, job.y),
        nobs=len(job.y),
        event=levels[1] if levels else None,
        _scorer=job.scorer,
    )
