"""Average marginal effects: the fitted rows' mean outcome when one column is set or moved."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.engines import exact
from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import small_sample
from pymisaem.models.results.after.sources import exact_training, inverses_of, require_covariate
from pymisaem.models.results.after.wald import wald_table
from pymisaem.models.results.state import FitState
from pymisaem.models.results.training import Training
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.numerics.clusters import total_covariance
from pymisaem.tables.design.derivation import is_step
from pymisaem.tables.design.inversion import Table, fill_columns
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.nodes import Name
from pymisaem.tables.values.levels import label

_MOST_VALUES = 500
_MOST_UNDEFINED = 1e-4  # the share of the rows' probability at which a scenario may have no value


@dataclass(frozen=True)
class _Question:
    """A column with the values that it is set to; or, without those, the step of its slope."""

    name: str
    values: Floats | None = None
    cells: tuple[Any, ...] = ()  # the same values, as the user knows them
    step: float = 0.0

    @property
    def contrasts(self) -> Floats:
        """Map the scenarios to a baseline mean, and then to changes from it."""
        if self.values is None:
            return np.array([[0.5, 0.5], [-0.5 / self.step, 0.5 / self.step]])
        matrix = np.eye(len(self.values))
        matrix[1:, 0] = -1.0
        return matrix


def effects(
    fit: FitState,
    variables: Any,
    at: Any,
    scale: str | None,
    level: float,
    unconditional: bool | None,
) -> pd.DataFrame:
    """Return a row for each effect, or for each mean."""
    require_mean(fit, "effects")
    training, table = exact_training(fit, "effects")
    if variables is None:
        names = [name for name in table.columns if _columns_using(fit, table, name)]
    else:
        names = [require_covariate(table, name) for name in check.as_list(variables)]
    if not names or (at is not None and len(names) > 1):
        raise InputError('Name one column, as in effects("age", at=[40, 60]).')
    scale = scale or ("difference" if at is None else "mean")
    if unconditional is None:
        unconditional = scale == "mean" or training.spec.robust
    questions = [_question(fit, training, table, name, at, scale) for name in names]
    with guarded():
        averages = [_average(training, table, question) for question in questions]
        covariances = _covariances(fit, training, averages, unconditional)
    parts = zip(questions, averages, covariances, strict=True)
    result = pd.concat([_rows(fit, *part, scale, level) for part in parts], ignore_index=True)
    variable = names[0] if len(names) == 1 else tuple(names)
    result.attrs = {"variable": variable, "scale": scale, "level": level}
    return result


def require_mean(fit: FitState, purpose: str) -> None:
    """Refuse an outcome that has no mean to average."""
    outcome = fit.recipe.outcome
    if not outcome.has_mean:
        shown = "survival at given times" if outcome.is_timed else "each level's probability"
        raise InputError(
            f"{purpose} averages the mean outcome, and {outcome.regression} regression has none. "
            f"Use table() or contrast() for {outcome.ratio}s, and predict() for {shown}."
        )


def _columns_using(fit: FitState, table: Table, name: str) -> set[int]:
    """Return the design columns with a coefficient that change with a column of the table."""
    places = {k for form in table.using([name]) for k in form.places}
    return {j for j in fit.record.subset.tolist() if places & set(fit.recipe.variables_of([j]))}


def _question(
    fit: FitState, training: Training, table: Table, name: str, at: Any, scale: str
) -> _Question:
    columns, rows = _columns_using(fit, table, name), training.spec.design.positions
    aliased = [fit.recipe.names[j] for j in sorted(columns - set(fit.record.kept.tolist()))]
    obstacles = {
        "has no coefficient in this fit. Choose a column that has one.": not columns,
        f"enters through the aliased {quoted(aliased)}, so the data cannot tell its effect. "
        "Simplify the formula.": bool(aliased),
        "is in the offset too, which stays as it is. Give the offset a copy of the column.": (
            name in table.offset_columns
        ),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(f"{name!r} {obstacle}")
    own, forms = table.columns[name].data, table.using([name])
    seen = rows[~np.isnan(own[rows])]
    if at is not None:
        return _at_values(fit, name, check.as_list(at), own[seen], scale)
    # A column that is just one factor, as in cut(age, 3), has that factor's levels and order.
    if len(forms) == 1 and forms[0].levels and forms[0].node.columns() == (name,):
        codes = table.value(forms[0], table.take(seen, [name]))[0]
        distinct, first = np.unique(codes, return_index=True)
        cells = tuple(forms[0].levels[int(code)] for code in distinct)
        return _Question(name, own[seen[first]], cells)
    distinct, first = np.unique(own[seen], return_index=True)
    if table.columns[name].levels or len(distinct) <= 2:
        return _Question(name, distinct, tuple(table.frame[name].iloc[seen[first]].tolist()))
    steps = [
        form.node
        for form in forms
        if form.levels or any(is_step(p) and name in p.columns() for p in form.node.walk())
    ]
    if steps or scale == "mean":
        reason = f"has no slope, since {steps[0]} may jump" if steps else "is a number"
        raise InputError(f"{name!r} {reason}. Give the values to compare, as at=[...].")
    # A logarithm bends fastest at the smallest value.
    spread, smallest = float(distinct.std()), distinct[distinct > 0].min(initial=np.inf)
    size = np.clip(smallest, 1e-4 * spread, spread) if distinct[0] >= 0 else spread
    # With a power of two, a slope that the lasso holds at zero is 0, and not rounding noise.
    return _Question(name, step=2.0 ** round(np.log2(1e-4 * size)))


def _at_values(fit: FitState, name: str, at: list[Any], seen: Floats, scale: str) -> _Question:
    fewest = 1 if scale == "mean" else 2
    if not fewest <= len(at) <= _MOST_VALUES:
        raise InputError(f'With scale="{scale}", at takes {fewest} to {_MOST_VALUES} values.')
    column = Scope(pd.DataFrame({name: at}), False, fit.recipe.sources, {}, "outcome").column(name)
    if np.isnan(column.data).any():
        raise InputError("at has a missing value. Give only values that the column can take.")
    beyond = np.abs(column.data - (seen.max() + seen.min()) / 2) > np.ptp(seen)
    if beyond.any() and not column.levels:
        warn(
            f"{name!r} = {at[beyond.argmax()]} is far outside the training data, where the model "
            "says nothing reliable. Give at in the column's own units."
        )
    return _Question(name, column.data, tuple(at))


def _average(training: Training, table: Table, question: _Question) -> exact.Averages:
    name, sample, model, spec = question.name, training.sample, training.model, training.spec
    moved, names = question.values is None, table.beside(name)
    inverses = inverses_of(table, model, sample.values, names if moved else names - {name})
    # Only a plain number that is moved stays linear in its missing values.
    plain = all(isinstance(form.node, Name) for form in table.using([name]))
    on_nodes = [each.form.places[0] for each in inverses.values() if not (plain or each.discrete)]

    def scenario(value: float) -> exact.Scenario:
        def change(values: Floats, rows: Ints) -> Floats:
            columns = fill_columns(table.take(spec.design.positions[rows], names), values, inverses)
            data = columns[name].data + value if moved else np.full(len(rows), value)
            columns[name] = replace(columns[name], data=data)
            return table.recompute(values, columns, [name])

        return change

    values = [-question.step, question.step] if question.values is None else question.values
    fitted, shares = training.settings.resolution, sample.weights / sample.weights.sum()
    found = exact.average_outcomes(
        model,
        sample,
        replace(fitted, nodes=max(fitted.nodes, 64 if on_nodes else 32)),
        [scenario(value) for value in values],
        question.contrasts,
        shares**2 / spec.counts,
        on_nodes,
    )
    if found.undefined > _MOST_UNDEFINED:
        terms = quoted(dict.fromkeys(str(form.node) for form in table.using([name])))
        raise InputError(
            f"The terms {terms} have no slope at some values of {name!r}, observed or missing. "
            "Give the values to compare, as at=[...]."
            if moved
            else f"The terms {terms} have no value, or an unseen level, at some of the values in "
            f"at. Give values that {name!r} has in the data."
        )
    return found


def _covariances(
    fit: FitState, training: Training, averages: list[exact.Averages], unconditional: bool
) -> list[Floats]:
    """Return each set's covariance, by the delta method over all parameters."""
    spec, weights = training.spec, training.sample.weights
    gradient = np.vstack([each.gradient for each in averages])
    found = None
    if fit.record.var_covar is not None and np.isfinite(fit.record.var_covar).all():
        parameters = training.model.parameters
        found = exact.delta_method(training.objective(), parameters, training.directions, gradient)
    if found is None:
        raise InputError(
            "Effects need every standard error, and this fit lacks some. Fit again with "
            "var_cal=True, and with lambda_ if the outcome is separated."
        )
    ends, result = np.cumsum([len(each.estimate) for each in averages]), list[Floats]()
    for each, end in zip(averages, ends, strict=True):
        own = slice(end - len(each.estimate), end)
        covariance, influence = found[0][own, own], found[1][own]
        rows = (each.by_row - each.estimate[:, None]) * weights / weights.sum()
        if spec.robust:
            covariance = total_covariance(influence + rows * unconditional, spec.design.cluster)
        elif unconditional:
            cross = (influence + 0.5 * rows) / weights @ rows.T
            covariance = covariance + cross + cross.T
        result.append(fit.reference()[1] * (covariance + each.unknown * (not unconditional)))
    return result


