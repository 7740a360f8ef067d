"""The HTML reports of comparisons and studies."""

import math

import numpy as np
import pandas as pd

from pymisaem.comparison.results.base import RunTables
from pymisaem.comparison.results.comparison import ComparisonTables
from pymisaem.comparison.results.noise import to_show
from pymisaem.comparison.results.plots import COMPARISON_PLOTS, MOST_PANELS, STUDY_PLOTS
from pymisaem.comparison.results.study import SELECTION_SHARES, StudyTables
from pymisaem.comparison.results.text import STUDY_MEASURES, cost_rule
from pymisaem.comparison.scenario import describe_missingness
from pymisaem.errors import InputError
from pymisaem.report import html, tables
from pymisaem.report.tables import with_error
from pymisaem.tables.design.outcome import OUTCOMES

_CAPTIONS = {
    "scores": "Scores on each test set, for the methods that predicted every row.",
    "estimates": "Coefficients from all rows, with 95% intervals.",
    "cost": "Mean error at each cost ratio, each at its own threshold. The dashed line is the "
    "ratio used in the tables.",
    "roc": "ROC curves of the held-out predictions, pooled over the splits.",
    "calibration": "Calibration of the held-out predictions, in ten groups of equal size.",
    "bias": "The error of each replicate's estimate.",
    "std_error": "Standard errors. They are right where they centre on the diamond.",
    "coverage": "How often the 95% interval held the true value.",
}


def comparison_page(result: ComparisonTables) -> str:
    """Give the whole report of a comparison."""
    outcome = OUTCOMES[result.family]
    facts = {
        "Model": outcome.regression.capitalize(),
        "Event": result.event,
        "Rows used": f"{result.nobs:,}",
        "Test sets": len(result.scores[["repeat", "fold"]].drop_duplicates()),
        "Selection": "BIC" if result.select else None,
        "Seed": result.seed,
    }
    coefficients = tables.by_method(to_show(result.estimates), "term", "estimate", "std_error")
    curves = ["cost", "roc", "calibration"] if outcome.is_binary else ["calibration"]
    return html.page(
        "Comparison of methods for missing covariates",
        result.formula,
        html.facts(facts),
        _warnings(result),
        _scores(result, result.summary()) if len(result.scores) else "",
        _common_rows(result),
        html.section("Held-out predictions", *(_picture(result, kind) for kind in curves)),
        html.section(
            "Coefficients",
            _by_term(coefficients, "Standard errors are in brackets."),
            _picture(result, "estimates"),
        ),
        _notes(result),
    )


def study_page(result: StudyTables) -> str:
    """Give the whole report of a study."""
    scenario, summary = result.scenario, result.summary()
    facts = {
        "Model": OUTCOMES[result.family].regression.capitalize(),
        "Rows": f"{scenario.n:,}",
        "Covariates": str(scenario.covariates).capitalize(),
        "Missing": describe_missingness(scenario),
        "Replicates": f"{result.replicates:,}",
        "Seed": result.seed,
    }
    pictures = {"bias": "bias", "estimated_se": "std_error", "coverage": "coverage"}
    measures = [
        html.section(
            title,
            _by_term(tables.by_method(summary, "term", measure, f"{measure}_mcse")),
            _picture(result, pictures[measure]) if measure in pictures else "",
        )
        for measure, title in STUDY_MEASURES.items()
    ]
    truth = ", ".join(f"{term} {value:g}" for term, value in scenario.truth.items())
    return html.page(
        "Simulation study of methods for missing covariates",
        result.formula,
        html.facts(facts),
        html.paragraph(
            f"True coefficients: {truth}. The method no_missing is the fit before values were "
            "removed. Monte Carlo standard errors are in brackets."
        ),
        _warnings(result),
        *measures,
        _selection(result) if result.select else "",
        _scores(result, result.score_summary()) if len(result.scores) else "",
        html.section("Scenario", html.paragraph(repr(scenario))),
        _notes(result),
    )


def _by_term(cells: pd.DataFrame, caption: str = "") -> str:
    """Write a column for each method, in as many tables as the page's width needs."""
    if cells.empty:
        return ""
    # Four fit with errors beside their values; `html.table` puts them below in six or more.
    count = 1 if cells.shape[1] in (6, 7) else math.ceil(cells.shape[1] / 4)
    *parts, last = (cells[names] for names in np.array_split(cells.columns.to_numpy(), count))
    return "".join(map(html.table, parts)) + html.table(last, caption)


def _scores(result: RunTables, summary: pd.DataFrame) -> str:
    outcome = OUTCOMES[result.family]
    caption = f"Means over the test sets, with standard errors. {outcome.better}"
    if outcome.is_binary:
        caption += f" {cost_rule(result.cost_ratio)}."
    if not result.scores["status"].eq("ok").all():
        caption += " A method that could not predict every test row has no scores."
    means = html.table(tables.by_method(summary, "metric", "mean", "std_error"), caption)
    paired = ""
    differences = result.differences().query("metric != 'seconds' and n > 1")
    if len(differences):
        caption = (
            f"Each method's score less that of {differences['reference'].iloc[0]} on the same "
            "test sets, with standard errors."
        )
        cells = tables.by_method(differences, "metric", "difference", "std_error")
        paired = html.section("Paired differences", html.table(cells, caption))
    return html.section("Prediction", means, _picture(result, "scores")) + paired


def _common_rows(result: ComparisonTables) -> str:
    if not (result.scores["status"] == "partial").any():
        return ""
    try:
        common = result.on_common_rows()
    except InputError as error:
        return html.paragraph(str(error))
    summary = common.summary().query("metric != 'seconds'")
    caption = (
        f"Only the {common.predictions['row'].nunique():,} rows that every method predicted, "
        "which may be easier than the rest."
    )
    cells = tables.by_method(summary, "metric", "mean", "std_error")
    return html.section("Prediction on common rows", html.table(cells, caption))


def _selection(result: StudyTables) -> str:
    rates = result.selection().set_index("method")
    cells = {
        name.capitalize(): list(map(with_error, rates[name], rates[f"{name}_mcse"]))
        for name in SELECTION_SHARES
    }
    table = pd.DataFrame(cells, index=rates.index.rename("Method"))
    return html.section("Models chosen by BIC", html.table(table))


def _picture(result: RunTables, kind: str) -> str:
    plots = COMPARISON_PLOTS if isinstance(result, ComparisonTables) else STUDY_PLOTS
    caption, options = _CAPTIONS[kind], {}
    terms = result.estimates["term"].unique()
    if len(terms) > MOST_PANELS and kind in ("estimates", "bias", "std_error", "coverage"):
        options = {"terms": terms[:MOST_PANELS]}
        caption += f" The first {MOST_PANELS} of {len(terms)} coefficients."
    try:
        return html.picture(plots[kind](result, **options), caption)
    except InputError:  # nothing to draw: the tables and the notes say why
        return ""


def _warnings(result: RunTables) -> str:
    return html.bullets((note.message for note in result.notes if note.warning), warning=True)


def _notes(result: RunTables) -> str:
    lines = [note.message for note in result.notes if not note.warning]
    lines += [
        f"{row.method}, in {row.count} of its fits: {row.message}"
        for row in result.warnings.itertuples()
    ]
    return html.section("Notes", html.bullets(lines))
