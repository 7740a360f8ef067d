"""The chain of multinomial regressions that models incomplete factors."""

import numpy as np

from pymisaem.engines.exact.model.layout import Layout
from pymisaem.numerics.arrays import Floats, chunks, inner, solve_positive

# A Gaussian prior with standard deviation 10 on each slope: sparse levels would separate.
_SLOPE_RIDGE = 0.01
_INTERCEPT_RIDGE = 1e-6

# Units with less of their row's probability than this are left out of second derivatives.
NEGLIGIBLE = 1e-11
_NUMBERS_AT_ONCE = 2_000_000


def chain_ridge(layout: Layout, n_rows: float) -> Floats:
    """Return the (T, r) ridge on the chain's coefficients.

    It is slight in a long table, and reaches 1 when there are as many coefficients as rows.
    """
    crowding = layout.chain_mask.sum() / n_rows
    ridge = np.clip(crowding**2, _SLOPE_RIDGE, 1.0) * layout.chain_mask
    ridge[:, 0] = _INTERCEPT_RIDGE
    return ridge


def dummy_spans(layout: Layout) -> list[slice]:
    """Return each factor's rows of the (T, r) coefficients."""
    first = len(layout.given)
    return [slice(span.start - first, span.stop - first) for span in layout.spans]


def normalise(logits: Floats) -> Floats:
    """Turn the logits of all levels but the first into probabilities, in place.

    Returns the log of the normalising sum.
    """
    peak = logits.max(axis=0, initial=0.0)
    logits -= peak
    np.exp(logits, out=logits)
    total = logits.sum(axis=0) + np.exp(-peak)
    logits /= total
    return peak + np.log(total)


def chain_probabilities(layout: Layout, chain: Floats, predictors: Floats) -> tuple[Floats, Floats]:
    """Return the log probability of each unit's levels, and the (T, U) fitted probabilities."""
    logits = chain @ predictors
    log_probability = np.einsum("tu,tu->u", logits, predictors[len(layout.given) :])
    for span in dummy_spans(layout):
        log_probability -= normalise(logits[span])
    return log_probability, logits


def multinomial_curvature(predictors: Floats, fitted: Floats, weights: Floats) -> Floats:
    """Return one multinomial regression's information, with its coefficients in row order."""
    if len(fitted) == 0:  # a factor with one level
        return np.zeros((0, 0))
    if len(fitted) == 1:
        return inner(predictors * (weights * fitted[0] * (1 - fitted[0])), predictors)
    size = len(predictors)
    matrix = np.zeros((len(fitted) * size,) * 2)
    for run in chunks(np.full(len(weights), len(matrix)), _NUMBERS_AT_ONCE):
        rooted = predictors[:, run] * np.sqrt(weights[run])
        tilted = (fitted[:, None, run] * rooted).reshape(len(matrix), -1)
        matrix -= inner(tilted, tilted)
        diagonal = inner(tilted, rooted)
        for start in range(0, len(matrix), size):
            matrix[start : start + size, start : start + size] += diagonal[start : start + size]
    return matrix


def chain_curvature(
    layout: Layout, predictors: Floats, fitted: Floats, weights: Floats
) -> list[Floats]:
    """Return each factor's information matrix."""
    live = np.flatnonzero(weights > NEGLIGIBLE * weights.mean())
    if len(live) < 0.8 * len(weights):
        predictors, fitted = predictors.take(live, axis=1), fitted.take(live, axis=1)
        weights = weights[live]
    return [
        multinomial_curvature(predictors[: span.start], fitted[rows], weights)
        for span, rows in zip(layout.spans, dummy_spans(layout), strict=True)
    ]


def fit_multinomial(dummies: Floats, predictors: Floats, weights: Floats, ridge: Floats) -> Floats:
    """Return one factor's coefficients, by Newton's method on complete, weighted units."""

    def evaluate(coefficients: Floats) -> tuple[float, Floats]:
        logits = coefficients @ predictors
        logs = np.einsum("tu,tu->u", logits, dummies) - normalise(logits)
        return float(weights @ logs - 0.5 * np.vdot(ridge, coefficients**2)), logits

    coefficients, counts = np.zeros(ridge.shape), dummies @ weights
    coefficients[:, 0] = np.log((counts + 1e-3) / (weights.sum() - counts.sum() + 1e-3))
    objective, fitted = evaluate(coefficients)
    for _ in range(100):
        score = ((dummies - fitted) * weights) @ predictors.T - ridge * coefficients
        curvature = multinomial_curvature(predictors, fitted, weights) + np.diag(ridge.ravel())
        step = solve_positive(curvature, score.ravel()).reshape(score.shape)
        if np.vdot(step, score) < 1e-10:
            return coefficients + step
        while (trial := evaluate(coefficients + step))[0] < objective - 1e-12 * abs(objective):
            step /= 2
        coefficients, (objective, fitted) = coefficients + step, trial
    return coefficients


def chain_step(layout: Layout, score: Floats, curvature: list[Floats], ridge: Floats) -> Floats:
    """Return each factor's Newton step, given the (T, r) score of the penalised likelihood."""
    step = np.zeros_like(score)
    for span, rows, matrix in zip(layout.spans, dummy_spans(layout), curvature, strict=True):
        own = (rows, slice(span.start))
        solution = solve_positive(matrix + np.diag(ridge[own].ravel()), score[own].ravel())
        step[own] = solution.reshape(-1, span.start)
    return step


def marginal_chain(layout: Layout, values: Floats, weights: Floats) -> Floats:
    """Return the chain under which factors are independent, with their observed frequencies."""
    chain = np.zeros(layout.chain_mask.shape)
    for factor, rows in zip(layout.factors, dummy_spans(layout), strict=True):
        counts = (values[factor.variable] == np.array(factor.levels)[:, None]) @ weights
        counts += 1e-3 * weights.mean()
        chain[rows, 0] = np.log(counts[1:] / counts[0])
    return chain
