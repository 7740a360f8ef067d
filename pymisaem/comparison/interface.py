"""What a plugin implements: one hook, one class to derive from, and one record to return."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from pymisaem.comparison.sample import Sample

GROUP = "pymisaem"  # the name of the pluggy project, and of the group of entry points

hookimpl = pluggy.HookimplMarker(GROUP)
hookspec = pluggy.HookspecMarker(GROUP)


@dataclass(frozen=True)
class Fitted:
    """What a comparator learned from the training rows.

    Parameters
    ----------
    predict : callable
        Takes a `Sample` of test rows, and returns one value a row: the probability of the
        event, or the mean of a linear outcome. NaN marks a row that it cannot predict.
    coefficients, std_errors : Series, optional
        Labelled as the columns of `Sample.design`.
    intervals : DataFrame, optional
        95% intervals with the same labels, in columns ``lower`` and ``upper``. By default,
        normal intervals from the standard errors.
    selected : sequence of str, optional
        The `Sample.terms` that were kept, if the method was asked to select and can.
    """

    predict: Callable[[Sample], ArrayLike]
    coefficients: pd.Series | None = None
    std_errors: pd.Series | None = None
    intervals: pd.DataFrame | None = None
    selected: Sequence[str] | None = None


class Comparator(ABC):
    """A way of fitting a model to rows with missing covariates.

    The attributes of an instance are its options. They are part of a checkpoint's settings,
    and the instance is pickled for worker processes.

    Attributes
    ----------
    name : str
        What users type in ``methods``.
    description : str
        One line, shown by ``pymisaem plugins``.
    families : tuple of str
        The outcomes it handles: ``"binomial"``, ``"gaussian"`` or both.
    """

    name: str
    description: str = ""
    families: tuple[str, ...] = ("binomial", "gaussian")

    @abstractmethod
    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Learn from the training rows.

        An exception becomes a failed row of the results, and warnings are recorded.

        Parameters
        ----------
        train : Sample
            The training rows, with their outcomes.
        seed : int
            The source of all randomness in this fit and its predictions; below 2**31.
        select : bool
            Whether to choose terms by BIC. A method that cannot may ignore it.
        """


@hookspec
def pymisaem_comparators() -> Iterable[Comparator]:
    """Return the comparators that this plugin offers."""
    return ()
