"""The chain of multinomial regressions that models incomplete factors."""

from collections.abc import Iterator

import numpy as np

from pymisaem.engines.exact.model.layout import Layout
from pymisaem.numerics.arrays import Floats, solve_positive
from pymisaem.numerics.logistic import multinomial_curvature, normalise

# A Gaussian prior with standard deviation 10 on each slope: sparse levels would separate.
_SLOPE_RIDGE = 0.01
_INTERCEPT_RIDGE = 1e-6
_FEW_DUMMIES = 8  # past this, a factor has too many pairs of levels to list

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
    sizes, own = (
        [span.start for span in layout.spans],
        [fitted[rows] for rows in dummy_spans(layout)],
    )
    wide = [k for k, size in enumerate(sizes) if 0 < len(own[k]) <= min(size / 4, _FEW_DUMMIES)]
    wide = wide if len(wide) > 2 else []
    found = _shared_curvature(predictors, [sizes[k] for k in wide], [own[k] for k in wide], weights)
    shared = dict(zip(wide, found, strict=True))
    return [
        shared[k] if k in shared else multinomial_curvature(predictors[:size], own[k], weights)
        for k, size in enumerate(sizes)
    ]


def _shared_curvature(
    predictors: Floats, sizes: list[int], fitted: list[Floats], weights: Floats
) -> Iterator[Floats]:
    """Yield the information of regressions on ever more of the same predictors.

    Each pair of a factor's levels weighs the same products of predictors. So one sum serves all
    factors, and it skips the units where a predictor is zero, as a dummy mostly is.
    """
    if not sizes:
        return
    pairs = [np.triu_indices(len(each)) for each in fitted]
    reach = np.repeat(sizes, [len(a) for a, _ in pairs])
    variances = np.hstack(
        [
            (weights * each[a] * ((a == b)[:, None] - each[b])).T
            for each, (a, b) in zip(fitted, pairs, strict=True)
        ]
    )
    variances, units = np.ascontiguousarray(variances), predictors[: sizes[-1]].T.copy()
    sums = np.empty((len(reach), sizes[-1], sizes[-1]))
    for j, first in enumerate(np.searchsorted(reach, np.arange(sizes[-1]), side="right")):
        some = np.flatnonzero(predictors[j])
        products = units[some, : j + 1]
        products *= predictors[j, some, None]
        sums[first:, j, : j + 1] = sums[first:, : j + 1, j] = np.dot(
            variances[some, first:].T, products
        )
    for size, each, (a, b) in zip(sizes, fitted, pairs, strict=True):
        matrix = np.empty((len(each), size, len(each), size))
        matrix[a, :, b] = matrix[b, :, a] = sums[: len(a), :size, :size]
        sums = sums[len(a) :]
        yield matrix.reshape(len(each) * size, -1)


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
