"""Turn the attempts of a run into tidy tables, and into notes on what fell short."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.comparison.execution.attempt import Attempt
from pymisaem.errors import Note, quoted, warn_of

_NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
_PREDICTIONS = ["method", "repeat", "fold", "row", "y", "prediction"]
_LEFT_OUT = [0.0, None, None, None]


def estimates(attempts: Iterable[Attempt], keys: list[str]) -> pd.DataFrame:
    """Give a row for each coefficient; `keys` names the numbers that place an attempt."""
    rows = [
        (attempt.method, *attempt.place, term, *(numbers or _LEFT_OUT), bool(numbers))
        for attempt in attempts
        for term, numbers in attempt.estimates.items()
    ]
    table = pd.DataFrame(rows, columns=["method", *keys, "term", *_NUMBERS, "selected"])
    return table.astype(dict.fromkeys(_NUMBERS, float) | {"selected": bool})


def fits(attempts: Iterable[Attempt], keys: list[str]) -> pd.DataFrame:
    """Give a row for each fit; the model with no terms is written ``1``."""
    rows = [
        (*_heading(a), None if a.selected is None else " + ".join(a.selected) or "1", a.seconds)
        for a in attempts
    ]
    columns = ["method", *keys, "status", "message", "selected", "seconds"]
    return pd.DataFrame(rows, columns=columns).astype({"seconds": float})


def scores(
    attempts: Iterable[Attempt],
    keys: list[str],
    metrics: Sequence[str],
    sizes: Callable[[Attempt], tuple[int, int]],
) -> pd.DataFrame:
    """Give a row for each fit that had test rows; `sizes` counts its training and test rows."""
    rows = [
        (*_heading(a), *sizes(a), a.n_predicted, *map(a.scores.get, metrics), a.seconds)
        for a in attempts
    ]
    counts, measures = ["n_train", "n_test", "n_predicted"], [*metrics, "seconds"]
    table = pd.DataFrame(rows, columns=["method", *keys, "status", "message", *counts, *measures])
    return table.astype(dict.fromkeys(counts, np.int64) | dict.fromkeys(measures, float))


def predictions(
    attempts: Iterable[Attempt],
    test_rows: Mapping[Any, np.ndarray],
    positions: np.ndarray,
    y: np.ndarray,
) -> pd.DataFrame:
    """Give a row for each test row of each fit; those of a failed fit are NaN."""
    blocks = []
    for attempt in attempts:
        method, (repeat, fold) = attempt.task
        rows = test_rows[repeat, fold]
        values = np.nan if attempt.prediction is None else np.array(attempt.prediction, dtype=float)
        block = method, repeat, fold, positions[rows], y[rows], values
        blocks.append(pd.DataFrame(dict(zip(_PREDICTIONS, block, strict=True))))
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame(columns=_PREDICTIONS)


def warnings(attempts: Iterable[Attempt]) -> pd.DataFrame:
    """Count the fits of each method that gave each warning."""
    counts = Counter((a.method, message) for a in attempts for message in a.warnings)
    rows = [(*key, count) for key, count in counts.items()]
    return pd.DataFrame(rows, columns=["method", "message", "count"])


def failure_notes(attempts: Sequence[Attempt], advice: str = "") -> list[Note]:
    """Note the methods that failed, and those that skipped test rows."""
    notes = []
    for method in dict.fromkeys(attempt.method for attempt in attempts):
        own = [attempt for attempt in attempts if attempt.method == method]
        if failed := [attempt for attempt in own if attempt.status == "failed"]:
            message = f"{method} failed in {len(failed)} of {len(own)} fits: {failed[0].message}"
            notes.append(Note("failed", message))
        if any(attempt.status == "partial" for attempt in own):
            message = f"{method} could not predict every test row, so it has no mean scores."
            notes.append(Note("partial", f"{message} {advice}".strip(), warning=False))
    return notes


def selection_notes(attempts: Iterable[Attempt]) -> list[Note]:
    """Note the methods that were asked to select terms and did not."""
    methods = dict.fromkeys(
        a.method for a in attempts if a.status != "failed" and a.selected is None
    )
    message = f"{quoted(methods)} cannot select terms by BIC, and used them all."
    return [Note("no_selection", message, warning=False)] if methods else []


def announce(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Give the notes that are warnings as warnings, and return them all."""
    notes = tuple(notes)
    warn_of(notes)
    return notes


def _heading(attempt: Attempt) -> tuple[object, ...]:
    return attempt.method, *attempt.place, attempt.status, attempt.message
