"""How likely a partly filled combination of levels is, for deciding which ones to keep."""

from __future__ import annotations

import numpy as np

from pymisaem.engines.exact.chain import dummy_spans, normalise
from pymisaem.engines.exact.model import Model
from pymisaem.numerics.arrays import Floats, Ints, invert_positive
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.patterns import Patterns


class Guide:
    """Judges each factor's levels by the chain, and by the row's observed numbers.

    For the numbers, the missing factors still to come count as noise, with equally likely levels.
    A poor guess here costs precision, but causes no bias.
    """

    def __init__(self, model: Model, values: Floats) -> None:
        self.layout, self.parameters = layout, parameters = model.layout, model.parameters
        self.given = layout.given.evaluate(values)
        self.residual = layout.numbers.evaluate(values)
        self.residual -= parameters.slopes[:, : len(self.given)] @ self.given
        self.shifts, self.noises = [], []
        for factor, span in zip(layout.factors, layout.spans, strict=True):
            column, slopes = values[factor.variable], parameters.slopes[:, span]
            chance = 1 / len(factor.levels)
            self.shifts.append(slopes @ np.where(np.isnan(column), chance, factor.dummies(column)))
            self.noises.append(slopes @ (chance * np.eye(slopes.shape[1]) - chance**2) @ slopes.T)

    def judge(
        self, owner: Ints, filled: Floats, parent: Ints, column: Floats
    ) -> tuple[Floats, Floats | float]:
        """Return the log probability of the next factor's level, and the numbers' log density.

        `filled` holds the earlier factors of units whose rows are `owner`. Each entry of `column`
        is a level of the next factor, for the unit `parent`.
        """
        layout, k, slopes = self.layout, len(filled), self.parameters.slopes
        own = self.parameters.chain[dummy_spans(layout)[k]]
        logits = (own[:, : len(self.given)] @ self.given).take(owner, axis=1)
        residual = (self.residual - sum(self.shifts[k + 1 :])).take(owner, axis=1)
        for factor, span, earlier in zip(layout.factors, layout.spans, filled, strict=False):
            dummies = factor.dummies(earlier)
            logits += own[:, span] @ dummies
            residual -= slopes[:, span] @ dummies
        dummies = layout.factors[k].dummies(column)
        level = np.einsum("tu,tu->u", logits.take(parent, axis=1), dummies)
        level -= normalise(logits)[parent]
        if len(residual) == 0:
            return level, 0.0
        residual = residual.take(parent, axis=1) - slopes[:, layout.spans[k]] @ dummies
        patterns = Patterns(np.isnan(residual))
        residual.ravel()[patterns.cell_flat] = 0.0
        precision, log_det = invert_positive(self.parameters.covariance + sum(self.noises[k + 1 :]))
        return level, Conditional(patterns, precision).complete(residual, log_det)
