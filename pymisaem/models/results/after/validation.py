"""How well a fit predicts, corrected by the bootstrap for having seen its own rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, MisaemError, warn
from pymisaem.models.inputs.control import Control
from pymisaem.models.inputs.specification import Specification, specify
from pymisaem.models.progress import only_if_long, progress_bar
from pymisaem.models.results.after.wald import wald_table
from pymisaem.models.results.prediction import expected
from pymisaem.models.results.predictor import Predictor
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats, Ints, sum_by
from pymisaem.numerics.clusters import Clusters
from pymisaem.numerics.logistic import inverse_probability
from pymisaem.numerics.survival import concordance
from pymisaem.tables.design.recipe import Recipe, Rows
from pymisaem.tables.design.training import Design

Measures = dict[str, Any]


def _binary(recipe: Recipe, rows: Rows, eta: Floats, weights: Floats) -> Measures:
    """Score log odds. Ties count half in the AUC."""
    y, rank = np.asarray(rows.y), np.unique(eta, return_inverse=True)[1]
    events, others = sum_by(rank, weights * y), sum_by(rank, weights * (1 - y))
    auc = events @ (np.cumsum(others) - others / 2) / (events.sum() * others.sum())
    brier = weights @ (y - 1 / inverse_probability(eta)) ** 2

    def response(line: Floats) -> tuple[Floats, Floats]:
        mean = 1 / inverse_probability(line)
        return mean, mean * (1 - mean)

    return {"auc": auc, "brier": brier} | _calibration(y, eta, weights, response)


def _linear(recipe: Recipe, rows: Rows, eta: Floats, weights: Floats) -> Measures:
    y = np.asarray(rows.y)
    squares = weights @ (y - eta) ** 2
    r2 = 1 - squares / (weights @ (y - weights @ y) ** 2)
    line = _calibration(y, eta, weights, lambda line: (line, np.ones(len(y))))
    return {"rmse": np.sqrt(squares), "r2": r2} | line


def _counts(recipe: Recipe, rows: Rows, eta: Floats, weights: Floats) -> Measures:
    """Score log means. The line is a Poisson regression, in which any offset keeps its 1."""
    y, offset = np.asarray(rows.y), 0 * eta if rows.offset is None else rows.offset

    def response(line: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(np.minimum(line + offset, _LARGEST_LOG))
        return mean, mean

    errors = y - np.exp(np.minimum(eta, _LARGEST_LOG))
    sizes = {"rmse": np.sqrt(weights @ errors**2), "mae": weights @ np.abs(errors)}
    return sizes | _calibration(y, eta - offset, weights, response, from_diagonal=True)


def _ordinal(recipe: Recipe, rows: Rows, eta: Floats, weights: Floats) -> Measures:
    """Count how often, of two rows at different levels, the higher has the higher prediction."""
    y, ones = np.asarray(rows.y), np.ones(len(eta))
    return {"concordance": concordance(-y, ones, eta.round(10), recipe.stratum(rows), weights)}


def _survival(recipe: Recipe, rows: Rows, eta: Floats, weights: Floats) -> Measures:
    event, time, stratum = recipe.outcome_of(rows)
    return {"concordance": concordance(time, event, eta.round(10), stratum, weights)}


def _calibration(
    y: Floats,
    eta: Floats,
    weights: Floats,
    response: Callable[[Floats], tuple[Floats, Floats]],
    from_diagonal: bool = False,
) -> Measures:
    """Regress the outcome on the prediction, by Newton's method; NaN if there is no answer.

    `response` gives the mean outcome on a line, and its slope.
    """
    centre, spread = weights @ eta, np.ptp(eta[weights > 0])
    line = np.full(2, np.nan)
    if spread > 1e-10 * abs(centre):
        design = np.array([np.ones(len(y)), (eta - centre) / spread])
        trial = np.array([centre, spread]) if from_diagonal else np.zeros(2)
        for _ in range(25):
            mean, rise = response(trial @ design)
            curvature = (design * (weights * rise)) @ design.T
            step = np.linalg.lstsq(curvature, design @ (weights * (y - mean)))[0]
            trial = trial + step
            if np.abs(step).max() <= 1e-9 * np.abs(trial).max():
                line = trial
                break
    slope = line[1] / spread if spread else np.nan
    return {"calibration_slope": slope, "calibration_intercept": line[0] - slope * centre}


# By the outcome's kind. `eta` is the link of the prediction, and the weights sum to 1.
_MEASURES: dict[str, Callable[[Recipe, Rows, Floats, Floats], Measures]] = {
    "binary": _binary,
    "linear": _linear,
    "count": _counts,
    "ordinal": _ordinal,
    "survival": _survival,
}
_RANGES = dict.fromkeys(["auc", "brier", "concordance"], (0.0, 1.0))
_RANGES |= {"rmse": (0, np.inf), "mae": (0, np.inf), "r2": (-np.inf, 1)}
_LARGEST_LOG = 300.0  # so that its exponential can be squared


def validate(fit: FitState, bootstrap: int, seed: int, level: float) -> pd.DataFrame:
    """Return a row for each measure."""
    training, kind = fit.trained("validate"), fit.recipe.outcome.kind
    if kind not in _MEASURES:
        raise InputError(f"validate has no measures for {kind} outcomes. Score fit.predict().")
    rng = np.random.default_rng(seed % 2**32)
    procedure, rows = fit.procedure(), training.spec.design.rows

    def scores(predictor: Predictor, *weights: Floats) -> list[Measures]:
        eta = expected(predictor, predictor.values(rows), plug_in=False, link=True)
        return [_MEASURES[kind](fit.recipe, rows, eta, each / each.sum()) for each in weights]

    gaps, failures = [], []
    wanted = only_if_long(training.spec.control.print_iter)
    with guarded(), progress_bar("Resamples", "fit", wanted, bootstrap) as progress:
        apparent = pd.Series(scores(fit.predictor, training.sample.weights)[0])
        for _ in progress.each(range(bootstrap)):
            positions, weights = _resample(training.spec, rng)
            try:
                record, again = procedure.repeat(_on_rows(procedure.spec, positions, weights, rng))
            except MisaemError as error:
                failures.append(str(error))
                continue
            drawn = sum_by(positions, weights, len(rows.index))
            own, original = scores(again.predictor(), drawn, training.sample.weights)
            if any(note.kind == "separation" for note in record.notes):
                # Its line would depend on where the iterations towards infinity happened to stop.
                own |= {"calibration_slope": np.nan, "calibration_intercept": np.nan}
            gaps.append([own[name] - original[name] for name in apparent.index])
    optimism = pd.DataFrame(gaps, columns=apparent.index, dtype=float)
    if (fewest := optimism.count()[apparent.notna()].min()) < 0.95 * bootstrap:
        failures.append("The others were separated, as by a rare level, or chose no term.")
        warn(
            f"Only {fewest} of the {bootstrap} resamples gave every measure, so the corrections "
            f"are probably too small. {failures[0]}"
        )
    # Apparent less true performance varies as the resamples' optimism does.
    corrected = (apparent - optimism.mean()).to_numpy()
    table = wald_table(apparent.index.tolist(), corrected, optimism.var().to_numpy(), None, level)
    low, high = np.transpose([_RANGES.get(name, (-np.inf, np.inf)) for name in apparent.index])
    table = table.drop(columns=["statistic", "p_value"]).assign(
        conf_low=table["conf_low"].clip(lower=low),
        conf_high=table["conf_high"].clip(upper=high),
        apparent=apparent.to_numpy(),
        optimism=optimism.mean().to_numpy(),
        resamples=optimism.count().to_numpy(),
    )
    table.attrs = {"bootstrap": bootstrap, "seed": seed, "level": level}
    return table


def _resample(spec: Specification, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return the rows of one resample, and their weights."""
    design, rows = spec.design, np.arange(len(spec.counts))
    if design.weights is not None and not spec.robust:  # each stands for so many observations
        total = spec.counts.sum()
        counts = rng.multinomial(max(round(total), 2), spec.counts / total)
        return rows[counts > 0], counts[counts > 0].astype(float)
    clusters = design.cluster or Clusters(rows)
    copies, factors = np.zeros(len(clusters.strata), dtype=np.intp), np.ones(len(clusters.strata))
    for stratum in np.unique(clusters.strata):
        size = len(members := np.flatnonzero(clusters.strata == stratum))
        # Rao and Wu draw one fewer, without which a stratum of two would have half its variance.
        drawn = size if clusters.stratum is None else size - 1
        copies[members] = rng.multinomial(drawn, np.full(size, 1 / size))
        factors[members] = size / drawn
    positions = np.repeat(rows, copies[clusters.of_row])
    weights = factors[clusters.of_row] * (1.0 if design.weights is None else design.weights)
    return positions, weights[positions]


