"""A support vector machine that predicts the outcome from imputed covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._checks import check_counts
from pymisaem_comparators._classifier import classify_imputed


@dataclass
class SvmClassifier(Comparator):
    """The predSVM of Jiang et al. (2020): a radial kernel, with Platt's probabilities.

    Parameters
    ----------
    imputation_trees : int
        The size of each forest that imputes.
    """

    name: str = "svm_classifier"
    imputation_trees: int = 100
    description = "A support vector machine on covariates imputed by random forests"
    families = ("binomial",)

    def __post_init__(self) -> None:
        check_counts(self, imputation_trees=1)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Impute, then fit the machine and calibrate it on training rows held out in turn."""
        rarer = min(train.y.sum(), (1 - train.y).sum())
        folds = StratifiedKFold(int(np.clip(rarer, 2, 5)), shuffle=True, random_state=seed)
        machine = CalibratedClassifierCV(SVC(), method="sigmoid", cv=folds, ensemble=False)
        return classify_imputed(machine, train, self.imputation_trees, seed)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [SvmClassifier()]
