"""The combinations of levels that a row's missing factors can take.

Up to a limit, all are listed. Past it, the likeliest are kept and the rest are represented by a
systematic sample with inverse-probability weights (Fearnhead and Clifford's resampling), which
estimates the full sum without bias. The sample is fixed by the row's key: nothing is random.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymisaem.engines.exact.model.chain import dummy_spans
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.numerics.arrays import Floats, Ints, invert_positive, ranks_within, softmax_within
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import normalise
from pymisaem.numerics.patterns import Patterns


@dataclass(frozen=True)
class Units:
    """Rows with their missing factors filled in; the units of a row are consecutive."""

    values: Floats  # (variables, U)
    owner: Ints  # (U,) the row
    log_weight: Floats | float = 0.0  # minus the log probability of having been sampled

    def subset(self, kept: Ints, log_weight: Floats) -> Units:
        """Return the units that a further sample kept."""
        before = np.broadcast_to(self.log_weight, self.owner.shape)
        return Units(self.values.take(kept, axis=1), self.owner[kept], before[kept] + log_weight)


def count_combinations(layout: Layout, values: Floats) -> Floats:
    """Return how many combinations each row has, as a float since it can be astronomical."""
    counts = np.ones(values.shape[1])
    for factor in layout.factors:
        missing = np.isnan(values[factor.variable])
        counts[missing] = np.minimum(counts[missing] * len(factor.levels), 1e300)
    return counts


def expand(model: Model, values: Floats, limit: int, keys: Ints, component: int = 0) -> Units:
    """Fill in the missing factors one by one, keeping at most `limit` units a row.

    The model's parameters guide the sample, and are read only if some row is past the limit.
    """
    layout, owner = model.layout, np.arange(values.shape[1])
    if not any(np.isnan(values[factor.variable]).any() for factor in layout.factors):
        return Units(values, owner)
    sampled = count_combinations(layout, values).max() > limit
    guide = Guide(model.marginal(), values, component) if sampled else None
    stages: list[tuple[Ints, Floats]] = []  # each unit's parent, and its level of that factor
    earlier = np.empty((0, len(owner)))  # each unit's dummies so far
    log_weight, log_chain = np.zeros((2, len(owner)))
    turn = np.zeros_like(owner)
    for k, factor in enumerate(layout.factors):
        column = values[factor.variable][owner]
        missing = np.isnan(column)
        copies = np.where(missing, len(factor.levels), 1)
        parent = np.repeat(np.arange(len(owner)), copies)
        column, missing = column[parent], missing[parent]
        # Levels start where the earlier ones add up to, as in a Latin square. In a fixed order,
        # a systematic sample could fall in step with them and take the same level every time.
        turn = turn[parent] + ranks_within(copies)
        column[missing] = np.array(factor.levels)[turn[missing] % len(factor.levels)]
        if guide:
            level, numbers = guide.judge(k, owner, earlier, parent, column)
            log_chain = log_chain[parent] + level
            kept, extra = thin(log_chain + numbers, owner[parent], limit, keys, k)
            parent, column, turn = parent[kept], column[kept], turn[kept]
            log_chain, log_weight = log_chain[kept] + extra, log_weight[parent] + extra
            grown = np.empty((len(earlier) + len(factor.levels) - 1, len(parent)))
            earlier.take(parent, axis=1, out=grown[: len(earlier)], mode="clip")  # with no buffer
            grown[len(earlier) :] = factor.dummies(column)
            earlier = grown
        owner = owner[parent]
        stages.append((parent, column))
    units = values.take(owner, axis=1)
    ancestor: Ints = np.arange(len(owner))
    for factor, (parents, levels) in zip(layout.factors[::-1], stages[::-1], strict=True):
        units[factor.variable], ancestor = levels[ancestor], parents[ancestor]
    return Units(units, owner, log_weight if guide else 0.0)


def thin(logs: Floats, owner: Ints, limit: int, keys: Ints, stage: int) -> tuple[Ints, Floats]:
    """Keep at most `limit` units of each row; return them and their extra log weights."""
    counts = np.bincount(owner)
    if counts.max() <= limit:
        return np.arange(len(owner)), np.zeros(len(owner))
    starts = np.cumsum(counts) - counts
    # The floor gives every unit a chance, in case the fit comes to need one the guide dismissed.
    shares = softmax_within(logs, starts, owner)[0] + 0.05 / counts[owner]
    certain = (counts <= limit)[owner]
    while True:
        light = np.where(certain, 0.0, shares)
        places = limit - np.add.reduceat(certain, starts, dtype=float)
        chance = light * (places / np.maximum(np.add.reduceat(light, starts), 1e-300))[owner]
        if chance.max() < 1:
            break
        certain |= chance >= 1
    # Rows start their samples at evenly scattered points, so that their errors cancel.
    stride = np.random.default_rng(stage).random()
    running = np.cumsum(chance)
    running += (((keys + 1) * stride) % 1 - (running - chance)[starts])[owner]
    ticks = np.floor(running)
    first = ranks_within(counts) == 0
    kept = np.flatnonzero(certain | (ticks > np.where(first, 0.0, np.roll(ticks, 1))))
    return kept, -np.log(np.where(certain, 1.0, chance)[kept])


class Guide:
    """Judges each factor's levels by the chain, and by the row's observed numbers.

    For the numbers, the missing factors still to come count as noise, with equally likely levels.
    A poor guess here costs precision, but causes no bias.
    """

    def __init__(self, model: Model, values: Floats, component: int) -> None:
        self.layout, self.chain = layout, _ = model.layout, model.parameters.chain
        self.gaussian = gaussian = model.parameters.components[component]
        self.given = layout.given.evaluate(values)
        self.residual = layout.numbers.evaluate(values)
        self.residual -= gaussian.slopes[:, : len(self.given)] @ self.given
        self.shifts, self.noises = [], []
        for factor, span in zip(layout.factors, layout.spans, strict=True):
            column, slopes = values[factor.variable], gaussian.slopes[:, span]
            chance = 1 / len(factor.levels)
            self.shifts.append(slopes @ np.where(np.isnan(column), chance, factor.dummies(column)))
            self.noises.append(slopes @ (chance * np.eye(slopes.shape[1]) - chance**2) @ slopes.T)

    def judge(
        self, k: int, owner: Ints, earlier: Floats, parent: Ints, column: Floats
    ) -> tuple[Floats, Floats | float]:
        """Return the log probability of a factor's level, and the numbers' log density.

        `earlier` holds the (dummies, U) of the factors before `k`, for units whose rows are
        `owner`. Each entry of `column` is a level of factor `k`, for the unit `parent`.
        """
        layout, slopes = self.layout, self.gaussian.slopes
        own = self.chain[dummy_spans(layout)[k]]
        logits = (own[:, : len(self.given)] @ self.given).take(owner, axis=1)
        residual = (self.residual - sum(self.shifts[k + 1 :])).take(owner, axis=1)
        span = slice(len(self.given), layout.spans[k].start)
        logits += own[:, span] @ earlier
        residual -= slopes[:, span] @ earlier
        dummies = layout.factors[k].dummies(column)
        level = np.einsum("tu,tu->u", logits.take(parent, axis=1), dummies)
        level -= normalise(logits)[parent]
        if len(residual) == 0:
            return level, 0.0
        residual = residual.take(parent, axis=1) - slopes[:, layout.spans[k]] @ dummies
        patterns = Patterns(np.isnan(residual))
        residual.ravel()[patterns.cell_flat] = 0.0
        precision, log_det = invert_positive(self.gaussian.covariance + sum(self.noises[k + 1 :]))
        return level, Conditional(patterns, precision).complete(residual, log_det)
