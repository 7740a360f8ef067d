"""scikit-learn estimators that accept missing values.

Users' pickles name this module, so the classes stay here.
"""

import sys
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from pymisaem.errors import InputError, Note
from pymisaem.models.estimators.inputs import (
    read_classes,
    read_seed,
    read_table,
    read_target,
    read_weights,
)
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.control import Control, read_control
from pymisaem.models.inputs.request import Request, describe_call, read_request
from pymisaem.models.inputs.specification import Specification
from pymisaem.models.methods.run import finish, run
from pymisaem.models.results import prediction, storage
from pymisaem.models.results.fit import Fit
from pymisaem.tables.values.frames import as_frame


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
        components: int | str = 1,
        auxiliary: Any = None,
    ) -> None:
        """Keep the parameters as they are; `fit` checks them."""
        self.method, self.lambda_, self.alpha = method, lambda_, alpha
        self.random_state, self.fit_intercept = random_state, fit_intercept
        self.control, self.unseen = control, unseen
        self.components, self.auxiliary = components, auxiliary

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")  # the trailing underscore of lambda_ would say yes

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def coef_(self) -> np.ndarray:
        """The slopes, one for each design column."""
        if "coef_" not in self.__dict__:
            raise AttributeError("coef_ is set by fit.")
        # scikit-learn's selectors take coef_ to have an entry for each column of X, and look no
        # further, so they alone are given that.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("sklearn.feature_selection"):
            return self._by_input(self.__dict__["coef_"])
        return self.__dict__["coef_"]

    @coef_.setter
    def coef_(self, slopes: np.ndarray) -> None:
        self.__dict__["coef_"] = slopes

    def _by_input(self, slopes: np.ndarray) -> np.ndarray:
        """Return a number's slope, the range of a factor's effects, and 0 for an auxiliary."""
        recipe = self.fit_.recipe
        names = self._columns if self.fit_.auxiliary else recipe.inputs
        effects: dict[str, Any] = dict.fromkeys(names, 0.0)
        for column, slope in zip(recipe.columns, slopes.ravel(), strict=True):
            ((variable, contrast),) = column.parts
            effects[recipe.variables[variable].sources[0]] += slope * np.array(contrast or 1.0)
        return np.array([np.ptp(each) if np.ndim(each) else each for each in effects.values()])

    def __getstate__(self) -> dict[str, Any]:
        # In its saved form the fit has no training rows, and opens in later releases.
        state = dict(super().__getstate__())
        if "fit_" in state:
            state["fit_"] = storage.write(state["fit_"]._state)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "fit_" in state:
            state = state | {"fit_": Fit(storage.read(state["fit_"], "The pickled model"))}
        # A pickle from an earlier release lacks the parameters that came later.
        super().__setstate__({"components": 1, "auxiliary": None} | state)

    def _fit(self, X: Any, y: Any, weights: np.ndarray | None) -> tuple[np.ndarray, float]:
        check.choice("unseen", self.unseen, ["error", "missing"])
        intercepts = int(check.flag("fit_intercept", self.fit_intercept))
        given = {"lambda_": self.lambda_, "alpha": self.alpha, "seed": read_seed(self.random_state)}
        inner = read_control(self._family, self.control, {})
        if inner.lambda_ or inner.alpha or inner.seed is not None:
            raise InputError("Give lambda_, alpha and random_state as parameters, not in control.")
        given |= {"method": self.method, "weights": weights, "auxiliary": self.auxiliary}
        given["components"] = None if self.components == 1 else self.components
        request = read_request(self._family, inner, given)
        spec = self._specify(request, X, y)
        call = describe_call(type(self).__name__, [], request)
        record, training = run(spec)
        # These two concern standard errors alone, and their remedy is no parameter here.
        quiet = ("sampling_weights", "small_sample")
        notes = [replace(n, warning=False) if n.kind in quiet else n for n in record.notes]
        self.fit_ = finish(replace(record, notes=tuple(notes)), training, call, X)
        if self.fit_.auxiliary:
            self._columns = as_frame(X).columns.tolist()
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
        if self.fit_.auxiliary:  # X has their columns too, which the model does not read
            inputs, table = self._columns, as_frame(table)
        # scikit-learn has checked text labels. Others count only if they are the training ones.
        by_position = isinstance(table, pd.DataFrame) and set(table.columns) != set(inputs)
        return table.set_axis(inputs, axis=1) if by_position else table

    def _expected(self, X: Any) -> np.ndarray:
        table = self._new_table(X)
        return np.array(self.fit_.predict(table, unseen=self.unseen))


