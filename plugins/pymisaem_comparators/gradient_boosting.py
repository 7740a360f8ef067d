"""Gradient-boosted trees, which take missing values and factors as they are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._coding import Coding

_HELD_OUT = 0.2


@dataclass
class GradientBoosting(Comparator):
    """scikit-learn's histogram boosting, stopped early on a fifth of the training rows.

    Without the stop it overfits small tables, and would be too easy a baseline.
    """

    name: str = "gradient_boosting"
    description = "Gradient-boosted trees that route missing values themselves"

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Boost on the covariates, and on the offset as one more."""
        coding, binary = Coding.learn(train.covariates), train.family == "binomial"

        def features(sample: Sample) -> np.ndarray:
            return np.column_stack([coding.encode(sample.covariates), sample.offset])

        rarer = min(train.y.sum(), (1 - train.y).sum()) if binary else len(train)
        model = (HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor)(
            max_iter=500,
            min_samples_leaf=int(np.clip(len(train) // 10, 2, 20)),
            categorical_features=np.append(coding.levels > 0, False),
            early_stopping=bool(rarer * _HELD_OUT >= 1),
            validation_fraction=_HELD_OUT,
            random_state=seed,
        ).fit(features(train), train.y)
        if binary:
            return Fitted(lambda test: model.predict_proba(features(test))[:, 1])
        return Fitted(lambda test: model.predict(features(test)))


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [GradientBoosting()]
