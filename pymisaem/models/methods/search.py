"""Searches among a specification's terms by AIC or BIC, and fits the winner."""

import itertools
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymisaem.engines.exact import Parameters, Submodels, infer
from pymisaem.errors import InputError, Note
from pymisaem.models.inputs.control import Control
from pymisaem.models.inputs.specification import Specification, resolve_columns
from pymisaem.models.methods.exact import maximum_likelihood
from pymisaem.models.methods.run import run
from pymisaem.models.methods.saem import SaemRun
from pymisaem.models.progress import progress_bar
from pymisaem.models.results.state import Record
from pymisaem.models.results.training import Training
from pymisaem.numerics.arrays import effective
from pymisaem.numerics.rstream import RStream

Terms = frozenset[int]
MOST_EXHAUSTIVE = 12
_MARGIN, _ALLOWANCE = 2.0, 10.0  # see `_must_stay`


@dataclass
class Trial:
    """One fitted model."""

    terms: Terms
    step: int
    loglik: float
    size: int
    on_path: bool = False


class Search:
    """A search among terms 0, 1, ..., of which some are `forced` in.

    Parameters
    ----------
    needs : list of frozenset
        For each term, those that must be in a model with it: an interaction's main effects.
    fit : callable
        Takes a model, and the model it is one step from; returns its log-likelihood and size.
    cost : float
        The criterion's penalty for one coefficient.
    wald : callable, optional
        Takes a fitted model and a smaller one; returns Wald's statistic for the difference.
    """

    def __init__(
        self,
        needs: list[Terms],
        forced: Terms,
        fit: Callable[[Terms, Terms | None], tuple[float, int]],
        cost: float,
        wald: Callable[[Terms, Terms], float] | None = None,
    ) -> None:
        self.needs, self.fit, self.cost, self.wald = needs, fit, cost, wald
        self.forced = forced.union(*(needs[term] for term in forced))
        self.optional = [term for term in range(len(needs)) if term not in self.forced]
        self.trials: dict[Terms, Trial] = {}
        self.worth: dict[int, tuple[float, int]] = {}  # each term's last likelihood ratio, and size

    def criterion(self, trial: Trial) -> float:
        """Return the value to minimise."""
        return -2 * trial.loglik + self.cost * trial.size

    def most_fits(self, direction: str) -> int | None:
        """Return how many models a direction fits at most, if that is known."""
        count = len(self.optional)
        if direction == "exhaustive" and count > MOST_EXHAUSTIVE:
            raise InputError(
                f"An exhaustive search of {count} terms would fit {2**count:,} models; the limit "
                f'is {MOST_EXHAUSTIVE} terms. Use direction="both", or force some terms in.'
            )
        return {"exhaustive": 2**count, "both": None}.get(direction, count * (count + 1) // 2 + 1)

    def run(self, direction: str, try_empty: bool) -> Trial:
        """Search, and return the best model on the path."""
        everything = frozenset(range(len(self.needs)))
        if direction == "exhaustive":
            for step in range(len(self.optional) + 1):
                chosen = itertools.combinations(self.optional, step)
                self._best((self.forced.union(terms) for terms in chosen), step, None)
        else:
            now = everything if direction == "backward" else self.forced
            if now or try_empty or not self.optional:
                self._best([now], 0, None)
            self._walk(now, direction)
        return min((trial for trial in self.trials.values() if trial.on_path), key=self.criterion)

    def _walk(self, now: Terms, direction: str) -> None:
        """Go to the end of the path, as R does; both ways, go on while the criterion falls."""
        for step in itertools.count(1):
            moves = [
                now ^ {term}
                for term in self.optional
                if direction != ("forward" if term in now else "backward")
                and not (direction == "both" and self._must_stay(term, now))
            ]
            bar = self.criterion(self.trials[now]) if direction == "both" else None
            best = self._best(moves, step, now, bar)
            if best is None:
                return
            if direction == "both":
                self._weigh(now, moves)
            now = best.terms

    def _weigh(self, now: Terms, moves: list[Terms]) -> None:
        for other in self.trials.keys() & moves:
            (term,), small, large = now ^ other, self.trials[now & other], self.trials[now | other]
            self.worth[term] = 2 * (large.loglik - small.loglik), large.size - small.size

    def _must_stay(self, term: int, now: Terms) -> bool:
        """Return whether a term is worth far more than its penalty, by two separate measures.

        Wald's statistic alone can overstate a rare level, and the last ratio can be out of date.
        """
        if self.wald is None or term not in now:
            return False
        ratio, size = self.worth[term]
        bar = _MARGIN * self.cost * size + _ALLOWANCE
        return ratio > bar and self.wald(now, now - {term}) > bar

    def _best(
        self, models: Iterable[Terms], step: int, parent: Terms | None, bar: float | None = None
    ) -> Trial | None:
        allowed = [terms for terms in models if all(self.needs[term] <= terms for term in terms)]
        for terms in allowed:
            if terms not in self.trials:
                self.trials[terms] = Trial(terms, step, *self.fit(terms, parent))
        best = min((self.trials[terms] for terms in allowed), key=self.criterion, default=None)
        if best is None or (bar is not None and not self.criterion(best) < bar):
            return None
        best.on_path = True
        return best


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
        solution = maximum_likelihood(replace(spec.narrowed(start), components=1))
        if solution.objective.n_curved or spec.components != 1:
            # The largest model shows which nodes and components they all need.
            start, solution = spec.subset.tolist(), maximum_likelihood(spec)
        self.objective, self.start = solution.objective, solution.iterations.point.parameters
        self.known: dict[Terms | None, Parameters] = {}
        self.submodels, self.rows = Submodels(self.objective), self.objective.total_weight
        found = infer(self.objective, self.start, solution.directions, standard_errors=False)
        # What the units and the complete columns add is the same for every candidate.
        joint = float(self.objective.sample.weights @ found.row_joint)
        self.constant = joint - solution.iterations.point.sums.loglik
        self.n_other = found.n_parameters - len(spec.narrowed(start).free)

    def _free(self, columns: list[int]) -> list[int]:
        return self.spec.with_intercept(self.spec.narrowed(columns).free)

    def wald(self, terms: Terms, columns: list[int], kept: list[int]) -> float:
        """Return the statistic for a fitted model's columns that are not kept; 0 if unknown."""
        if terms not in self.known:
            return 0.0
        return self.submodels.wald(self.known[terms], self._free(columns), self._free(kept))

    def __call__(self, columns: list[int], terms: Terms, parent: Terms | None) -> float:
        free = self._free(columns)
        loglik, iterations = self.submodels.fit(self.known.get(parent, self.start), free)
        self.unsettled += not iterations.converged
        # A separated neighbour is too far out to start from.
        if iterations.converged and np.abs(iterations.target.beta).max(initial=0.0) < 10:
            self.known[terms] = iterations.point.parameters
        return loglik + self.constant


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
    if spec.robust and spec.design.weights is not None:
        quiet = replace(quiet, design=replace(spec.design, weights=effective(spec.design.weights)))
    judge: _BySaem | _ByLikelihood

    def fit(terms: Terms, parent: Terms | None) -> tuple[float, int]:
        loglik = judge(columns_of(terms), terms, parent)
        bar.advance()
        return loglik, len(columns_of(terms))

    def wald(terms: Terms, kept: Terms) -> float:
        if isinstance(judge, _BySaem):
            return 0.0
        return judge.wald(terms, columns_of(terms), columns_of(kept))

    saem, search = spec.method == "saem", Search(needs, forced, fit, 2.0, wald)
    with ExitStack() as shown:
        total = search.most_fits(direction)
        bar = shown.enter_context(progress_bar("Models", "fit", progress, total))
        bar.stage = "starting"
        judge = _BySaem(quiet, stream) if saem else _ByLikelihood(quiet, columns_of(forced))
        if criterion == "bic":
            search.cost = np.log(judge.rows)
        best = search.run(direction, try_empty=not (saem and direction == "forward"))
        chosen = tuple(labels[term] for term in sorted(best.terms))
        # An aliased column of a chosen factor is still reported, as NaN.
        reported = [j for j, column in enumerate(recipe.columns) if column.term in chosen]
        bar.stage = "the chosen model"
        if spec.control.print_iter:  # that fit was asked for a counter of its own
            shown.close()
        record, training = run(spec.narrowed(reported), stream, selected=True)
    table = _table(
        list(search.trials.values()),
        best,
        labels,
        judge.n_other,
        judge.rows,
        "1" if recipe.has_constant else "0",
    )
    message = (
        f"Chosen by {criterion.upper()} among {len(search.trials):,} models. The standard "
        "errors and p values do not allow for that choice."
    )
    if quiet.design is not spec.design:
        message += f" The sampling weights counted as {judge.rows:,.0f} rows, their effective size."
    if spec.design.cluster and spec.design.cluster.count < len(spec.design.positions):
        message += " The criterion ignores the clusters, so it may keep too many terms."
    found = [Note("selection", message, warning=False)]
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
