"""Single imputation by random forests, then the regression."""

from __future__ import annotations

from dataclasses import dataclass

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._checks import check_counts
from pymisaem_comparators._forest_imputer import ForestImputer


@dataclass
class RandomForest(Comparator):
    """Impute as missForest does, without the outcome, then regress as if nothing were missing.

    Parameters
    ----------
    trees : int
        The size of each forest.
    """

    name: str = "random_forest"
    trees: int = 100
    description = "Imputation by random forests, as in missForest, then the regression"

    def __post_init__(self) -> None:
        check_counts(self, trees=1)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Impute, then regress."""
        imputer = ForestImputer(train.covariates, self.trees, seed)
        return train.regress(imputer.completed, select=select).fitted(imputer)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [RandomForest()]
