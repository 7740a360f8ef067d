"""Single imputation by the mean, or by the commonest level."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._coding import Coding


@dataclass
class MeanImputation(Comparator):
    """Fill gaps from the training rows, then regress as if nothing had been missing."""

    name: str = "mean_imputation"
    description = "Means and commonest levels fill the gaps, then the regression"

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Impute, then regress."""
        coding = Coding.learn(train.covariates)

        def impute(covariates: pd.DataFrame) -> pd.DataFrame:
            return coding.decode(coding.fill(coding.encode(covariates)), covariates.index)

        return train.regress(impute(train.covariates), select=select).fitted(impute)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [MeanImputation()]
