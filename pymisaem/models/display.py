"""Plots, the HTML report and the notebook view of a fit."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pymisaem.errors import InputError
from pymisaem.report import html, tables
from pymisaem.report.export import write_file
from pymisaem.report.numbers import number
from pymisaem.report.plots import estimates, patterns, predictions
from pymisaem.report.plots.canvas import Figure, choose, draw

if TYPE_CHECKING:
    from pymisaem.models.fit import Fit

Names = str | Iterable[str] | None

_TITLES = {
    "binomial": "Logistic regression with missing covariates",
    "gaussian": "Linear regression with missing covariates",
}
_METHODS = {"exact": "Exact", "saem": "SAEM", "em": "EM"}
_MOST_IN_FOREST = 80
_MOST_TRACES = 24


def plot_fit(fit: Fit, kind: str = "forest", **options: Any) -> Figure:
    """Draw "forest", "missingness", "roc", "calibration", "residuals", "trace" or "bic"."""
    return draw(_PLOTS, kind, fit, options)


def notebook_html(fit: Fit) -> str:
    """Show the coefficients and the notes; this needs no optional package."""
    line = "; ".join(f"{name}: {value}" for name, value in _facts(fit).items() if value is not None)
    notes = html.bullets(note.message for note in fit.notes)
    return html.fragment(
        _TITLES[fit.family], fit.formula, _coefficients(fit), html.paragraph(line), notes
    )


def write_report(fit: Fit, path: str | os.PathLike[str], data: Any = None) -> Path:
    """Write one HTML file, and return its path. Predictions are checked on `data` if given."""
    notes = [note.message for note in fit.notes if not note.warning]
    page = html.page(
        _TITLES[fit.family],
        fit.formula,
        html.facts(_facts(fit)),
        html.bullets((note.message for note in fit.notes if note.warning), warning=True),
        html.section("Coefficients", _coefficients(fit), _forest_block(fit)),
        _selection_section(fit) if fit.selection is not None else "",
        _missingness_section(fit) if fit.has_data else "",
        _prediction_section(fit, data) if fit.has_data or data is not None else "",
        _trace_section(fit),
        html.section(
            "How it was fitted",
            html.paragraph(
                "The fit assumes that values are missing at random: given what was observed, "
                "whether a value is missing does not depend on that value. It also assumes that "
                "incomplete numeric covariates are jointly normal. The joint AIC and BIC include "
                "that model of the covariates, so they compare only fits of the same columns."
            ),
            html.bullets([*notes, f"Call: {fit.call}"]),
        ),
    )
    return write_file(path, page)


def _facts(fit: Fit) -> dict[str, object]:
    def decimals(value: float | None) -> str | None:
        return None if value is None or np.isnan(value) else f"{value:.2f}".replace("-", "−")

    return {
        "Method": _METHODS[fit.method],
        "Event": fit.event and f"{fit.recipe.response} = {fit.event}",
        "Rows used": f"{fit.nobs:,}",
        "Converged": "yes" if fit.converged else "no",
        "Standard errors": None if fit.cov_type == "nonrobust" else fit.cov_type,
        "Log-likelihood": decimals(fit.ll),
        "Residual SD": None if fit.s_resid is None else number(fit.s_resid),
        "Joint AIC": decimals(fit.aic),
        "Joint BIC": decimals(fit.bic),
    }


def _coefficients(fit: Fit) -> str:
    ratios = fit.tidy(exponentiate=True) if fit.family == "binomial" else None
    return html.table(tables.coefficients(fit.tidy(), ratios))


def _forest_block(fit: Fit) -> str:
    terms = _slopes(fit)
    if not terms:
        return ""
    what = "Odds ratios" if fit.family == "binomial" else "Coefficients"
    caption = f"{what}, each in the units of its own term."
    if len(terms) > _MOST_IN_FOREST:
        caption += f" The first {_MOST_IN_FOREST} of {len(terms)}."
    return html.picture(_forest(fit, terms[:_MOST_IN_FOREST]), caption)


def _selection_section(fit: Fit) -> str:
    caption = "Every model tried. The chosen model's intervals do not allow for the selection."
    return html.section(
        "Selection",
        html.picture(_bic(fit), caption),
        html.table(tables.models_on_path(fit.selection)),
    )


def _missingness_section(fit: Fit) -> str:
    summary = fit.missingness()
    if not summary.by_column["missing"].any():
        return html.section("Missing values", html.paragraph("No value is missing."))
    caption = "Patterns of missing values. Each column of squares is one pattern."
    return html.section(
        "Missing values",
        html.picture(patterns.missing_patterns(summary.by_column, summary.by_pattern), caption),
        html.table(tables.missing_by_column(summary.by_column, summary.by_outcome)),
    )


def _prediction_section(fit: Fit, data: Any) -> str:
    series, binary = _series(fit, data), fit.family == "binomial"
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


def _trace_section(fit: Fit) -> str:
    if fit.trace is None or not fit.trace.size:
        return ""
    terms = list(fit.trace.index)
    caption = "SAEM's iterations. The running estimates should level off."
    if len(terms) > _MOST_TRACES:
        caption += f" The first {_MOST_TRACES} of {len(terms)} coefficients."
    return html.section("Convergence", html.picture(_trace(fit, terms[:_MOST_TRACES]), caption))


def _slopes(fit: Fit) -> list[str]:
    return [term for term in fit.coefficients.index if term != "(Intercept)"]


def _forest(
    fit: Fit, terms: Names = None, level: float = 0.95, figure: Figure | None = None
) -> Figure:
    ratios = fit.family == "binomial"
    names = choose(terms, _slopes(fit) if terms is None else fit.coefficients.index, "coefficient")
    tidy = fit.tidy(exponentiate=ratios, level=level).set_index("term").loc[names].reset_index()
    return estimates.forest(tidy, ratios=ratios, level=level, figure=figure)


def _missingness(fit: Fit, figure: Figure | None = None) -> Figure:
    summary = fit.missingness()
    return patterns.missing_patterns(summary.by_column, summary.by_pattern, figure)


def _series(fit: Fit, data: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    y, prediction = fit.outcome(data).to_numpy(float), fit.predict(data).to_numpy(float)
    known = ~np.isnan(y + prediction)
    if not known.any():
        raise InputError("No row has an outcome to check the predictions against. Add outcomes.")
    return {"Training rows" if data is None else "Rows given": (y[known], prediction[known])}


def _roc(fit: Fit, data: Any = None, figure: Figure | None = None) -> Figure:
    if fit.family != "binomial":
        raise InputError("An ROC curve needs a binary outcome. Try the plot 'residuals'.")
    series = _series(fit, data)
    return predictions.roc(series, list(series), figure)


def _calibration(
    fit: Fit, data: Any = None, bins: int = 10, figure: Figure | None = None
) -> Figure:
    series, binary = _series(fit, data), fit.family == "binomial"
    return predictions.calibration(series, list(series), binary=binary, bins=bins, figure=figure)


def _residuals(fit: Fit, data: Any = None, figure: Figure | None = None) -> Figure:
    ((name, pair),) = _series(fit, data).items()
    return predictions.residuals(name, *pair, figure)


def _trace(fit: Fit, terms: Names = None, figure: Figure | None = None) -> Figure:
    if fit.trace is None or fit.trace_avg is None or not fit.trace.size:
        raise InputError(
            'This fit has no trace. Fit incomplete data with method="saem" and save_trace=True.'
        )
    names = choose(terms, fit.trace.index, "coefficient")
    return estimates.trace(fit.trace.loc[names], fit.trace_avg.loc[names], figure)


def _bic(fit: Fit, figure: Figure | None = None) -> Figure:
    models = fit.selection
    if models is None:
        raise InputError("This fit was not selected. Plot the result of miss_glm_model_select.")
    return estimates.criterion_path(models, str(fit.criterion), figure)


_PLOTS: dict[str, Callable[..., Figure]] = {
    "forest": _forest,
    "missingness": _missingness,
    "roc": _roc,
    "calibration": _calibration,
    "residuals": _residuals,
    "trace": _trace,
    "bic": _bic,
}
