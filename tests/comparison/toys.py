"""Small comparators and tables. They live in a module that worker processes can import."""

import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pymisaem.comparison import Comparator, Fitted


@dataclass
class Custom(Comparator):
    """Does whatever `action(train, seed)` does."""

    name: str
    action: Callable

    def fit(self, train, *, seed, select):
        return self.action(train, seed)


@dataclass
class Guess(Comparator):
    """Predicts at random, and logs each fit. With a file `trigger`, one process dies mid-fit."""

    name: str = "guess"
    folder: str | None = None
    dies_after: int = 0
    pause: float = 0.0

    def fit(self, train, *, seed, select):
        time.sleep(self.pause)
        if self.folder:
            if len(logged(self.folder)) >= self.dies_after and _claim(Path(self.folder, "trigger")):
                os.kill(os.getpid(), signal.SIGKILL)
            with open(Path(self.folder, "log"), "a") as log:
                log.write(f"{seed} {os.getpid()}\n")
        return Fitted(lambda test: np.random.default_rng(seed).random(len(test)))


def _claim(path):
    try:
        path.unlink()
    except FileNotFoundError:
        return False
    return True


def logged(folder):
    """The (seed, process) of each fit that `Guess` finished."""
    path = Path(folder, "log")
    return [tuple(line.split()) for line in path.read_text().splitlines()] if path.exists() else []


def samples(formula, data, **options):
    """The (train, test) samples of each split, as a comparator is given them."""
    import pymisaem as pm

    seen = []

    def keep(train, seed):
        return Fitted(lambda test: seen.append((train, test)) or np.full(len(test), 0.5))

    pm.compare(formula, data, [Custom("keep", keep)], **{"cv": 2, "seed": 1, **options})
    return seen


def clinic(n=150, seed=0, missing=0.15):
    """A binary outcome y and a linear one z, with incomplete numbers and an incomplete factor."""
    random = np.random.default_rng(seed)
    a = random.normal(size=n)
    b = np.exp(0.6 * a + 0.8 * random.normal(size=n))
    g = np.array(["low", "mid", "top"])[np.digitize(a + random.normal(size=n), [-0.6, 0.6])]
    eta = 1.5 * a - np.log(b) + (g == "top") - 0.5
    table = pd.DataFrame({"a": a, "b": b, "g": g})
    table = table.mask(random.random(table.shape) < missing)
    y = (random.logistic(size=n) < eta).astype(int)
    return table.assign(y=y, z=eta + random.normal(size=n))


def assert_same(first, second):
    """Check that two runs agree to the last bit in all but their times."""
    for name in ("estimates", "scores", "fits", "warnings", "predictions"):
        if hasattr(first, name):
            one, two = (getattr(run, name) for run in (first, second))
            pd.testing.assert_frame_equal(
                *(table.drop(columns="seconds", errors="ignore") for table in (one, two)),
                check_exact=True,
            )
