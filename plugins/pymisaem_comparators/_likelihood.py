"""pymisaem's own fits as comparators."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import pymisaem as pm
from pymisaem.comparison import Fitted, Sample


def fit_likelihood(train: Sample, select: bool, method: str, control: dict[str, Any]) -> Fitted:
    """Call the public function for the outcome, as a user would."""
    binary = train.family == "binomial"
    function: Callable[..., pm.Fit]
    if select:
        function = pm.miss_glm_model_select if binary else pm.miss_lm_model_select
        control = (
            {"progress": False}
            | ({"direction": train.direction} if method == "exact" else {})
            | control
        )
    else:
        function = pm.miss_glm if binary else pm.miss_lm
    fit = function(train.formula, train.data, method=method, **{"print_iter": False, **control})

    def predict(test: Sample) -> np.ndarray:
        return fit.predict(test.data, unseen="missing").to_numpy()

    intervals = None if fit.s_err is None else fit.conf_int()
    return Fitted(predict, fit.coefficients, fit.s_err, intervals, fit.selected if select else None)
