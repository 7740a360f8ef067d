"""R's mice as a pymisaem plugin. R imputes, fits and pools; Python only builds the columns."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymisaem.comparison import Comparator, Fitted, hookimpl
from validation import bridge

_IMPUTE = """
imputed <- mice::mice(data, m = m, seed = seed, ignore = ignore, printFlag = FALSE,
                      defaultMethod = c(numbers, "logreg", "polyreg", "polr"))
lapply(seq_len(m), function(k) mice::complete(imputed, k))
"""
_POOL = """
fits <- lapply(designs, function(x) glm(y ~ x - 1, family = family, offset = shift))
pooled <- summary(mice::pool(mice::as.mira(unname(fits))), conf.int = TRUE)
unname(as.matrix(pooled[c("estimate", "std.error", "2.5 %", "97.5 %")]))
"""


@dataclass
class RMice(Comparator):
    """`numbers` is mice's method for numeric columns; the defaults are mice's own."""

    name: str = "r_mice"
    numbers: str = "pmm"
    imputations: int = 5
    description = "R's mice, through rpy2"

    def fit(self, train, *, seed, select):
        covariates = train.covariates
        with_outcome = covariates.assign(**{" outcome": train.y})
        tables = [table[covariates.columns] for table in self._complete(with_outcome, 0, seed)]
        terms = None
        if select:
            votes = Counter(
                t for table in tables for t in train.regress(table, select=True).selected
            )
            terms = [term for term in train.terms if 2 * votes[term] >= len(tables)]
        pooled = pool_in_r([train.design(table, terms) for table in tables], train)
        model = replace(train.regress(tables[0], terms=terms), coefficients=pooled["estimate"])

        def predict(test):
            both = pd.concat([covariates, test.covariates], ignore_index=True)
            completed = self._complete(both, len(test), seed)
            rows = [table[len(train) :].reset_index(drop=True) for table in completed]
            return np.mean([model.predict(test, table) for table in rows], axis=0)

        return Fitted(predict, pooled["estimate"], pooled["std_error"], pooled, terms)

    def _complete(self, table, n_test, seed):
        """Impute a table, learning from all but its last `n_test` rows."""
        tables = bridge.run(
            _IMPUTE,
            data=table.set_axis([f"v{j}" for j in range(table.shape[1])], axis=1),
            ignore=np.arange(len(table)) >= len(table) - n_test,
            m=self.imputations,
            numbers=self.numbers,
            seed=seed,
        )
        return [completed.set_axis(table.columns, axis=1) for completed in tables]


def pool_in_r(designs, train):
    """Fit R's glm to each completed design, and pool with mice::pool."""
    pooled = bridge.run(
        _POOL,
        designs={f"d{k}": design.to_numpy() for k, design in enumerate(designs)},
        y=train.y,
        shift=train.offset,
        family=train.family,
    )
    columns = ["estimate", "std_error", "lower", "upper"]
    return pd.DataFrame(pooled, index=designs[0].columns, columns=columns)


@hookimpl
def pymisaem_comparators():
    return [RMice()]
