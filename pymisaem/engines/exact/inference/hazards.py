"""What a Cox fit's risk sets say of proportional hazards, and of its ties.

Both are the usual formulas for complete data, in expectation over the missing values. Those need
moments under exp(eta) and its square, which are the Poisson integrals of one and two more events.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import gammaln

from pymisaem.engines.exact.families.cox import Cox
from pymisaem.engines.exact.families.poisson import poisson_normal
from pymisaem.engines.exact.likelihood.objective import Directions, Objective
from pymisaem.engines.exact.likelihood.posterior import Mixture, Posterior
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats, inner, ranks_within


@dataclass(frozen=True)
class _Tilted:
    """Each unit's mean of mu^k, where mu = Lambda exp(eta), and the design's law under it."""

    mass: Floats
    design: Floats
    h2: Floats


class RiskSets:
    """The sums of exp(eta) (1, design) over those at risk at each jump, and over its events."""

    def __init__(self, objective: Objective, parameters: Parameters) -> None:
        family, sample = objective.model.family, objective.sample
        assert isinstance(family, Cox)
        self.objective, self.parameters, self.family = objective, parameters, family
        self.log_hazard = family.hazards(parameters.nuisance)[0]
        slot, event = family.decode(sample.y)
        risks = np.empty((1 + len(parameters.beta), len(slot)))
        found = objective.each(lambda mixture: mixture.average(self._risk), parameters)
        for rows, own in zip(objective.rows, found, strict=True):
            risks[:, rows] = own
        # Only ratios of these sums are used, so any scale that does not overflow will do.
        scale = np.append(0.0, np.exp(np.median(self.log_hazard[1:]) - self.log_hazard[1:]))
        risks *= sample.weights * scale[slot]
        self.at_risk = family.accumulate(family.by_jump(sample.y, risks), backwards=True)
        self.failing = family.by_jump(sample.y, risks * event)
        self.tied, self.events = family.by_jump(sample.y, np.array([event, event * sample.weights]))
        self.centre = self.at_risk[1:] / self.at_risk[0]

    def _tilted(self, part: Posterior, k: int) -> _Tilted:
        slot, event = self.family.decode(part.integrals.y)
        eta = part.mean + self.log_hazard[slot], part.variance
        log_value, (g1, g2) = poisson_normal(event + k, *eta, 2)
        log_value += gammaln(event + k + 1) - poisson_normal(event, *eta, 2)[0]
        design = part.design + g1 * part.design_cov
        return _Tilted(np.exp(log_value), design, g2 - g1 * g1)

    def _risk(self, part: Posterior) -> Floats:
        tilted = self._tilted(part, 1)
        return tilted.mass * np.vstack([np.ones(len(part.mean)), tilted.design])

    def efron_shift(self, directions: Directions, curvature: Floats) -> Floats:
        """Return about how far Efron's method for ties would move beta, of this curvature."""
        counts = self.tied.astype(np.intp)
        jump = np.repeat(np.arange(len(counts)), counts)
        left = self.at_risk[:, jump] - ranks_within(counts) / counts[jump] * self.failing[:, jump]
        score = (self.centre[:, jump] - left[1:] / left[0]) @ (self.events / counts)[jump]
        step = directions.step(curvature, score, self.parameters.beta, None)
        return self.objective.model.to_plain()[0] @ step

    def trend(self, g: Floats) -> tuple[Floats, Floats]:
        """Return the rows' weighted scores and the information, for beta and a trend in it.

        The trend's coefficients multiply the design times `g`, which has a value at each jump.
        """
        jumps, size = self.events / self.at_risk[0], 2 * len(self.centre)
        powers = np.array([g**0, g, g * g])
        centres = np.vstack([self.centre, g * self.centre])
        running = self.family.accumulate(np.vstack([powers, centres]) * jumps)
        # By slot: g's powers and the centres at its own jump, and their averages up to it.
        tables = [np.vstack([powers, centres]), running / running[0]]
        own, average = (np.pad(table, [(0, 0), (1, 0)]) for table in tables)

        def visit(mixture: Mixture) -> tuple[Floats, Floats]:
            parts = [self._trend_sums(part, own, average) for part in mixture.parts]
            scores = mixture.average(lambda part: parts[part.component][0])
            weighted = scores * mixture.row_weights
            return weighted, sum(matrix for _, matrix in parts) + inner(weighted, scores)

        scores = np.empty((size, len(self.objective.sample.y)))
        information = -inner(centres * self.events, centres)
        found = self.objective.each(visit, self.parameters)
        for rows, (weighted, matrix) in zip(self.objective.rows, found, strict=True):
            scores[:, rows], information = weighted, information + matrix
        return scores, information

    def _trend_sums(self, part: Posterior, own: Floats, average: Floats) -> tuple[Floats, Floats]:
        """Return the units' scores; and their complete information, less the scores' squares.

        A complete row's score is P - mu Q, where each is some multiples of its design, centred.
        """
        slot, event = self.family.decode(part.integrals.y)
        a, b, weights = event * own[:, slot], average[:, slot], part.weights
        none, once, twice = tilts = [self._tilted(part, k) for k in range(3)]

        def spread(by: Floats, tilted: _Tilted) -> Floats:
            return np.vstack([by[0] * tilted.design, by[1] * tilted.design]) - by[3:]

        p0, p1, q1, q2 = spread(a, none), spread(a, once), spread(b, once), spread(b, twice)
        cross = inner(p1 * (weights * once.mass), q1)
        matrix = cross + cross.T - inner(p0 * weights, p0) - inner(q2 * (weights * twice.mass), q2)
        u, size = part.design_cov, len(part.design)
        for r, s in combinations_with_replacement(range(2), 2):
            factors = -a[r] * a[s], b[r + s] + a[r] * b[s] + a[s] * b[r], -b[r] * b[s]
            masses = [weights * f * each.mass for f, each in zip(factors, tilts, strict=True)]
            along = sum(mass * each.h2 for mass, each in zip(masses, tilts, strict=True))
            block = part.design_scatter(np.sum(masses, axis=0)) + inner(u * along, u)
            block += inner(once.design * (weights * once.mass * b[r + s]), once.design)
            for i, j in {(r, s), (s, r)}:
                matrix[i * size : (i + 1) * size, j * size : (j + 1) * size] += block
        return p0 - once.mass * q1, matrix
