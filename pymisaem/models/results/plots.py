"""Plots of what a fit says, and of its model for the incomplete columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines import exact
from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.specification import INTERCEPT
from pymisaem.models.results import estimates, table
from pymisaem.models.results.after import effects as marginal
from pymisaem.models.results.after import sensitivity as shifting
from pymisaem.models.results.after.sources import exact_training
from pymisaem.models.results.covariates import Covariates
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats
from pymisaem.report import journal
from pymisaem.report.plots import checks
from pymisaem.report.plots import estimates as estimate_plots
from pymisaem.report.plots.canvas import Figure, choose, plain, shortened
from pymisaem.report.plots.effects import along
from pymisaem.tables.formula.nodes import backquote
from pymisaem.tables.values.cells import TIME_UNITS
from pymisaem.tables.values.levels import label

Names = str | Iterable[str] | None

MOST_PANELS = 12
_DRAWS = 5000


def forest(
    fit: FitState,
    terms: Names = None,
    level: float = 0.95,
    units: Any = None,
    labels: Any = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the table of results; or, if `terms` names coefficients, those as they are."""
    found = table.table(fit, units, labels, check.confidence(level))
    variables = found["variable"][~found["kind"].isin(["test", "interaction"])].tolist()
    coefficients = estimates.by_coefficient(fit, fit.record.beta).index.tolist()
    names = choose(terms, variables + coefficients * (terms is not None), "variable")
    others = [name for name in names if name not in variables]
    if others:
        tidy = estimates.tidy(fit, bool(fit.recipe.outcome.ratio), level)
        tidy = tidy.assign(variable=tidy["term"], label=tidy["term"], comparison="", at="")
        tidy = tidy[tidy["term"].isin(others)].assign(kind="coefficient")
        tidy.attrs = found.attrs
        found = pd.concat([found[found["variable"].isin(variables)], tidy], ignore_index=True)
    shown = found.set_index("variable").loc[names].reset_index()
    return forest_of(shown, figure)


def forest_of(found: pd.DataFrame, figure: Figure | None = None) -> Figure:
    """Draw the lines of a table of results that have an estimate to show."""
    lines = journal.lines(found[~found["kind"].isin(["test", "interaction"])])
    ratios = bool(found.attrs["ratio"])
    return estimate_plots.forest(lines, journal.measure(found), ratios=ratios, figure=figure)


def _few(wanted: Names, known: list[str], what: str) -> tuple[list[str], str]:
    """Return the names picked, or the first few, with words that say if some were left out."""
    names = choose(wanted, known, what)
    if wanted is None and len(names) > MOST_PANELS:
        return names[:MOST_PANELS], f" (first {MOST_PANELS} of {len(names)})"
    return names, ""


