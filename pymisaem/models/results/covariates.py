"""What a table of results has a heading for, and the values at which it is compared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, quoted, suggest
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import estimates
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.products import multiply, plain
from pymisaem.tables.design.derivation import calls
from pymisaem.tables.design.inversion import Form, Table
from pymisaem.tables.expressions.factors import FACTOR_MAKERS
from pymisaem.tables.formula.nodes import Name, Node
from pymisaem.tables.values.cells import TIME_UNITS


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column with all its forms, as ``bili`` for ``bili + I(bili^2)``; or one form alone."""

    name: str
    forms: tuple[Form, ...]
    is_column: bool
    data: Floats  # in the fitted rows, of which a loaded model has none
    values: tuple[float, ...] = ()  # those compared, from the reference; none if they are unknown
    levels: tuple[str, ...] = ()  # their names, unless it is a measurement
    unit: str = ""  # a measurement's two values, in words
    held: float = math.nan  # its value while another is compared
    is_curved: bool = False

    @property
    def places(self) -> set[int]:
        """The formula's variables that change with it."""
        return {k for form in self.forms for k in form.places}

    def text(self, value: float) -> str:
        """Write one of its values."""
        return self.levels[self.values.index(value)] if self.levels else _written(value)


class Covariates:
    """Those of a fit that have a coefficient, in the formula's order."""

    def __init__(self, fit: FitState, units: Mapping[str, Any]) -> None:
        self.fit, recipe, spec = fit, fit.recipe, fit.training and fit.training.spec
        blank = pd.DataFrame(np.nan, [0], list(recipe.inputs))
        self.table = Table(recipe, spec.design.table if spec else blank)
        self.counts = spec.counts if spec else np.zeros(0)
        known = self.table.take(spec.design.positions if spec else np.arange(0))
        values = spec.design.rows.values if spec else np.zeros((len(recipe.variables), 0))
        used = set(recipe.variables_of(fit.record.subset))
        forms = [form for form in self.table.forms if used.intersection(form.places)]
        users: dict[str, list[Form]] = {}
        for form in forms:
            for name in form.node.columns():
                users.setdefault(name, []).append(form)

        found: dict[str, Covariate] = {}
        for form in forms:
            names, own = form.node.columns(), _name(form.node)
            group = _linked(form, users)
            # Thresholds of a number, as in I(age > 40) + I(age > 60), are a factor each.
            of_numbers = not any(known[name].levels for f in group for name in f.node.columns())
            factors = all(other.levels for other in group) and (len(group) == 1 or of_numbers)
            # Without rows, log(x) can still be compared on its own scale.
            wanted = len(names) > 1 or own in units or not (spec or names[0] in units)
            alone = len(group) == len(form.places) == 1 and wanted
            if factors or (alone and own not in users):
                own = str(form.node) if own in found else own
                one = Covariate(own, (form,), False, values[form.places[0]])
                found[own] = self._compared(one, form.levels, values, units)
                continue
            for name in (name for name in names if name not in found):
                # A value that its forms lack, as in ifelse(x == 999, NA, x), is missing.
                single = [f.places[0] for f in users[name] if f.node.columns() == (name,)]
                data = np.where(np.isnan(values[single]).any(axis=0), np.nan, known[name].data)
                one = Covariate(name, tuple(users[name]), True, data)
                found[name] = self._compared(one, known[name].levels, values, units)
        self.all = list(found.values())
        numbers = [each.name for each in self.all if not each.levels]
        for name in (name for name in units if name not in numbers):
            raise InputError(
                f"units names {name!r}, which is not a number of the model."
                f"{suggest(name, numbers)} Its numbers are {quoted(numbers) or 'none'}."
            )

    def design(self, columns: Sequence[int], settings: Mapping[Covariate, Floats]) -> Floats:
        """Return (settings, columns) of the design; NaN where a form has no value."""
        recipe, size = self.fit.recipe, len(next(iter(settings.values())))
        values, needed = (
            np.full((len(recipe.variables), size), np.nan),
            recipe.variables_of(columns),
        )
        cells = {
            each.name: replace(self.table.columns[each.name], data=data)
            for each, data in settings.items()
            if each.is_column
        }
        for each, data in settings.items():
            for form in (form for form in each.forms if set(needed).intersection(form.places)):
                values[form.places] = self.table.value(form, cells) if each.is_column else data
        return np.array([multiply(recipe.columns[j].parts, values) for j in columns]).T

    def _compared(
        self, one: Covariate, levels: Sequence[str], values: Floats, units: Mapping[str, Any]
    ) -> Covariate:
        seen = ~np.isnan(one.data)
        x, counts = (one.data, self.counts) if seen.all() else (one.data[seen], self.counts[seen])
        sizes = 2, *(len(form.levels) for form in one.forms)  # as in factor(dose)
        distinct = _distinct(x, max(len(levels), *sizes))
        few = len(distinct) in sizes
        if levels or (distinct and few and one.name not in units):
            codes = distinct if distinct and one.is_column else range(len(levels))
            names = [levels[int(code)] if levels else _written(code) for code in codes]
            return replace(one, values=tuple(codes), levels=tuple(names), held=codes[0])
        straight = not one.is_column or all(
            isinstance(form.node, Name) or _is_straight(x, values[form.places][:, seen])
            for form in one.forms
        )
        given, what = _unit(one.name, units), ""
        if distinct:
            low, held, high = _quartiles(x, counts)
            what = " (IQR)" if straight else " (quartiles)"
            if low == high:
                low, high, what = float(x.min()), float(x.max()), " (range)"
                given = given or [1.0] * (low == high)
            low, held, high = (_rounded(value, high - low) for value in (low, held, high))
        else:
            held, given = float(np.mean(given)) if given[1:] else math.nan, given or self._step(one)
            if not (given[1:] or straight):
                if one.name in units:
                    raise InputError(
                        f"The effect of {one.name!r} depends on where it starts, and a saved model "
                        f"has no median. Give two values, as units={{{one.name!r}: (from, to)}}."
                    )
                return one
        if given:
            start = 0.0 if straight else held
            (low, high), what = given if given[1:] else (start, start + given[0]), ""
        if straight and not given[1:]:
            kind = self.fit.recipe.sources[one.name].kind if one.is_column else ""
            step = (high - low) / (86_400 if kind == "datetime" else 1)
            unit = f"per {_written(step)}" + " days" * (kind in TIME_UNITS)
        else:
            unit = f"{_written(high)} vs {_written(low)}"
        return replace(one, values=(low, high), unit=unit + what, held=held, is_curved=not straight)

    def _step(self, one: Covariate) -> list[float]:
        """Return a power of ten near the standard deviation, which a saved model does hold."""
        parts = plain(min(one.places))
        names = [column.name for column in self.fit.recipe.columns if column.parts == parts]
        variance = estimates.moments(self.fit)[1].loc[names[0], names[0]] if names else 1.0
        return [10.0 ** int(math.log10(variance) / 2) if variance > 0 else 1.0]


