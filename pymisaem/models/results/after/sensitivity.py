"""How the estimates move if a column's missing values are not missing at random."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines import exact
from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.control import Control
from pymisaem.models.inputs.specification import INTERCEPT
from pymisaem.models.progress import Progress, only_if_long, progress_bar
from pymisaem.models.results import estimates, small_sample
from pymisaem.models.results.after.proper import draw_parameters, require_single_rows
from pymisaem.models.results.after.rubin import Pooled, rubin
from pymisaem.models.results.after.sources import exact_training, inverses_of, require_covariate
from pymisaem.models.results.after.wald import wald_table
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.tables.design.inversion import Form, Inverse, fill_columns, fill_within_range
from pymisaem.tables.formula.nodes import backquote
from pymisaem.tables.values.frames import name_row


class _Imputations:
    """Proper draws for the fitted rows, which every delta shares."""

    def __init__(
        self,
        fit: FitState,
        variable: str,
        where: str | None,
        draws: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.fit, (training, table) = fit, exact_training(fit, "sensitivity")
        require_single_rows(training, "sensitivity")
        self.training, self.table, self.rows = training, table, training.spec.design.positions
        plain = isinstance(variable, str) and variable in table.frame.columns
        node, vector = table.read(backquote(variable) if plain else variable, "the variable")
        if len(node.columns()) != 1:
            raise InputError(f'{node} must be one column, or a form of one such as "log(bili)".')
        self.name = name = require_covariate(table, node.columns()[0])
        self.known = table.take(self.rows, table.beside(name))
        self.inverses = inverses_of(table, training.model, training.sample.values, self.known)
        self.chosen = np.isnan(self.known[name].data)
        if where is not None:
            self.chosen &= self._where(where)
        if name not in self.inverses or not self.chosen.any():
            among = "" if where is None else f" where {where}"
            raise InputError(
                f"The fit has no missing value of {name!r} to shift{among}. Choose an incomplete "
                "column, and rows that miss it."
            )
        self.form, self.shift = Form(node, range(1), vector.levels), None
        distinct = np.unique(vector.data[..., self.rows[~np.isnan(self.known[name].data)]])
        if not self.inverses[name].discrete:
            self.shift = self._scale()
        elif len(distinct) != 2:
            raise InputError(
                f"For a factor, delta is added to the log odds of some levels against the rest. "
                f"Say which, as in \"{backquote(name)} == 'high'\"."
            )
        self.favoured = distinct[-1]
        self.progress, each = progress, progress.each(range(draws), "drawing parameters")
        self.models = [draw_parameters(training, rng).model for _ in each]
        self.seeds = rng.integers(2**63, size=draws)
        self.unshifted = [self._draw(k, 0.0) for k in range(draws)]

    def _where(self, where: str) -> Any:
        vector = self.table.read(where, "where")[1]
        if vector.kind != "logical":
            raise InputError(f'where must be a condition such as "y == 1", not {where!r}.')
        if (unknown := np.isnan(vector.data[self.rows]) & self.chosen).any():
            row = name_row(self.table.frame.index, int(self.rows[unknown.argmax()]))
            raise InputError(
                f"Whether {where} is unknown in {row}, which misses {self.name!r}. Use observed "
                "columns, or say what holds for missing ones, as in !is.na(x) & x > 1."
            )
        return vector.data[self.rows] == 1

    def _scale(self) -> Inverse:
        try:
            return Inverse(self.table, self.form, self.name, discrete=False)
        except InputError:
            raise InputError(
                f"{self.form.node} cannot be turned back into {self.name!r}, so delta cannot be "
                f"added to it. Name the column, or a form such as log({backquote(self.name)})."
            ) from None

    def _draw(self, k: int, delta: float) -> Floats:
        """Return one completed table, with `delta` on the log odds of a factor's levels."""

        def tilt(values: Floats, rows: Ints) -> Floats:
            known = self.table.take(self.rows[rows], self.known)
            own = fill_columns(known, values, {self.name: self.inverses[self.name]})
            return (
                delta * self.chosen[rows] * (self.table.value(self.form, own)[0] == self.favoured)
            )

        sample, rng = self.training.sample, np.random.default_rng(self.seeds[k])
        given = self.models[k], sample.values, sample.y, self.fit.predictor.resolution
        return exact.draw_values(*given, 1, rng, tilt if delta else None)[0]

    def _completed(self, k: int, delta: float) -> Floats:
        values, name, table = self.unshifted[k], self.name, self.table
        if self.shift is None:
            return self._draw(k, delta) if delta else values
        columns, _ = fill_within_range(table, self.known, values, self.inverses)
        shifted = self.shift(table.value(self.form, columns)[0] + delta, columns)
        columns[name] = replace(
            columns[name], data=np.where(self.chosen, shifted, columns[name].data)
        )
        result = table.recompute(values, columns, [name])
        lost = np.count_nonzero(np.isnan(result) & ~np.isnan(values), axis=1)
        if terms := [form.node for form in table.using([name]) if lost[form.places].any()]:
            raise InputError(
                f"With delta = {delta:g}, some values of {name!r} leave the range in which "
                f"{quoted(dict.fromkeys(map(str, terms)))} has a value. Use a smaller delta, or "
                f'add it on another scale, as in sensitivity("log({backquote(name)})", ...).'
            )
        return result

    def pooled(self, delta: float) -> Pooled:
        """Fit each shifted table, and pool; the results are in the order of the engine's beta."""
        spec, recipe, records = self.training.spec, self.fit.recipe, []
        control = Control(spec.control, print_iter=False, save_trace=False)
        spec = replace(spec, control=control, auxiliary=spec.auxiliary[:0], components=1, notes=())
        size, first = len(recipe.variables), len(recipe.variables) + recipe.has_offset
        for k in self.progress.each(range(len(self.models)), f"delta = {delta:.3g}"):
            values = self._completed(k, delta)
            roots = values[first : first + len(recipe.derivation.roots)]
            rows = replace(spec.design.rows, values=values[:size], roots=roots)
            design = replace(spec.design, rows=rows, auxiliary=None)
            records.append(self.fit.procedure().fit(replace(spec, design=design))[0])
        variances = [np.asarray(record.var_covar).diagonal() for record in records]
        # A coefficient without a variance is separated, and its value means nothing.
        betas = np.where(np.isnan(variances), np.nan, [record.beta for record in records])
        return rubin(betas, np.array(variances))


