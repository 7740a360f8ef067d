"""scikit-learn estimators that accept missing values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from pymisaem.errors import InputError, Note, quoted
from pymisaem.models.control import Control, read_control
from pymisaem.models.loading import fit_from_text
from pymisaem.models.request import Request, describe_call
from pymisaem.models.running import finish, run
from pymisaem.models.specification import Specification
from pymisaem.tables.frames import as_frame


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """Keep scikit-learn's own words for bad input, under our root error."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


class _MissingRegression(BaseEstimator):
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

    def _table(self, X: Any, fitting: bool) -> Any:
        """Check X as scikit-learn does, but leave a data frame its factors."""
        is_frame = hasattr(X, "columns")
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        with _as_input_errors():
            if is_frame:
                validate_data(self, X, reset=fitting, skip_check_array=True)
                return as_frame(X)
            return validate_data(
                self,
                X,
                reset=fitting,
                dtype=np.float64,
                ensure_all_finite="allow-nan",
                ensure_min_samples=1 + fitting,
            )

    def _target(self, y: Any) -> np.ndarray:
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        with _as_input_errors():
            y = column_or_1d(y, warn=True)
        if pd.isna(y).any():
            raise InputError("Input y contains NaN. Drop the rows whose outcome is missing.")
        return np.asarray(y)

    def _seed(self) -> int | None:
        if self.random_state is None or isinstance(self.random_state, Real):
            return self.random_state  # type: ignore[return-value]
        with _as_input_errors():
            return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[np.ndarray, float]:
        given = {"lambda_": self.lambda_, "alpha": self.alpha, "seed": self._seed()}
        inner = read_control(self._family, self.control, {})
        if inner.lambda_ or inner.alpha or inner.seed is not None:
            raise InputError("Give lambda_, alpha and random_state as parameters, not in control.")
        weights = sample_weight
        if weights is not None:
            weights = np.full(len(y), weights) if np.isscalar(weights) else np.asarray(weights)
        request = Request(
            self._family, self.method, read_control(self._family, inner, given), weights
        )
        spec = self._specify(request, X, y)
        call = describe_call(type(self).__name__, [], request)
        self.fit_ = finish(*run(spec), call, X)
        self.n_iter_ = self.fit_.n_iter
        names, estimates = self.fit_.recipe.names, self.fit_.coefficients.fillna(0.0)
        intercept = float(estimates.iloc[0]) if self.fit_intercept else 0.0
        slopes = np.zeros(len(names))
        slopes[spec.subset] = estimates.to_numpy()[int(self.fit_intercept) :]
        return slopes, intercept

    def _specify(self, request: Request, X: Any, y: Any) -> Specification:
        intercept = bool(self.fit_intercept)
        spec = request.of_arrays(y, X, searching=True, intercept=intercept)
        rows, weights = len(spec.design.positions), spec.design.weights
        if request.control.lambda_ or len(spec.free) + intercept <= rows:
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

    def _expected(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        table = self._table(X, fitting=False)
        if isinstance(table, pd.DataFrame):
            table = table.set_axis(list(self.fit_.recipe.inputs), axis=1)
        return np.array(self.fit_.predict(table, unseen=self.unseen))


class MissingLogisticRegression(ClassifierMixin, _MissingRegression):
    """Binary logistic regression whose covariates may be missing, in fitting and in prediction.

    Parameters
    ----------
    method : {"exact", "saem"}
        As in `miss_glm`.
    lambda_, alpha : float
        The elastic net's strength and mix (0 is ridge), on standardised columns. scikit-learn's
        ``C`` corresponds to ``lambda_ = 1 / (C * rows)``.
    random_state : int or RandomState, optional
        SAEM's seed.
    fit_intercept : bool
    control : dict, optional
        Other controls of `miss_glm_control`; ``{"var_cal": False}`` skips the standard errors.
    unseen : {"error", "missing"}
        What prediction does with a level that training did not see.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The second is the event.
    coef_, intercept_ : ndarrays of shapes (1, columns) and (1,)
        A factor has a column for each level but its first. An aliased column gets 0.
    n_iter_ : int
    fit_ : Fit
        The whole result, with standard errors and notes.
    """

    _family = "binomial"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, columns)
            A DataFrame may hold factors.
        y : array of shape (rows,)
            Any two labels.
        sample_weight : array of shape (rows,), optional

        Returns
        -------
        self
        """
        X, y = self._table(X, fitting=True), self._target(y)
        with _as_input_errors():
            check_classification_targets(pd.Series(y).infer_objects().to_numpy())
        classes, event = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise InputError(
                f"Only binary classification is supported, and y has {quoted(classes)}. "
                "Wrap the estimator in OneVsRestClassifier."
            )
        if np.asarray(sample_weight).shape == y.shape and np.asarray(sample_weight).any():
            classes_used = np.unique(y[np.asarray(sample_weight) != 0])
        else:
            classes_used = classes
        if len(classes_used) < 2:
            raise InputError(f"y has only one class, {quoted(classes_used)}. Give rows of both.")
        labelled = pd.Categorical.from_codes(event, [str(label) for label in classes])
        slopes, intercept = self._fit(X, labelled, sample_weight)
        self.classes_, self.coef_, self.intercept_ = classes, slopes[None], np.array([intercept])
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return both classes' probabilities, with the missing values integrated out.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, columns)

        Returns
        -------
        ndarray of shape (rows, 2)
        """
        event = self._expected(X)
        return np.column_stack([1 - event, event])

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the log of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the log odds of the event, kept within about 36 of zero."""
        return logit(np.clip(self._expected(X), 2.0**-53, 1 - 2.0**-53))

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's likelier class."""
        likelier = (self._expected(X) > 0.5).astype(int)
        return self.classes_[likelier]


class MissingLinearRegression(RegressorMixin, _MissingRegression):
    """Linear regression whose covariates may be missing, in fitting and in prediction.

    Parameters
    ----------
    method : {"exact", "em"}
        As in `miss_lm`.
    lambda_, alpha : float
        As ``alpha`` and ``l1_ratio`` of scikit-learn's ``ElasticNet``, on standardised columns.
    random_state
        Not used: neither method is random.
    fit_intercept, control, unseen
        As in `MissingLogisticRegression`.

    Attributes
    ----------
    coef_ : ndarray of shape (columns,)
        A factor has a column for each level but its first. An aliased column gets 0.
    intercept_ : float
    n_iter_ : int
    fit_ : Fit
        The whole result, with standard errors and notes.
    """

    _family = "gaussian"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, columns)
            A DataFrame may hold factors.
        y, sample_weight : arrays of shape (rows,)

        Returns
        -------
        self
        """
        X, y = self._table(X, fitting=True), self._target(y)
        self.coef_, self.intercept_ = self._fit(X, y, sample_weight)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the outcome's mean, given each row's observed values."""
        return self._expected(X)
