"""The summary, plots, the HTML report and the notebook view of a fit."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import estimates, prediction
from pymisaem.models.results.imputation import training_missingness
from pymisaem.models.results.state import FitState
from pymisaem.models.results.table import table as results_table
from pymisaem.models.results.table import variable_labels
from pymisaem.report import html, tables
from pymisaem.report.export import write_file
from pymisaem.report.plots import estimates as estimate_plots
from pymisaem.report.plots import patterns, predictions
from pymisaem.report.plots.canvas import Figure, choose, draw
from pymisaem.report.tables import number
from pymisaem.report.text import Summary

Names = str | Iterable[str] | None

_METHODS = {"exact": "Exact", "saem": "SAEM", "em": "EM"}
_ON_CRITERIA = (
    "These cover the covariates: compare only fits that have the same ones, on one scale."
)
_MOST_IN_FOREST = 80
_MOST_TRACES = 24


def summary(fit: FitState) -> Summary:
    """Return the table of coefficients with the facts of the fit."""
    record, table = fit.record, estimates.wald_tests(fit)
    letter = "z" if record.df is None else "t"
    table.columns = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)"]
    return Summary(record.call, table, record.ll, tuple(_summary_lines(fit)), record.notes)


def _summary_lines(fit: FitState) -> Iterator[str]:
    record, recipe = fit.whole_record(), fit.recipe
    if events := _events(fit):
        yield f"Events: {events}"
    yield recipe.outcome.headline.format(response=recipe.response, event=recipe.event)
    state = "converged" if record.converged else "not converged"
    steps = f"{record.n_iter} iteration{'s' * (record.n_iter != 1)}"
    yield f"Method: {record.method} ({steps}, {state})"
    if record.seed is not None:
        yield f"Seed: {record.seed}"
    yield f"Rows used: {record.nobs:,} of {record.n_input:,}"
    if record.has_sampling_weights:
        yield f"Sampling weights: {record.total_weight:,.7g} in all"
    elif record.total_weight != record.nobs:
        yield f"Weights count as repeated rows: {record.total_weight:,.7g} in all"
    if (count := len(fit.predictor.model.parameters.components)) > 1:
        yield f"Incomplete numbers: a mixture of {count} Gaussians"
    if record.auxiliary:
        yield f"Auxiliary variables: {', '.join(record.auxiliary)}"
    if errors := _kind_of_errors(fit):
        yield f"Standard errors: {errors}"
    if record.s_resid is not None:
        yield f"Residual standard deviation: {record.s_resid:.4g}"
    if criteria := _criteria(fit):
        yield criteria
        yield f"  {_ON_CRITERIA}"


def _events(fit: FitState) -> str | None:
    record = fit.record
    if record.n_events is None:
        return None
    total = record.nobs if record.has_sampling_weights else record.total_weight
    return f"{record.n_events:,.10g} of {total:,.10g} ({record.n_events / total:.1%})"


def _kind_of_errors(fit: FitState) -> str | None:
    if (df := estimates.degrees_of_freedom(fit)) is None:
        return "robust (sandwich)" if fit.record.cov_type == "robust" else None
    span = " to ".join(dict.fromkeys(f"{round(each, 1):,.10g}" for each in (df.min(), df.max())))
    kind = "robust within strata" if fit.record.cov_type == "robust" else "small-sample"
    return f"{kind}, with t on {span} degrees of freedom"


def _criteria(fit: FitState) -> str | None:
    if fit.record.has_sampling_weights:  # they would depend on the weights' scale
        return None
    aic, bic = estimates.criteria(fit)
    return f"Joint log-likelihood: {fit.record.ll_joint:.2f}   AIC: {aic:.2f}   BIC: {bic:.2f}"


def table(
    fit: FitState, units: Any = None, labels: Any = None, level: float = 0.95, warnings: bool = True
) -> pd.DataFrame:
    """Return the table of results, with its footnotes."""
    result, record, recipe = results_table(fit, units, labels, level), fit.record, fit.recipe
    response = variable_labels(fit, labels).get(recipe.response, recipe.response)
    kinds, events, errors = set(result["kind"]), _events(fit), _kind_of_errors(fit)
    curved = (result["kind"] == "number") & ~np.isclose(result["p_value"], result["p_overall"])
    facts = [
        recipe.outcome.headline.format(response=response, event=recipe.event),
        f"Rows used: {record.nobs:,} of {record.n_input:,}",
        record.total_weight != record.nobs
        and ("Counts are unweighted" if record.has_sampling_weights else "Counts are weighted"),
        events and f"Events: {events}",
        result["missing"].any()
        and "Rows with missing covariates are in the fit, which assumes them missing at random",
        errors and f"Standard errors: {errors}",
        result["p_overall"].notna().any()
        and "Each p is a Wald test of all the variable's terms"
        + ", interactions included" * ("interaction" in kinds)
        + ", not of the one comparison shown" * bool(curved.any()),
        "test" in kinds
        and "A saved model has no quartiles: for the blank estimates, give two values in units",
    ]
    doubts = [
        note.message
        for note in record.notes
        if (warnings if note.warning else note.kind in ("penalty", "selection"))
    ]
    result.attrs["notes"] = [" ".join(f"{fact}." for fact in facts if fact), *doubts]
    return result


def _title(fit: FitState) -> str:
    return f"{fit.recipe.outcome.regression.capitalize()} regression with missing covariates"


def plot_fit(fit: FitState, kind: str = "forest", **options: Any) -> Figure:
    """Draw "forest", "missingness", "roc", "calibration", "residuals", "trace" or "bic"."""
    return draw(_PLOTS, kind, fit, options)


def notebook_html(fit: FitState) -> str:
    """Show the coefficients and the notes; this needs no optional package."""
    line = "; ".join(f"{name}: {value}" for name, value in _facts(fit).items() if value is not None)
    notes = html.bullets(note.message for note in fit.record.notes)
    return html.fragment(
        _title(fit), fit.recipe.formula, _coefficients(fit), html.paragraph(line), notes
    )


def write_report(fit: FitState, path: str | os.PathLike[str], data: Any = None) -> Path:
    """Write one HTML file, and return its path. Predictions are checked on `data` if given."""
    notes = [note.message for note in fit.record.notes if not note.warning]
    if criteria := _criteria(fit):
        notes.append(f"{criteria}. {_ON_CRITERIA}")
    page = html.page(
        _title(fit),
        fit.recipe.formula,
        html.facts(_facts(fit)),
        html.bullets((note.message for note in fit.record.notes if note.warning), warning=True),
        html.section("Coefficients", _coefficients(fit), _forest_block(fit)),
        _selection_section(fit) if fit.record.selection else "",
        _missingness_section(fit) if fit.training else "",
        _prediction_section(fit, data) if fit.training or data is not None else "",
        _trace_section(fit),
        html.section(
            "How it was fitted",
            html.paragraph(
                "The fit assumes that values are missing at random: given what was observed, "
                "whether a value is missing does not depend on that value. It also assumes that "
                "incomplete numeric covariates are jointly normal."
            ),
            html.bullets([*notes, f"Call: {fit.record.call}"]),
        ),
    )
    return write_file(path, page)


def _facts(fit: FitState) -> dict[str, object]:
    def decimals(value: float | None) -> str | None:
        return None if value is None or np.isnan(value) else f"{value:.2f}".replace("-", "−")

    return {
        "Events": _events(fit),
        "Event": fit.recipe.event and f"{fit.recipe.response} = {fit.recipe.event}",
        "Rows used": f"{fit.record.nobs:,}",
        "Method": _METHODS[fit.record.method],
        "Seed": fit.record.seed,
        "Converged": "yes" if fit.record.converged else "no",
        "Standard errors": _kind_of_errors(fit),
        "Log-likelihood": decimals(fit.record.ll),
        "Residual SD": None if fit.record.s_resid is None else number(fit.record.s_resid),
    }


def _coefficients(fit: FitState) -> str:
    ratios = estimates.tidy(fit, exponentiate=True) if fit.recipe.outcome.ratio else None
    return html.table(tables.coefficients(estimates.tidy(fit), ratios))


def _forest_block(fit: FitState) -> str:
    terms = _slopes(fit)
    if not terms:
        return ""
    what = (fit.recipe.outcome.ratio or "coefficient").capitalize() + "s"
    caption = f"{what}, each in the units of its own term."
    if len(terms) > _MOST_IN_FOREST:
        caption += f" The first {_MOST_IN_FOREST} of {len(terms)}."
    return html.picture(_forest(fit, terms[:_MOST_IN_FOREST]), caption)


def _selection_section(fit: FitState) -> str:
    caption = "Every model tried. The chosen model's intervals do not allow for the selection."
    return html.section(
        "Selection",
        html.picture(_bic(fit), caption),
        html.table(tables.models_on_path(estimates.selection(fit))),
    )


def _missingness_section(fit: FitState) -> str:
    summary = training_missingness(fit)
    if not summary.by_column["missing"].any():
        return html.section("Missing values", html.paragraph("No value is missing."))
    caption = "Patterns of missing values. Each column of squares is one pattern."
    return html.section(
        "Missing values",
        html.picture(patterns.missing_patterns(summary.by_column, summary.by_pattern), caption),
        html.table(tables.missing_by_column(summary.by_column, summary.by_outcome)),
    )


def _prediction_section(fit: FitState, data: Any) -> str:
    series, binary = _series(fit, data), fit.recipe.outcome.is_binary
    ((name, pair),) = series.items()
    first = (
        html.picture(predictions.roc(series, [name]), "ROC curve.")
        if binary
        else html.picture(predictions.residuals(name, *pair), "Residuals.")
    )
    second = html.picture(
        predictions.calibration(series, [name], binary=binary),
        "Calibration in ten groups of equal size, with 95% intervals.",
    )
    caution = " These are the rows it was fitted to, so it will tend to do worse on new ones."
    text = f"The model's predictions for {len(pair[0]):,} rows, each counted once."
    return html.section(
        "Predictions",
        html.paragraph(text + caution * (data is None)),
        html.side_by_side(first, second),
    )


def _trace_section(fit: FitState) -> str:
    if fit.record.trace is None or not fit.record.trace.size:
        return ""
    terms = _terms(fit)
    caption = "SAEM's iterations. The running estimates should level off."
    if len(terms) > _MOST_TRACES:
        caption += f" The first {_MOST_TRACES} of {len(terms)} coefficients."
    return html.section("Convergence", html.picture(_trace(fit, terms[:_MOST_TRACES]), caption))


def _terms(fit: FitState) -> list[str]:
    return list(estimates.by_coefficient(fit, fit.record.beta).index)


def _slopes(fit: FitState) -> list[str]:
    return [term for term in _terms(fit) if term != "(Intercept)"]


def _forest(
    fit: FitState, terms: Names = None, level: float = 0.95, figure: Figure | None = None
) -> Figure:
    ratios, level = bool(fit.recipe.outcome.ratio), check.confidence(level)
    names = choose(terms, _slopes(fit) if terms is None else _terms(fit), "coefficient")
    tidy = (
        estimates.tidy(fit, exponentiate=ratios, level=level)
        .set_index("term")
        .loc[names]
        .reset_index()
    )
    return estimate_plots.forest(tidy, ratios=ratios, level=level, figure=figure)


def _missingness(fit: FitState, figure: Figure | None = None) -> Figure:
    summary = training_missingness(fit)
    return patterns.missing_patterns(summary.by_column, summary.by_pattern, figure)


def _series(fit: FitState, data: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    y = prediction.outcome(fit, data).to_numpy(float)
    predicted = prediction.predict(fit, data).to_numpy(float)
    known = ~np.isnan(y + predicted)
    if not known.any():
        raise InputError("No row has an outcome to check the predictions against. Add outcomes.")
    return {"Training rows" if data is None else "Rows given": (y[known], predicted[known])}


def _roc(fit: FitState, data: Any = None, figure: Figure | None = None) -> Figure:
    if not fit.recipe.outcome.is_binary:
        raise InputError("An ROC curve needs a binary outcome. Try the plot 'residuals'.")
    series = _series(fit, data)
    return predictions.roc(series, list(series), figure)


def _calibration(
    fit: FitState, data: Any = None, bins: int = 10, figure: Figure | None = None
) -> Figure:
    series, binary = _series(fit, data), fit.recipe.outcome.is_binary
    return predictions.calibration(series, list(series), binary=binary, bins=bins, figure=figure)


def _residuals(fit: FitState, data: Any = None, figure: Figure | None = None) -> Figure:
    ((name, pair),) = _series(fit, data).items()
    return predictions.residuals(name, *pair, figure)


def _trace(fit: FitState, terms: Names = None, figure: Figure | None = None) -> Figure:
    own, average = (estimates.trace(fit, each) for each in (fit.record.trace, fit.record.trace_avg))
    if own is None or average is None or not own.size:
        raise InputError(
            'This fit has no trace. Fit incomplete data with method="saem" and save_trace=True.'
        )
    names = choose(terms, own.index, "coefficient")
    return estimate_plots.trace(own.loc[names], average.loc[names], figure)


def _bic(fit: FitState, figure: Figure | None = None) -> Figure:
    models = estimates.selection(fit)
    if models is None:
        raise InputError("This fit was not selected. Plot the result of miss_glm_model_select.")
    return estimate_plots.criterion_path(models, str(fit.record.criterion), figure)


_PLOTS: dict[str, Callable[..., Figure]] = {
    "forest": _forest,
    "missingness": _missingness,
    "roc": _roc,
    "calibration": _calibration,
    "residuals": _residuals,
    "trace": _trace,
    "bic": _bic,
}
