"""scikit-learn estimators that accept missing values."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags

from pymisaem.models.estimator_base import MissingRegression
from pymisaem.models.estimator_input import read_classes, read_table, read_target, read_weights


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
        return self.fit_._log_probabilities(table, self.unseen)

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
        X, y = read_table(self, X, fitting=True), read_target(self, y)
        self.coef_, self.intercept_ = self._fit(X, y, read_weights(sample_weight, len(y)))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the outcome's mean, given each row's observed values."""
        return self._expected(X)
