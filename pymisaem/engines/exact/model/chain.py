"""The chain of multinomial regressions that models incomplete factors."""

import numpy as np

from pymisaem.engines.exact.model.layout import Layout
from pymisaem.numerics.arrays import Floats, solve_positive
from pymisaem.numerics.logistic import multinomial_curvature, normalise

# A Gaussian prior with standard deviation 10 on each slope: sparse levels would separate.
_SLOPE_RIDGE = 0.01
_INTERCEPT_RIDGE = 1e-6

# Units with less of their row's probability than this are left out of second derivatives.
NEGLIGIBLE = 1e-11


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


def chain_probabilities(layout: Layout, chain: Floats, predictors: Floats) -> tuple[Floats, Floats]:
    """Return the log probability of each unit's levels, and the (T, U) fitted probabilities."""
    logits = chain @ predictors
    log_probability = np.einsum("tu,tu->u", logits, predictors[len(layout.given) :])
    for span in dummy_spans(layout):
        log_probability -= normalise(logits[span])
    return log_probability, logits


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
