"""A fit's criteria, intervals and tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymisaem.errors import InputError
from pymisaem.models import arguments as check
from pymisaem.models import likelihood_ratios
from pymisaem.models.estimates import Estimates
from pymisaem.models.guard import guarded
from pymisaem.models.keywords import r_keywords
from pymisaem.models.likelihood_ratios import LikelihoodRatioTest
from pymisaem.models.record import Record
from pymisaem.models.specification import resolve_columns


class FitInference(Estimates):
    """The methods of a `Fit` that judge its coefficients and its likelihood."""

    def _whole_record(self) -> Record:
        if self._record.ll_joint is None:
            with guarded():
                found = self._trained("ll_joint").inference()
            ll_joint = float(found.row_joint.sum())
            self._record = replace(self._record, ll_joint=ll_joint, n_parameters=found.n_parameters)
        return self._record

    @property
    def ll_joint(self) -> float:
        """The exact log-likelihood of the outcome and the observed covariates."""
        return self._whole_record().ll_joint or 0.0

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, those of the covariate model included."""
        return self._whole_record().n_parameters or 0

    @property
    def aic(self) -> float:
        """Akaike's criterion, from `ll_joint`."""
        return -2 * self.ll_joint + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, from `ll_joint` and the total weight of the rows."""
        return -2 * self.ll_joint + float(np.log(self._record.total_weight)) * self.n_parameters

    @r_keywords
    def conf_int(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        level : float
        method : {"wald", "profile"}
            Profile-likelihood intervals need an exact fit, and take some refits each.

        Returns
        -------
        DataFrame
            With the columns ``lower`` and ``upper``.
        """
        if self.s_err is None:
            raise InputError("An interval needs standard errors. Fit again with var_cal=True.")
        level, errors = check.confidence(level), self.s_err.to_numpy()
        if check.choice("method", method, ["wald", "profile"]) == "profile":
            training = self._trained("A profile interval")
            limits = likelihood_ratios.profile_intervals(training, self._places, errors, level)
        else:
            reach = ndtri(0.5 + level / 2) * np.outer(errors, [-1, 1])
            limits = self.coefficients.to_numpy()[:, None] + reach
        return pd.DataFrame(limits, self._names, ["lower", "upper"])

    @r_keywords
    def tidy(
        self, exponentiate: bool = False, level: float = 0.95, method: str = "wald"
    ) -> pd.DataFrame:
        """Return a row for each coefficient, as R's broom does.

        Parameters
        ----------
        exponentiate : bool
            Whether estimates and limits are odds ratios. Standard errors stay on the log scale.
        level, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and
            ``conf_high``.
        """
        columns = {"estimate": self.coefficients, "std_error": self.s_err}
        columns |= {"statistic": self.z_values, "p_value": self.p_values}
        table = pd.DataFrame(columns, dtype=float)
        known = self._record.var_covar is not None
        table[["conf_low", "conf_high"]] = (
            self.conf_int(level, method).to_numpy() if known else np.nan
        )
        if check.flag("exponentiate", exponentiate):
            scaled = ["estimate", "conf_low", "conf_high"]
            with np.errstate(over="ignore"):
                table[scaled] = np.exp(table[scaled])
        return table.rename_axis("term").reset_index()

    @r_keywords
    def lr_test(self, other: Estimates | str | list[str]) -> LikelihoodRatioTest:
        """Test nested exact models by their likelihood ratio.

        The smaller model is refitted with all the larger one's covariates in its covariate
        model, since only then are the two likelihoods comparable.

        Parameters
        ----------
        other : Fit, str or list of str
            A larger or smaller fit of the same rows, or the terms to drop from this one.

        Returns
        -------
        LikelihoodRatioTest
            With `statistic`, `df`, `p_value` and `dropped`.
        """
        training = self._trained("A likelihood-ratio test")
        if isinstance(other, Estimates):
            return likelihood_ratios.nested_test(
                training, other._trained("A likelihood-ratio test")
            )
        columns = resolve_columns(self.recipe, check.as_list(other), "lr_test")
        return likelihood_ratios.drop_test(training, columns)

    @r_keywords
    def row_loglik(self, joint: bool = True) -> pd.Series:
        """Return each fitted row's exact log-likelihood; the lowest are outliers.

        Parameters
        ----------
        joint : bool
            Whether to include the density of the row's observed covariates, which reveals wild
            values. Rows with more observed values have more terms in it.

        Returns
        -------
        Series
            Its weighted sum is `ll_joint`, or an exact fit's `ll`.
        """
        training = self._trained("row_loglik")
        with guarded():
            found = training.inference()
        values = found.row_joint if check.flag("joint", joint) else found.row_conditional
        return pd.Series(values, training.spec.design.rows.index.view(), name="loglik", copy=True)
