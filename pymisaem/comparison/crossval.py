"""`compare`: several methods on one table."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.comparison.execution import running, tidy
from pymisaem.comparison.execution.attempt import Attempt, Split, Task, attempt
from pymisaem.comparison.families import compared_family
from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.plugin import registry
from pymisaem.comparison.plugin.interface import (
    Comparator,
    held_out_sample,
    training_sample,
)
from pymisaem.comparison.results import plots, report, text
from pymisaem.comparison.results.comparison import SPLIT_KEYS, ComparisonTables
from pymisaem.comparison.score_columns import ScoreColumn, read_score, requested_cutoffs
from pymisaem.comparison.splits import SplitPlan, cluster_strata
from pymisaem.errors import InputError, Note
from pymisaem.models.inputs import arguments as check
from pymisaem.report.export import write_file
from pymisaem.report.plots.canvas import Figure, draw
from pymisaem.tables.design import sampling
from pymisaem.tables.design.outcome import OUTCOMES
from pymisaem.tables.design.training import Design, build_design, guess_family
from pymisaem.tables.formula.parser import parse
from pymisaem.tables.values.frames import as_frame

_BASELINES = ["complete_case", "mean_imputation", "iterative_imputation", "gradient_boosting"]
_DEFAULT_METHODS = {"binomial": ["exact", "saem", *_BASELINES], "gaussian": ["exact", *_BASELINES]}
_WHOLE_TABLE: tuple[int, ...] = (0, 0)  # its repeat and fold
_ADVICE = "It can be ranked only on the rows that every method predicted (on_common_rows)."


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(ComparisonTables):
    """Methods side by side on one table, as `compare` returns them.

    Attributes
    ----------
    estimates : DataFrame
        The fits of the whole table: method, term, estimate, std_error, conf_low, conf_high
        and selected.
    scores : DataFrame
        A row for each method and split: method, repeat, fold, status, message, n_train,
        n_test, n_predicted, and the `metrics`. The status is "ok", "partial" (some rows
        could not be predicted, so the split is not scored) or "failed".
    predictions : DataFrame
        method, repeat, fold, row (the position in the table, from 0), y and prediction.
    fits : DataFrame
        Every fit: method, repeat, fold, status, message, selected and seconds. The fit of the
        whole table has repeat 0 and fold 0.
    warnings : DataFrame
        What the methods warned of: method, message and count.
    notes : tuple of Note
        What was done to the table, and which methods fell short.
    formula, methods, seed, select
        The settings. If no seed was given, `seed` is the one that was drawn.
    nobs : int
        The number of rows used.
    event : str or None
        The value of a binary outcome whose probability is predicted.
    """

    def plot(self, kind: str = "scores", **options: Any) -> Figure:
        """Draw one of the plots of a comparison; needs the ``plot`` extra."""
        return draw(plots.COMPARISON_PLOTS, kind, self, options)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the comparison as one self-contained HTML file; needs the ``plot`` extra."""
        return write_file(path, report.comparison_page(self))

    def __repr__(self) -> str:
        return text.comparison_text(self)


