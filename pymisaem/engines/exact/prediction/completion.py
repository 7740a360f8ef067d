"""A covariate model in which every column may be missing, for prediction.

A fit conditions on the columns that are complete in training, so it has no distribution for
them. This one is fitted to the completed training table: a chain for all factors, and a Gaussian
for all numbers. Unless a factor was incomplete, it agrees with the fit on the fit's own columns.
"""

from dataclasses import replace

import numpy as np

from pymisaem.engines.exact.likelihood.objective import Objective
from pymisaem.engines.exact.likelihood.posterior import Mixture
from pymisaem.engines.exact.likelihood.regressions import (
    MIXING_RIDGE,
    GaussianPrior,
    variance_floor,
)
from pymisaem.engines.exact.model import chain as chains
from pymisaem.engines.exact.model.layout import Basis, Layout
from pymisaem.engines.exact.model.parameters import GaussianRegression, Model, Parameters
from pymisaem.engines.shrinkage import COLLAPSED, default_shrinkage, smallest_variance
from pymisaem.numerics.arrays import Floats, observed_moments, sum_by
from pymisaem.numerics.logistic import fit_multinomial
from pymisaem.numerics.products import plain

_MOST_PREDICTORS = 40
_MOST_COEFFICIENTS = 600


def complete_model(objective: Objective, model: Model) -> Model:
    """Return the model with the same regression, and a distribution for every variable."""
    if not model.layout.given_variables:
        return model.marginal()
    layout = _open_layout(model.marginal().layout, objective)
    size, q = layout.n_predictors + len(layout.numbers), len(model.marginal().layout.numbers)
    count = len(model.parameters.components)
    moments, levels, weights = np.zeros((count, size, size)), [], []
    factors = [factor.variable for factor in layout.factors]
    for each, blocks in objective.by_units():
        mixture = Mixture(blocks, model.parameters)
        for k, (part, units) in enumerate(zip(mixture.parts, each, strict=True)):
            values = part.block.with_cells(units.values, part.cells + part.cell_shift())
            table = np.vstack([layout.predictors(values), layout.numbers.evaluate(values)])
            moments[k] += (table * part.weights) @ table.T
            moments[k, size - q :, size - q :] += part.number_scatter()[:q, :q]
            levels.append(np.vstack([values[factors], np.full(len(part.weights), k)]))
            weights.append(part.weights)
    moments /= objective.row
    groups, group = np.unique(np.hstack(levels), axis=1, return_inverse=True)
    totals, r = sum_by(group.ravel(), np.concatenate(weights) / objective.row), layout.n_predictors
    renumbered = tuple(replace(factor, variable=k) for k, factor in enumerate(layout.factors))
    predictors = replace(layout, factors=renumbered).predictors(groups)
    components, mixing = [_gaussian(moments.sum(axis=0), r)], np.zeros((0, r))
    floor = variance_floor(components[0]) if count > 1 else None
    if floor is not None:
        prior = GaussianPrior.component(r, 0.0, 1.0, totals.sum(), floor)
        components = list(map(prior.estimate, moments))
        dummies = (groups[-1] == np.arange(1, count)[:, None]).astype(float)
        ridge = np.full((count - 1, r), MIXING_RIDGE)
        mixing = np.vstack([np.zeros(r), fit_multinomial(dummies, predictors, totals, ridge)[0]])
        mixing -= mixing.mean(axis=0)
    chain, now = _fit_chain(layout, predictors, totals), model.parameters
    parameters = Parameters(now.beta, now.nuisance, tuple(components), chain, mixing)
    return replace(model, layout=layout, parameters=parameters, floor=floor)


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


def _gaussian(moments: Floats, r: int) -> GaussianRegression:
    """Regress the numbers on the predictors, given the moments of both."""
    q, count = len(moments) - r, moments[0, 0]
    # An exact relation among complete columns needs only a trace of noise; a wide table, more.
    wide = count <= len(moments)
    shrinkage = default_shrinkage(len(moments), count) if wide else 0.0
    fitted = GaussianPrior.single(r, shrinkage).estimate(moments)
    if smallest_variance(fitted.covariance) < COLLAPSED:
        return replace(fitted, covariance=fitted.covariance + 1e-7 * np.eye(q))
    return fitted


def _fit_chain(layout: Layout, predictors: Floats, weights: Floats) -> Floats:
    """Fit the chain to weighted units whose levels are all known."""
    if not layout.factors:
        return np.zeros((0, 1))
    ridge = chains.chain_ridge(layout, weights.sum())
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
