"""How many components a mixture gets, and where they start.

The search uses a working model, far cheaper than the likelihood itself: a mixture of regressions
of the incomplete numbers on the predictors, the outcome and any auxiliaries. It needs no
integral, and is still valid when missingness depends on the outcome. Components are added by
splitting those that fit worst, so nothing is random.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact.likelihood.crossed import mixture_of
from pymisaem.engines.exact.likelihood.objective import Objective
from pymisaem.engines.exact.likelihood.regressions import MIXING_RIDGE, GaussianPrior, packing
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.numerics.arrays import Floats, inner, softmax, solve_positive
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import multinomial_curvature
from pymisaem.numerics.patterns import Patterns

MOST_COMPONENTS = 30
_MOST_AUTOMATIC = 16
_MOST_PARAMETERS = 2000  # of the mixture that "auto" may choose
_MOST_ROWS = 10_000
_PASSES = 12
_COST = 0.5


@dataclass(frozen=True)
class _State:
    """The working model after an E step."""

    loglik: float
    shares: Floats  # (K, rows)
    moments: Floats  # (K, R + q, R + q) of the predictors and the numbers
    mixing: Floats  # (K, R)


def start_components(
    objective: Objective, plain: Parameters, floor: Floats, count: int | None
) -> Parameters:
    """Return the one-Gaussian fit with `count` components, or with as many as BIC asks for."""
    table = _Table(objective, plain, floor)
    layout = objective.layout
    each = packing(table.q, layout.n_predictors).size + layout.n_predictors
    most = count or min(_MOST_AUTOMATIC, _MOST_PARAMETERS // each)
    state = best = table.improve(table.first())
    failures = 0
    while len(state.shares) < most and (count or failures < 2):
        size = len(state.shares)
        state = table.improve(table.split(state, min(max(size // 2, 1), most - size)))
        better = count or table.criterion(state, each) < table.criterion(best, each)
        best, failures = (state, 0) if better else (best, failures + 1)
    return plain if len(best.shares) == 1 else table.parameters(best, plain)


class _Table:
    """The rows of the working model, each weighted in counts of rows."""

    def __init__(self, objective: Objective, plain: Parameters, floor: Floats) -> None:
        layout, sample = objective.layout, objective.sample
        self.r, self.q = layout.n_predictors, len(layout.numbers) - layout.n_auxiliary
        predictors = np.empty((self.r, len(sample.y)))
        for rows, blocks in zip(objective.rows, objective.blocks, strict=True):
            predictors[:, rows] = mixture_of(blocks, plain).average(
                lambda part: part.block.predictors
            )
        outcome = objective.model.family.summaries(sample.y, sample.weights)
        outcome = (outcome - outcome.mean(axis=1)[:, None]) / outcome.std(axis=1)[:, None]
        numbers = layout.numbers.evaluate(sample.values)
        predictors = np.vstack([predictors, outcome, np.nan_to_num(numbers[self.q :])])
        rows = np.flatnonzero(~np.isnan(numbers[: self.q]).all(axis=0))  # the others say nothing
        if len(rows) > _MOST_ROWS:  # scattered by the golden ratio, in case the table has a period
            rows = np.sort(rows[np.argsort(np.arange(len(rows)) * 0.6180339887 % 1)[:_MOST_ROWS]])
        self.predictors, numbers = (
            predictors.take(rows, axis=1),
            numbers[: self.q].take(rows, axis=1),
        )
        self.weights = sample.weights[rows] / objective.mixture_row
        self.patterns, self.numbers = Patterns(np.isnan(numbers)), np.nan_to_num(numbers)
        self.seen = ~np.isnan(numbers)
        self.shrinkage, self.floor = objective.settings.shrinkage or 0.0, floor

    def prior(self, r: int) -> GaussianPrior:
        return GaussianPrior.component(r, self.shrinkage, 1.0, self.weights.sum(), self.floor)

    def criterion(self, state: _State, each: int) -> float:
        """Return BIC, with `each` parameters for a component."""
        return -2 * state.loglik + _COST * 2 * np.log(self.weights.sum()) * each * len(state.shares)

    def first(self) -> _State:
        return self._regrouped(np.ones((1, len(self.weights))), np.zeros((1, len(self.predictors))))

    def _regrouped(self, shares: Floats, mixing: Floats) -> _State:
        """Start components from groups of rows, with independent numbers."""
        size, moments = len(self.predictors), []
        for weights in shares * self.weights:
            counts = self.seen @ weights + 1e-3
            mean = self.numbers @ weights / counts
            variance = (self.numbers**2) @ weights / counts - mean**2
            table = np.vstack([self.predictors, np.where(self.seen, self.numbers, mean[:, None])])
            moments.append(inner(table * weights, table))
            moments[-1][size:, size:] += np.diag(variance * (~self.seen @ weights))
        return _State(-np.inf, shares, np.array(moments), mixing)

    def improve(self, state: _State) -> _State:
        """Take EM steps until they gain little."""
        for _ in range(_PASSES):
            before, state = state, self._step(state)
            if abs(state.loglik - before.loglik) < 0.5:
                break
        return state

    def _step(self, state: _State) -> _State:
        predictors, patterns, size = self.predictors, self.patterns, len(self.predictors)
        mixing = _mixing_step(state.mixing, predictors, state.shares, self.weights)
        logits = mixing @ predictors
        logs, filled, conditionals = logits - softmax(logits)[1], [], []
        for own, regression in zip(
            logs, map(self.prior(size).estimate, state.moments), strict=True
        ):
            precision, log_det = regression.inverse
            fitted = regression.slopes @ predictors
            residual = self.numbers - fitted
            conditionals.append(Conditional(patterns, precision))
            own += conditionals[-1].complete(residual, log_det)
            filled.append(np.vstack([predictors, residual + fitted]))
        shares, total = softmax(logs)
        moments = np.empty_like(state.moments)
        for k, weights in enumerate(shares * self.weights):
            moments[k] = inner(filled[k] * weights, filled[k])
            moments[k, size:, size:] += conditionals[k].total(weights)
        return _State(float(total @ self.weights), shares, moments, mixing)

    def split(self, state: _State, count: int) -> _State:
        """Cut in two the `count` components that are least Gaussian in some column."""
        weights = state.shares * self.weights
        cuts = [
            _best_cuts(x[seen], weights[:, seen])
            for x, seen in zip(self.numbers, self.seen, strict=True)
        ]
        gains, thresholds = np.array(cuts).transpose(1, 2, 0)  # each (K, q)
        shares, mixing, moments = list(state.shares), list(state.mixing), list(state.moments)
        for k in np.argsort(-gains.max(axis=1), kind="stable")[:count]:
            j = gains[k].argmax()
            above = (self.numbers[j] > thresholds[k, j]) & self.seen[j]
            part = np.clip(weights[k] @ above / (weights[k] @ self.seen[j] + 1e-9), 1e-3, 1 - 1e-3)
            upper = np.where(self.seen[j], above, part)
            halves = shares[k] * np.array([1 - upper, upper])
            lower_mixing, upper_mixing = mixing[k].copy(), mixing[k].copy()
            lower_mixing[0] += np.log(1 - part)
            upper_mixing[0] += np.log(part)
            new = self._regrouped(halves, state.mixing).moments
            shares[k], mixing[k], moments[k] = halves[0], lower_mixing, new[0]
            shares.append(halves[1])
            mixing.append(upper_mixing)
            moments.append(new[1])
        return _State(-np.inf, np.array(shares), np.array(moments), np.array(mixing))

    def parameters(self, state: _State, plain: Parameters) -> Parameters:
        """Return the same groups as components of the real model, which leaves the outcome out."""
        kept = np.r_[: self.r, len(self.predictors) : len(self.predictors) + self.q]
        components = [
            self.prior(self.r).estimate(each[np.ix_(kept, kept)]) for each in state.moments
        ]
        mixing = state.mixing[:, : self.r]
        for _ in range(3):
            mixing = _mixing_step(mixing, self.predictors[: self.r], state.shares, self.weights)
        return replace(plain, components=tuple(components), mixing=mixing)


def _mixing_step(mixing: Floats, predictors: Floats, shares: Floats, weights: Floats) -> Floats:
    """Return the multinomial's coefficients after a bounded Newton step towards the shares."""
    if len(mixing) == 1:
        return mixing
    fitted = softmax(mixing @ predictors)[0]
    score = inner((shares - fitted) * weights, predictors) - MIXING_RIDGE * mixing
    curvature = multinomial_curvature(predictors, fitted, weights)
    curvature += MIXING_RIDGE * np.eye(mixing.size)
    step = solve_positive(curvature, score.ravel()).reshape(mixing.shape)
    return mixing + step / max(np.abs(step).max() / 2, 1.0)


def _best_cuts(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return how far from Gaussian each component is in one column, and where to cut it.

    The third and fourth cumulants are in the column's own units, so that a wide component comes
    before a narrow one of the same shape.
    """
    order = x.argsort(kind="stable")
    x, weights = x[order], weights[:, order]
    count = weights.sum(axis=1) + 1e-9
    distance = x - (weights @ x / count)[:, None]
    second, third, fourth = ((weights * distance**k).sum(axis=1) / count for k in (2, 3, 4))
    misfit = count * (np.abs(third) + 0.5 * np.abs(fourth - 3 * second**2) ** 0.75)
    places = np.flatnonzero(np.diff(x))
    below, moment = (np.cumsum(each, axis=1)[:, places] for each in (weights, weights * distance))
    between = moment**2 / np.maximum(below * (count[:, None] - below), 1e-9)
    return misfit, x[places[between.argmax(axis=1)]]