def sensitivity(
    fit: FitState,
    variable: str,
    delta: Any,
    where: str | None,
    draws: int,
    seed: int,
    exponentiate: bool,
    level: float,
) -> pd.DataFrame:
    """Return a row for each delta and term."""
    deltas = check.as_list(delta)
    if not deltas or not all(map(check.is_number, deltas)):
        raise InputError(f"delta must be numbers, such as [-1, 0, 1], not {check.shown(delta)}.")
    if fit.record.var_covar is None:
        raise InputError("sensitivity needs standard errors. Fit again with var_cal=True.")
    record, df = fit.record, estimates.degrees_of_freedom(fit)
    wanted = only_if_long(record.control.get("print_iter"))
    with guarded(), progress_bar("Sensitivity", "step", wanted) as progress:
        rng = np.random.default_rng(seed % 2**32)
        imputations = _Imputations(fit, variable, where, draws, rng, progress)
        pooled = cache(imputations.pooled)

        def at(delta: float) -> tuple[pd.Series, pd.Series]:
            """Move the fit as the imputations move, which cancels most of their noise."""
            estimate, variance = record.beta, np.asarray(record.var_covar).diagonal()
            if delta:
                now, zero = pooled(delta), pooled(0.0)
                estimate = estimate + (now.estimate - zero.estimate)
                variance = variance * now.variance / np.where(zero.variance, zero.variance, np.nan)
            return estimates.by_coefficient(fit, estimate), estimates.by_coefficient(fit, variance)

        def statistics(delta: float) -> Floats:
            estimate, variance = at(delta)
            return np.asarray(estimate / np.sqrt(variance) / small_sample.quantile(level, df))

        terms, grid = at(0.0)[0].index.tolist(), sorted({0.0, *map(float, deltas)})
        tipping = {
            term: _tipping_point(statistics, j, grid)
            for j, term in enumerate(terms)
            if term != INTERCEPT
        }
        degrees = None if df is None else df.to_numpy()
        tables = [
            wald_table(
                terms, estimate.to_numpy(), variance.to_numpy(), degrees, level, exponentiate
            )
            for estimate, variance in map(at, map(float, deltas))
        ]
    result = pd.concat(tables, ignore_index=True)
    lacking = result["estimate"].isna() & np.tile(at(0.0)[0].notna(), len(deltas))
    if lost := result["term"][lacking].unique().tolist():
        warn(
            f"The outcome is separated in some imputed tables, so {quoted(lost)} has NaN "
            "estimates. Merge rare levels, or fit with a penalty such as lambda_=0.01."
        )
    result.insert(0, "delta", np.repeat(np.array(deltas, dtype=float), len(terms)))
    result["tipping_point"] = result["term"].map(tipping).astype(float)
    result.attrs = {
        "variable": variable,
        "scale": "log odds" if imputations.shift is None else "value",
        "where": where,
        "tipping_point": {term: point for term, point in tipping.items() if np.isfinite(point)},
        "exponentiate": exponentiate,
        "level": level,
        "draws": draws,
        "seed": seed,
    }
    return result


def _tipping_point(statistics: Callable[[float], Floats], j: int, grid: list[float]) -> float:
    """Return the delta nearest 0 at which a term's interval gains or loses zero; NaN if none.

    The `statistics` are in units of the critical value.
    """
    from scipy.optimize import brentq  # slow to load, and every fit imports this file

    start, found = statistics(0.0)[j], []

    def beyond(delta: float, limit: float) -> float:
        """Return how far past the limit it is. A term that has no statistic is not significant."""
        return float(np.nan_to_num(statistics(delta)[j]) - limit)

    for side in ([d for d in grid if d >= 0], [d for d in grid[::-1] if d <= 0]):
        for near, far in pairwise(side):
            end = statistics(far)[j]
            limit = np.sign(start if abs(start) > 1 else end)
            if (start - limit) * (end - limit) < 0 and np.isfinite(statistics(near)[j]):
                found.append(brentq(beyond, near, far, (limit,), xtol=1e-3 * abs(far - near)))
                break
    return float(min(found, key=abs, default=np.nan))