@check.r_keywords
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
    cluster: Any = None,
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
    cluster : column name or array, optional
        Groups of rows, such as one patient's, that are held out together. ``.`` leaves it out.

    Returns
    -------
    Comparison
    """
    runner = running.Runner(n_jobs, scheduler, checkpoint, progress)
    frame = as_frame(data)
    cutoffs = requested_cutoffs(score_columns, frame)
    if family is None:
        family = guess_family(formula, frame)
    family = compared_family(family, "compare")
    outcome = OUTCOMES[family]
    groups = sampling.per_row(cluster, frame, "cluster", indexed=isinstance(data, pd.DataFrame))
    aside = [*cutoffs, *filter(None, [sampling.column_named(cluster)])]
    table, design = _without(formula, frame, aside, family, groups)
    columns = {
        name: read_score(frame[name].iloc[design.positions], cutoff, design.recipe)
        for name, cutoff in cutoffs.items()
    }
    chosen = registry.resolve(_DEFAULT_METHODS[family] if methods is None else methods, family)
    names = running.by_name([*chosen, *(score.on_rows(np.arange(0)) for score in columns.values())])

    y = np.asarray(design.rows.y)
    strata = y.astype(int) if outcome.is_binary else np.zeros(len(y), dtype=int)
    units, what = (
        (design.cluster.of_row, "clusters") if design.cluster else (np.arange(len(y)), "rows")
    )
    strata = cluster_strata(strata, units) if design.cluster else strata
    splits = SplitPlan.from_arguments(cv, repeats, test_size, strata, what)
    if columns and not splits.places:
        raise InputError("A score column competes on test rows. Give cv or test_size as well.")
    point_cutoffs = {
        name: score.cutoff for name, score in columns.items() if score.cutoff is not None
    }
    scorer = Scorer(outcome, check.number("cost_ratio", cost_ratio, 0, above=True), point_cutoffs)
    table, comparators = table.iloc[design.positions], {method.name: method for method in chosen}

    def make_job(seed: int, direction: str | None) -> _TableJob:
        return _TableJob(
            formula,
            table,
            y,
            units,
            strata,
            comparators,
            columns,
            splits,
            scorer,
            seed,
            direction,
        )

    tasks = [(method.name, _WHOLE_TABLE) for method in chosen]
    tasks += [(name, place) for place in splits.places for name in names]
    settings = {
        "run": "compare",
        "formula": formula,
        "family": family,
        "data": _fingerprint(design, columns.values()),
        "methods": running.describe(chosen),
        "score_columns": {name: repr(score.cutoff) for name, score in columns.items()},
        "splits": asdict(splits),
        "cost_ratio": scorer.cost_ratio,
        "select": bool(select),
    }
    if design.cluster:
        settings["cluster"] = hashlib.sha256(units.astype("<i8").tobytes()).hexdigest()
    finished = runner.run(make_job, tasks, settings, seed)
    return _assemble(finished, make_job(finished.seed, "both" if select else None), design)


@dataclass(frozen=True)
class _TableJob:
    """All that a worker needs; `table` holds only the rows that have an outcome."""

    formula: str
    table: pd.DataFrame
    y: np.ndarray
    units: np.ndarray  # what each row is held out with: its cluster, or itself
    strata: np.ndarray  # of those units
    methods: dict[str, Comparator]
    columns: dict[str, ScoreColumn]
    splits: SplitPlan
    scorer: Scorer
    seed: int
    direction: str | None
    latest: dict[bytes, Split] = field(default_factory=dict)

    def __call__(self, task: Task) -> Attempt:
        """Fit the method to the training rows, and score it on the rest."""
        name, place = task
        is_test = self.held_out(place)
        method = self.columns[name].on_rows(is_test) if name in self.columns else self.methods[name]
        record = attempt(
            method, place, lambda: self._split(is_test), self.scorer, self.seed, self.direction
        )
        if place != _WHOLE_TABLE:
            record.estimates = {}
        return record

    def held_out(self, place: tuple[int, ...]) -> np.ndarray:
        """Mark the test rows of a (repeat, fold)."""
        if place == _WHOLE_TABLE:
            return np.zeros(len(self.y), dtype=bool)
        return self.splits.held_out(self.strata, self.seed, *place)[self.units]

    def _split(self, is_test: np.ndarray) -> Split:
        """Give a copy, which a method may change. The methods take each split in turn."""
        if (split := self.latest.get(key := is_test.tobytes())) is None:
            self.latest.clear()
            split = self.latest[key] = self._encode(is_test)
        return deepcopy(split)

    def _encode(self, is_test: np.ndarray) -> Split:
        train = training_sample(self.formula, self.table[~is_test], self.scorer.outcome.family)
        if not is_test.any():
            return Split(train)
        return Split(train, held_out_sample(train, self.table[is_test]), self.y[is_test])


def _without(
    formula: str, frame: pd.DataFrame, aside: list[str], family: str, cluster: pd.Series | None
) -> tuple[pd.DataFrame, Design]:
    """Take out the columns `aside` that the formula does not name, so that ``.`` misses them."""
    named = {name for side in parse(formula) for name in side.columns()}
    table = frame.drop(columns=[name for name in aside if name not in named])
    return table, build_design(formula, table, family=family, cluster=cluster)


def _fingerprint(design: Design, columns: Iterable[ScoreColumn]) -> str:
    """Hash what the methods learn from, so that a column nothing uses may change."""
    recipe, rows = design.recipe, design.rows
    labels = [
        recipe.names,
        [[v.name, *v.levels] for v in recipe.variables],
        recipe.outcome_levels or None,
    ]
    digest = hashlib.sha256(json.dumps(labels).encode())
    for values in [rows.values, rows.y, rows.offset, *(score.values for score in columns)]:
        if values is not None:
            # NaN has many bit patterns, and infinity cannot occur.
            digest.update(np.where(np.isnan(values), np.inf, values).astype("<f8").tobytes())
    return digest.hexdigest()


def _assemble(finished: running.Finished, job: _TableJob, design: Design) -> Comparison:
    attempts, outcome = finished.attempts, job.scorer.outcome
    whole = [attempt for attempt in attempts if attempt.task[1] == _WHOLE_TABLE]
    tested = [attempt for attempt in attempts if attempt.task[1] != _WHOLE_TABLE]
    test_rows = {place: np.flatnonzero(job.held_out(place)) for place in job.splits.places}
    sizes = {place: (len(job.y) - len(rows), len(rows)) for place, rows in test_rows.items()}
    notes: list[Note] = [*design.notes, *finished.notes]
    notes += [note for score in job.columns.values() for note in score.notes]
    notes += tidy.failure_notes(attempts, _ADVICE)
    if design.cluster:
        message = (
            f"Each of the {design.cluster.count:,} clusters is held out whole. The methods' "
            "standard errors still take the rows as independent."
        )
        alike = sum(outcome.is_binary and np.ptp(job.y[rows]) == 0 for rows in test_rows.values())
        if alike:
            message += (
                f" In {alike} of the {len(test_rows)} splits every test row has the same outcome, "
                "so those have no AUC. Use fewer folds."
            )
        notes.append(Note("clusters", message, warning=bool(alike)))
    if job.direction:
        notes += tidy.selection_notes(a for a in attempts if a.method in job.methods)
    return Comparison(
        formula=job.formula,
        methods=(*job.methods, *job.columns),
        seed=job.seed,
        select=job.direction is not None,
        estimates=tidy.estimates(whole, SPLIT_KEYS).drop(columns=SPLIT_KEYS),
        scores=tidy.scores(tested, SPLIT_KEYS, outcome.metrics, lambda a: sizes[a.task[1]]),
        fits=tidy.fits(attempts, SPLIT_KEYS),
        warnings=tidy.warnings(attempts),
        notes=tidy.announce(notes),
        predictions=tidy.predictions(tested, test_rows, design.positions, job.y),
        nobs=len(job.y),
        event=design.recipe.outcome_levels[1] if outcome.is_binary else None,
        _scorer=job.scorer,
    )
