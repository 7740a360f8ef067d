"""Walks the models made of some terms, whatever fits them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pymisaem.errors import InputError

Terms = frozenset[int]
MOST_EXHAUSTIVE = 12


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
    """

    def __init__(
        self,
        needs: list[Terms],
        forced: Terms,
        fit: Callable[[Terms, Terms | None], tuple[float, int]],
        cost: float,
    ) -> None:
        self.needs, self.fit, self.cost = needs, fit, cost
        self.forced = forced.union(*(needs[term] for term in forced))
        self.optional = [term for term in range(len(needs)) if term not in self.forced]
        self.trials: dict[Terms, Trial] = {}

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
            ]
            bar = self.criterion(self.trials[now]) if direction == "both" else float("inf")
            best = self._best(moves, step, now, bar)
            if best is None:
                return
            now = best.terms

    def _best(
        self, models: Iterable[Terms], step: int, parent: Terms | None, bar: float = float("inf")
    ) -> Trial | None:
        allowed = [terms for terms in models if all(self.needs[term] <= terms for term in terms)]
        for terms in allowed:
            if terms not in self.trials:
                self.trials[terms] = Trial(terms, step, *self.fit(terms, parent))
        best = min((self.trials[terms] for terms in allowed), key=self.criterion, default=None)
        if best is None or not self.criterion(best) < bar:
            return None
        best.on_path = True
        return best
