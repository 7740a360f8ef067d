"""Chained equations: draw each incomplete covariate in turn, given all the others.

Chains advance together. Their random numbers are drawn beforehand, one whole chain after
another, so which numbers a chain gets does not depend on how many run beside it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pymisaem_comparators._coding import Coding
from pymisaem_comparators._draws import draw_linear, draw_multinomial

_NUMBERS_AT_ONCE = 2_000_000

# Coefficients (chains, 1 or levels after the first, predictors), and a number's residual sd
Model = tuple[np.ndarray, np.ndarray | None]


def impute(
    coding: Coding,
    values: np.ndarray,
    known: np.ndarray,
    count: int,
    iterations: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Give `count` completed copies of a coded table, learning each regression anew each sweep.

    `known` holds complete predictors that are not covariates, such as the outcome.
    """
    tables = []
    for group in _groups(coding, values, count, iterations):
        chains = _Chains(coding, np.broadcast_to(values, (len(group), *values.shape)), known)
        steps, noises = list(chains.gaps) * iterations, []
        seen = {j: np.flatnonzero(~np.isnan(values[:, j])) for j in chains.gaps}
        for _ in group:
            noises.append(chains.starts(values, random))
            for j in steps:
                noises[-1] += chains.model_noise(j, len(seen[j]), random)
                noises[-1].append(chains.value_noise(j, random))
        noise = map(np.array, zip(*noises, strict=True))
        chains.start(noise)
        for j in steps:
            chains.redraw(j, chains.learn(j, seen[j], noise), noise)
        tables.append(chains.values)
    return np.concatenate(tables)


def impute_new(
    coding: Coding,
    values: np.ndarray,
    tables: np.ndarray,
    iterations: int,
    random: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Complete other rows once by the regressions of each of `tables`; yield some at a time."""
    size = tables.shape[1]
    for group in _groups(coding, np.vstack([values, tables[0]]), len(tables), iterations):
        source = _Chains(coding, tables[group], np.empty((size, 0)))
        copies = np.broadcast_to(values, (len(group), *values.shape))
        chains = _Chains(coding, copies, np.empty((len(values), 0)))
        steps, noises = list(chains.gaps) * iterations, []
        for k in group:
            noises.append(chains.starts(tables[k], random))
            for j in chains.gaps:
                noises[-1] += source.model_noise(j, size, random)
            noises[-1] += [chains.value_noise(j, random) for j in steps]
        noise = map(np.array, zip(*noises, strict=True))
        chains.start(noise)
        models = {j: source.learn(j, np.arange(size), noise) for j in chains.gaps}
        for j in steps:
            chains.redraw(j, models[j], noise)
        yield chains.values


def _groups(coding: Coding, values: np.ndarray, count: int, iterations: int) -> list[np.ndarray]:
    """Cut the chains into groups whose predictors, curvatures and noise take little memory."""
    widths, gaps = np.maximum(coding.levels, 1), np.isnan(values).sum(axis=0)
    largest = widths[gaps > 0].max(initial=1) * widths.sum()
    each = len(values) * widths.sum() + largest**2 + iterations * (gaps @ widths)
    return np.array_split(np.arange(count), min(count * int(each) // _NUMBERS_AT_ONCE + 1, count))


class _Chains:
    """Coded tables (chains, rows, covariates) with the same gaps, which hold the latest draws."""

    def __init__(self, coding: Coding, values: np.ndarray, known: np.ndarray) -> None:
        self.values, self._levels = values.copy(), coding.levels.tolist()
        missing = np.isnan(values[0]).T
        self.gaps = {j: np.flatnonzero(gaps) for j, gaps in enumerate(missing) if gaps.any()}
        self._modes: dict[int, np.ndarray] = {}
        # The predictors: an intercept, what is known, and each covariate's treatment contrasts.
        first, widths = 1 + known.shape[1], np.where(coding.levels, coding.levels - 1, 1)
        ends = first + np.cumsum(widths)
        self._own = [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]
        self._x = np.ones((len(values), first + widths.sum(), values.shape[1]))
        self._x[:, 1:first] = known.T
        self._others = [np.delete(np.arange(self._x.shape[1]), own) for own in self._own]
        for j in range(len(widths)):
            self._put(j, slice(None), values[:, :, j])

    def starts(self, donors: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        """Draw one chain's first values, from the observed ones of `donors`."""
        columns = ((donors[:, j], len(gaps)) for j, gaps in self.gaps.items())
        return [random.choice(column[~np.isnan(column)], size) for column, size in columns]

    def model_noise(self, j: int, rows: int, random: np.random.Generator) -> list:
        """Draw what `learn` takes of one chain's noise."""
        p = len(self._others[j])
        if self._levels[j]:
            return [random.standard_normal((self._levels[j] - 1) * p)]
        return [random.chisquare(max(rows - p, 1)), random.standard_normal(p)]

    def value_noise(self, j: int, random: np.random.Generator) -> np.ndarray:
        """Draw what `redraw` takes of one chain's noise."""
        rows, levels = len(self.gaps[j]), self._levels[j]
        return random.gumbel(size=(rows, levels)) if levels else random.standard_normal(rows)

    def start(self, noise: Iterator[np.ndarray]) -> None:
        """Fill the gaps with the `starts`."""
        for j, gaps in self.gaps.items():
            self._put(j, gaps, next(noise))

    def learn(self, j: int, rows: np.ndarray, noise: Iterator[np.ndarray]) -> Model:
        """Draw covariate j's model from some rows. Its own predictors get zeros."""
        others, sd = self._others[j], None
        x = self._x.take(others, axis=1).take(rows, axis=2)
        target = self._x[:, self._own[j]].take(rows, axis=2)
        beta, first = np.zeros((*target.shape[:2], self._x.shape[1])), next(noise)
        if not self._levels[j]:
            beta[:, 0, others], sd = draw_linear(x, target[:, 0], first, next(noise))
        elif self._levels[j] > 1:
            drawn, self._modes[j] = draw_multinomial(x, target, self._modes.get(j), first)
            beta[:, :, others] = drawn
        return beta, sd

    def redraw(self, j: int, model: Model, noise: Iterator[np.ndarray]) -> None:
        """Replace the values in covariate j's gaps."""
        (beta, sd), gaps, errors = model, self.gaps[j], next(noise)
        fitted = (beta @ self._x).take(gaps, axis=2)
        if sd is None:  # the level whose logit is largest after Gumbel noise
            errors[:, :, 1:] += fitted.mT
            self._put(j, gaps, errors.argmax(axis=2))
        else:
            self._put(j, gaps, fitted[:, 0] + sd[:, None] * errors)

    def _put(self, j: int, rows: np.ndarray | slice, column: np.ndarray) -> None:
        self.values[:, rows, j], levels = column, self._levels[j]
        block = column[:, None] == np.arange(1, levels)[:, None] if levels else column[:, None]
        self._x[:, self._own[j], rows] = block
