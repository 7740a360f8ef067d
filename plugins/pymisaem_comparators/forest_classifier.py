"""A random forest that predicts the outcome from imputed covariates."""

from __future__ import annotations

from dataclasses import dataclass

from sklearn.ensemble import RandomForestClassifier

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._checks import check_counts
from pymisaem_comparators._classifier import classify_imputed


@dataclass
class ForestClassifier(Comparator):
    """The predRF of Jiang et al. (2020). It has no coefficients.

    Parameters
    ----------
    trees, imputation_trees : int
        The size of the classifier, and of each forest that imputes.
    """

    name: str = "forest_classifier"
    trees: int = 500
    imputation_trees: int = 100
    description = "A random forest classifier on covariates imputed by random forests"
    families = ("binomial",)

    def __post_init__(self) -> None:
        check_counts(self, trees=1, imputation_trees=1)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Impute, then grow the classifier."""
        forest = RandomForestClassifier(self.trees, random_state=seed)
        return classify_imputed(forest, train, self.imputation_trees, seed)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [ForestClassifier()]
