"""The result of a simulation study, with the Monte Carlo error of each figure."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from pymisaem.comparison.results.base import RunTables
from pymisaem.comparison.results.noise import or_zero
from pymisaem.comparison.scenario import Scenario, true_terms
from pymisaem.errors import InputError

REPLICATE_KEYS = ["replicate"]
SELECTION_SHARES = ("correct", "overfit", "underfit")
_MEASURES = ["bias", "empirical_se", "estimated_se", "coverage", "length", "rmse", "selected"]


@dataclass(frozen=True, repr=False, eq=False)
class StudyTables(RunTables):
    """A `Study` without its display; that class describes the fields."""

    scenario: Scenario
    replicates: int

    _KEYS: ClassVar[list[str]] = REPLICATE_KEYS

    def summary(self) -> pd.DataFrame:
        """Give the performance of each method's estimate of each coefficient.

        Returns
        -------
        DataFrame
            Columns method, term, truth, n (replicates with an estimate) and n_failed; then
            bias, empirical_se, estimated_se, coverage, length and rmse, and `selected` in a
            study with selection. Each has its Monte Carlo standard error beside it, as in
            ``bias_mcse``. A coefficient that selection left out counts as exactly 0, and adds
            nothing to estimated_se and length.
        """
        failed = self.failures["method"].value_counts()
        known = self.estimates.dropna(subset="truth")
        rows = [
            {"method": method, "term": term, "n_failed": int(failed.get(method, 0))}
            | _performance(own)
            for (method, term), own in known.groupby(["method", "term"], sort=False)
        ]
        measures = _MEASURES if self.select else _MEASURES[:-1]
        columns = [name + suffix for name in measures for suffix in ("", "_mcse")]
        return pd.DataFrame(rows, columns=["method", "term", "truth", "n", "n_failed", *columns])

    def score_summary(self) -> pd.DataFrame:
        """Give each method's mean prediction scores over the replicates.

        Returns
        -------
        DataFrame
            As `Comparison.summary`; std_error is the Monte Carlo error of the mean.
        """
        return self._score_summary()

    def selection(self) -> pd.DataFrame:
        """Give how often each method chose the true model.

        Returns
        -------
        DataFrame
            Columns method and n, and the shares correct, overfit (every true term and more)
            and underfit (a true term is missing), each with its Monte Carlo error.
        """
        if not self.select:
            raise InputError("This study did not select terms. Run it again with select=True.")
        true = true_terms(self.scenario)
        rows = []
        for method, own in self.fits.dropna(subset="selected").groupby("method", sort=False):
            chosen = [set(terms.split(" + ")) - {"1"} for terms in own["selected"]]
            rows.append(
                {"method": method, "n": len(chosen)}
                | _share("correct", pd.Series([terms == true for terms in chosen]))
                | _share("overfit", pd.Series([terms > true for terms in chosen]))
                | _share("underfit", pd.Series([not terms >= true for terms in chosen]))
            )
        shares = [name + end for name in SELECTION_SHARES for end in ("", "_mcse")]
        return pd.DataFrame(rows, columns=["method", "n", *shares])


def _performance(own: pd.DataFrame) -> dict[str, float]:
    truth = own["truth"].iloc[0]
    error = (own["estimate"] - truth).dropna()
    intervals = own[["conf_low", "conf_high"]].mask(~own["selected"], 0.0, axis=0).dropna()
    low, high = intervals["conf_low"], intervals["conf_high"]
    count, spread, rmse = len(error), or_zero(error.std(), error), np.sqrt((error**2).mean())
    return (
        {"truth": truth, "n": count}
        | _mean("bias", error)
        | {"empirical_se": spread, "empirical_se_mcse": spread / np.sqrt(2 * max(count - 1, 1))}
        | _mean("estimated_se", own["std_error"])
        | _share("coverage", (low <= truth) & (truth <= high))
        | _mean("length", own["conf_high"] - own["conf_low"])
        # By the delta method, from the standard error of the mean squared error.
        | {"rmse": rmse, "rmse_mcse": (error**2).sem() / (2 * rmse) if rmse else 0.0}
        | _share("selected", own["selected"])
    )


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: or_zero(values.mean(), values), f"{name}_mcse": or_zero(values.sem(), values)}


def _share(name: str, flags: pd.Series) -> dict[str, float]:
    share = flags.astype(float).mean()
    return {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / max(len(flags), 1))}
