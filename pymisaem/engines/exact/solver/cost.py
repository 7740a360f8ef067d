"""About how long a fit will take and how much memory, reckoned from its sizes before it starts.

The constants are seconds on one core of docs/performance.md's machine. They are rough.
"""

from dataclasses import dataclass

import numpy as np

from pymisaem.engines.exact.likelihood.coordinates import MOST_FOR_MATRIX, Coordinates
from pymisaem.engines.exact.likelihood.crossed import crossed_runs
from pymisaem.engines.exact.likelihood.levels import count_combinations
from pymisaem.engines.exact.likelihood.nodes import count_nodes, curved_cells
from pymisaem.engines.exact.likelihood.objective import Observations, Settings
from pymisaem.engines.exact.model.parameters import Model

_PRODUCTS_A_SECOND = 2.5e10


@dataclass(frozen=True)
class Cost:
    """A fit's cost, and by what factor each of its features multiplies that."""

    seconds: float
    gigabytes: float
    components: int
    combinations: float
    nodes: float
    errors: float  # the standard errors


def reckon(model: Model, sample: Observations, settings: Settings) -> Cost:
    """Return the cost of maximising at the settings' resolution, and of the standard errors."""
    layout, values, resolution = model.layout, sample.values, settings.resolution
    place, count = Coordinates(model), len(model.parameters.components)
    listed, crossed = count_combinations(layout, values), 0.0
    for rows in crossed_runs(layout, values, settings.max_crossed):
        crossed, listed[rows] = crossed + listed[rows].sum(), 1
    listed = np.minimum(listed, resolution.combinations)
    units = listed * count_nodes(layout, values, resolution.nodes)
    cells = np.isnan(values)[layout.numbers.variables].sum(axis=0)
    cells -= curved_cells(layout, values).sum(axis=0)
    pairs, total, mixed = units @ cells**2, units.sum(), units[units * count > 1].sum()
    gaussian = len(layout.numbers) + layout.n_predictors
    width, fields = len(layout.design) + gaussian, 3 + gaussian - len(layout.given)
    one_pass = total * (12 * width + 0.2 * width**2) + 30 * pairs + 7 * crossed * fields
    one_pass *= 1e-9 * count
    passes = (25 if layout.factors else 12) * (1 + bool(layout.curved)) * (3 if count > 1 else 1)
    products = 4 * pairs * gaussian**2 + 2 * mixed * place.local.size**2
    products = count * (products + 4 * crossed * fields**2 * gaussian) + place.size**3 / 3
    errors, matrices = products / _PRODUCTS_A_SECOND + 2 * one_pass, 1.5 * place.size**2
    if place.size > MOST_FOR_MATRIX:
        errors, matrices = 15 * place.n_beta * one_pass, 0.0
    numbers = total * (width + 5) + 10 * units @ cells + 2 * pairs
    numbers *= count if layout.curved else 1
    numbers += 4 * values.size + matrices * settings.var_cal * (3 if mixed else 1)
    return Cost(
        seconds=float(passes * one_pass + errors * settings.var_cal),
        gigabytes=8e-9 * float(numbers),
        components=count,
        combinations=float(listed.sum() + crossed / 8) / len(units),
        nodes=float(total / listed.sum()),
        errors=1 + float(errors * settings.var_cal / (passes * one_pass)),
    )
