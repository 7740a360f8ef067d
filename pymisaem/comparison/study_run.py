"""`study`: several methods on many simulated tables."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from pymisaem.comparison import arguments, registry, running, tidy
from pymisaem.comparison.attempt import Attempt, Task, Trial, attempt, derive_seed
from pymisaem.comparison.interface import Comparator, Fitted
from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.sample import Sample, held_out_sample, training_sample
from pymisaem.comparison.scenario import Scenario
from pymisaem.comparison.study_result import Study
from pymisaem.errors import InputError

_FORMULA = "y ~ ."
_DEFAULT_METHODS = ["exact", "complete_case", "mean_imputation", "iterative_imputation"]
_KEYS = ["replicate"]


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
    select: bool

    def __call__(self, task: Task) -> Attempt:
        name, place = task
        record = attempt(
            self.methods[name],
            place,
            lambda: self._trial(task),
            self.scorer,
            self.seed,
            self.select,
        )
        record.prediction = None
        return record

    def _trial(self, task: Task) -> Trial:
        name, (replicate,) = task
        complete, incomplete = self.scenario.draw(derive_seed(self.seed, "table", replicate))
        table, n = complete if name == _NoMissing.name else incomplete, self.scenario.n
        train = training_sample(_FORMULA, table[:n], self.scenario.family)
        if not self.scenario.n_test:
            return Trial(train)
        return Trial(train, held_out_sample(train, table[n:]), table["y"].to_numpy()[n:])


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
    design = Scenario() if scenario is None else scenario
    if not isinstance(design, Scenario):
        raise InputError(f"scenario must be like pymisaem.Scenario(n=500), not {scenario!r}.")
    replicates = arguments.whole("replicates", replicates, 1)
    asked = arguments.as_list(_DEFAULT_METHODS if methods is None else methods)
    chosen = registry.resolve([item for item in asked if item != _NoMissing.name], design.family)
    named = running.by_name([_NoMissing(), *chosen])
    scorer = Scorer(design.family, arguments.positive("cost_ratio", cost_ratio))
    select = bool(select)

    tasks: list[Task] = [(name, (k + 1,)) for k in range(replicates) for name in named]
    settings = {
        "run": "study",
        "scenario": asdict(design),
        "methods": running.describe(chosen),
        "replicates": replicates,
        "cost_ratio": scorer.cost_ratio,
        "select": select,
    }
    finished = runner.run(
        lambda seed: _StudyJob(design, named, scorer, seed, select), tasks, settings, seed
    )

    attempts = finished.attempts
    estimates = tidy.estimates(attempts, _KEYS)
    estimates.insert(3, "truth", estimates["term"].map(design.truth).astype(float))
    tested = attempts if design.n_test else []
    notes = (
        finished.notes + tidy.shortfalls(attempts) + (tidy.unselected(attempts) if select else [])
    )
    return Study(
        formula=_FORMULA,
        methods=tuple(named),
        seed=finished.seed,
        select=select,
        estimates=estimates,
        scores=tidy.scores(tested, _KEYS, scorer.metrics, lambda _: (design.n, design.n_test)),
        fits=tidy.fits(attempts, _KEYS),
        warnings=tidy.warnings(attempts),
        notes=tidy.announce(notes),
        scenario=design,
        replicates=replicates,
        _scorer=scorer,
    )
