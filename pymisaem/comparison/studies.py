"""`study`: several methods on many simulated tables."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pymisaem.comparison.execution import running, tidy
from pymisaem.comparison.execution.attempt import Attempt, Split, Task, attempt, derive_seed
from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.plugin import registry
from pymisaem.comparison.plugin.interface import (
    Comparator,
    Fitted,
    Sample,
    held_out_sample,
    training_sample,
)
from pymisaem.comparison.population import Population
from pymisaem.comparison.results import plots, report, text
from pymisaem.comparison.results.study import REPLICATE_KEYS, StudyTables
from pymisaem.comparison.scenario import Scenario, describe
from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.report.export import write_file
from pymisaem.report.plots.canvas import Figure, draw
from pymisaem.tables.design.outcome import OUTCOMES

_FORMULA = "y ~ ."
_DEFAULT_METHODS = ["exact", "complete_case", "mean_imputation", "iterative_imputation"]


class _NoMissing(Comparator):
    name = "no_missing"

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        return train.regress(train.covariates, select=select).fitted()


@dataclass(frozen=True)
class _StudyJob:
    scenario: Scenario
    methods: dict[str, Comparator]
    scorer: Scorer
    seed: int
    direction: str | None

    def __call__(self, task: Task) -> Attempt:
        name, place = task
        method, prepare = self.methods[name], partial(self._split, task)
        record = attempt(method, place, prepare, self.scorer, self.seed, self.direction)
        record.prediction = None
        return record

    def _split(self, task: Task) -> Split:
        name, (replicate,) = task
        complete, incomplete = self.scenario.draw(derive_seed(self.seed, "table", replicate))
        table, n = complete if name == _NoMissing.name else incomplete, self.scenario.n
        if isinstance(self.scenario.covariates, Population):
            self.scenario.covariates.require_levels(table[:n])
        train = training_sample(_FORMULA, table[:n], self.scenario.family)
        if not self.scenario.n_test:
            return Split(train)
        return Split(train, held_out_sample(train, table[n:]), table["y"].to_numpy()[n:])


@dataclass(frozen=True, repr=False, eq=False)
class Study(StudyTables):
    """Methods side by side on simulated tables, as `study` returns them.

    Attributes
    ----------
    estimates : DataFrame
        method, replicate, term, truth, estimate, std_error, conf_low, conf_high and selected.
        The method ``no_missing`` is the fit before values were removed.
    scores : DataFrame
        A row for each method and replicate: method, replicate, status, message, n_train,
        n_test, n_predicted, and the `metrics` on that replicate's test rows.
    fits : DataFrame
        Every fit: method, replicate, status, message, selected and seconds.
    warnings : DataFrame
        What the methods warned of: method, message and count.
    notes : tuple of Note
        Which methods fell short.
    scenario, replicates, formula, methods, seed, select
        The settings. If no seed was given, `seed` is the one that was drawn.
    """

    def plot(self, kind: str = "bias", **options: Any) -> Figure:
        """Draw one of the plots of a study; needs the ``plot`` extra."""
        return draw(plots.STUDY_PLOTS, kind, self, options)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the study as one self-contained HTML file; needs the ``plot`` extra."""
        return write_file(path, report.study_page(self))

    def __repr__(self) -> str:
        return text.study_text(self)


@check.r_keywords
def study(
    scenario: Scenario | None = None,
    methods: Iterable[str | Comparator] | str | None = None,
    replicates: int = 100,
    *,
    seed: int | None = None,
    select: bool = False,
    cost_ratio: float = 5.0,
    n_jobs: int = 1,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Measure the bias, coverage and predictions of methods on simulated tables.

    All methods see the same tables. The fit before values were removed is always included, as
    the method ``no_missing``.

    Parameters
    ----------
    scenario : Scenario, optional
        How to simulate; by default the design of Jiang et al. (2020).
    methods : list of str or Comparator, optional
        By default exact, complete_case, mean_imputation and iterative_imputation.
    replicates : int
        The number of tables. With one seed, a shorter study is the start of a longer one.
    seed, select, cost_ratio, n_jobs, scheduler, checkpoint, progress
        As for `compare`.

    Returns
    -------
    Study
    """
    runner = running.Runner(n_jobs, scheduler, checkpoint, progress)
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be like pymisaem.Scenario(n=500), not {scenario!r}.")
    replicates = check.whole("replicates", replicates, 1)
    asked = check.as_list(_DEFAULT_METHODS if methods is None else methods)
    chosen = registry.resolve([item for item in asked if item != _NoMissing.name], scenario.family)
    named = running.by_name([_NoMissing(), *chosen])
    scorer = Scorer(
        OUTCOMES[scenario.family], check.number("cost_ratio", cost_ratio, 0, above=True)
    )
    select = bool(select)

    tasks: list[Task] = [(name, (k + 1,)) for k in range(replicates) for name in named]
    described = describe(scenario)
    if scenario.outcome_strength == 0:  # a checkpoint may be older than that field
        del described["outcome_strength"]
    settings = {
        "run": "study",
        "scenario": described,
        "methods": running.describe(chosen),
        "replicates": replicates,
        "cost_ratio": scorer.cost_ratio,
        "select": select,
    }
    finished = runner.run(partial(_StudyJob, scenario, named, scorer), tasks, settings, seed)

    attempts = finished.attempts
    estimates = tidy.estimates(attempts, REPLICATE_KEYS)
    estimates.insert(3, "truth", estimates["term"].map(scenario.truth).astype(float))
    tested = attempts if scenario.n_test else []
    notes = finished.notes + tidy.failure_notes(attempts)
    notes += tidy.selection_notes(attempts) if select else []
    return Study(
        formula=_FORMULA,
        methods=tuple(named),
        seed=finished.seed,
        select=select,
        estimates=estimates,
        scores=tidy.scores(
            tested, REPLICATE_KEYS, scorer.outcome.metrics, lambda _: (scenario.n, scenario.n_test)
        ),
        fits=tidy.fits(attempts, REPLICATE_KEYS),
        warnings=tidy.warnings(attempts),
        notes=tidy.announce(notes),
        scenario=scenario,
        replicates=replicates,
        _scorer=scorer,
    )
