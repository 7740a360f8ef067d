"""The summary, plots, the HTML report and the notebook view of a fit."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.models.results import estimates, plots, prediction, survival, survival_plot
from pymisaem.models.results.covariates import Covariates
from pymisaem.models.results.imputation import training_missingness
from pymisaem.models.results.state import FitState
from pymisaem.models.results.table import table as results_table
from pymisaem.models.results.table import variable_labels
from pymisaem.report import html, journal, tables
from pymisaem.report.export import write_file
from pymisaem.report.missingness import Missingness
from pymisaem.report.plots import checks, patterns, predictions
from pymisaem.report.plots import estimates as estimate_plots
from pymisaem.report.plots.canvas import Figure, choose, draw
from pymisaem.report.tables import number
from pymisaem.report.text import Summary, ancillary_title
from pymisaem.tables.values.cells import learn_column
from pymisaem.tables.values.frames import as_frame

Names = str | Iterable[str] | None

_METHODS = {"exact": "Exact", "saem": "SAEM", "em": "EM"}
_ON_CRITERIA = (
    "These cover the covariates: compare only fits that have the same ones, on one scale."
)
_ON_CENSORING = (
    " Censoring is assumed to say nothing of the time of the event, or of the missing values, "
    "given what was observed."
)
_ON_DRAWS = (
    (
        plots.shapes,
        "Observed values against the model. The line is what would be imputed if those very "
        "values were missing. If it misses the bars, transform the column or fit a mixture.",
    ),
    (
        plots.imputed,
        "Observed against imputed values. They may differ, since the rows that miss a value can "
        "differ from the rest; look for imputed values that could not occur.",
    ),
)
_MOST_IN_FOREST = 80
_MOST_TRACES = 24
_MOST_THRESHOLDS = 7


def summary(fit: FitState) -> Summary:
    """Return the table of coefficients with the facts of the fit."""
    record, table = fit.record, estimates.wald_tests(fit)
    letter = "z" if record.df is None else "t"
    table.columns = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)"]
    facts = tuple(_summary_lines(fit))
    return Summary(record.call, table, record.ll, facts, record.notes, estimates.ancillary(fit))


def _summary_lines(fit: FitState) -> Iterator[str]:
    record, recipe = fit.whole_record(), fit.recipe
    if events := _events(fit):
        yield f"Events: {events}"
    yield recipe.outcome.headline.format(response=recipe.response, event=recipe.event)
    if strata := _strata(fit):
        yield f"Baselines: {strata}"
    if concordance := _concordance(fit):
        yield f"Concordance: {concordance}"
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


def _strata(fit: FitState) -> str | None:
    names = [fit.recipe.variables[k].name for k in fit.recipe.strata]
    if not names:
        return None
    return f"{len(survival.baseline(fit, 'Strata').starts):,}, by {' and '.join(names)}"


def _concordance(fit: FitState) -> str | None:
    found = survival.own_concordance(fit)
    return None if found is None else f"{found:.3f}" + " within strata" * bool(fit.recipe.strata)


def _theta(fit: FitState) -> str | None:
    found = estimates.ancillary(fit)
    if found is None or "theta" not in found.index:
        return None
    theta, error = found.loc["theta"]
    if np.isinf(theta):
        return "Theta is infinite, so this is the Poisson fit"
    return f"Theta: {number(theta, 3)}" + f" (standard error {number(error, 2)})" * bool(error > 0)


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
        (strata := _strata(fit)) and f"Baselines: {strata}",
        _theta(fit),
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
    """Draw one of `_PLOTS`."""
    return draw(_PLOTS, kind, fit, options)


def notebook_html(fit: FitState) -> str:
    """Show the coefficients and the notes; this needs no optional package."""
    line = "; ".join(f"{name}: {value}" for name, value in _facts(fit).items() if value is not None)
    notes = html.bullets(note.message for note in fit.record.notes)
    return html.fragment(
        _title(fit),
        fit.recipe.formula,
        _coefficients(fit, fit.recipe.outcome.ratio),
        _ancillary(fit),
        html.paragraph(line),
        notes,
    )


def write_report(fit: FitState, path: str | os.PathLike[str], data: Any = None) -> Path:
    """Write one HTML file, and return its path. Predictions are checked on `data` if given."""
    notes = [note.message for note in fit.record.notes if not note.warning]
    if criteria := _criteria(fit):
        notes.append(f"{criteria}. {_ON_CRITERIA}")
    count = len(fit.predictor.model.parameters.components)
    page = html.page(
        _title(fit),
        fit.recipe.formula,
        html.facts(_facts(fit)),
        html.bullets((note.message for note in fit.record.notes if note.warning), warning=True),
        _results_section(fit),
        html.section("Coefficients", _coefficients(fit), _ancillary(fit)),
        _hazards_section(fit) if fit.training and fit.recipe.outcome.is_timed else "",
        _selection_section(fit) if fit.record.selection else "",
        _missingness_section(fit) if fit.training else "",
        _prediction_section(fit, data) if fit.training or data is not None else "",
        _trace_section(fit),
        html.section(
            "How it was fitted",
            html.paragraph(
                "The fit assumes that values are missing at random: given what was observed, "
                "whether a value is missing does not depend on that value. It also assumes that "
                "incomplete numeric covariates are jointly normal"
                + (f" within each of {count} components." if count > 1 else ".")
                + _ON_CENSORING * fit.recipe.outcome.is_timed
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
        "Baselines": _strata(fit),
        "Concordance": _concordance(fit),
        "Method": _METHODS[fit.record.method],
        "Seed": fit.record.seed,
        "Converged": "yes" if fit.record.converged else "no",
        "Standard errors": _kind_of_errors(fit),
        "Log-likelihood": decimals(fit.record.ll),
        "Residual SD": None if fit.record.s_resid is None else number(fit.record.s_resid),
    }


def _coefficients(fit: FitState, ratio: str | None = None) -> str:
    ratios = estimates.tidy(fit, exponentiate=True) if ratio else None
    cells = tables.coefficients(estimates.tidy(fit), ratios, ratio or "")
    return html.table(cells if fit.record.df is None else cells.rename(columns={"z": "t"}))


def _ancillary(fit: FitState) -> str:
    found = estimates.ancillary(fit)
    return (
        "" if found is None else html.table(tables.ancillary(found), f"{ancillary_title(found)}.")
    )


def _hazards_section(fit: FitState) -> str:
    caption = (
        "Score tests of a trend over time in each term's coefficients. A small p says that its "
        "hazard ratio changes, so that the one shown is an average; a factor can go in strata()."
    )
    try:
        block = html.table(tables.tests(survival.ph_test(fit)), caption)
    except InputError as reason:
        block = html.paragraph(f"Not tested: {reason}")
    return html.section("Proportional hazards", block)


def _results_section(fit: FitState) -> str:
    found = table(fit, warnings=False)
    drawn = found[~found["kind"].isin(["test", "interaction"])]
    blocks = [journal.write(found, "html")] if len(found) else []
    if len(drawn):
        caption = "The table's estimates and intervals."
        caption += f" The first {_MOST_IN_FOREST} of {len(drawn)}." * (len(drawn) > _MOST_IN_FOREST)
        blocks.append(html.picture(plots.forest_of(drawn[:_MOST_IN_FOREST]), caption))
    covariates = Covariates(fit, {}).all if fit.training else []
    if bent := [each.name for each in covariates if each.is_curved][: plots.MOST_PANELS]:
        caption = "Numbers whose effect is a curve. Ticks mark where the observed values lie."
        blocks.append(html.picture(plots.curves(fit, bent), caption))
    return html.section("Results", *blocks)


def _selection_section(fit: FitState) -> str:
    caption = "Every model tried. The chosen model's intervals do not allow for the selection."
    return html.section(
        "Selection",
        html.picture(_bic(fit), caption),
        html.table(tables.models_on_path(estimates.selection(fit))),
    )


def _missing_values(fit: FitState) -> Missingness:
    """Summarise the missing values, with a spline once and not for each of its columns."""
    summary, names = training_missingness(fit), [each.name for each in fit.recipe.variables]
    bases = [each for each in fit.recipe.derivation.derived if len(each.variables) > 1]
    whole = {names[each.variables[0]]: str(each.node) for each in bases}
    rest = [names[k] for each in bases for k in each.variables[1:]]
    sets = [tuple(whole.get(name, name) for name in each) for each in summary.by_pattern["columns"]]
    return replace(
        summary,
        by_column=summary.by_column.drop(rest).rename(whole),
        by_pattern=summary.by_pattern.assign(columns=sets),
        by_outcome=summary.by_outcome.drop(rest).rename(whole),
    )


def _missingness_section(fit: FitState) -> str:
    summary = _missing_values(fit)
    if not summary.by_column["missing"].any():
        return html.section("Missing values", html.paragraph("No value is missing."))
    caption = "Patterns of missing values. Each column of squares is one pattern."
    return html.section(
        "Missing values",
        html.picture(patterns.missing_patterns(summary.by_column, summary.by_pattern), caption),
        html.table(tables.missing_by_column(summary.by_column, summary.by_outcome)),
        *(html.picture(plot(fit), words) for plot, words in _ON_DRAWS if plots.modelled(fit)),
    )


def _prediction_section(fit: FitState, data: Any) -> str:
    outcome = fit.recipe.outcome
    check = _of_means if outcome.has_mean else _of_times if outcome.is_timed else _of_levels
    text, block = check(fit, data)
    caution = " These are the rows it was fitted to, so it will tend to do worse on new ones."
    return html.section("Predictions", html.paragraph(text + caution * (data is None)), block)


def _of_times(fit: FitState, data: Any) -> tuple[str, str]:
    caption = (
        "Predicted and observed survival. The rows are in groups of equal size by their predicted "
        "risk, and each group's two curves should agree where many are still followed."
    )
    text = (
        f"The concordance is {number(survival.concordance(fit, data), 3)}: of two rows"
        f"{' in one stratum' * bool(fit.recipe.strata)}, how often the one with the higher "
        "predicted risk has the event first."
    )
    return text, html.picture(survival_plot.plot(fit, data=data), caption)


def _of_levels(fit: FitState, data: Any) -> tuple[str, str]:
    series = _by_threshold(fit, data)
    count = len(next(iter(series.values()))[0])
    caption = (
        "Calibration of the probability of being above a level, in ten groups of equal size. A "
        "curve that crosses the diagonal at a clear angle speaks against proportional odds."
    )
    picture = html.picture(predictions.calibration(series, list(series), binary=True), caption)
    return f"The model's predictions for {count:,} rows, each counted once.", picture


def _of_means(fit: FitState, data: Any) -> tuple[str, str]:
    series, binary = _series(fit, data), fit.recipe.outcome.is_binary
    ((name, pair),) = series.items()
    first = (
        html.picture(predictions.roc(series, [name]), "ROC curve.")
        if binary
        else html.picture(predictions.residuals(name, *pair), "Residuals.")
    )
    second = html.picture(
        predictions.calibration(series, [name], binary=binary),
        "Calibration in ten groups of equal size, with 95% intervals, and by a smoother.",
    )
    third = html.picture(
        checks.binned(
            checks.binned_table(pair[1], *pair, None, binary=binary), (name, "Predicted")
        ),
        "Binned residuals. About 95% should lie in the band, with no trend.",
    )
    text = f"The model's predictions for {len(pair[0]):,} rows, each counted once."
    return text, html.side_by_side(first, second, third)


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


def _missingness(fit: FitState, figure: Figure | None = None) -> Figure:
    summary = _missing_values(fit)
    return patterns.missing_patterns(summary.by_column, summary.by_pattern, figure)


def _known_rows(
    fit: FitState, data: Any, x: np.ndarray | None = None
) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """Name the rows that have an outcome and an `x`, and return those with the predictions."""
    y = prediction.outcome(fit, data).to_numpy(float)
    predicted = prediction.predict(fit, data).to_numpy(float)
    x = predicted if x is None else x
    known = _with_outcome(y + predicted + x)
    return "Training rows" if data is None else "Rows given", y[known], predicted[known], x[known]


def _by_threshold(fit: FitState, data: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return, for some ordered levels, whether each row is above it and the probability of that."""
    y, levels = prediction.outcome(fit, data).to_numpy(float), fit.recipe.outcome_levels
    above = 1 - prediction.predict(fit, data).to_numpy(float).cumsum(axis=1)
    known = _with_outcome(y + above[:, 0])
    chosen = np.unique(np.linspace(0, len(levels) - 2, _MOST_THRESHOLDS).round().astype(int))
    return {f"Above {levels[k]}": (1.0 * (y[known] > k), above[known, k]) for k in chosen}


