"""An exact fit's training rows, seen as the columns of the user's table."""

from collections.abc import Collection

import numpy as np

from pymisaem.engines.exact import Model
from pymisaem.errors import InputError, quoted, suggest
from pymisaem.models.results.state import FitState
from pymisaem.models.results.training import Training
from pymisaem.numerics.arrays import Floats
from pymisaem.tables.design.inversion import Inverse, Table, find_inverses


def exact_training(fit: FitState, purpose: str) -> tuple[Training, Table]:
    """Return the training rows and their table, or say why `purpose` cannot be served."""
    if fit.training is None:
        raise InputError(
            f"{purpose} needs the training rows, which a saved model does not hold. "
            "Fit the model again."
        )
    if fit.record.method != "exact":
        raise InputError(
            f"{purpose} needs a model of the table's own columns, and its uncertainty, which "
            f'method="{fit.record.method}" lacks. Fit with method="exact".'
        )
    return fit.training, Table(fit.recipe, fit.training.spec.design.table)


def require_covariate(table: Table, name: object) -> str:
    """Return the name of a column that the formula's terms use."""
    known = [each for each in table.columns if table.using([each])]
    if name not in known:
        raise InputError(
            f"{name!r} is not a column that the model's terms use.{suggest(name, known)} "
            f"Name one of {quoted(known)}."
        )
    return str(name)


def inverses_of(
    table: Table, model: Model, values: Floats, wanted: Collection[str]
) -> dict[str, Inverse]:
    """Return the way back to the `wanted` columns that these rows miss, and the model describes."""
    layout = model.layout
    places = dict.fromkeys([*layout.given_variables, *layout.numbers.variables], False)
    places |= {factor.variable: True for factor in (*layout.factors, *layout.complete_factors)}
    missing = np.flatnonzero(np.isnan(values).any(axis=1))
    return find_inverses(table, {k: places[k] for k in places if k in missing}, wanted)
