"""A scikit-learn classifier on covariates that random forests have imputed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pymisaem.comparison import Fitted, Sample
from pymisaem_comparators._coding import Coding
from pymisaem_comparators._forest_imputer import ForestImputer


def classify_imputed(classifier: Any, train: Sample, trees: int, seed: int) -> Fitted:
    """Fit the classifier to standardised numbers and indicators of levels."""
    coding, imputer = Coding.learn(train.covariates), ForestImputer(train.covariates, trees, seed)
    centre, spread = train.offset.mean(), train.offset.std()

    def features(sample: Sample, completed: pd.DataFrame) -> np.ndarray:
        x = coding.expand(coding.encode(completed))
        if spread or not x.shape[1]:  # scikit-learn needs at least one column
            return np.column_stack([x, (sample.offset - centre) / (spread or 1)])
        return x

    classifier.fit(features(train, imputer.completed), train.y)
    return Fitted(
        lambda test: classifier.predict_proba(features(test, imputer(test.covariates)))[:, 1]
    )
