"""Which rows are held out: repeated cross-validation, or repeated random splits."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymisaem.comparison.execution.attempt import derive_seed
from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check

_FEWEST_TO_STRATIFY = 10


def cluster_strata(strata: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Stratify clusters by whether they have the rarer outcome, unless few do or few do not."""
    rarer = strata == np.bincount(strata, minlength=2).argmin()
    found = (np.bincount(cluster, rarer) > 0).astype(int)
    return found * (np.bincount(found, minlength=2).min() >= _FEWEST_TO_STRATIFY)


@dataclass(frozen=True)
class SplitPlan:
    """A plan of splits. With `test_size`, each repeat is one fold of that share of the rows.

    Where rows come in clusters, its "rows" are the clusters.
    """

    folds: int
    repeats: int
    test_size: float | None

    @classmethod
    def from_arguments(
        cls, cv: Any, repeats: Any, test_size: Any, strata: np.ndarray, what: str = "rows"
    ) -> Self:
        """Check the arguments of `compare` against the size of each stratum."""
        repeats = check.whole("repeats", repeats, 1)
        smallest = int(np.bincount(strata).min())
        rows = f"{smallest} with the rarer outcome" if strata.any() else f"{smallest} {what}"
        if test_size is not None:
            if not check.is_number(test_size) or not 0 < test_size < 1:
                raise InputError(f"test_size must be a share such as 0.3, not {test_size!r}.")
            if not 0 < round(test_size * smallest) < smallest:
                raise InputError(
                    f"test_size={test_size} leaves one side of the split empty: the table has "
                    f"only {rows}. Choose a share nearer 0.5."
                )
            return cls(1, repeats, float(test_size))
        folds = 0 if cv is None else check.whole("cv", cv, 0)
        if folds == 1:
            raise InputError("cv must be 2 or more, or 0 for none. For one split give test_size.")
        if folds > smallest:
            raise InputError(
                f"cv={folds} is too many folds: the table has only {rows}. Lower cv, or give "
                "cv=0 to compare the coefficients alone."
            )
        return cls(folds, repeats, None)

    @property
    def places(self) -> list[tuple[int, ...]]:
        """Each (repeat, fold), counted from 1."""
        return [(r + 1, f + 1) for r in range(self.repeats) for f in range(self.folds)]

    def held_out(self, strata: np.ndarray, seed: int, repeat: int, fold: int) -> np.ndarray:
        """Mark the test rows of one split, in which each stratum keeps its share."""
        # RandomState's stream is frozen, so a checkpoint's splits outlive an upgrade of NumPy.
        shuffled = np.random.RandomState(derive_seed(seed, "split", repeat)).permutation(
            len(strata)
        )
        is_test = np.zeros(len(strata), dtype=bool)
        groups = [shuffled[strata[shuffled] == stratum] for stratum in np.unique(strata)]
        if self.test_size is None:
            is_test[np.concatenate(groups)[fold - 1 :: self.folds]] = True
        else:
            for group in groups:
                is_test[group[: round(self.test_size * len(group))]] = True
        return is_test
