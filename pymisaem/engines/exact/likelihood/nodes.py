"""Quadrature nodes for the missing numbers in which the design is not linear.

At a node such a number counts as observed, so the unit's other missing numbers keep their one
exact integral. One or two numbers get a midpoint grid, whose cells are split wherever a term
jumps. More get Sobol points. Either is placed by the number's Gaussian given the rest of the row.
"""

import numpy as np
from scipy.special import ndtri

from pymisaem.engines.exact.likelihood.levels import Units
from pymisaem.engines.exact.model.layout import Layout
from pymisaem.engines.exact.model.parameters import GaussianRegression
from pymisaem.numerics.arrays import Bools, Floats, Ints, ranks_within
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.patterns import Patterns

FEWEST_NODES = 16
_POINTS_A_NODE = 16  # how many times as many units a row gets for several numbers as for one
_UNDEFINED = -50.0  # the log weight of a node at which some term has no value


def curved_cells(layout: Layout, values: Floats) -> Bools:
    """Return (len(layout.curved), rows): which of those numbers need nodes in each row."""
    needed = np.zeros((len(layout.curved), values.shape[1]), dtype=bool)
    linear = {v: np.isnan(values[v]) for each in layout.curved for v in each.partners}
    for row, (variable, derived, partners) in zip(needed, layout.curved, strict=True):
        reasons = [np.isnan(values[v]) for v in derived] + [linear[v] for v in partners]
        row[:] = np.isnan(values[variable]) & np.any(reasons, axis=0)
        if variable in linear:
            linear[variable] &= ~row
    return needed


def count_nodes(layout: Layout, values: Floats, nodes: int) -> Floats:
    """Return about how many nodes each row gets."""
    counts = np.array([1.0, nodes, nodes * _POINTS_A_NODE])
    return counts[np.minimum(curved_cells(layout, values).sum(axis=0), 2)]


def place_nodes(
    layout: Layout,
    gaussian: GaussianRegression,
    units: Units,
    nodes: int,
    keys: Ints,
    rng: np.random.Generator | None = None,
) -> Units:
    """Replace each unit by its nodes, and derive the variables that were waiting for them.

    Each row's key shifts its Sobol points, so that the rows' errors cancel. With `rng` all
    nodes are shifted at random, so that a draw among them is continuous.
    """
    needed = curved_cells(layout, units.values) & bool(nodes)
    if needed.any():
        keys = keys if rng is None else rng.integers(2**31, size=len(keys))
        units = _expand(layout, gaussian, units, needed, nodes, keys, rng)
    if layout.derivation is None or not layout.derives:
        return units
    values = units.values if needed.any() else units.values.copy()
    undefined = layout.derivation.fill(values)
    return Units(values, units.owner, units.log_weight + _UNDEFINED * undefined)


def _expand(
    layout: Layout,
    gaussian: GaussianRegression,
    units: Units,
    needed: Bools,
    nodes: int,
    keys: Ints,
    rng: np.random.Generator | None,
) -> Units:
    numbers, n_points, dimensions = layout.numbers, nodes * _POINTS_A_NODE, needed.sum(axis=0)
    copies = np.where(dimensions > 2, n_points, 1)
    origin, point = np.repeat(np.arange(len(copies)), copies), ranks_within(copies)
    values = units.values.take(origin, axis=1)
    log_weight = (units.log_weight - np.log(copies))[origin]
    distance = np.zeros(len(origin))  # squared, of the nodes so far, in standard deviations
    ranks = np.cumsum(needed, axis=0) - 1
    sobol = _sobol(int(dimensions.max()), n_points) if dimensions.max() > 2 else None
    reach = 5.25 + 0.75 * np.log2(nodes / FEWEST_NODES)
    for (variable, *_), wanted, rank in zip(layout.curved, needed, ranks, strict=True):
        chosen = np.flatnonzero(wanted[origin])
        if not len(chosen):
            continue
        k, kind = numbers.variables.index(variable), np.minimum(dimensions[origin[chosen]], 3)
        mean, sd = _conditional(layout, gaussian, values.take(chosen, axis=1), k)
        mean = numbers.centre[k] + numbers.spread[k] * mean
        unit = numbers.spread[k] * sd
        breaks = layout.derivation.breaks(variable) if layout.derivation else np.zeros(0)
        # Each rule gives the place in `chosen`, the node in standard deviations, and its width.
        rules = []
        for own, count in ((kind == 1, nodes), (kind == 2, round(4 * nodes**0.5))):
            at = np.flatnonzero(own)
            shift = np.zeros(len(at)) if rng is None else rng.random(len(at)) - 0.5
            z, width = _grid(count, reach, shift, (breaks - mean[at, None]) / unit[at, None])
            inside = (width > 1e-12) & (distance[chosen[at], None] + z * z < (reach + 1) ** 2)
            rules.append((at[np.nonzero(inside)[0]], z[inside], width[inside]))
        if sobol is not None:
            at = np.flatnonzero(kind == 3)
            source = origin[chosen[at]]
            stride = np.random.default_rng(k).random()
            level = (
                sobol[point[chosen[at]], rank[source]] + (keys[units.owner[source]] + 1) * stride
            )
            z = ndtri(np.clip(level % 1, 1e-12, 1 - 1e-12))
            rules.append((at, z, np.sqrt(2 * np.pi) * np.exp(0.5 * z * z)))
        at, z, width = (np.concatenate(each) for each in zip(*rules, strict=True))
        order = np.argsort(at, kind="stable")
        at, z, width = at[order], z[order], width[order]
        copies = np.ones(len(origin), dtype=np.intp)
        copies[chosen] = np.bincount(at, minlength=len(chosen))
        parent = np.repeat(np.arange(len(origin)), copies)
        origin, point = origin[parent], point[parent]
        distance, log_weight = distance[parent], log_weight[parent]
        values, new = values.take(parent, axis=1), wanted[origin]
        values[variable, new] = mean[at] + unit[at] * z
        distance[new] += z * z
        log_weight[new] += np.log(width * sd[at])
    return Units(values, units.owner[origin], log_weight)


def _grid(count: int, reach: float, shift: Floats, breaks: Floats) -> tuple[Floats, Floats]:
    """Return the (units, cells) midpoints and widths of a grid that also has edges at `breaks`."""
    edges = np.linspace(-reach, reach, count + 1) + shift[:, None] * (2 * reach / count)
    edges = np.sort(np.hstack([edges, np.clip(breaks, edges[:, :1], edges[:, -1:])]), axis=1)
    return (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges, axis=1)


def _sobol(dimensions: int, count: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, scramble=False).random(count)


def _conditional(
    layout: Layout, gaussian: GaussianRegression, values: Floats, k: int
) -> tuple[Floats, Floats]:
    """Return the mean and deviation of the k-th number, which every unit misses."""
    fitted = gaussian.slopes @ layout.regressors(values)
    residual = layout.numbers.evaluate(values) - fitted
    patterns = Patterns(np.isnan(residual))
    residual.ravel()[patterns.cell_flat] = 0.0
    conditional, own = Conditional(patterns, gaussian.inverse[0]), patterns.cell_column == k
    variance = (conditional.covariance @ own.astype(float))[own]
    return fitted[k] + conditional.shift(residual)[own], np.sqrt(variance)
