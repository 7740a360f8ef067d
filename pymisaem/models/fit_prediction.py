"""What a fit says of rows, old or new."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, warn
from pymisaem.models import arguments as check
from pymisaem.models import predicting
from pymisaem.models.estimates import Estimates
from pymisaem.models.guard import guarded
from pymisaem.models.imputing import impute_rows, variable_frame
from pymisaem.models.keywords import r_keywords
from pymisaem.models.new_rows import read_rows
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.numerics.integral import logistic_normal
from pymisaem.numerics.rstream import RStream
from pymisaem.tables.magnitudes import check_size
from pymisaem.tables.missingness import Missingness, missingness
from pymisaem.tables.recipe import Rows


class FitPrediction(Estimates):
    """The methods of a `Fit` that take a table, which by default is the training table."""

    def _rows(
        self, newdata: Any, purpose: str, unseen: str = "error", outcome: bool = False
    ) -> Rows:
        check.choice("unseen", unseen, ["error", "missing"])
        if newdata is None:
            rows = self._trained(f"{purpose} without newdata").spec.design.all_rows
        else:
            rows = read_rows(self.recipe, self._record, newdata, unseen, outcome)
        check_size(rows.values, [variable.name for variable in self.recipe.variables], rows.index)
        return replace(rows, index=rows.index.view())  # so that renaming ours leaves theirs alone

    @r_keywords
    def predict(
        self,
        newdata: Any = None,
        seed: int | None = None,
        method: str = "map",
        mc_size: int | None = None,
        *,
        interval: bool | str = False,
        level: float = 0.95,
        unseen: str = "error",
        type: str = "response",
    ) -> Any:
        """Return the event's probability, or a linear outcome's mean, given what is observed.

        Parameters
        ----------
        newdata : table, optional
            Columns are matched by name, and any value may be missing. A column without a
            coefficient may be absent. The default is every row of the training table.
        seed, mc_size : int, optional
            With either, a probability is R's Monte Carlo average (100 draws by default).
            Otherwise the missing values are integrated out exactly.
        method : {"map", "impute"}
            Whether to average over the missing values, or to plug in their conditional means.
        interval : bool
            Whether to add a confidence interval for the expectation, at `level`. R's
            ``"confidence"`` and ``"none"`` count.
        level : float
        unseen : {"error", "missing"}
            What to do with a level that training did not see.
        type : {"response"}
            For R's habit; there is no other scale.

        Returns
        -------
        Series
            On the index of `newdata`. With `interval`, a DataFrame of ``fit``, ``lower`` and
            ``upper``.
        """
        check.choice("type", type, ["response"])
        method = method.lower() if isinstance(method, str) else method
        plug_in = check.choice("method", method, ["map", "impute"]) == "impute"
        seed, level, interval = check.seed_of(seed), check.confidence(level), _wanted(interval)
        draws = 100 if mc_size is None else check.whole("mc_size", mc_size, high=10**7)
        logistic = self.family == "binomial"
        simulate = logistic and not plug_in and not (seed is None and mc_size is None)
        if interval and (simulate or (plug_in and logistic)):
            raise InputError(
                "Intervals are for the exact prediction. Leave out seed, mc_size and method."
            )
        rows, predictor = self._rows(newdata, "predict", unseen), self._predictor
        known, usable = _with_offset(rows)
        result = np.full((3 if interval else 1, len(rows.index)), np.nan)
        with guarded():
            values = predictor.values(usable)
            if interval:
                result[:, known] = predicting.intervals(predictor, self._record, values, level)
                return pd.DataFrame(result.T, rows.index, ["fit", "lower", "upper"])
            if simulate:
                result[:, known] = predicting.simulated(predictor, values, draws, RStream(seed))
            else:
                result[:, known] = predicting.expected(predictor, values, plug_in)
        return pd.Series(result[0], rows.index, name="prediction")

    def _log_probabilities(self, newdata: Any, unseen: str) -> Floats:
        """Return (rows, 2) logs for the non-event and the event, each integrated on its own."""
        values = self._predictor.values(self._rows(newdata, "predict", unseen))
        result = np.empty((values.shape[1], 2))
        with guarded(), np.errstate(divide="ignore"):
            for mixture in self._predictor.mixtures(values):
                for column, sign in enumerate((-1, 1)):
                    logs, _ = logistic_normal(sign * mixture.mean, mixture.variance, 1)
                    logs = logs + np.log(mixture.share)
                    result[mixture.rows, column] = np.logaddexp.reduceat(logs, mixture.starts)
        return result

    @r_keywords
    def outcome(self, newdata: Any = None) -> pd.Series:
        """Return the outcome as the fit codes it, with 1 for the event.

        Parameters
        ----------
        newdata : table, optional
            The default is every row of the training table.

        Returns
        -------
        Series
        """
        if newdata is None:
            rows = self._trained("outcome without newdata").spec.design.all_rows
        else:
            optional = self.recipe.inputs
            rows = self.recipe.encode(newdata, unseen="missing", outcome=True, optional=optional)
        return pd.Series(rows.y, rows.index.view(), name=self.recipe.response, copy=True)

    @r_keywords
    def impute(
        self,
        newdata: Any = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        use_outcome: bool | None = None,
        unseen: str = "error",
    ) -> Any:
        """Fill in the missing covariates, by conditional means or by draws.

        Draws are made at the fitted parameters, so they leave out the parameters' uncertainty.

        Parameters
        ----------
        newdata : table, optional
            The default is every row of the training table.
        draws : int, optional
            How many completed tables to draw. Without it or `seed`, numbers get their
            conditional mean and categories their likeliest level.
        seed : int, optional
            Makes draws repeatable. Alone, it asks for one.
        use_outcome : bool, optional
            Whether to condition on the outcome where it is known. The default is yes for the
            training table, and no for `newdata`.
        unseen : {"error", "missing"}
            As in `predict`.

        Returns
        -------
        DataFrame, or with `draws` a list of them
            The model's variables, such as ``log(bili)``; for R's methods, its design columns.
        """
        use = newdata is None if use_outcome is None else check.flag("use_outcome", use_outcome)
        seed = check.seed_of(seed)
        count = (None if seed is None else 1) if draws is None else draws
        count = None if count is None else check.whole("draws", count, high=10_000)
        rows = self._rows(newdata, "impute", unseen, outcome=use)
        with guarded():
            tables = impute_rows(self._predictor, rows, use, count, seed)
        return tables[0] if draws is None else tables

    def missingness(self) -> Missingness:
        """Summarise the missing values of the model's variables in the training table.

        Returns
        -------
        Missingness
        """
        rows, levels = self._trained("missingness").spec.design.all_rows, self.recipe.outcome_levels
        frame = variable_frame(self.recipe, rows.values, pd.RangeIndex(len(rows.index)))
        y = pd.Series(rows.y)
        frame.insert(
            0, self.recipe.response, y if levels is None else y.map(dict(enumerate(levels)))
        )
        return missingness(frame, self.recipe.response)


def _wanted(interval: Any) -> bool:
    if isinstance(interval, str):
        return check.choice("interval", interval, ["confidence", "none"]) == "confidence"
    return check.flag("interval", interval)


def _with_offset(rows: Rows) -> tuple[Ints | slice, Rows]:
    """Return the rows whose offset is known: training asks for it only in the rows it uses."""
    if rows.offset is None or not np.isnan(rows.offset).any():
        return slice(None), rows
    known = np.flatnonzero(~np.isnan(rows.offset))
    warn(
        f"The offset is missing in {len(rows.index) - len(known)} of the rows that the fit left "
        "out, so their predictions are NaN. Fill it in, and pass the table as newdata."
    )
    return known, rows.take(known)
