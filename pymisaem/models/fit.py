"""The fitted model that every fitting function returns."""

from __future__ import annotations

import importlib
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymisaem.errors import InputError
from pymisaem.models import arguments as check
from pymisaem.models import likelihood_ratios, predicting
from pymisaem.models.estimates import Estimates
from pymisaem.models.imputing import impute_rows, variable_frame
from pymisaem.models.likelihood_ratios import LikelihoodRatioTest
from pymisaem.models.predictor import Predictor
from pymisaem.models.record import Record
from pymisaem.models.specification import resolve_columns
from pymisaem.models.storage import checked_path, model_text
from pymisaem.models.training import Training
from pymisaem.numerics.rstream import RStream
from pymisaem.numerics.threads import single_blas_thread
from pymisaem.report.export import write_file
from pymisaem.report.text import Summary, fit_text
from pymisaem.tables.missingness import Missingness, missingness
from pymisaem.tables.recipe import Rows


class Fit(Estimates):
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

    def __init__(self, record: Record, predictor: Predictor, training: Training | None) -> None:
        super().__init__(record, predictor.recipe)
        self._predictor, self._training = predictor, training

    @property
    def has_data(self) -> bool:
        """Whether the training rows are at hand; they are not in a loaded model."""
        return self._training is not None

    def _trained(self, purpose: str) -> Training:
        if self._training is None:
            raise InputError(
                f"{purpose} needs the training rows, which a saved model does not hold. "
                "Pass the table if the method takes one, or fit the model again."
            )
        return self._training

    def _rows(
        self, newdata: Any, purpose: str, unseen: str = "error", outcome: bool = False
    ) -> Rows:
        check.choice("unseen", unseen, ["error", "missing"])
        if newdata is None:
            return self._trained(f"{purpose} without newdata").spec.design.all_rows
        return self.recipe.encode(newdata, unseen=unseen, outcome=outcome)

    def _whole_record(self) -> Record:
        if self._record.ll_joint is None:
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
        model = "Linear regression" if self.event is None else "Logistic regression"
        event = "" if self.event is None else f" = {self.event}"
        state = "converged" if self.converged else "not converged"
        facts = [
            f'{model} of {self.recipe.response}{event}, by method "{self.method}" '
            f"({self.n_iter} iterations, {state})",
            f"Rows used: {self.nobs:,} of {self._record.n_input:,}",
            f"Joint log-likelihood: {self.ll_joint:.2f}   AIC: {self.aic:.2f}   BIC: {self.bic:.2f}",
        ]
        if self.s_resid is not None:
            facts.append(f"Residual standard deviation: {self.s_resid:.4g}")
        if self.cov_type == "robust":
            facts.append("Standard errors are robust (sandwich).")
        return Summary(self.call, table, self.ll, tuple(facts), self.notes)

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
        level, errors = check.confidence(level), self._errors("An interval").to_numpy()
        if check.choice("method", method, ["wald", "profile"]) == "profile":
            training = self._trained("A profile interval")
            limits = likelihood_ratios.profile_intervals(training, self._places, errors, level)
        else:
            reach = ndtri(0.5 + level / 2) * np.outer(errors, [-1, 1])
            limits = self.coefficients.to_numpy()[:, None] + reach
        return pd.DataFrame(limits, self._names, ["lower", "upper"])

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

    def lr_test(self, other: Fit | str | list[str]) -> LikelihoodRatioTest:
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
        if isinstance(other, Fit):
            return likelihood_ratios.nested_test(
                training, other._trained("A likelihood-ratio test")
            )
        columns = resolve_columns(self.recipe, check.as_list(other), "lr_test")
        return likelihood_ratios.drop_test(training, columns)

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
        found = training.inference()
        values = found.row_joint if check.flag("joint", joint) else found.row_conditional
        return pd.Series(values, training.spec.design.rows.index, name="loglik", copy=True)

    def predict(
        self,
        newdata: Any = None,
        seed: int | None = None,
        method: str = "map",
        mc_size: int | None = None,
        *,
        interval: bool = False,
        level: float = 0.95,
        unseen: str = "error",
        **unknown: Any,
    ) -> Any:
        """Return the event's probability, or a linear outcome's mean, given what is observed.

        Parameters
        ----------
        newdata : table, optional
            Columns are matched by name, and any may be missing. The default is every row of the
            training table.
        seed, mc_size : int, optional
            With either, a probability is R's Monte Carlo average (100 draws by default).
            Otherwise the missing values are integrated out exactly.
        method : {"map", "impute"}
            Whether to average over the missing values, or to plug in their conditional means.
        interval : bool
            Whether to add a confidence interval for the expectation, at `level`.
        level : float
        unseen : {"error", "missing"}
            What to do with a level that training did not see.

        Returns
        -------
        Series
            On the index of `newdata`. With `interval`, a DataFrame of ``fit``, ``lower`` and
            ``upper``.
        """
        others = ["newdata", "seed", "method", "interval", "level", "unseen"]
        mc_size = check.respell(unknown, ["mc_size"], others).get("mc_size", mc_size)
        method = method.lower() if isinstance(method, str) else method
        plug_in = check.choice("method", method, ["map", "impute"]) == "impute"
        seed = check.seed_of(seed)
        draws = 100 if mc_size is None else check.whole("mc_size", mc_size, high=10**7)
        logistic = self.family == "binomial"
        simulate = logistic and not plug_in and not (seed is None and mc_size is None)
        rows = self._rows(newdata, "predict", unseen)
        with single_blas_thread():
            predictor, values = self._predictor, self._predictor.values(rows)
            if check.flag("interval", interval):
                if simulate or (plug_in and logistic):
                    raise InputError(
                        "Intervals are for the exact prediction. Leave out seed, mc_size and method."
                    )
                table = predicting.intervals(
                    predictor, self._record, values, check.confidence(level)
                )
                return pd.DataFrame(table.T, rows.index, ["fit", "lower", "upper"])
            if simulate:
                result = predicting.simulated(predictor, values, draws, RStream(seed))
            else:
                result = predicting.expected(predictor, values, plug_in)
        return pd.Series(result, rows.index, name="prediction")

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
        rows = self._rows(newdata, "outcome", "missing", outcome=True)
        return pd.Series(rows.y, rows.index, name=self.recipe.response, copy=True)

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
        count = (None if seed is None else 1) if draws is None else check.whole("draws", draws)
        rows = self._rows(newdata, "impute", unseen, outcome=use)
        with single_blas_thread():
            tables = impute_rows(self._predictor, rows, use, count, seed)
        return tables[0] if draws is None else tables

    def missingness(self) -> Missingness:
        """Summarise the missing values of the model's variables in the training table.

        Returns
        -------
        Missingness
        """
        rows, levels = self._rows(None, "missingness"), self.recipe.outcome_levels
        frame = variable_frame(self.recipe, rows.values, pd.RangeIndex(len(rows.index)))
        y = pd.Series(rows.y)
        frame.insert(
            0, self.recipe.response, y if levels is None else y.map(dict(enumerate(levels)))
        )
        return missingness(frame, self.recipe.response)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned JSON, without any training row; `load` reads it.

        Parameters
        ----------
        path : str or path
            It is replaced whole, or left as it was.
        """
        write_file(checked_path(path), self._saved_text())

    def _saved_text(self) -> str:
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
        _display().write_report(self, path, data)

    def _repr_html_(self) -> str | None:
        return _display().notebook_html(self)


def _display() -> Any:
    return importlib.import_module("pymisaem.models.display")