def _grid(data: Floats, count: int) -> tuple[Floats, dict[str, Any]]:
    """Return points over the middle 95% of a column, closer where it is dense; and its rug."""
    seen = data[~np.isnan(data)]
    quantiles = np.quantile(seen, np.linspace(0.025, 0.975, count))
    if quantiles[0] == quantiles[-1]:
        quantiles = np.quantile(seen, np.linspace(0, 1, count))
    grid = (quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2
    return grid, {"rug": np.quantile(seen, np.linspace(0, 1, min(len(seen), 200))).tolist()}


def _interval(name: str, level: float) -> str:
    return f"{name[:1].upper()}{name[1:]}, with {100 * level:g}% intervals"


def curves(
    fit: FitState,
    variable: Names = None,
    level: float = 0.95,
    labels: Any = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the ratio, or the difference, between each value of a number and its median."""
    fit.trained("The plot of curves")
    lines, names = table.Lines(fit, {}, check.confidence(level)), table.variable_labels(fit, labels)
    numbers = {each.name: each for each in lines.covariates.all if not each.levels}
    chosen, rest = _few(variable, list(numbers), "number")
    tables: dict[str, pd.DataFrame] = {}
    for one in (numbers[name] for name in chosen):
        grid, attrs = _grid(one.data, 60)
        found, at = lines.curve(one, np.union1d(grid, one.held))
        found.attrs = attrs | {"note": f"Against {one.text(one.held)}" + f", at {at}" * bool(at)}
        tables[_distinct(names.get(one.name, one.name), one.name, tables)] = found
    ratio = fit.recipe.outcome.ratio
    title = _interval(f"{ratio or 'difference'} against the median", level) + rest
    return along(tables, title, float(bool(ratio)), figure)


def _distinct(text: str, name: str, taken: Iterable[str]) -> str:
    return f"{text} ({name})" if text in taken else text


def effects(
    fit: FitState,
    variable: Names = None,
    at: Any = None,
    scale: str = "mean",
    level: float = 0.95,
    labels: Any = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the population's mean outcome along columns, or their average marginal effects."""
    check.choice("scale", scale, ["mean", "difference", "ratio"])
    level, names = check.confidence(level), table.variable_labels(fit, labels)
    marginal.require_mean(fit, "The plot of effects")
    training, source = exact_training(fit, "The plot of effects")
    outcome = names.get(fit.recipe.response, fit.recipe.response)
    covariates = Covariates(fit, {}).all
    if scale != "mean":
        found = marginal.effects(fit, variable, at, scale, level, None)
        steps = {each.name: abs(np.ptp(each.values)) for each in covariates if each.is_column}
        return _average_effects(found, steps, names, outcome, figure)
    used = [name for each in covariates for form in each.forms for name in form.node.columns()]
    chosen, rest = _few(variable, used, "column")
    if at is not None and len(chosen) > 1:
        raise InputError('Name one column, as in plot("effects", variable="age", at=[40, 60]).')
    tables: dict[str, pd.DataFrame] = {}
    attrs: dict[str, Any]
    by_name = {each.name: each for each in covariates}
    for name in chosen:
        one, rows = by_name.get(name), training.spec.design.positions
        data = one.data if one and one.is_column else source.columns[name].data[rows]
        levelled = bool(source.columns[name].levels or (one and one.levels))
        values, attrs = at, {}
        if at is None and not levelled:
            seen = np.flatnonzero(~np.isnan(data))
            distinct, first = np.unique(data[seen], return_index=True)
            values, attrs = _grid(data, 25)
            if fit.recipe.sources[name].kind in TIME_UNITS:  # which are given as dates
                picks = np.unique(np.linspace(0, len(first) - 1, 5).astype(int))
                values = source.frame[name].iloc[rows[seen[first[picks]]]].tolist()
            elif len(distinct) < 12:
                values = distinct
        found = marginal.effects(fit, name, values, "mean", level, None)
        is_curve = not levelled and all(map(check.is_number, found["value"]))
        found["value"] = found["value"].astype(float) if is_curve else found["value"].map(label)
        found.attrs = attrs
        tables[_distinct(names.get(name, name), name, tables)] = found
    event = fit.recipe.event
    what = f"mean of {outcome}" if event is None else f"probability that {outcome} is {event}"
    return along(tables, _interval(f"the population's {what}", level) + rest, None, figure)


def _average_effects(
    found: pd.DataFrame,
    steps: dict[str, float],
    names: dict[str, str],
    outcome: str,
    figure: Figure | None,
) -> Figure:
    """Draw a table of `effects`, with slopes in the units of the table of results."""
    scale, level, slopes = found.attrs["scale"], found.attrs["level"], found["value"].isna()
    sizes = found["variable"].map(steps).where(slopes).fillna(1.0)
    limits, ratios = ["estimate", "conf_low", "conf_high"], scale == "ratio"
    found[limits] = (found[limits].pow if ratios else found[limits].mul)(sizes, axis=0)
    found["comparison"] = [
        term.removeprefix(name).removeprefix(": ") or f"slope per {size:.10g}"
        for term, name, size in zip(found["term"], found["variable"], sizes, strict=True)
    ]
    found = found.assign(at="", kind="number", label=[names.get(v, v) for v in found["variable"]])
    found.attrs = {"ratio": ratios, "level": level}
    title = f"{scale.capitalize()} in mean {shortened(outcome, 24)} ({100 * level:g}% CI)"
    return estimate_plots.forest(journal.lines(found), title, ratios=ratios, figure=figure)


def sensitivity(
    fit: FitState,
    variable: str | None = None,
    delta: Any = None,
    where: str | None = None,
    draws: int = 40,
    seed: int | None = None,
    level: float = 0.95,
    result: pd.DataFrame | None = None,
    terms: Names = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw coefficients against the shift of the missing values, with their tipping points."""
    if (result is None) == (variable is None) or (variable is None) != (delta is None):
        raise InputError(
            "Give either variable and delta, as to fit.sensitivity, or its table as result."
        )
    if result is None:
        count, seed = check.whole("draws", draws, low=2, high=10_000), check.seed_of(seed)
        ratios, level = bool(fit.recipe.outcome.ratio), check.confidence(level)
        seed = 1 if seed is None else seed
        result = shifting.sensitivity(fit, str(variable), delta, where, count, seed, ratios, level)
    if not isinstance(result, pd.DataFrame) or "tipping_point" not in result.attrs:
        raise InputError("result must be the table that fit.sensitivity returns, with its attrs.")
    facts, tables = result.attrs, {}
    known = [t for t in result["term"].unique() if terms is not None or t != INTERCEPT]
    chosen, rest = _few(terms, sorted(known, key=lambda t: t not in facts["tipping_point"]), "term")
    for term in chosen:
        tables[term] = result[result["term"] == term].rename(columns={"delta": "value"})
        point = facts["tipping_point"].get(term, np.nan)
        note = f"Tipping point {point:.3g}" if np.isfinite(point) else "No tipping point in range"
        tables[term].attrs = {"mark": point, "note": note.replace("-", "−")}
    name = (fit.recipe.outcome.ratio or "ratio") if facts["exponentiate"] else "coefficient"
    figure = along(
        tables, _interval(name, facts["level"]) + rest, float(facts["exponentiate"]), figure
    )
    what = "log odds of the missing" if facts["scale"] == "log odds" else "missing"
    among = f", where {facts['where']}" if facts["where"] else ""
    figure.supxlabel(
        plain(f"Delta, added to the {what} values of {facts['variable']}{among}", 90), fontsize=10
    )
    return figure


def imputed(
    fit: FitState, variable: Names = None, labels: Any = None, figure: Figure | None = None
) -> Figure:
    """Draw each incomplete variable's observed values, and draws of its missing ones."""
    return _against_draws(fit, variable, labels, figure, missing=True)


def shapes(
    fit: FitState, variable: Names = None, labels: Any = None, figure: Figure | None = None
) -> Figure:
    """Draw the observed values, and what would be imputed for those very cells."""
    return _against_draws(fit, variable, labels, figure, missing=False)


def modelled(fit: FitState) -> dict[str, int]:
    """Return the places of the incomplete variables that are modelled, numbers first."""
    training = fit.trained("This plot")
    layout, names = training.model.layout, training.spec.variable_names()
    counts = np.isnan(training.sample.values).sum(axis=1)
    places = [*layout.numbers.variables, *(factor.variable for factor in layout.factors)]
    places.sort(key=lambda k: (k not in layout.numbers.variables, -counts[k], k))
    columns = {backquote(name): name for name in training.spec.design.table.columns}
    return {columns.get(names[k], names[k]): k for k in places if counts[k]}


def _against_draws(
    fit: FitState, variable: Names, labels: Any, figure: Figure | None, *, missing: bool
) -> Figure:
    places, names = modelled(fit), table.variable_labels(fit, labels)
    chosen, rest = _few(variable, list(places), "incomplete variable")
    training, recipe = fit.trained("This plot"), fit.recipe
    columns: dict[str, checks.Samples] = {}
    sample, layout, rng = training.sample, training.model.layout, np.random.default_rng(0)
    made_of = layout.derivation.inputs if layout.derivation else {}
    factors = {factor.variable: factor.levels for factor in layout.factors}
    level_names = [each.levels for each in recipe.variables] + [()] * recipe.has_offset
    level_names += [root.levels for root in recipe.derivation.roots]
    for name in chosen:
        place = places[name]
        unknown = np.isnan(sample.values[place])
        # Every row gets its share of the draws, by its weight.
        ends = np.cumsum(sample.weights * (unknown == missing))
        rows = np.searchsorted(ends, (np.arange(_DRAWS) + 0.5) * ends[-1] / _DRAWS)
        values = sample.values.take(rows, axis=1)
        values[[place, *(k for k in made_of if place in made_of[k])]] = np.nan
        with guarded():
            given = training.model, values, sample.y[rows], training.settings.resolution
            # More draws smooth the line, and are nearly free unless each needs new nodes.
            drawn = exact.draw_values(*given, 1 if layout.curved else 6, rng)[:, place].ravel()
        texts = level_names[place] if place in factors else ()
        columns[_distinct(names.get(name, name), name, columns)] = checks.Samples(
            sample.values[place, ~unknown],
            sample.weights[~unknown],
            drawn,
            {v: texts[int(v)] if texts else label(v) for v in factors.get(place, ())},
            f"{(~unknown).sum():,} observed, {unknown.sum():,} missing",
        )
    return checks.distributions(columns, ("Imputed" if missing else "Model") + rest, figure)
