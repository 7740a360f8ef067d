"""The fitted model as a function of new rows. It holds none of the training rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymisaem.engines.exact import Mixture, Model, Resolution, expectations
from pymisaem.errors import quoted, warn
from pymisaem.numerics.arrays import Bools, Floats, Ints
from pymisaem.tables.design.recipe import Recipe, Rows


def engine_values(recipe: Recipe, rows: Rows, columns: Ints | None) -> Floats:
    """Return the engine's variables: the formula's, any offset, then any roots.

    For R's methods the design's `columns` stand in for the formula's variables.
    """
    values, extra = rows.values, [] if rows.offset is None else [rows.offset]
    if columns is None:
        extra += list(recipe.derivation.within_support(rows.roots, rows.index))
    else:
        values = recipe.matrix(values)
        values = values if len(columns) == len(values) else values[columns]
    return np.vstack([values, *extra]) if extra else values


@dataclass(frozen=True)
class EngineDerivation:
    """A recipe's derivation, on the engine's table of variables."""

    recipe: Recipe

    @property
    def first_root(self) -> int:
        """Where the roots begin."""
        return len(self.recipe.variables) + self.recipe.has_offset

    @cached_property
    def inputs(self) -> dict[int, list[int]]:
        """The roots of each derived variable."""
        derivation = self.recipe.derivation
        return {
            variable: [self.first_root + k for k in derivation.roots_of(each.node)]
            for each in derivation.derived
            for variable in each.variables
        }

    def breaks(self, root: int) -> Floats:
        """Return the values of a root at which something derived from it jumps."""
        k = root - self.first_root
        return self.recipe.derivation.breaks[k] if k >= 0 else np.zeros(0)

    def fill(self, values: Floats) -> Bools:
        """Derive, in place, whatever is missing but has its roots; return where that failed."""
        derivation, failed = self.recipe.derivation, np.zeros(values.shape[1], dtype=bool)
        roots = values[self.first_root : self.first_root + len(derivation.roots)]
        for each in derivation.derived:
            first, known = each.variables[0], ~np.isnan(roots[derivation.roots_of(each.node)])
            if len(units := np.flatnonzero(np.isnan(values[first]) & known.all(axis=0))):
                computed = derivation.compute(each, roots.take(units, axis=1))
                failed[units] |= np.isnan(computed).any(axis=0)
                values[first : first + len(computed), units] = np.nan_to_num(computed)
        return failed


@dataclass
class Predictor:
    """A model, with the way from a table to its variables.

    Rows that miss a column which the fit conditions on get the complete model, which has a
    distribution for every variable. It and the covariances are computed when first needed.
    """

    recipe: Recipe
    model: Model
    columns: Ints | None  # see `engine_values`
    resolution: Resolution
    completion: Model | Callable[[], Model]
    # Of all parameters, under whether the model is the complete one; None where there is none.
    covariances: dict[bool, Floats | None] = field(default_factory=dict)
    find_covariance: Callable[[Model | None], Floats | None] | None = None

    def complete_model(self) -> Model:
        """Return the complete model."""
        if not isinstance(self.completion, Model):
            self.completion = self.completion() if self.model.layout.given_variables else self.model
        return self.completion

    def covariance(self, model: Model) -> Floats | None:
        """Return the covariance of all parameters of one of the two models, if it is known."""
        complete = model is not self.model
        if complete not in self.covariances and self.find_covariance:
            self.covariances[complete] = self.find_covariance(model if complete else None)
        return self.covariances.get(complete)

    def values(self, rows: Rows) -> Floats:
        """Return the model's (variables, rows) table."""
        return self.model.layout.extend(engine_values(self.recipe, rows, self.columns))

    def groups(self, values: Floats) -> Iterator[tuple[Model, Ints, Floats]]:
        """Yield each model with the rows that it serves, and their values."""
        beyond = np.isnan(values[self.model.layout.given_variables]).any(axis=0)
        if not beyond.any():
            yield self.model, np.arange(values.shape[1]), values
            return
        self._warn_of_shared_columns(values)
        for model, chosen in ((self.model, ~beyond), (self.complete_model(), beyond)):
            yield model, np.flatnonzero(chosen), values.compress(chosen, axis=1)

    def _warn_of_shared_columns(self, values: Floats) -> None:
        """Warn where a column that enters twice, as x and I(x^2), is missing for the first time."""
        variables = self.recipe.variables if self.columns is None else ()
        users: dict[str, list[int]] = {}
        for variable in set(self.model.layout.given_variables) & set(range(len(variables))):
            for source in variables[variable].sources:
                users.setdefault(source, []).append(variable)
        shared = [
            source
            for source, group in users.items()
            if len(group) > 1 and np.isnan(values[group]).all(axis=0).any()
        ]
        if shared:
            warn(
                f"Some rows miss {quoted(shared)}, which the formula uses in several forms. The "
                "forms are modelled as separate columns, so those rows' results are approximate."
            )

    def expectations(self, values: Floats) -> Iterator[tuple[Model, Ints, Mixture]]:
        """Yield runs of rows, with their model and the linear predictor's distribution."""
        for model, rows, own in self.groups(values):
            for run, mixture in expectations(model, own, self.resolution):
                yield model, rows[run], mixture