def _on_rows(
    spec: Specification, positions: Ints, weights: Floats, rng: np.random.Generator
) -> Specification:
    """Return the same request on other rows, without standard errors."""

    def take(design: Design) -> Design:
        return replace(
            design,
            rows=design.rows.take(positions),
            positions=design.positions[positions],
            weights=weights if spec.method == "exact" else None,
            cluster=None,
            auxiliary=design.auxiliary and take(design.auxiliary),
        )

    design = take(spec.design)
    recipe, y = design.recipe, np.asarray(design.rows.y)
    if np.ptp(y) == 0 and not (recipe.outcome.is_timed and y.all()):
        raise InputError("The outcome had only one value in a resample.")
    if len(recipe.outcome_levels) > 2:  # an ordered level that was not drawn has no threshold
        drawn, codes = np.unique(y, return_inverse=True)
        recipe = replace(recipe, outcome_levels=tuple(recipe.outcome_levels[int(k)] for k in drawn))
        design = replace(design, recipe=recipe, rows=replace(design.rows, y=codes.astype(float)))
    control = Control(spec.control, var_cal=False, print_iter=False)
    if spec.method == "saem":
        control = Control(control, seed=int(rng.integers(2**31 - 1)))
    again = specify(design, spec.method, control, "robust" if spec.robust else "nonrobust", True)
    return replace(again, components=spec.components)
