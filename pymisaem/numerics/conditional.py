"""The Gaussian distribution of each row's missing values, given its observed ones.

With Q the precision matrix, the conditional covariance V is the inverse of Q's missing block,
and the conditional mean is x - V [Q (x - mu)] for any values x in the missing cells.
"""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pymisaem.numerics.arrays import Floats, sum_by
from pymisaem.numerics.patterns import Patterns

_FEW_ENTRIES = 4000  # below this, building a SciPy matrix takes longer than the product


class BlockDiagonal:
    """A (cells, cells) matrix with one block for each row of the table."""

    def __init__(self, patterns: Patterns, entries: Floats) -> None:
        self.patterns, self.entries = patterns, entries

    def __matmul__(self, cells: Floats) -> Floats:
        if cells.ndim == 1 and len(self.entries) < _FEW_ENTRIES:
            first, second = self.patterns.entry_cells
            return sum_by(first, self.entries * cells.take(second))
        return self._matrix @ cells

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        matrix = copy.copy(self.patterns.template)
        matrix.data = self.entries
        return matrix


class Conditional:
    """The conditional covariances of all patterns, under one precision matrix.

    Attributes
    ----------
    blocks : (entries,) every pattern's V, laid out as `Patterns.block_source`
    covariance : (cells, cells) sparse, with each row's V on the diagonal
    root : (cells, cells) sparse lower Cholesky factors of the same, if they were asked for
    """

    def __init__(self, patterns: Patterns, precision: Floats, root: bool = False) -> None:
        self.patterns, self.precision = patterns, precision
        self.blocks = np.concatenate([precision.ravel(), [0.0, 1.0]]).take(patterns.block_source)
        self._log_det = np.empty(patterns.n_patterns)
        roots = np.zeros(len(self.blocks) if root else 0)
        for stack in patterns.stacks:
            shape = (stack.width, stack.width, -1)
            self._log_det[stack.patterns] = _invert_stack(
                self.blocks[stack.entries].reshape(shape),
                roots[stack.entries].reshape(shape) if root else None,
            )
        self.covariance = self._by_row(self.blocks)
        if root:
            self.root = self._by_row(roots)

    def _by_row(self, blocks: Floats) -> BlockDiagonal:
        return BlockDiagonal(self.patterns, blocks.take(self.patterns.entry_source))

    def shift(self, residual: Floats) -> Floats:
        """Return how far each cell is from its conditional mean, given the table's x - mu."""
        return -(self.covariance @ (self.precision @ residual).take(self.patterns.cell_flat))

    def complete(self, residual: Floats, log_det: float) -> Floats:
        """Move the cells of x - mu to their conditional means, in place.

        Returns the log density of each row's observed values; `log_det` is the covariance's.
        """
        patterns = self.patterns
        gradient = self.precision @ residual
        shift = -(self.covariance @ gradient.take(patterns.cell_flat))
        residual.ravel()[patterns.cell_flat] += shift
        # At the conditional mean the gradient in the cells is zero, so the old one serves as well.
        gradient *= residual
        deviance = gradient.sum(axis=0)
        deviance += log_det + patterns.n_columns * np.log(2 * np.pi)
        unobserved = self._log_det + patterns.sizes * np.log(2 * np.pi)
        deviance[patterns.rows] -= unobserved[patterns.pattern]
        return -0.5 * deviance

    def pattern_weights(self, weights: Floats) -> Floats:
        """Add up the table's row weights within each pattern."""
        patterns = self.patterns
        return sum_by(patterns.pattern, weights[patterns.rows], patterns.n_patterns)

    def total(self, weights: Floats) -> Floats:
        """Return the weighted sum of every row's V, as a (columns, columns) matrix."""
        patterns, size = self.patterns, self.patterns.n_columns
        weighted = self.blocks * self.pattern_weights(weights)[patterns.block_pattern]
        return sum_by(patterns.block_source, weighted, size**2)[: size**2].reshape(size, size)


def _invert_stack(blocks: Floats, roots: Floats | None) -> Floats:
    """Invert (width, width, patterns) blocks in place; return the inverses' log-determinants.

    This is the sweep operator, run across patterns. LAPACK takes one matrix at a time, which
    is several times slower at these sizes. Sweeping the last column first also yields the
    columns of the inverse's lower Cholesky factor.
    """
    if blocks.shape[2] <= len(blocks):  # fewer patterns than steps of a sweep
        return _invert_each(blocks, roots)
    pivots = np.empty(blocks.shape[1:])
    for k in range(len(blocks) - 1, -1, -1):
        pivots[k] = blocks[k, k]
        line = blocks[k] / pivots[k]
        if roots is not None:
            roots[k, k] = pivots[k] ** -0.5
            roots[k + 1 :, k] = blocks[k, k + 1 :] * -roots[k, k]
        blocks -= line[:, None] * blocks[k]
        line[k] = -1.0 / pivots[k]
        blocks[k] = blocks[:, k] = line
    np.negative(blocks, out=blocks)
    if not pivots.min() > 0:
        raise np.linalg.LinAlgError("not positive definite")
    return -np.log(pivots).sum(axis=0)


def _invert_each(blocks: Floats, roots: Floats | None) -> Floats:
    """Do the same by LAPACK. Reversing a block makes its factor that of the inverse."""
    lower = np.empty(blocks.shape[::-1])
    for k, block in enumerate(blocks.T):
        factor, failed = lapack.dpotrf(block[::-1, ::-1])
        if failed or not factor[-1, -1] > 0:
            raise np.linalg.LinAlgError("not positive definite")
        lower[k] = lapack.dtrtri(factor, overwrite_c=True)[0][::-1, ::-1]
    blocks[:] = (lower @ lower.mT).T
    if roots is not None:
        roots[:] = lower.transpose(1, 2, 0)
    return 2 * np.log(lower.diagonal(axis1=1, axis2=2)).sum(axis=1)
