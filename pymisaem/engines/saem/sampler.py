"""Metropolis-Hastings draws of the missing values given the outcome (the paper's section 4.3)."""

import numpy as np

from pymisaem.numerics.arrays import Floats, Ints
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import inverse_probability
from pymisaem.numerics.patterns import Patterns
from pymisaem.numerics.rstream import RStream, normal_at, uniform_at


class Sampler:
    """One chain for each incomplete row, all moved at once.

    Parameters
    ----------
    table : ndarray of shape (columns, rows)
        The chains' state. Its missing cells hold starting values, and are changed in place.
    patterns : Patterns
        Which cells those are.
    y, offset : ndarray of shape (rows,)
    steps : int
        Proposals for each row in one call of `move`.
    """

    def __init__(
        self, table: Floats, patterns: Patterns, y: Floats, offset: Floats, steps: int
    ) -> None:
        self.table, self.patterns = table, patterns
        self.sign, self.offset = 2 * y[patterns.rows] - 1, offset[patterns.rows]
        self.normal_places, self.uniform_places, self.n_words = _stream_places(patterns, steps)

    def move(self, beta: Floats, mean: Floats, precision: Floats, stream: RStream) -> None:
        """Take the steps; beta has the intercept first."""
        patterns, owner, flat = self.patterns, self.patterns.cell_owner, self.table.ravel()
        conditional = Conditional(patterns, precision, root=True)
        current = flat.take(patterns.cell_flat)
        centre = current + conditional.shift(self.table - mean[:, None])
        slopes = beta[1:].take(patterns.cell_column)
        eta = beta[0] + (beta[1:] @ self.table).take(patterns.rows) + self.offset
        observed_part = eta - np.bincount(owner, slopes * current)
        held = inverse_probability(self.sign * eta)
        words = stream.words(self.n_words)
        for normals, uniforms in zip(
            normal_at(words, self.normal_places),
            uniform_at(words, self.uniform_places),
            strict=True,
        ):
            proposal = centre + conditional.root @ normals
            eta = observed_part + np.bincount(owner, slopes * proposal)
            proposed = inverse_probability(self.sign * eta)
            accepted = uniforms * proposed < held
            held = np.where(accepted, proposed, held)
            current = np.where(accepted.take(owner), proposal, current)
        flat[patterns.cell_flat] = current


def _stream_places(patterns: Patterns, steps: int) -> tuple[Ints, Ints, int]:
    """Return where R's stream has each step's normals (by cell) and uniforms (by row).

    R goes pattern by pattern, and within one, step by step: the normals of its r rows column
    by column, then r uniforms.
    """
    pattern, owner = patterns.pattern, patterns.cell_owner
    n_rows = np.bincount(pattern)
    words_a_step = n_rows * (2 * patterns.sizes + 1)
    start = steps * (np.cumsum(words_a_step) - words_a_step)
    rank = np.empty_like(pattern)
    rank[np.argsort(pattern, kind="stable")] = np.arange(len(pattern))
    rank -= (np.cumsum(n_rows) - n_rows)[pattern]
    step_start = start[pattern] + np.arange(steps)[:, None] * words_a_step[pattern]
    normals = step_start[:, owner] + 2 * (patterns.cell_rank * n_rows[pattern][owner] + rank[owner])
    uniforms = step_start + 2 * patterns.counts * n_rows[pattern] + rank
    return np.ascontiguousarray(normals), uniforms, steps * int(words_a_step.sum())
