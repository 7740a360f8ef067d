"""Tables over the pairs of a row and a combination that are a part for each, added up."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymisaem.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Crossing:
    """A (k, n C) table that is never formed: its sums are products of n by C weights."""

    rows: Floats  # (k, n)
    combinations: Floats  # (k, C)

    def mapped(self, matrix: Floats) -> Crossing:
        """Return a matrix times the table."""
        return Crossing(matrix @ self.rows, matrix @ self.combinations)

    def part(self, lines: slice, step: int = 1) -> Crossing:
        """Return some of its lines, at every `step`-th combination."""
        return Crossing(self.rows[lines], self.combinations[lines, ::step])

    def cube(self) -> Floats:
        """Return the table as (k, n, C)."""
        return self.rows[:, :, None] + self.combinations[:, None]

    def full(self) -> Floats:
        """Return the table itself."""
        return self.cube().reshape(len(self.rows), self.rows.shape[1] * self.combinations.shape[1])

    @cached_property
    def _live(self) -> tuple[Ints, Floats]:
        """The lines whose part for the rows is not zero, as a missing level's dummy's is.

        Their values have a last line of ones, which gives a combination's total.
        """
        live = np.flatnonzero(self.rows.any(axis=1))
        return live, np.vstack([self.rows[live], np.ones(self.rows.shape[1])])

    def total(
        self, weights: Floats, by: Floats | None = None, shift: Floats | None = None
    ) -> Floats:
        """Return (F, k) sums under (F, n C) weights, of the table plus any `by` times `shift`."""
        n, count = self.rows.shape[1], self.combinations.shape[1]
        by_row = (weights.reshape(-1, count) @ np.ones(count)).reshape(-1, n)
        by_combination = np.ones(n) @ weights.reshape(len(weights), n, count)
        total = by_row @ self.rows.T + by_combination @ self.combinations.T
        return total if by is None or shift is None else total + np.outer(weights @ by, shift)

    def products(self, weights: Iterable[Floats]) -> Floats:
        """Return the (F, k, k) sums of the table's products, under each of F lines of weights.

        Lines that are made one at a time stay in the cache, which is three times as fast.
        """
        (live, rows), combinations = self._live, self.combinations
        ones = np.ones(combinations.shape[1])
        grids = (line.reshape(-1, len(ones)) for line in weights)
        pairs = [(rows @ grid, grid @ ones) for grid in grids]
        by_combination, by_row = map(np.array, zip(*pairs, strict=True))
        left = combinations * (0.5 * by_combination[:, -1:])
        left[:, live] += by_combination[:, :-1]
        half = left @ combinations.T
        half[:, live[:, None], live] += (rows[:-1] * (0.5 * by_row[:, None])) @ rows[:-1].T
        return half + half.transpose(0, 2, 1)

    def shifted_products(self, weights: Floats, by: Floats, shift: Floats) -> Floats:
        """Return the same for the table plus `by` times `shift`."""
        half = self.total(weights * by, by, 0.5 * shift)[:, :, None] * shift
        return self.products(weights) + half + half.transpose(0, 2, 1)


def chebyshev(x: Floats, smooth_within: float) -> tuple[Floats, Floats, Floats]:
    """Return points from which a function that is smooth so far off the real line is known at `x`.

    Its values there, times the other two results, give those at `x` and its last two coefficients.
    """
    centre, radius = (x.max() + x.min()) / 2, max(float(np.ptp(x)) / 2, 1e-3)
    count = int(min(len(x), 3 + np.nan_to_num(27 / np.arcsinh(smooth_within / radius), nan=len(x))))
    angles, degrees = np.pi * (np.arange(count) + 0.5) / count, np.arange(count)
    coefficients = np.cos(np.outer(angles, degrees)) * np.where(degrees, 2, 1) / count
    at_x = np.cos(np.outer(degrees, np.arccos(np.clip((x - centre) / radius, -1, 1))))
    return centre + radius * np.cos(angles), coefficients @ at_x, coefficients[:, -2:]