def _rows(
    fit: FitState,
    question: _Question,
    found: exact.Averages,
    covariance: Floats,
    scale: str,
    level: float,
) -> pd.DataFrame:
    name, cells, df = question.name, question.cells, fit.reference()[0]
    base, changes = found.estimate[0], found.estimate[1:]
    estimate, jacobian = changes, np.eye(len(found.estimate))[1:]
    terms = [f"{name}: {label(cell)} vs {label(cells[0])}" for cell in cells[1:]] or [name]
    if scale == "mean":
        estimate, jacobian = base + np.append(0.0, changes), np.eye(len(found.estimate))
        jacobian[:, 0], terms = 1.0, [f"{name} = {label(cell)}" for cell in cells]
    elif scale == "ratio":
        others = base + changes * bool(cells)
        if not (base > 0 and (others > 0).all()):
            raise InputError('A ratio needs positive mean outcomes. Use scale="difference".')
        estimate = np.log1p(changes / base) if cells else changes / base
        jacobian = np.column_stack([-changes / base, jacobian[:, 1:]]) / others[:, None]
    variance = np.maximum(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian), 0.0)
    table = wald_table(terms, estimate, variance, df, level, scale == "ratio")
    if scale == "mean":  # nobody asks whether it is zero
        z, model = float(small_sample.quantile(level, df)), fit.predictor.model
        table["conf_low"], table["conf_high"] = exact.confidence_limits(
            model, estimate, variance, z
        )
        table[["statistic", "p_value"]] = np.nan
    return table.assign(variable=name, value=list(cells[scale != "mean" :]) or [np.nan])
