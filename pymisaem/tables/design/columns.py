"""From terms to the columns of R's model matrix: contrasts, names and order."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pymisaem.errors import InputError, quoted
from pymisaem.numerics.products import Part, Product
from pymisaem.tables.formula.terms import Terms, is_strata
from pymisaem.tables.limits import MAX_COLUMNS, MAX_LEVELS, MAX_ORDERED_LEVELS, check_level_count
from pymisaem.tables.values.vectors import Vector


@dataclass(frozen=True)
class Variable:
    """One column of R's model frame, such as ``age``, ``log(bili)`` or ``sex``."""

    name: str
    levels: tuple[str, ...]  # empty for a number; ("FALSE", "TRUE") for a boolean
    sources: tuple[str, ...]  # the table's columns that it is computed from
    is_stratum: bool = False


@dataclass(frozen=True)
class Column:
    """One column of R's model matrix: the product of its parts."""

    name: str
    term: str
    parts: Product


def lay_out(
    terms: Terms, vectors: Sequence[Vector]
) -> tuple[tuple[Variable, ...], tuple[Column, ...]]:
    """Return the variables and design columns, given the value of each of `terms.variables`."""
    labels = [str(node) for node in terms.variables]
    variables: list[Variable] = []
    first = []
    for node, name, vector in zip(terms.variables, labels, vectors, strict=True):
        limit = MAX_ORDERED_LEVELS if vector.kind == "ordered" else MAX_LEVELS
        check_level_count(name, len(vector.levels), limit)
        first.append(len(variables))
        suffixes = _suffixes(vector) if vector.data.ndim == 2 else [""]
        variables += [
            Variable(f"{name}{s}", vector.levels, node.columns(), is_strata(node)) for s in suffixes
        ]
    columns: list[Column] = []
    for term, full in zip(terms.terms, _fully_coded(terms, vectors), strict=True):
        if all(variables[first[v]].is_stratum for v in term):  # the baseline has its effect
            continue
        choices = [_parts(labels[v], first[v], vectors[v], v in full) for v in term]
        name = ":".join(labels[v] for v in term)
        if len(columns) + math.prod(map(len, choices)) > MAX_COLUMNS:
            raise InputError(
                f"The design passes the limit of {MAX_COLUMNS:,} columns at the term {name}. "
                "Merge rare levels, or use fewer terms."
            )
        for backwards in product(*reversed(choices)):  # the first variable varies fastest
            names, parts = zip(*reversed(backwards), strict=True)
            columns.append(Column(":".join(names), name, parts))
    _check_distinct(columns)
    return tuple(variables), tuple(columns)


def _fully_coded(terms: Terms, vectors: Sequence[Vector]) -> list[set[int]]:
    """Find, term by term, the factors that get a dummy for every level.

    A factor needs only contrasts where the rest of its term lies within an earlier term.
    """
    earlier: set[int] = {0}
    full = []
    for term in terms.terms:
        mask = sum(1 << v for v in term)
        margins = {v: mask ^ (1 << v) for v in term if vectors[v].levels}
        full.append(
            {
                v
                for v, margin in margins.items()
                if margin not in earlier and all(margin & ~other for other in earlier)
            }
        )
        earlier.add(mask)
    if not terms.intercept:
        # The first factor takes the intercept's place.
        for term, coded in zip(terms.terms, full, strict=True):
            if factors := [v for v in term if vectors[v].levels]:
                coded.add(factors[0])
                break
    return full


def _suffixes(basis: Vector) -> Sequence[str]:
    return basis.suffixes or [str(k + 1) for k in range(len(basis.data))]


def _parts(name: str, first: int, vector: Vector, full: bool) -> list[tuple[str, Part]]:
    levels = vector.levels
    if vector.data.ndim == 2:
        return [(name + s, Part(first + k, None)) for k, s in enumerate(_suffixes(vector))]
    if not levels:
        return [(name, Part(first, None))]
    if full:
        suffixes, contrasts = list(levels), np.eye(len(levels))
    elif len(levels) == 1:
        # No contrast exists. A column of zeros keeps the term visible, as an aliased one.
        suffixes, contrasts = list(levels), np.zeros((1, 1))
    elif vector.kind == "ordered":
        suffixes = [".L", ".Q", ".C", *(f"^{k}" for k in range(4, len(levels)))][: len(levels) - 1]
        contrasts = polynomial_contrasts(len(levels))
    else:
        suffixes, contrasts = list(levels[1:]), np.eye(len(levels))[1:]
    rows = zip(suffixes, contrasts.tolist(), strict=True)
    return [(name + suffix, Part(first, tuple(row))) for suffix, row in rows]


def polynomial_contrasts(count: int) -> np.ndarray:
    """Return the orthonormal polynomials of degree 1 and up on equally spaced scores."""
    scores = np.arange(count) - (count - 1) / 2
    basis = np.full((1, count), count**-0.5)
    for _ in range(count - 1):
        row = scores * basis[-1]
        for _ in range(2):  # once more, to remove the rounding error of the first pass
            row -= (basis @ row) @ basis
        basis = np.vstack([basis, row / np.linalg.norm(row)])
    basis[1::2, scores == 0] = 0.0
    return basis[1:]


def _check_distinct(columns: list[Column]) -> None:
    counts = Counter(column.name for column in columns)
    for name, count in counts.items():
        if count > 1:
            terms = [column.term for column in columns if column.name == name]
            raise InputError(
                f"Two coefficients would both be named {name!r}, from the terms {quoted(terms)}. "
                "Rename one of the columns."
            )
