"""Right-censored times with proportional hazards. The nuisance is the logs of the baseline's jumps.

A row's likelihood is the Poisson integral of its event, with log Lambda(t) added to eta, times
the share of the last jump in Lambda(t) if it had the event. Scores and steps are in log Lambda,
in which the information is tridiagonal.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solveh_banded

from pymisaem.engines.exact.families.base import Integrals, NuisanceSums, stretched
from pymisaem.engines.exact.families.poisson import Poisson, poisson_normal
from pymisaem.numerics.arrays import Floats, Ints, sum_by

_SAME_TIME = 1 + 1e-9  # a ratio; differences of dates or ages leave such errors
_NO_HAZARD = 1e5  # how far log Lambda is below every jump before the first event


class _Banded(NuisanceSums):
    """`curvature` is the diagonal, then the entries below it."""

    def solve(self, right: Floats) -> Floats:
        if not right.size or len(right) == 1:
            return right / self.curvature[0, 0]
        return solveh_banded(self.curvature, right, lower=True, check_finite=False)


class Cox(Poisson):
    """A baseline with a jump at each of some `times`, in order within each of their `strata`.

    The outcome is one number: twice the slot, plus 1 for an event. A row's slot is the last jump
    that it was at risk for, counted from 1, or 0 if it left before its stratum's first.
    """

    name = "cox"
    is_coupled = is_eliminated = True

    def __init__(self, times: Sequence[float] = (), strata: Sequence[int] = ()) -> None:
        self.times, self.strata = np.array(times, dtype=float), np.array(strata, dtype=np.intp)
        self.starts = np.flatnonzero(np.diff(self.strata, prepend=-1))
        self._last: tuple[Floats, Floats] | None = None

    def for_rows(self, y: Floats, time: Floats, stratum: Ints) -> Cox:
        order = np.lexsort((time, stratum))
        time, stratum = (each[order[y[order] == 1]] for each in (time, stratum))
        new = time > _SAME_TIME * np.append(-1.0, time[:-1])
        new |= np.diff(stratum, prepend=-1) > 0
        return Cox(time[new].tolist(), stratum[new].tolist())

    def encode(self, y: Floats, time: Floats, stratum: Ints) -> Floats:
        # Complex numbers sort by their real part, then by the other.
        reached = stratum + 1j * (_SAME_TIME * np.nan_to_num(time))
        slot = np.searchsorted(self.strata + 1j * self.times, reached, side="right")
        return np.where(stratum < 0, np.nan, 2 * slot * (self.strata[slot - 1] == stratum) + y)

    def decode(self, y: Floats) -> tuple[Ints, Floats]:
        """Return the slots and the events."""
        return y.astype(np.intp) // 2, y % 2

    def accumulate(self, jumps: Floats, backwards: bool = False, add: np.ufunc = np.add) -> Floats:
        """Return running sums along the last axis, within each stratum."""
        way = slice(None, None, -1 if backwards else 1)
        parts = np.split(jumps, self.starts[1:], axis=-1)
        sums = [add.accumulate(part[..., way], axis=-1)[..., way] for part in parts]
        return np.concatenate(sums, axis=-1)

    def by_jump(self, y: Floats, *values: Floats) -> Floats:
        """Add the rows' values up by their slot, along the last axis; they may come in runs."""
        slot, size = self.decode(y)[0], len(self.times)
        sums = np.empty((*values[0].shape[:-1], size))
        for total, *runs in zip(*map(np.atleast_2d, (sums, *values)), strict=True):
            total[:] = sum_by(slot, np.concatenate(runs), size + 1)[1:]
        return sums

    def hazards(self, nuisance: Floats) -> Floats:
        """Return, for each slot, log Lambda and the ratio of the earlier jumps to its own."""
        last = self._last  # every block of a pass asks for the same
        if last is None or last[0] is not nuisance:
            total = self.accumulate(nuisance, add=np.logaddexp)  # jumps span as much as eta does
            earlier, none = np.roll(total, 1), nuisance.min() - _NO_HAZARD
            earlier[self.starts] = -np.inf
            table = np.column_stack([[none, 0.0], [total, np.exp(earlier - nuisance)]])
            self._last = last = nuisance, table
        return last[1]

    def integrate(
        self, y: Floats, mean: Floats, variance: Floats, nuisance: Floats, order: int
    ) -> Integrals:
        slot, event = self.decode(y)
        log_hazard, earlier = self.hazards(nuisance).take(slot, axis=1)
        log_value, ratios = poisson_normal(event, mean + log_hazard, variance, order)
        return Integrals(y, mean, variance, nuisance, log_value - event * np.log1p(earlier), ratios)

    def complete_curvature(self, at: Integrals) -> Floats:
        return super().complete_curvature(replace(at, y=at.y % 2))

    def variance_information(self, at: Integrals) -> None:
        return None

    def log_constant(self, y: Floats, weights: Floats) -> Floats:
        """Return what makes the likelihood of complete data Breslow's partial one."""
        slot, event = self.decode(y)
        return event * (1 - np.log(np.append(1.0, self.by_jump(y, weights * event)))[slot])

    def summaries(self, y: Floats, weights: Floats) -> Floats:
        """Return the Nelson-Aalen hazard and the event, as White and Royston (2009) advise."""
        (slot, event), jumps = self.decode(y), np.exp(self.start(y, 0.0, weights)[1])
        table = np.array([np.append(0.0, self.accumulate(jumps))[slot], event])
        return table[np.ptp(table, axis=1) > 0]

    def piece(
        self, y: Floats, weights: Floats, slope: Floats, bend: Floats, cross: Floats
    ) -> Floats:
        """Return a piece for `total`, from each unit's derivatives in its own log Lambda.

        They are the score, its information, and the (columns, U) information shared with others.
        """
        table = np.vstack([y, y % 2, slope, bend, cross])
        table[1:] *= weights
        starts = np.flatnonzero(np.diff(y, prepend=-1))  # a row's units come together
        if 2 * len(starts) < len(y):
            table = np.vstack([y[starts], np.add.reduceat(table[1:], starts, axis=1)])
        return table

    def nuisance_sums(self, at: Integrals, weights: Floats, design: Floats) -> Floats:
        bend = np.maximum(-at.h2, 0.0)
        return self.piece(at.y, weights, at.ratios[0], bend, bend * design)

    def complete_sums(
        self, at: Integrals, weights: Floats, design: Floats, eta_cov: Floats
    ) -> Floats:
        level, slope, _ = self.complete_curvature(at)
        return self.piece(at.y, weights, at.ratios[0], level, level * design + slope * eta_cov)

    def total(self, pieces: Sequence[Floats], nuisance: Floats) -> NuisanceSums:
        y, earlier = np.concatenate([each[0] for each in pieces]), self.hazards(nuisance)[1, 1:]
        sums = self.by_jump(y, *(each[1:] for each in pieces))
        pull = sums[0] * earlier
        link = pull * (1 + earlier)
        later = np.roll(link, -1)
        band = np.array([sums[2] + link + later, -later])
        return _Banded(sums[1] + pull - np.roll(pull, -1), band, sums[3:].T)

    def along(self, y: Floats, slope: Floats, nuisance: Floats, directions: Floats) -> Floats:
        """Return the rows' scores along (A, N) directions of log Lambda, given their g1."""
        slot, event = self.decode(y)
        padded, pull = np.pad(directions, [(0, 0), (1, 0)]), event * self.hazards(nuisance)[1, slot]
        return slope * padded[:, slot] + pull * (padded[:, slot] - padded[:, slot - 1])

    def move(self, nuisance: Floats, step: Floats) -> Floats:
        earlier = self.hazards(nuisance)[1, 1:]
        return nuisance + step + stretched(earlier * (step - np.roll(step, 1)))

    def start(self, y: Floats, offset: Floats | float, weights: Floats) -> tuple[float, Floats]:
        peak = np.max(offset)
        events, leaving = self.by_jump(
            y, weights * np.array([y % 2, np.exp(0 * y + offset - peak)])
        )
        return 0.0, np.log(events / self.accumulate(leaving, backwards=True)) - peak
