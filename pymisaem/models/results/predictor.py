"""The fitted model as a function of new rows. It holds none of the training rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pymisaem.engines.exact import LinearPredictor, Model, linear_predictors
from pymisaem.errors import quoted, warn
from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.tables.design.recipe import Recipe, Rows


def engine_values(recipe: Recipe, rows: Rows, columns: Ints | None) -> Floats:
    """Return the engine's variables, with any offset last.

    They are the formula's variables, or for R's methods the design's `columns` themselves.
    """
    values = rows.values
    if columns is not None:
        values = recipe.matrix(values)
        values = values if len(columns) == len(values) else values[columns]
    return values if rows.offset is None else np.vstack([values, rows.offset])


@dataclass
class Predictor:
    """A model, with the way from a table to its variables."""

    recipe: Recipe
    model: Model
    columns: Ints | None  # see `engine_values`
    limit: int  # combinations of missing levels for one row
    completion: Model | Callable[[], Model]  # for rows that miss a column the fit conditions on

    def complete_model(self) -> Model:
        """Return the model that has a distribution for every variable, fitting it on first use."""
        if not isinstance(self.completion, Model):
            self.completion = self.completion()
        return self.completion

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

    def linear_predictors(
        self, values: Floats, covariances: bool = False
    ) -> Iterator[LinearPredictor]:
        """Yield the distribution of the linear predictor for every row, in runs."""
        for model, rows, own in self.groups(values):
            for eta in linear_predictors(model, own, self.limit, covariances):
                yield replace(eta, rows=rows[eta.rows])
