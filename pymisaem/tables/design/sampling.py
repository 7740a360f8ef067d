"""Which rows a fit uses, and what must hold in them: weights, clusters and observed values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError, Note, quoted
from pymisaem.numerics.clusters import Clusters
from pymisaem.tables.formula.nodes import Node
from pymisaem.tables.values.cells import read_levels, read_numbers
from pymisaem.tables.values.frames import beside, name_row, require_columns
from pymisaem.tables.values.vectors import Vector


def column_named(given: Any) -> str | None:
    """Return the column that `weights` or `cluster` names, or None if it holds values."""
    is_label = isinstance(given, str | int | np.integer) and not isinstance(given, bool)
    return str(given) if is_label else None


def per_row(given: Any, frame: pd.DataFrame, what: str, *, indexed: bool) -> pd.Series | None:
    """Return the values of an argument that is a column's name, or one value a row."""
    if given is None:
        return None
    if (name := column_named(given)) is None:
        return beside(given, frame, what, indexed=indexed).set_axis(frame.index).rename(what)
    require_columns([name], frame.columns.tolist(), f"{what}=")
    return frame[name]


def read_weights(series: pd.Series, needed: np.ndarray) -> np.ndarray:
    """Return the weights, which must be known and not negative in the rows `needed`."""
    weights = read_numbers(series, str(series.name))
    for bad, problem in ((np.isnan(weights), "missing"), (weights < 0, "negative")):
        if (bad := bad & needed).any():
            raise InputError(
                f"The weight is {problem} in {name_row(series.index, int(bad.argmax()))}. "
                "Give every row a weight of 0 or more; 0 leaves the row out."
            )
    return weights


def read_clusters(
    cluster: pd.Series | None, strata: pd.Series | None, used: np.ndarray
) -> Clusters | None:
    """Return the clusters of the rows used. Within strata, the default is one for each row."""
    codes = np.arange(len(used)) if cluster is None else _groups(cluster, "cluster", used).data
    if strata is not None:
        return _within_strata(codes, _groups(strata, "stratum", used), used)
    if cluster is None:
        return None
    distinct, clusters = np.unique(codes[used], return_inverse=True)
    if len(distinct) < 2:
        raise InputError(
            "All rows are in one cluster. Cluster-robust standard errors need at least two, "
            "and work well only with dozens."
        )
    return Clusters(clusters)


def _groups(series: pd.Series, what: str, used: np.ndarray) -> Vector:
    groups = read_levels(series, str(series.name))
    if (bad := np.isnan(groups.data) & used).any():
        raise InputError(
            f"The {what} is missing in {name_row(series.index, int(bad.argmax()))}. "
            f"Give every row a {what}, or drop those rows."
        )
    return groups


def _within_strata(codes: np.ndarray, strata: Vector, used: np.ndarray) -> Clusters:
    """Nest clusters in strata. One whose rows are all left out was still drawn, so it counts."""
    known = ~np.isnan(codes) & np.isin(strata.data, strata.data[used])
    pairs = (strata.data[known] * len(used) + codes[known]).astype(np.int64)
    distinct, place = np.unique(pairs, return_inverse=True)
    order = np.argsort(np.bincount(place, used[known]) == 0, kind="stable")
    clusters = Clusters(np.argsort(order)[place[used[known]]], distinct[order] // len(used))
    if lonely := [strata.levels[k] for k in np.flatnonzero(np.bincount(clusters.strata) == 1)]:
        raise InputError(
            f"There is only one cluster in the stratum {quoted(lonely)}, so its variance is "
            "unknown. Merge it with a similar stratum. To fit a subgroup, keep the whole table and "
            "give the other rows a weight of 0."
        )
    if not clusters.df:
        raise InputError(
            "The rows used come from one cluster in each stratum, which leaves no degrees of "
            "freedom. Merge strata, or fit a larger subgroup."
        )
    return clusters


def nothing_observed(terms: Sequence[Sequence[int]], vectors: Sequence[Vector]) -> np.ndarray:
    """Mark the rows in which every design column is missing."""
    missing = [np.isnan(np.atleast_2d(vector.data)[0]) for vector in vectors]
    empty = np.ones_like(missing[0])
    for term in terms:
        empty &= np.logical_or.reduce([missing[v] for v in term])
    return empty


def drop(used: np.ndarray, rows: np.ndarray, kind: str, reason: str, notes: list[Note]) -> None:
    """Take `rows` out of the mask `used`, and note how many went and why."""
    if count := int(np.count_nonzero(used & rows)):
        used &= ~rows
        verb = "was" if count == 1 else "were"
        message = f"{count} of {len(used)} rows {verb} left out because {reason}."
        if not used.any():
            raise InputError(f"No row is left to fit: {message} Check the table.")
        notes.append(Note(kind, message, warning=False))


def check_observed(node: Node, vector: Vector, used: np.ndarray) -> None:
    """Require two observed values of a variable in the rows used."""
    count = np.count_nonzero(used & ~np.isnan(np.atleast_2d(vector.data)[0]))
    if count < 2:
        raise InputError(
            f"Column {str(node)!r} has {'only one' if count else 'no'} observed value in the rows "
            f"used, so its effect cannot be estimated. Leave the column out "
            f"(in a formula, `- {node}`)."
        )


def settle(node: Node, vector: Vector, used: np.ndarray, notes: list[Note]) -> Vector:
    """Check a variable on the rows used, and drop the levels that do not occur there."""
    check_observed(node, vector, used)
    if vector.is_numeric:
        return vector
    levels = vector.used_levels(used)
    if len(levels) < len(vector.levels):
        kept = set(levels)
        unused = [level for level in vector.levels if level not in kept]
        message = f"Levels of {node} that occur in no row used were dropped: {quoted(unused)}."
        notes.append(Note("unused_levels", message, (str(node),), warning=False))
    return vector.recode(levels)
