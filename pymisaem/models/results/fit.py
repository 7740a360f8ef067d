"""The fitted model that every fitting function returns. It checks arguments, and delegates."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, Note
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.arguments import r_keywords
from pymisaem.models.inputs.specification import resolve_columns
from pymisaem.models.results import display, estimates, imputation, prediction, storage, survival
from pymisaem.models.results.after import contrasts, effects, sensitivity, validation
from pymisaem.models.results.after.proper import impute as impute_properly
from pymisaem.models.results.likelihood_ratios import LikelihoodRatioTest, drop_test, nested_test
from pymisaem.models.results.state import FitState
from pymisaem.report import journal
from pymisaem.report.export import write_file
from pymisaem.report.missingness import Missingness
from pymisaem.report.text import Summary, fit_text


class _UnavailableError(InputError, AttributeError):
    """A field that this fit lacks; `hasattr` and `inspect` expect an AttributeError."""


class Fit:
    """A fitted regression. It is made by the fitting functions and by `load`, not directly.

    Attributes
    ----------
    coefficients, s_err, z_values, p_values, df, fmi, mu_X : Series
    var_covar, Sig_X, trace, trace_avg, selection, ancillary : DataFrame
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
    n_events : float or None
        How many of the rows used have the event, counted by any frequency weights.
    seed : int or None
        The seed that repeats a fit by SAEM, whether it was given or drawn.
    converged : bool
    score_length : float or None
        An exact fit's last score, in standard errors.
    shrinkage : float
        The pseudo-observations that were added to the covariate model; usually 0.
    components : int
        How many Gaussians model the incomplete numbers.
    auxiliary : tuple of str
        The auxiliary columns that were used.
    control : dict
    notes : tuple of Note
        Everything that was dropped, changed or doubted, each with a `kind` and a `message`.
    selected : tuple of str or None
        The terms that a selection function chose.
    criterion : str or None
        What it chose them by.
    """

    def __init__(self, state: FitState) -> None:
        self._state, record = state, state.record
        self.recipe = recipe = state.recipe
        self.formula, self.family, self.call = recipe.formula, recipe.family, record.call
        self.event, self.n_events, self.seed = recipe.event, record.n_events, record.seed
        self.method, self.cov_type = record.method, record.cov_type
        self.ll, self.s_resid = record.ll, record.s_resid
        self.nobs, self.n_iter, self.converged = record.nobs, record.n_iter, record.converged
        self.score_length, self.shrinkage = record.score_length, record.shrinkage
        self.components, self.auxiliary = (
            len(state.predictor.model.parameters.components),
            record.auxiliary,
        )
        self.notes: tuple[Note, ...] = record.notes
        self.control: dict[str, Any] = deepcopy(record.control)
        self.selected, self.criterion = record.selected, record.criterion
        self.missing_marks = deepcopy(record.missing_marks)

    def __repr__(self) -> str:
        return fit_text(
            self.call, self.coefficients, self.s_err, self.ll, self.notes, self.ancillary
        )

    def _repr_html_(self) -> str:
        return display.notebook_html(self._state)

    @property
    def has_data(self) -> bool:
        """Whether the training rows are at hand; they are not in a loaded model."""
        return self._state.training is not None

    @property
    def coefficients(self) -> pd.Series:
        """The estimates; NaN for an aliased column."""
        return estimates.by_coefficient(self._state, self._state.record.beta)

    @property
    def var_covar(self) -> pd.DataFrame | None:
        """The estimates' covariance matrix; None with ``var_cal=False``."""
        return estimates.covariance(self._state)

    @property
    def s_err(self) -> pd.Series | None:
        """The standard errors; None with ``var_cal=False``."""
        return estimates.standard_errors(self._state)

    @property
    def z_values(self) -> pd.Series | None:
        """The estimates over their standard errors."""
        return self._tested("statistic")

    @property
    def p_values(self) -> pd.Series | None:
        """Two-sided Wald p values: from the normal distribution, or from t if there is `df`."""
        return self._tested("p_value")

    @property
    def df(self) -> pd.Series | None:
        """Each coefficient's degrees of freedom under ``"small_sample"`` or strata, else None."""
        return estimates.degrees_of_freedom(self._state)

    def _tested(self, column: str) -> pd.Series | None:
        known = self._state.record.var_covar is not None
        return estimates.wald_tests(self._state)[column].rename(None) if known else None

    @property
    def fmi(self) -> pd.Series:
        """Each coefficient's fraction of missing information, for an exact fit."""
        if self._state.record.fmi is None:
            raise _UnavailableError(
                'fmi needs method="exact" and var_cal=True. Fit again with those.'
            )
        return estimates.by_coefficient(self._state, self._state.record.fmi)

    @property
    def ancillary(self) -> pd.DataFrame | None:
        """A negative binomial's theta or an ordinal fit's thresholds, with errors; else None."""
        return estimates.ancillary(self._state)

    @property
    def mu_X(self) -> pd.Series:
        """The design columns' estimated means; a linear model has the outcome's first."""
        return estimates.moments(self._state)[0]

    @property
    def Sig_X(self) -> pd.DataFrame:
        """The estimated covariance matrix of the same columns."""
        return estimates.moments(self._state)[1]

    @property
    def trace(self) -> pd.DataFrame | None:
        """Each iteration's own coefficients, a row for each; None without ``save_trace``."""
        return estimates.trace(self._state, self._state.record.trace)

    @property
    def trace_avg(self) -> pd.DataFrame | None:
        """The running estimate before each iteration; None without ``save_trace``."""
        return estimates.trace(self._state, self._state.record.trace_avg)

    @property
    def selection(self) -> pd.DataFrame | None:
        """The models that a selection function tried; otherwise None."""
        return estimates.selection(self._state)

    @property
    def ll_joint(self) -> float:
        """The exact log-likelihood of the outcome and the observed covariates."""
        return self._state.whole_record().ll_joint or 0.0

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, those of the covariate model included."""
        return self._state.whole_record().n_parameters or 0

    @property
    def aic(self) -> float:
        """Akaike's criterion, from `ll_joint`."""
        return estimates.criteria(self._state)[0]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, from `ll_joint` and the total weight of the rows."""
        return estimates.criteria(self._state)[1]

    def summary(self) -> Summary:
        """Return the table of coefficients with the facts of the fit, ready to print.

        Returns
        -------
        Summary
            With `coefficients` and `loglikelihood`, as in R.
        """
        return display.summary(self._state)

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
        return estimates.intervals(self._state, check.confidence(level), _is_profile(method))

    @r_keywords
    def tidy(
        self, exponentiate: bool = False, level: float = 0.95, method: str = "wald"
    ) -> pd.DataFrame:
        """Return a row for each coefficient, as R's broom does.

        Parameters
        ----------
        exponentiate : bool
            Whether estimates and limits are odds, rate or hazard ratios. Standard errors stay on
            the log scale.
        level, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and
            ``conf_high``.
        """
        ratios, level = check.flag("exponentiate", exponentiate), check.confidence(level)
        return estimates.tidy(self._state, ratios, level, _is_profile(method))

    @r_keywords
    def table(
        self,
        format: str | None = None,
        *,
        units: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        level: float = 0.95,
        digits: int | None = None,
    ) -> Any:
        """Return the table of results as journals print it; docs/plots.md describes it.

        Levels are compared with their reference, and a number's upper quartile with its lower,
        through every term that it enters. Each variable has one Wald p value.

        Parameters
        ----------
        format : {"text", "markdown", "html", "csv"}, optional
            The printed table, with its footnotes. By default, its numbers in a DataFrame.
        units : dict, optional
            For some numbers, a step such as ``{"age": 10}`` or two values to compare, such as
            ``{"bili": (1, 2)}``. Along a curve, a step starts at the median.
        labels : dict, optional
            What to call some columns. The default is the labels that `read_table` found.
        level : float
        digits : int, optional
            The printed estimates' decimals.

        Returns
        -------
        str or DataFrame
            The columns of `tidy`, as ratios if the outcome has them; then ``variable``,
            ``label``, ``comparison``, ``at``, ``kind``, ``rows``, ``events``, ``missing`` and
            ``p_overall``. The footnotes are in ``attrs["notes"]``.
        """
        if format is not None:
            check.choice("format", format, list(journal.FORMATS))
        digits = None if digits is None else check.whole("digits", digits, low=0, high=10)
        found = display.table(self._state, units, labels, check.confidence(level))
        return found if format is None else journal.write(found, format, digits)

    @r_keywords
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
        training = self._state.trained("A likelihood-ratio test")
        if isinstance(other, Fit):
            return nested_test(training, other._state.trained("A likelihood-ratio test"))
        return drop_test(training, resolve_columns(self.recipe, check.as_list(other), "lr_test"))

    @r_keywords
    def wald_test(self, terms: Any) -> contrasts.WaldTest:
        """Test that some terms or contrasts are all zero, from the fit's own covariance.

        Unlike `lr_test`, it serves robust fits, R's methods and loaded models.

        Parameters
        ----------
        terms : str, dict, or a list of them
            Terms such as ``"stage"``, coefficients, or anything that `contrast` takes.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `p_value` and `dropped`, as from `lr_test`.
        """
        return contrasts.wald_test(self._state, terms)

    @r_keywords
    def contrast(
        self, weights: Any, exponentiate: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients.

        Parameters
        ----------
        weights : str, dict, or a list of them
            Such as ``"stageX4 - stageX2"``, ``"10 * age"`` or ``{"a": 1, "b": -1}``. In text,
            ``"a = b"`` means ``"a - b"``.
        exponentiate, level
            As in `tidy`.

        Returns
        -------
        DataFrame
            A row for each combination, with the columns of `tidy`.
        """
        ratios, level = check.flag("exponentiate", exponentiate), check.confidence(level)
        return contrasts.contrast(self._state, weights, ratios, level)

    @r_keywords
    def row_loglik(self, joint: bool = True) -> pd.Series:
        """Return each fitted row's exact log-likelihood; the lowest are outliers.

        Parameters
        ----------
        joint : bool
            Whether to include the density of the row's observed covariates, which reveals outlying
            values. Rows with more observed values have more terms in it.

        Returns
        -------
        Series
            Its weighted sum is `ll_joint`, or an exact fit's `ll`.
        """
        training = self._state.trained("row_loglik")
        with guarded():
            found = training.inference()
        values = found.row_joint if check.flag("joint", joint) else found.row_conditional
        return pd.Series(values, training.spec.design.rows.index.view(), name="loglik", copy=True)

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
        times: Any = None,
    ) -> Any:
        """Return the event's probability, or the outcome's mean, given what is observed.

        An ordinal fit gives each level's probability. A Cox fit gives the hazard at the start of
        follow-up, relative to that at the design's means; or survival at some `times`.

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
        type : {"response", "link", "survival"}
            "link" gives the same prediction as log odds, or on the model's other link; for an
            ordinal fit, the linear predictor's expectation.
        times : list of float, optional
            The times of a "survival" prediction.

        Returns
        -------
        Series
            On the index of `newdata`. With `interval`, a DataFrame of ``fit``, ``lower`` and
            ``upper``; otherwise one with a column for each level, or each time.
        """
        link = check.choice("type", type, ["response", "link", "survival"]) == "link"
        method = method.lower() if isinstance(method, str) else method
        plug_in = check.choice("method", method, ["map", "impute"]) == "impute"
        seed, level = check.seed_of(seed), check.confidence(level)
        draws = None if seed is None else 100
        draws = draws if mc_size is None else check.whole("mc_size", mc_size, high=10**7)
        if isinstance(interval, str):
            interval = check.choice("interval", interval, ["confidence", "none"]) == "confidence"
        wanted = level if check.flag("interval", interval) else None
        if type == "survival" or times is not None:
            if link or wanted or plug_in:
                raise InputError(
                    'times is for type="survival", which is exact and has no interval. Leave out '
                    "interval and method."
                )
            return survival.survival(self._state, newdata, unseen, times)
        return prediction.predict(
            self._state,
            newdata,
            unseen,
            plug_in=plug_in,
            draws=draws,
            seed=seed,
            level=wanted,
            link=link,
        )

    @r_keywords
    def outcome(self, newdata: Any = None) -> Any:
        """Return the outcome as the fit codes it, with 1 for the event.

        Parameters
        ----------
        newdata : table, optional
            The default is every row of the training table.

        Returns
        -------
        Series
            Ordered levels count from 0. For a Cox fit, a DataFrame of ``time`` and ``event``.
        """
        return prediction.outcome(self._state, newdata)

    @r_keywords
    def concordance(self, newdata: Any = None) -> float:
        """Return a Cox fit's concordance index: Harrell's, within any strata.

        Rows are ranked by ``predict(type="link")``, which uses only their observed covariates.

        Parameters
        ----------
        newdata : table, optional
            Rows with their outcomes. The default is the rows fitted, with any weights.

        Returns
        -------
        float
        """
        return survival.concordance(self._state, newdata)

    def ph_test(self) -> pd.DataFrame:
        """Test a Cox fit's proportional hazards, as R's ``cox.zph`` does on complete data.

        Returns
        -------
        DataFrame
            ``term``, ``statistic``, ``df`` and ``p_value``, for each term and then ``GLOBAL``. A
            small p value says that the hazard ratio changes over time.
        """
        return survival.ph_test(self._state)

    @r_keywords
    def impute(
        self,
        newdata: Any = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        use_outcome: bool | None = None,
        unseen: str = "error",
        proper: bool = False,
    ) -> Any:
        """Fill in the missing covariates, by conditional means or by draws.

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
        proper : bool
            Whether to draw the parameters too, as `pool` needs; otherwise draws leave out their
            uncertainty. It needs an exact fit that has its training rows.

        Returns
        -------
        DataFrame, or with `draws` a list of them
            The model's variables, such as ``log(bili)``; for R's methods, its design columns.
            With `proper`, a copy of the whole table, with the model's columns filled in.
        """
        use = newdata is None if use_outcome is None else check.flag("use_outcome", use_outcome)
        seed = check.seed_of(seed)
        count = (None if seed is None else 1) if draws is None else draws
        count = None if count is None else check.whole("draws", count, high=10_000)
        rows = prediction.read_rows(self._state, newdata, "impute", unseen, outcome=use)
        state, rng = self._state, np.random.default_rng(None if seed is None else seed % 2**32)
        with guarded():
            if check.flag("proper", proper):
                tables = impute_properly(state, rows, newdata, use, count or 1, rng)
            else:
                values = imputation.filled_values(state, rows, newdata is None, use, count, rng)
                tables = imputation.as_frames(state, rows, values)
        return tables[0] if draws is None else tables

    @r_keywords
    def effects(
        self,
        variable: str | list[str] | None = None,
        at: Any = None,
        scale: str | None = None,
        *,
        level: float = 0.95,
        unconditional: bool | None = None,
    ) -> pd.DataFrame:
        """Return average marginal effects on the outcome's own scale, for an exact fit.

        A column is changed in every fitted row, while the row's missing values keep their
        distribution given what was really observed. Any weights count. Ordinal and Cox fits have
        no mean outcome, and are refused.

        Parameters
        ----------
        variable : str or list of str, optional
            Columns of the table; by default all that have a coefficient. A number's effect is its
            slope. A factor's levels, or a number's only two values, are compared with the first.
        at : list, optional
            Values to set one column to, in its own units.
        scale : {"difference", "ratio", "mean"}, optional
            The default is the mean outcome with `at`, and otherwise differences. A ratio's
            standard error is that of its logarithm.
        level : float
        unconditional : bool, optional
            Whether the errors allow for the rows' covariates being a sample too. The default is
            yes for means and for robust fits.

        Returns
        -------
        DataFrame
            The columns of `tidy`, then ``variable`` and ``value``. Its ``attrs`` has the scale.
        """
        if scale is not None:
            check.choice("scale", scale, ["difference", "ratio", "mean"])
        if unconditional is not None:
            unconditional = check.flag("unconditional", unconditional)
        level = check.confidence(level)
        return effects.effects(self._state, variable, at, scale, level, unconditional)

    @r_keywords
    def sensitivity(
        self,
        variable: str,
        delta: Any,
        where: str | None = None,
        *,
        draws: int = 40,
        seed: int | None = None,
        exponentiate: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the coefficients if a column's missing values differ from what the fit implies.

        Parameters
        ----------
        variable : str
            An incomplete column, or the form of it to shift, such as ``"log(bili)"``. For a
            factor, the levels whose log odds are shifted, as in ``"stage == 'X4'"``; with two
            levels the default is the second.
        delta : list of float
            What to add to the imputed values. At 0 the result is the fit's own.
        where : str, optional
            A condition in the formula's language, such as ``"y == 1"``; only those rows shift.
        draws : int
            The number of proper imputations, which every delta shares.
        seed : int, optional
        exponentiate, level
            As in `tidy`.

        Returns
        -------
        DataFrame
            A row for each ``delta`` and term, with the columns of `tidy`. ``tipping_point`` is the
            delta nearest 0 at which the term becomes significant or stops being so; NaN if that
            is not within the deltas given.
        """
        count = check.whole("draws", draws, low=2, high=10_000)
        ratios, level = check.flag("exponentiate", exponentiate), check.confidence(level)
        return sensitivity.sensitivity(
            self._state, variable, delta, where, count, _seed(seed), ratios, level
        )

    @r_keywords
    def validate(
        self, bootstrap: int = 200, seed: int | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Measure the predictions, and correct for optimism by the bootstrap.

        Each resample, of whole clusters if there are any, repeats the fit and any selection.

        Parameters
        ----------
        bootstrap : int
            The number of resamples.
        seed : int, optional
        level : float

        Returns
        -------
        DataFrame
            A row for each ``term``: ``auc`` and ``brier``, or for a linear outcome ``rmse`` and
            ``r2``, or for counts ``rmse`` and ``mae``; then ``calibration_slope`` and
            ``calibration_intercept``. An ordinal or Cox fit has ``concordance``. The corrected
            ``estimate``, with its error and limits, is ``apparent`` less ``optimism``.
        """
        count, level = check.whole("bootstrap", bootstrap, low=2), check.confidence(level)
        return validation.validate(self._state, count, _seed(seed), level)

    def missingness(self) -> Missingness:
        """Summarise the missing values of the model's variables in the training table.

        Returns
        -------
        Missingness
        """
        return imputation.training_missingness(self._state)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned JSON, without any training row; `load` reads it.

        Parameters
        ----------
        path : str or path
            It is replaced whole, or left as it was.
        """
        write_file(check.path(path), storage.write(self._state))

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
        return display.plot_fit(self._state, kind, **options)

    def report(self, path: str | PathLike[str], data: Any = None) -> None:
        """Write one self-contained HTML file about the fit.

        Parameters
        ----------
        path : str or path
        data : table, optional
            Rows on which to judge the predictions; by default the training table.
        """
        display.write_report(self._state, check.path(path), data)


def _seed(seed: Any) -> int:
    """Return the seed, or a new one for the result to keep."""
    given = check.seed_of(seed)
    return int(np.random.default_rng().integers(2**31 - 1)) if given is None else given


def _is_profile(method: Any) -> bool:
    return check.choice("method", method, ["wald", "profile"]) == "profile"


def load(path: str | PathLike[str]) -> Fit:
    """Read a model that `Fit.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
        It prints and predicts exactly as the original did, but has no training rows.
    """
    try:
        text = Path(check.path(path)).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return Fit(storage.read(text, str(path)))
