"""An estimator's input, checked by scikit-learn's rules and in its words."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from pymisaem.errors import InputError, quoted
from pymisaem.tables.values.frames import as_frame, as_series

_R_SEEDS = 2**31


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """Keep scikit-learn's own words for bad input, under our root error."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def read_table(estimator: BaseEstimator, X: Any, fitting: bool) -> Any:
    """Return X as floats, or as a data frame if it is one or holds text."""
    if issparse(X):
        raise InputError("Sparse input is not supported. Convert X with .toarray().")
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2:
        X = np.where(pd.isna(X), np.nan, X)  # pd.NA is no float
    with _as_input_errors(), np.errstate(invalid="ignore"):  # R's NA sets off scikit-learn's sum
        if hasattr(X, "columns") or _has_text(X):
            frame = as_frame(X)
            mixed = len({isinstance(label, str) for label in getattr(X, "columns", ())}) > 1
            validate_data(estimator, frame if mixed else X, reset=fitting, skip_check_array=True)
            return frame
        return validate_data(
            estimator,
            X,
            reset=fitting,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=1 + fitting,
        )


def _has_text(X: Any) -> bool:
    """Tell whether X is a frame's factors in an array, as a ColumnTransformer passes them on."""
    is_table = isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "OU"
    return is_table and any(isinstance(cell, str) for cell in X.flat)


def read_target(estimator: BaseEstimator, y: Any) -> np.ndarray:
    """Return the outcome as a vector with no missing value."""
    if y is None:
        name = type(estimator).__name__
        raise InputError(f"{name} requires y to be passed, but the target y is None.")
    if isinstance(y, np.ma.MaskedArray) and y.mask.any():
        y = np.full(y.shape, np.nan)
    if isinstance(y, pd.Series):
        y = y.to_numpy()  # scikit-learn would turn nullable integers and booleans into floats
    with _as_input_errors():
        y = column_or_1d(y, warn=True)
    if pd.isna(y).any():
        raise InputError("Input y contains NaN. Drop the rows whose outcome is missing.")
    return np.asarray(y)


def read_weights(sample_weight: Any, rows: int) -> np.ndarray | None:
    """Return one weight a row, by position; the design checks their values."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        return np.full(rows, sample_weight)
    return np.asarray(as_series(sample_weight, "sample_weight"))


def read_classes(y: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the two labels in order, and each row's place among them."""
    codes, classes = pd.factorize(y, sort=True)
    if len(classes) > 2:
        with _as_input_errors():
            check_classification_targets(pd.Series(y).infer_objects().to_numpy())
        raise InputError(
            f"Only binary classification is supported, and y has {quoted(classes)}. "
            "Wrap the estimator in OneVsRestClassifier."
        )
    counted = codes
    if weights is not None and weights.shape == y.shape and weights.dtype.kind in "biuf":
        counted = codes[weights != 0] if weights.any() else codes
    if len(used := classes[np.unique(counted)]) < 2:
        raise InputError(f"y has only one class, {quoted(used)}. Give rows of both.")
    return np.asarray(classes, dtype=y.dtype), codes


def read_seed(random_state: Any) -> Any:
    """Return R's seed for a `random_state`; a whole number in R's range is itself."""
    if isinstance(random_state, Integral) and _R_SEEDS <= int(random_state) < 2 * _R_SEEDS:
        return int(random_state) - _R_SEEDS
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(_R_SEEDS - 1))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(_R_SEEDS - 1))
    return random_state
