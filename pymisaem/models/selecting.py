"""Runs a search over a specification's terms, and fits the winner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymisaem.engines.exact.inference import infer
from pymisaem.engines.exact.model import Parameters
from pymisaem.engines.exact.profile import submodel
from pymisaem.errors import Note
from pymisaem.models.by_exact import maximum_likelihood
from pymisaem.models.by_saem import SaemRun
from pymisaem.models.control import Control
from pymisaem.models.progress import model_counter
from pymisaem.models.record import Record
from pymisaem.models.running import run
from pymisaem.models.search import Search, Terms, Trial
from pymisaem.models.specification import Specification, resolve_columns
from pymisaem.models.training import Training
from pymisaem.numerics.rstream import RStream


class _BySaem:
    """R's candidates: whole default fits on one stream, judged by their Monte Carlo `ll`."""

    n_other, unsettled = 0, 0

    def __init__(self, spec: Specification, stream: RStream) -> None:
        self.spec, self.stream = spec, stream
        self.rows = float(spec.design.n_input)

    def __call__(self, columns: list[int], terms: Terms, parent: Terms | None) -> float:
        candidate = SaemRun(self.spec.narrowed(columns), self.stream)
        self.unsettled += candidate.estimates.diverged or bool(candidate.estimates.separated.any())
        candidate.skip_covariance()
        return candidate.loglik()


class _ByLikelihood:
    """Candidates that share one covariate model, each started from its neighbour."""

    def __init__(self, spec: Specification, start: list[int]) -> None:
        self.spec, self.unsettled = spec, 0
        solution = maximum_likelihood(spec.narrowed(start))
        self.problem, self.start = solution.problem, solution.ascent.point.parameters
        self.known: dict[Terms | None, Parameters] = {}
        self.rows = self.problem.total_weight
        found = infer(self.problem, self.start, solution.directions, standard_errors=False)
        # What the units and the complete columns add is the same for every candidate.
        joint = float(self.problem.sample.weights @ found.row_joint)
        self.constant = joint - solution.ascent.point.sums.loglik
        self.n_other = found.n_parameters - len(spec.narrowed(start).free)

    def __call__(self, columns: list[int], terms: Terms, parent: Terms | None) -> float:
        free = self.spec.with_intercept(self.spec.narrowed(columns).free)
        ascent = submodel(self.problem, self.known.get(parent, self.start), free)
        self.unsettled += not ascent.converged
        # A separated neighbour is too far out to start from.
        if ascent.converged and np.abs(ascent.target.beta).max(initial=0.0) < 10:
            self.known[terms] = ascent.point.parameters
        return ascent.point.sums.loglik + self.constant


def select(
    spec: Specification, criterion: str, direction: str, force: list[Any], progress: bool | None
) -> tuple[Record, Training]:
    """Return the fit of the best model, with the table of all that were tried."""
    recipe = spec.design.recipe
    groups: dict[str, list[int]] = {}
    for j in spec.kept.tolist():
        groups.setdefault(recipe.columns[j].term, []).append(j)
    labels, members = list(groups), list(groups.values())
    forced_terms = {recipe.columns[j].term for j in resolve_columns(recipe, force, "force")}
    forced = frozenset(k for k, label in enumerate(labels) if label in forced_terms)
    uses = [set(recipe.variables_of(group)) for group in members]
    needs = [frozenset(k for k, other in enumerate(uses) if other < own) for own in uses]

    def columns_of(terms: Terms) -> list[int]:
        return sorted(j for term in terms for j in members[term])

    stream = RStream(spec.control.seed)
    quiet = replace(spec, control=Control(spec.control, print_iter=False))
    advance: Callable[[], object]

    def fit(terms: Terms, parent: Terms | None) -> tuple[float, int]:
        loglik = judge(columns_of(terms), terms, parent)
        advance()
        return loglik, len(columns_of(terms))

    saem = spec.method == "saem"
    judge = _BySaem(quiet, stream) if saem else _ByLikelihood(quiet, columns_of(forced))
    search = Search(needs, forced, fit, np.log(judge.rows) if criterion == "bic" else 2.0)
    with model_counter(progress, search.most_fits(direction)) as advance:
        best = search.run(direction, try_empty=not (saem and direction == "forward"))

    chosen = tuple(labels[term] for term in sorted(best.terms))
    # An aliased column of a chosen factor is still reported, as NaN.
    reported = [j for j, column in enumerate(recipe.columns) if column.term in chosen]
    record, training = run(spec.narrowed(reported), stream)
    table = _table(
        list(search.trials.values()),
        best,
        labels,
        judge.n_other,
        judge.rows,
        "1" if recipe.intercept else "0",
    )
    found = [
        Note(
            "selection",
            f"Chosen by {criterion.upper()} among {len(search.trials):,} models. The standard "
            "errors and p values do not allow for that choice.",
            warning=False,
        )
    ]
    if judge.unsettled:
        message = (
            f"{judge.unsettled} of the candidate models did not converge or were separated, so "
            "their criteria are approximate. Merge rare levels, or leave out the columns at fault."
        )
        found.append(Note("unsettled_candidates", message))
    return replace(
        record, selected=chosen, criterion=criterion, selection=table, notes=(*record.notes, *found)
    ), training


def _table(
    trials: list[Trial], best: Trial, labels: list[str], n_other: int, rows: float, empty: str
) -> dict[str, list[Any]]:
    return {
        "step": [trial.step for trial in trials],
        "terms": [" + ".join(labels[k] for k in sorted(trial.terms)) or empty for trial in trials],
        "size": [trial.size for trial in trials],
        "loglik": [float(trial.loglik) for trial in trials],
        "aic": [float(2 * (t.size + n_other) - 2 * t.loglik) for t in trials],
        "bic": [float(np.log(rows) * (t.size + n_other) - 2 * t.loglik) for t in trials],
        "on_path": [trial.on_path for trial in trials],
        "chosen": [trial is best for trial in trials],
    }