def _with_outcome(values: np.ndarray) -> np.ndarray:
    if np.isnan(values).all():
        raise InputError("No row has an outcome to check the predictions against. Add outcomes.")
    return ~np.isnan(values)


def _require(fit: FitState, kind: str, applies: bool) -> None:
    """Refuse a plot of predictions that is not for this outcome, and name one that is."""
    if not applies:
        outcome = fit.recipe.outcome
        other = "survival" if outcome.is_timed else "calibration"
        other = "residuals" if outcome.has_mean else other
        raise InputError(
            f"The plot {kind!r} {'needs a binary outcome, and ' * (kind == 'roc')}is not for "
            f"{outcome.regression} regression. Try the plot {other!r}."
        )


def _series(fit: FitState, data: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    name, y, predicted, _ = _known_rows(fit, data)
    return {name: (y, predicted)}


def _roc(fit: FitState, data: Any = None, figure: Figure | None = None) -> Figure:
    _require(fit, "roc", fit.recipe.outcome.is_binary)
    series = _series(fit, data)
    return predictions.roc(series, list(series), figure)


def _calibration(
    fit: FitState, data: Any = None, bins: int = 10, figure: Figure | None = None
) -> Figure:
    outcome = fit.recipe.outcome
    _require(fit, "calibration", not outcome.is_timed)
    series = (_series if outcome.has_mean else _by_threshold)(fit, data)
    binary = outcome.is_binary or not outcome.has_mean
    return predictions.calibration(series, list(series), binary=binary, bins=bins, figure=figure)


def _residuals(fit: FitState, data: Any = None, figure: Figure | None = None) -> Figure:
    _require(fit, "residuals", fit.recipe.outcome.has_mean)
    ((name, pair),) = _series(fit, data).items()
    return predictions.residuals(name, *pair, figure)


def _binned(
    fit: FitState,
    data: Any = None,
    variable: str | None = None,
    bins: int | None = None,
    figure: Figure | None = None,
) -> Figure:
    _require(fit, "binned_residuals", fit.recipe.outcome.has_mean)
    x = None
    if variable is not None:
        frame = fit.trained("This plot").spec.design.table if data is None else as_frame(data)
        (variable,) = choose(str(variable), frame.columns, "column")
        if (column := learn_column(frame[variable], variable, [])[1]).levels:
            raise InputError(f"{variable!r} is not a number. Residuals are binned along one.")
        x = column.data
    name, y, predicted, x = _known_rows(fit, data, x)
    groups = checks.binned_table(x, y, predicted, bins, binary=fit.recipe.outcome.is_binary)
    return checks.binned(groups, (name, variable or "Predicted"), figure)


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
    "forest": plots.forest,
    "curves": plots.curves,
    "effects": plots.effects,
    "sensitivity": plots.sensitivity,
    "imputed": plots.imputed,
    "shapes": plots.shapes,
    "missingness": _missingness,
    "roc": _roc,
    "calibration": _calibration,
    "residuals": _residuals,
    "binned_residuals": _binned,
    "survival": survival_plot.plot,
    "trace": _trace,
    "bic": _bic,
}
