"""Proper multiple imputation by chained equations, pooled by Rubin's rules."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymisaem.comparison import Comparator, Fitted, Regression, Sample, hookimpl
from pymisaem_comparators._chain import impute, impute_new
from pymisaem_comparators._checks import check_counts, warn_of_aliases
from pymisaem_comparators._coding import Coding
from pymisaem_comparators._pooling import pool

_DRAWS_FOR_A_TEST_ROW = 200


@dataclass
class IterativeImputation(Comparator):
    """Impute with the outcome among the predictors, regress on each table, and pool.

    Numbers are drawn from Bayesian linear regressions, as by mice's ``method="norm"``, and
    factors from multinomial ones. With selection, a term is kept if at least half of the
    completed tables choose it.

    Parameters
    ----------
    imputations : int
        The number of completed tables.
    iterations : int
        Sweeps over the covariates for each.
    """

    name: str = "iterative_imputation"
    imputations: int = 20
    iterations: int = 10
    description = "Multiple imputation by chained equations, pooled by Rubin's rules"

    def __post_init__(self) -> None:
        check_counts(self, imputations=2, iterations=1)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Impute, regress and pool."""
        coding, index = Coding.learn(train.covariates), train.covariates.index
        tables = self._impute(train, coding, np.random.default_rng([seed, 0]))
        completed = [coding.decode(table, index) for table in tables]
        terms = _identified(train)
        if select:
            terms = _majority(train, completed, terms)
        fits = [train.regress(covariates, terms=terms) for covariates in completed]
        pooled = pool(fits).reindex(train.design(terms=terms if select else None).columns)
        # A column that only some tables alias is NaN when pooled, but the others' coefficients
        # rely on it; for prediction it counts as 0 in those tables.
        beta = pd.concat([fit.coefficients for fit in fits], axis=1).fillna(0).mean(axis=1)
        model = replace(fits[0], coefficients=beta)

        def predict(test: Sample) -> np.ndarray:
            return self._predict(test, model, coding, tables, np.random.default_rng([seed, 1]))

        return Fitted(
            predict, pooled["estimate"], pooled["std_error"], pooled, terms if select else None
        )

    def _impute(self, train: Sample, coding: Coding, random: np.random.Generator) -> np.ndarray:
        values = coding.encode(train.covariates)
        known = np.column_stack([train.y, train.offset])
        known = known[:, np.ptp(known, axis=0) > 0]
        known = (known - known.mean(axis=0)) / known.std(axis=0)
        return impute(coding, values, known, self.imputations, self.iterations, random)

    def _predict(
        self,
        test: Sample,
        model: Regression,
        coding: Coding,
        tables: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        """Average over draws from chains that are learned on `tables` and have no outcome."""
        prediction, values = model.predict(test), coding.encode(test.covariates)
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        if not rows.size:
            return prediction
        copies = np.tile(rows, -(-_DRAWS_FOR_A_TEST_ROW // len(tables)))
        draws = []
        for group in impute_new(coding, values[copies], tables, self.iterations, random):
            covariates = coding.decode(np.concatenate(group), pd.Index(np.tile(copies, len(group))))
            draws.append(model.predict(test, covariates).reshape(-1, len(rows)))
        prediction[rows] = np.vstack(draws).mean(axis=0)
        return prediction


def _identified(train: Sample) -> tuple[str, ...]:
    """Leave out the terms that others determine, which only the noise of imputation would fit."""
    if not train.aliased:
        return train.terms
    warn_of_aliases(train)
    void = {*train.aliased, *train.design(terms=()).columns}
    return tuple(term for term in train.terms if set(train.design(terms=[term]).columns) - void)


def _majority(
    train: Sample, completed: list[pd.DataFrame], terms: tuple[str, ...]
) -> tuple[str, ...]:
    fits = [train.regress(covariates, select=True, terms=terms) for covariates in completed]
    votes = Counter(term for fit in fits for term in fit.selected or ())
    return tuple(term for term in train.terms if 2 * votes[term] >= len(completed))


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [IterativeImputation()]