class MissingLogisticRegression(ClassifierMixin, MissingRegression):
    """Binary logistic regression whose covariates may be missing, in fitting and in prediction.

    Parameters
    ----------
    method : {"exact", "saem"}
        As in `miss_glm`.
    lambda_, alpha : float
        The elastic net's strength and mix (0 is ridge), on standardised columns. scikit-learn's
        ``C`` corresponds to ``lambda_ = 1 / (C * rows)``.
    random_state : int, RandomState or Generator, optional
        SAEM's seed.
    fit_intercept : bool
    control : dict, optional
        Other controls of `miss_glm_control`; ``{"var_cal": False}`` skips the standard errors.
    unseen : {"error", "missing"}
        What prediction does with a level that training did not see.
    components : int or "auto"
        As in `miss_glm`.
    auxiliary : list of str, optional
        Columns of X, or expressions of them, that inform the missing values in fitting and get
        no coefficient. Those of an array are named X1, X2, ...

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
        X, y = read_table(self, X, fitting=True), read_target(self, y)
        weights = read_weights(sample_weight, len(y))
        classes, codes = read_classes(y, weights)
        labels = [str(label) for label in classes]
        labels = labels if labels[0] != labels[1] else [repr(label) for label in classes]
        slopes, intercept = self._fit(X, pd.Categorical.from_codes(codes, labels), weights)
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
        """Return the log of `predict_proba`, which stays accurate near 0 and 1."""
        table = self._new_table(X)
        state = self.fit_._state
        rows = prediction.read_rows(state, table, "predict", self.unseen)
        return prediction.log_probabilities(state, rows, (0, 1))

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the log odds of the event: for a complete row, its linear predictor."""
        logs = self.predict_log_proba(X)
        return logs[:, 1] - logs[:, 0]

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's likelier class."""
        likelier = (self._expected(X) > 0.5).astype(int)
        return self.classes_[likelier]


class MissingLinearRegression(RegressorMixin, MissingRegression):
    """Linear regression whose covariates may be missing, in fitting and in prediction.

    Parameters
    ----------
    method : {"exact", "em"}
        As in `miss_lm`.
    lambda_, alpha : float
        As ``alpha`` and ``l1_ratio`` of scikit-learn's ``ElasticNet``, on standardised columns.
    random_state
        Not used: neither method is random.
    fit_intercept, control, unseen, components, auxiliary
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
        X, y = read_table(self, X, fitting=True), read_target(self, y)
        self.coef_, self.intercept_ = self._fit(X, y, read_weights(sample_weight, len(y)))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the outcome's mean, given each row's observed values."""
        return self._expected(X)


def _is_wide(spec: Specification) -> bool:
    """Return whether coefficients outnumber rows. Repeats count once, as a weighted row does."""
    rows, intercept = spec.design.rows, spec.design.recipe.intercept
    if len(spec.free) + intercept > len(rows.index):
        return True
    if len(spec.free) == len(spec.subset):  # full rank takes as many distinct rows as columns
        return False
    distinct = len(pd.DataFrame(np.vstack([rows.values, np.asarray(rows.y)]).T).drop_duplicates())
    return distinct < min(len(spec.subset) + intercept, len(rows.index))
