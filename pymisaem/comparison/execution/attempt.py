"""Fit one method once, and turn whatever happens into a plain record."""

import copy
import hashlib
import json
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymisaem.comparison.metrics import Scorer
from pymisaem.comparison.plugin.interface import Comparator, Fitted, Sample
from pymisaem.errors import InputError, MisaemError
from pymisaem.numerics.threads import single_core

Task = tuple[str, tuple[int, ...]]  # a method's name, and its (repeat, fold) or (replicate,)

# Warning filters, thread limits and the CPU clock belong to the whole process, and a Dask
# worker may have several threads.
_ONE_AT_A_TIME = threading.RLock()
_caught: ContextVar[list[str] | None] = ContextVar("caught", default=None)


@dataclass
class Attempt:
    """One fit, in the form that a checkpoint stores; None stands for a missing number."""

    method: str
    place: list[int]
    status: str = "ok"
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None
    selected: list[str] | None = None
    estimates: dict[str, list[float | None]] = field(default_factory=dict)
    n_predicted: int = 0
    scores: dict[str, float | None] = field(default_factory=dict)
    prediction: list[float | None] | None = None

    @property
    def task(self) -> Task:
        """What was attempted."""
        return self.method, tuple(self.place)


@dataclass(frozen=True)
class Split:
    """The rows of one fit; `y` is the outcome of the test rows, which the method never sees."""

    train: Sample
    test: Sample | None = None
    y: np.ndarray = field(default_factory=lambda: np.empty(0))


def derive_seed(seed: int, *purpose: object) -> int:
    """Give a seed below 2**31 that depends on nothing but the run's seed and its purpose."""
    digest = hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()
    return int.from_bytes(digest[:4], "big") >> 1


def attempt(
    method: Comparator,
    place: tuple[int, ...],
    prepare: Callable[[], Split],
    scorer: Scorer,
    seed: int,
    direction: str | None,
) -> Attempt:
    """Fit, predict and score on one thread, recording warnings and any exception."""
    record = Attempt(method.name, list(place))
    with _ONE_AT_A_TIME, single_core(), _own_warnings() as caught:
        try:
            _fill(record, copy.copy(method), prepare(), scorer, seed, direction)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, MisaemError) else f"{type(error).__name__}: "
            record = Attempt(method.name, list(place), "failed", f"{kind}{error}")
    record.warnings = list(dict.fromkeys(caught))
    return record


class _WhileRecording(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _caught.get() is not None


class _Recorded(Warning, metaclass=_WhileRecording):
    """As a filter's category, this matches every warning of a thread that records, and no other."""


@contextmanager
def _own_warnings() -> Iterator[list[str]]:
    """Record this thread's warnings; `warnings.catch_warnings` would take every thread's."""
    filters, before, show_others = (
        cast(list, warnings.filters),
        warnings.filters[:],
        warnings.showwarning,
    )

    def show(message: Warning | str, *rest: Any, **more: Any) -> None:
        if (caught := _caught.get()) is None:
            show_others(message, *rest, **more)
        else:
            caught.append(str(message))

    messages: list[str] = []
    token = _caught.set(messages)
    warnings.simplefilter("always", _Recorded)
    warnings.showwarning = show
    try:
        yield messages
    finally:
        _caught.reset(token)
        filters[:] = before
        if warnings.showwarning is show:
            warnings.showwarning = show_others


def _fill(
    record: Attempt,
    method: Comparator,
    split: Split,
    scorer: Scorer,
    seed: int,
    direction: str | None,
) -> None:
    # Read before the method runs, since it is free to change its samples.
    columns, n_test = split.train.design(split.train.covariates[:0]).columns, len(split.y)
    split.train.direction, select = direction or "both", direction is not None
    start = time.process_time()
    fitted = method.fit(split.train, seed=derive_seed(seed, *record.task), select=select)
    if not isinstance(fitted, Fitted):
        raise InputError(f"fit must return a Fitted, not a {type(fitted).__name__}.")
    predicted = None if split.test is None else fitted.predict(split.test)
    record.seconds = time.process_time() - start

    record.selected = None if fitted.selected is None else [str(term) for term in fitted.selected]
    record.estimates = _estimates(fitted, columns)
    if split.test is not None:
        is_probability = scorer.outcome.is_binary and method.name not in scorer.cutoffs
        prediction = _checked(predicted, n_test, is_probability)
        record.prediction = _plain(prediction)
        record.n_predicted = int(np.isfinite(prediction).sum())
        scores = scorer.score(method.name, split.y, prediction)
        record.scores = dict(zip(scores, _plain(list(scores.values())), strict=True))
        if skipped := n_test - record.n_predicted:
            record.status = "partial"
            record.message = f"No prediction for {skipped} of {n_test} test rows."


def _estimates(fitted: Fitted, columns: pd.Index) -> dict[str, list[float | None]]:
    """Give estimate, standard error and interval by term; an empty list if it was left out."""
    if fitted.coefficients is None:
        return {}
    if not isinstance(fitted.coefficients, pd.Series) or not fitted.coefficients.index.is_unique:
        raise InputError("coefficients must be a Series, labelled as the columns of design().")
    table = fitted.coefficients.astype(float).to_frame("estimate")
    table["std_error"] = np.nan if fitted.std_errors is None else fitted.std_errors
    for bound, tail in [("lower", 0.025), ("upper", 0.975)]:
        normal = table["estimate"] + ndtri(tail) * table["std_error"]
        table[bound] = normal if fitted.intervals is None else fitted.intervals[bound]
    given = {
        str(term): _plain(row) for term, row in zip(table.index, table.to_numpy(), strict=True)
    }
    listed = columns if fitted.selected is not None else columns.intersection(list(given))
    return {term: [] for term in listed} | given


def _checked(predicted: Any, n_test: int, is_probability: bool) -> np.ndarray:
    prediction = np.asarray(predicted, dtype=float)
    if prediction.shape != (n_test,):
        raise InputError(
            f"predict must return one value for each of the {n_test} test rows, not the shape "
            f"{prediction.shape}. Give NaN for a row that cannot be predicted."
        )
    if np.isinf(prediction).any():
        raise InputError("predict returned an infinite value.")
    if is_probability and (np.abs(prediction - 0.5) > 0.5 + 1e-12).any():
        raise InputError("predict must return probabilities, but some are not between 0 and 1.")
    return prediction


def _plain(values: Any) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]
