"""The table of results as journals print it. Each line is a contrast of the coefficients."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, suggest
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import estimates
from pymisaem.models.results.after import contrasts
from pymisaem.models.results.covariates import Covariate, Covariates
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Bools, Floats
from pymisaem.tables.design.derivation import calls

Line = dict[str, Any]
Setting = dict[Covariate, float]

_TIDY = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
_WORDS = {"variable": "", "label": "", "comparison": "", "at": "", "kind": ""}
_COLUMNS = ["term", *_TIDY, *_WORDS, "rows", "events", "missing", "p_overall"]


def variable_labels(fit: FitState, given: Any = None) -> dict[str, str]:
    """Return the labels that came with the training table, with the user's over them."""
    stored = fit.training.spec.design.table.attrs.get("labels") if fit.training else None
    found = {**(stored if isinstance(stored, Mapping) else {}), **_mapping("labels", given)}
    return {name: str(text) for name, text in found.items() if text}


def _mapping(name: str, given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{name} must be a dict by column name, not {check.shown(given)}.")
    return {} if given is None else dict(given)


def table(
    fit: FitState, units: Any = None, labels: Any = None, level: float = 0.95
) -> pd.DataFrame:
    """Return a row for each level, measurement and interaction."""
    units, names = _mapping("units", units), variable_labels(fit, labels)
    maker = Lines(fit, units, level)
    known = [*fit.recipe.inputs, fit.recipe.response, *(c.name for c in maker.covariates.all)]
    # Labels may be shared between models, so only a likely slip is refused.
    if labels is not None and len(labels) and set(known).isdisjoint(dict(labels)):
        first = next(iter(dict(labels)))
        raise InputError(f"labels names no column of the model.{suggest(first, known)} Check them.")
    lines = [line for each in maker.covariates.all for line in maker.of(each)]
    lines += [*maker.interactions(names), *maker.leftovers()]
    for line in lines:
        line.setdefault("label", names.get(line["variable"], line["variable"]))
        detail = ", at ".join(filter(None, [line.get("comparison"), line.get("at")]))
        line["term"] = ": ".join(filter(None, [line["variable"], detail]))
    result = pd.DataFrame([_WORDS | line for line in lines], columns=_COLUMNS)
    result = result.astype(dict.fromkeys([*_TIDY, *_COLUMNS[-4:]], float))
    result.attrs = {"ratio": fit.recipe.outcome.ratio, "level": level}
    return result


def _words(setting: Setting) -> str:
    return ", ".join(f"{each.name} = {each.text(value)}" for each, value in setting.items())


class Lines:
    """Makes the lines, and keeps count of the coefficients that they show."""

    def __init__(self, fit: FitState, units: Mapping[str, Any], level: float) -> None:
        self.fit, self.units, self.level = fit, units, level
        self.covariates, self.names = Covariates(fit, units), fit.recipe.names
        self.beta = estimates.by_coefficient(fit, fit.record.beta)
        self.reported, self.aliased = (
            sorted(fit.record.subset.tolist()),
            set(self.beta.index[self.beta.isna()]),
        )
        owners: dict[int, list[Covariate]] = {}
        for each in self.covariates.all:
            for place in each.places:
                owners.setdefault(place, []).append(each)
        self.members = {
            j: list(dict.fromkeys(c for k in fit.recipe.variables_of([j]) for c in owners[k]))
            for j in self.reported
        }
        self.terms: dict[str, list[int]] = {}
        for j, column in enumerate(fit.recipe.columns):
            self.terms.setdefault(column.term, []).append(j)
        self.shown: set[int] = set()

    def _around(self, one: Covariate) -> tuple[list[int], Setting]:
        """Return a covariate's design columns, and the values of the others that are in them."""
        own = [j for j in self.reported if one in self.members[j]]
        return own, {c: c.held for j in own for c in self.members[j] if c is not one}

    def _changes(self, one: Covariate, values: Any, own: list[int], setting: Setting) -> Floats:
        """Return the design's change from the first value to each."""
        held = {c: np.full(len(values), value) for c, value in setting.items()}
        design = self.covariates.design(own, {one: np.array(values, float), **held})
        return design - design[0]

    def of(self, one: Covariate) -> Iterator[Line]:
        """Compare a covariate's values, at each level of any factor that changes its effect."""
        own, others = self._around(one)
        common: Line = {"variable": one.name, "p_overall": self._test(own, one.places)}
        if self.fit.training:
            common["missing"] = self.covariates.counts @ np.isnan(one.data)
        if not one.values or np.isnan(list(others.values())).any():
            yield common | {"kind": "test"}
            return
        for setting in self._settings(own, others):
            changes = self._changes(one, one.values, own, setting)
            if one.name in self.units and not np.isfinite(changes).all():
                raise InputError(
                    f"The model's terms have no value for {one.name!r} at {one.unit}. Give units "
                    "within the column's range."
                )
            self.shown.update(np.compress(np.nan_to_num(changes).any(axis=0), own).tolist())
            found = self._compare(own, changes)
            for k in range(not one.levels, len(one.values)):
                line = common | self._counts(one, setting | {one: one.values[k]})
                line |= {"comparison": one.levels[k] if one.levels else one.unit}
                kinds = ("reference", "level") if one.levels else ("fixed", "number")
                kind = kinds[bool(changes[k].any())]
                yield line | {"at": _words(setting), "kind": kind} | found[k]

    def curve(self, one: Covariate, values: Floats) -> tuple[pd.DataFrame, str]:
        """Compare a number's values with its median; say at what values of other covariates."""
        own, others = self._around(one)
        changes = self._changes(one, [one.held, *values], own, others)[1:]
        found = pd.DataFrame(self._compare(own, changes), columns=_TIDY, dtype=float)
        same = ~changes.any(axis=1)
        found.loc[same, "conf_low"] = found.loc[same, "conf_high"] = found["estimate"]
        return found.assign(value=values), _words(others)

    def _compare(self, own: list[int], changes: Floats) -> list[Line]:
        """Estimate each change of the design; a line is empty if the data cannot tell."""
        ratios = bool(self.fit.recipe.outcome.ratio)
        lines: list[Line] = [{} if row.any() else {"estimate": float(ratios)} for row in changes]
        wanted = {
            k: named
            for k, row in enumerate(changes)
            if np.isfinite(row).all() and (named := self._named(own, row))
            if self._is_estimable(own, row)
        }
        if wanted and self.fit.record.var_covar is not None:
            found = contrasts.contrast(self.fit, list(wanted.values()), ratios, self.level)[_TIDY]
        else:
            sums = [sum(w * self.beta[name] for name, w in row.items()) for row in wanted.values()]
            with np.errstate(over="ignore"):
                found = pd.DataFrame({"estimate": np.exp(sums) if ratios else sums})
        for k, line in zip(wanted, found.to_dict("records"), strict=True):
            lines[k] = line
        return lines

    def _settings(self, own: list[int], held: Setting) -> list[Setting]:
        """Vary the factors of one term at a time, or x * (a + b + ...) would need every mixture."""
        found = {tuple(held.values()): held}
        for members in dict.fromkeys(tuple(self.members[j]) for j in own):
            factors = [c for c in members if c in held and c.levels]
            for values in product(*(c.values for c in factors)):
                setting = held | dict(zip(factors, values, strict=True))
                found[tuple(setting.values())] = setting
        return list(found.values())

    def _counts(self, one: Covariate, setting: Setting) -> Line:
        if not self.fit.training:
            return {}
        chosen: Bools = ~np.isnan(one.data)
        for each, value in setting.items():
            chosen &= each.data == value if each.levels else True
        counts, y = self.covariates.counts * chosen, self.fit.training.spec.design.rows.y
        events = counts @ np.asarray(y) if self.fit.recipe.outcome.has_events else math.nan
        return {"rows": counts.sum(), "events": events}

    def _named(self, columns: list[int], weights: Floats) -> dict[str, float]:
        pairs = ((self.names[j], float(w)) for j, w in zip(columns, weights, strict=True) if w)
        return {name: weight for name, weight in pairs if name not in self.aliased}

    def _is_estimable(self, own: list[int], weights: Floats) -> bool:
        """Return whether a contrast is the same whichever of its aliased columns was left out.

        With an empty cell at a reference level, a coefficient that was kept stands for another.
        """
        lost = [j for j in own if self.names[j] in self.aliased]
        recipe, near = self.fit.recipe, {c for j in own for c in self.members[j]}
        wanted = np.zeros(len(self.names))
        wanted[own] = weights
        if not lost or len(near) == 1:
            return not wanted[lost].any()
        if not self.fit.training:
            return False
        kept = [j for j in self.reported if near >= {*self.members[j]} and j not in lost]
        matrix = recipe.matrix(self.fit.training.spec.design.rows.values)[[*kept, *lost]]
        rows = matrix[:, ~np.isnan(matrix).any(axis=0)].T
        rows = rows - rows[:1] * recipe.intercept
        size = np.abs(rows).max(axis=0, initial=0.0)
        size[size == 0] = 1.0
        rows, wanted = rows / size, wanted[[*kept, *lost]] / size
        both = np.vstack([rows, wanted / (np.abs(wanted).max() or 1.0)])
        ranks = {np.linalg.matrix_rank(m) for m in (rows, rows[:, : len(kept)], both)}
        return len(ranks) == 1

    def _test(self, columns: list[int], places: set[int]) -> float:
        """Test that the variables at `places` make no difference in these columns' terms."""
        recipe, wanted = self.fit.recipe, []
        blocks: list[Floats]
        for term in dict.fromkeys(recipe.columns[j].term for j in columns):
            own, blocks = self.terms[term], []
            for parts in zip(*(recipe.columns[j].parts for j in own), strict=True):
                block, variable = np.eye(len(set(parts))), parts[0].variable
                # A factor with a column for every level matters only through their differences.
                full = variable in places and len(block) == len(recipe.variables[variable].levels)
                blocks.append(np.diff(block, axis=0) if full else block)
            rows = reduce(lambda fast, slow: np.kron(slow, fast), blocks) * np.isin(
                own, self.reported
            )
            wanted += [self._named(own, row) for row in rows]
        with suppress(InputError):  # no standard error, or too few clusters: the notes say so
            return contrasts.wald_test(self.fit, list(filter(None, wanted))).p_value
        return math.nan

    def interactions(self, labels: Mapping[str, str]) -> Iterator[Line]:
        """Test together the terms that join the same covariates."""
        groups: dict[tuple[str, ...], list[int]] = {}
        for j, members in self.members.items():
            column = self.fit.recipe.columns[j]
            if len(members) > 1:  # one part, such as I(a / b), keeps its own name
                names = [c.name for c in sorted(members, key=self.covariates.all.index)]
                groups.setdefault(tuple(names if column.parts[1:] else [column.term]), []).append(j)
        for group, columns in groups.items():
            yield {
                "variable": ":".join(group),
                "label": " × ".join(labels.get(name, name) for name in group),
                "kind": "interaction",
                "p_overall": self._test(columns, set(self.fit.recipe.variables_of(columns))),
            }

    def leftovers(self) -> Iterator[Line]:
        """Show as it is any coefficient that no line used, unless it is a piece of a curve."""
        pieces = {
            k
            for each in self.covariates.all
            for form in each.forms
            if len(form.places) > 1 or each.is_curved
            if not any(calls(part, ["is.na"]) for part in form.node.walk())
            for k in form.places
        }
        for j in self.reported:
            if j not in self.shown and pieces.isdisjoint(self.fit.recipe.variables_of([j])):
                (line,) = self._compare([j], np.ones((1, 1)))
                yield line | {
                    "variable": self.names[j],
                    "comparison": "per 1 of this term alone",
                    "kind": "coefficient",
                    "p_overall": line.get("p_value"),
                }