def _linked(form: Form, users: Mapping[str, list[Form]]) -> set[Form]:
    """Return the forms that share a column with this one, or with one of those."""
    group, size = {form}, 0
    while size < (size := len(group)):
        group = {other for each in group for name in each.node.columns() for other in users[name]}
    return group


def _name(node: Node) -> str:
    """Call ``factor(stage)`` and ``cut(age, 3)`` by their column, since the levels say the rest."""
    inner = node
    while calls(inner, FACTOR_MAKERS):
        inner = inner.children[0]
    return inner.name if isinstance(inner, Name) else str(node)


def _unit(name: str, units: Mapping[str, Any]) -> list[float]:
    if name not in units:
        return []
    given = check.as_list(units[name])
    if (
        len(given) not in (1, 2)
        or not all(map(check.is_number, given))
        or [0, *given][-2] == given[-1]
    ):
        raise InputError(
            f"The unit of {name!r} must be a step such as 10, or two different values such as "
            f"(40, 60), not {check.shown(units[name])}."
        )
    return [float(value) for value in given]


def _distinct(x: Floats, most: int) -> list[float]:
    """Return the different values in order; if there are over `most`, perhaps only some of them."""
    first = np.unique(x[: 4 * most + 1000])
    return (first if len(first) > most else np.sort(pd.unique(x))).tolist()


def _is_straight(x: Floats, forms: Floats) -> bool:
    if len(_distinct(x, 2)) < 3 or not np.isfinite(forms).all():
        return False
    x, forms = x - x.mean(), forms - forms.mean(axis=1, keepdims=True)
    bends = forms - np.outer(forms @ x / (x @ x), x)
    return bool(np.abs(bends).max() < 1e-9 * np.abs(forms).max())


def _quartiles(x: Floats, counts: Floats) -> list[float]:
    """Return R's default quartiles, of the table in which each row is repeated by its count."""
    if (counts == 1).all():  # which needs no sorting
        return list(np.quantile(x, [0.25, 0.5, 0.75]))
    order = np.argsort(x)
    ends = np.cumsum(counts[order] / min(counts.mean(), 1.0))
    place = (ends[-1] - 1) * np.array([0.25, 0.5, 0.75])
    below, above = (
        x[order[np.searchsorted(ends[:-1], np.floor(place) + k, "right")]] for k in (0, 1)
    )
    return list(below + (above - below) * (place % 1))


def _rounded(value: float, spread: float) -> float:
    """Keep three digits, so that the value printed is the very one that is used."""
    size = min(abs(value), spread) or abs(value) or 1.0
    return round(float(value), max(2 - math.floor(math.log10(size)), 0))


def _written(value: float) -> str:
    return f"{value + 0.0:.10g}"
