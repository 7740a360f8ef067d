"""A covariate model in which every column may be missing, for prediction.

A fit conditions on the columns that are complete in training, so it has no distribution for
them. This one is fitted to the completed training table: a chain for all factors, and a Gaussian
for all numbers. Unless a factor was incomplete, it agrees with the fit on the fit's own columns.
"""

from dataclasses import replace

import numpy as np

from pymisaem.engines.exact.likelihood.objective import Objective
from pymisaem.engines.exact.likelihood.posterior import Posterior
from pymisaem.engines.exact.model import chain as chains
from pymisaem.engines.exact.model.layout import Basis, Layout
from pymisaem.engines.exact.model.parameters import Model
from pymisaem.engines.shrinkage import COLLAPSED, default_shrinkage, smallest_variance
from pymisaem.numerics.arrays import Floats, observed_moments, solve_positive, sum_by
from pymisaem.numerics.logistic import fit_multinomial
from pymisaem.numerics.products import plain

_MOST_PREDICTORS = 40
_MOST_COEFFICIENTS = 600


def complete_model(objective: Objective, model: Model) -> Model:
    """Return the model with the same regression, and a distribution for every variable."""
    if not model.layout.given_variables:
        return model
    layout = _open_layout(model.layout, objective)
    size, q = layout.n_predictors + len(layout.numbers), len(model.layout.numbers)
    moments, levels, weights = np.zeros((size, size)), [], []
    factors = [factor.variable for factor in layout.factors]
    for rows, block in zip(objective.rows, objective.blocks, strict=True):
        posterior = Posterior(block, model.parameters)
        values = block.with_cells(
            objective.units(rows).values, posterior.cells + posterior.cell_shift()
        )
        table = np.vstack([layout.predictors(values), layout.numbers.evaluate(values)])
        moments += (table * posterior.weights) @ table.T
        moments[size - q :, size - q :] += posterior.number_scatter()
        levels.append(values[factors])
        weights.append(posterior.weights)
    row = min(1.0, objective.mean_weight)
    slopes, covariance = _gaussian(moments / row, layout.n_predictors)
    chain = _fit_chain(layout, np.hstack(levels), np.concatenate(weights) / row)
    parameters = replace(model.parameters, slopes=slopes, covariance=covariance, chain=chain)
    return replace(model, layout=layout, parameters=parameters)


def _open_layout(layout: Layout, objective: Objective) -> Layout:
    binary = {factor.variable for factor in layout.complete_factors}
    added = [variable for variable in layout.given_variables if variable not in binary]
    sample, numbers = objective.sample, layout.numbers
    moments = [observed_moments(sample.values[variable], sample.weights) for variable in added]
    centre, spread = np.array(moments).reshape(-1, 2).T
    return replace(
        layout,
        given=Basis((), np.zeros(0), np.ones(0), True),
        factors=layout.complete_factors + layout.factors,
        numbers=Basis(
            tuple(map(plain, added)) + numbers.columns,
            np.concatenate([centre, numbers.centre]),
            np.concatenate([spread, numbers.spread]),
            False,
        ),
        complete_factors=(),
    )


def _gaussian(moments: Floats, r: int) -> tuple[Floats, Floats]:
    """Regress the numbers on the predictors, given the moments of both."""
    q, count = len(moments) - r, moments[0, 0]
    # An exact relation among complete columns needs only a trace of noise; a wide table, more.
    wide = count <= len(moments)
    shrinkage = default_shrinkage(len(moments), count) if wide else 0.0
    ridge = np.diag([0.0] + [max(shrinkage, 1e-6)] * (r - 1))
    slopes = solve_positive(moments[:r, :r] + ridge, moments[:r, r:]).T
    scatter = moments[r:, r:] - slopes @ moments[:r, r:]
    covariance = (0.5 * (scatter + scatter.T) + shrinkage * np.eye(q)) / (count + shrinkage)
    if smallest_variance(covariance) < COLLAPSED:
        covariance += 1e-7 * np.eye(q)
    return np.ascontiguousarray(slopes), covariance


def _fit_chain(layout: Layout, levels: Floats, weights: Floats) -> Floats:
    """Fit the chain to weighted units whose (factors, U) levels are all known."""
    if not layout.factors:
        return np.zeros((0, 1))
    levels, group = np.unique(levels, axis=1, return_inverse=True)
    weights = sum_by(group.ravel(), weights)
    factors = tuple(replace(factor, variable=k) for k, factor in enumerate(layout.factors))
    layout = replace(layout, factors=factors)
    predictors, ridge = layout.predictors(levels), chains.chain_ridge(layout, weights.sum())
    gram = (predictors * weights) @ predictors.T
    scatter = gram - np.outer(gram[0], gram[0]) / gram[0, 0]
    spread = np.sqrt(np.abs(scatter.diagonal())) + 1e-12
    chain = np.zeros(ridge.shape)
    for span, rows in zip(layout.spans, chains.dummy_spans(layout), strict=True):
        # Complete factors can be many and large, so each uses only the dummies most like it.
        likeness = ((scatter[span] / spread[span, None] / spread) ** 2).sum(axis=0)[1 : span.start]
        most = min(_MOST_PREDICTORS, _MOST_COEFFICIENTS // max(span.stop - span.start, 1))
        used = np.append(0, 1 + np.sort(np.argsort(-likeness, kind="stable")[:most]))
        chain[rows, used], _ = fit_multinomial(
            predictors[span], predictors[used], weights, ridge[rows][:, used]
        )
    return chain
