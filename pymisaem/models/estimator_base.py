"""The parameters, fitting and pickling that both scikit-learn estimators share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from pymisaem.errors import InputError, Note
from pymisaem.models import arguments as check
from pymisaem.models.control import Control, read_control
from pymisaem.models.estimator_input import read_seed, read_table
from pymisaem.models.loading import fit_from_text
from pymisaem.models.request import Request, describe_call
from pymisaem.models.running import finish, run
from pymisaem.models.specification import Specification


class MissingRegression(BaseEstimator):
    """What the two estimators share; they document the parameters."""

    _family: str

    def __init__(
        self,
        method: str = "exact",
        lambda_: float = 0.0,
        alpha: float = 0.0,
        random_state: Any = None,
        *,
        fit_intercept: bool = True,
        control: dict[str, Any] | None = None,
        unseen: str = "error",
    ) -> None:
        """Keep the parameters as they are; `fit` checks them."""
        self.method, self.lambda_, self.alpha = method, lambda_, alpha
        self.random_state, self.fit_intercept = random_state, fit_intercept
        self.control, self.unseen = control, unseen

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")  # the trailing underscore of lambda_ would say yes

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # In its saved form the fit has no training rows, and opens in later releases.
        state = dict(super().__getstate__())
        if "fit_" in state:
            state["fit_"] = state["fit_"]._saved_text()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "fit_" in state:
            state = state | {"fit_": fit_from_text(state["fit_"], "The pickled model")}
        super().__setstate__(state)

    def _fit(self, X: Any, y: Any, weights: np.ndarray | None) -> tuple[np.ndarray, float]:
        check.choice("unseen", self.unseen, ["error", "missing"])
        intercepts = int(check.flag("fit_intercept", self.fit_intercept))
        given = {"lambda_": self.lambda_, "alpha": self.alpha, "seed": read_seed(self.random_state)}
        inner = read_control(self._family, self.control, {})
        if inner.lambda_ or inner.alpha or inner.seed is not None:
            raise InputError("Give lambda_, alpha and random_state as parameters, not in control.")
        control = read_control(self._family, inner, given)
        request = Request(self._family, self.method, control, weights)
        spec = self._specify(request, X, y)
        call = describe_call(type(self).__name__, [], request)
        self.fit_ = finish(*run(spec), call, X)
        self.n_iter_ = self.fit_.n_iter
        estimates = self.fit_.coefficients.fillna(0.0).to_numpy()
        slopes = np.zeros(len(self.fit_.recipe.columns))
        slopes[spec.subset] = estimates[intercepts:]
        return slopes, float(estimates[:intercepts].sum())

    def _specify(self, request: Request, X: Any, y: Any) -> Specification:
        intercept = bool(self.fit_intercept)
        spec = request.of_arrays(y, X, searching=True, intercept=intercept)
        rows, weights = len(spec.design.positions), spec.design.weights
        if request.control.lambda_ or not _is_wide(spec):
            return spec
        # scikit-learn requires an estimator to fit a wide table with its defaults.
        strength = 1.0 / (rows if weights is None else float(weights.sum()))
        control = Control(request.control, lambda_=strength, alpha=0.0)
        spec = replace(request, control=control).of_arrays(y, X, intercept=intercept)
        message = (
            f"There are more coefficients than rows, so a ridge penalty of lambda_={strength:.3g} "
            "(1 / rows) was added. Set lambda_ yourself, or choose it by cross-validation."
        )
        return replace(spec, notes=(*spec.notes, Note("ridge_added", message)))

    def _new_table(self, X: Any) -> Any:
        check_is_fitted(self)
        table, inputs = read_table(self, X, fitting=False), list(self.fit_.recipe.inputs)
        # scikit-learn has checked text labels. Others count only if they are the training ones.
        by_position = isinstance(table, pd.DataFrame) and set(table.columns) != set(inputs)
        return table.set_axis(inputs, axis=1) if by_position else table

    def _expected(self, X: Any) -> np.ndarray:
        table = self._new_table(X)
        return np.array(self.fit_.predict(table, unseen=self.unseen))


def _is_wide(spec: Specification) -> bool:
    """Return whether coefficients outnumber rows. Repeats count once, as a weighted row does."""
    rows, intercept = spec.design.rows, spec.design.recipe.intercept
    if len(spec.free) + intercept > len(rows.index):
        return True
    if len(spec.free) == len(spec.subset):  # full rank takes as many distinct rows as columns
        return False
    distinct = len(pd.DataFrame(np.vstack([rows.values, np.asarray(rows.y)]).T).drop_duplicates())
    return distinct < min(len(spec.subset) + intercept, len(rows.index))
