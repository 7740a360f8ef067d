"""Directions in which a logistic likelihood has no information, as happens under separation."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from pymisaem.numerics.arrays import Bools, Floats


def information_spectrum(information: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """Return directions of beta (as columns), each with its average p (1 - p) over the rows.

    `gram` is the design times its transpose, so the average weights rows by how far they move.
    """
    if gram.size == 0:
        return np.zeros(0), gram
    return eigh(information, gram + 1e-13 * np.trace(gram) * np.eye(len(gram)))


def moved_coefficients(
    directions: Floats, centre: Floats, spread: Floats, intercept: bool
) -> Bools:
    """Return which unstandardised coefficients change along directions of standardised ones."""
    moves = directions / np.abs(directions).max(axis=0)
    moved = np.abs(moves) > 1e-3
    if intercept:
        moves[1:] *= moved[1:]  # rounding in a far-from-zero column must not reach the intercept
        moved[0] = np.abs(moves[0] - (centre / spread) @ moves[1:]) > 1e-2
    return moved.any(axis=1)
