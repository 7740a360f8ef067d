"""The fitted model that every fitting function returns."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from os import PathLike
from typing import Any

import pandas as pd

from pymisaem.models.fit_inference import FitInference
from pymisaem.models.fit_prediction import FitPrediction
from pymisaem.models.guard import guarded
from pymisaem.models.storage import checked_path, model_text
from pymisaem.report.export import write_file
from pymisaem.report.text import Summary, fit_text


class Fit(FitInference, FitPrediction):
    """A fitted regression. It is made by the fitting functions and by `load`, not directly.

    Attributes
    ----------
    coefficients, s_err, z_values, p_values, fmi, mu_X : Series
    var_covar, Sig_X, trace, trace_avg, selection : DataFrame
    ll : float
        The log-likelihood of the outcome given the observed covariates. Under ``"em"`` it is
        R's quantity: the joint one of the standardised values, without the terms in 2 pi.
    ll_joint, aic, bic : float
        From the likelihood of the outcome and the covariates together. They compare models
        with the same covariates, which `subsets` and selection give.
    s_resid : float or None
        A linear model's residual standard deviation.
    call, formula, method, family, cov_type : str
    event : str or None
        The outcome's value whose probability is modelled.
    nobs, n_iter : int
    converged : bool
    score_length : float or None
        An exact fit's last score, in standard errors.
    shrinkage : float
        The imaginary rows that were added to the covariate model; usually 0.
    control : dict
    notes : tuple of Note
        Everything that was dropped, changed or doubted, each with a `kind` and a `message`.
    selected : tuple of str or None
        The terms that a selection function chose.
    criterion : str or None
        What it chose them by.
    """

    def __repr__(self) -> str:
        return fit_text(self.call, self.coefficients, self.s_err, self.ll, self.notes)

    def summary(self) -> Summary:
        """Return the table of coefficients with the facts of the fit, ready to print.

        Returns
        -------
        Summary
            With `coefficients` and `loglikelihood`, as in R.
        """
        columns = {"Estimate": self.coefficients, "Std. Error": self.s_err}
        columns |= {"z value": self.z_values, "Pr(>|z|)": self.p_values}
        table = pd.DataFrame(columns, dtype=float)
        return Summary(self.call, table, self.ll, tuple(self._facts()), self.notes)

    def _facts(self) -> Iterator[str]:
        record, response = self._record, self.recipe.response
        if self.event is None:
            yield f"Linear regression of {response}"
        else:
            yield f"Logistic regression for the probability that {response} is {self.event}"
        state = "converged" if self.converged else "not converged"
        steps = f"{self.n_iter} iteration{'s' * (self.n_iter != 1)}"
        yield f"Method: {self.method} ({steps}, {state})"
        yield f"Rows used: {self.nobs:,} of {record.n_input:,}"
        if record.total_weight != self.nobs:
            yield f"Weights count as repeated rows: {record.total_weight:,.7g} in all"
        if self.cov_type == "robust":
            yield "Standard errors: robust (sandwich)"
        if self.s_resid is not None:
            yield f"Residual standard deviation: {self.s_resid:.4g}"
        criteria = f"AIC: {self.aic:.2f}   BIC: {self.bic:.2f}"
        yield f"Joint log-likelihood: {self.ll_joint:.2f}   {criteria}"
        yield "  These cover the covariates too: compare only fits that have the same ones."

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned JSON, without any training row; `load` reads it.

        Parameters
        ----------
        path : str or path
            It is replaced whole, or left as it was.
        """
        write_file(checked_path(path), self._saved_text())

    def _saved_text(self) -> str:
        with guarded():
            return model_text(self._whole_record(), self._predictor)

    def plot(self, kind: str = "forest", **options: Any) -> Any:
        """Draw the fit with matplotlib; docs/plots.md lists the kinds and their options.

        Parameters
        ----------
        kind : str
        **options
            Those of the kind.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _display().plot_fit(self, kind, **options)

    def report(self, path: str | PathLike[str], data: Any = None) -> None:
        """Write one self-contained HTML file about the fit.

        Parameters
        ----------
        path : str or path
        data : table, optional
            Rows on which to judge the predictions; by default the training table.
        """
        _display().write_report(self, checked_path(path), data)

    def _repr_html_(self) -> str | None:
        return _display().notebook_html(self)


def _display() -> Any:
    return importlib.import_module("pymisaem.models.display")
