"""How rows were sampled, and the covariance of a total over them."""

from dataclasses import dataclass

import numpy as np

from pymisaem.numerics.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Clusters:
    """Groups of rows that were drawn whole, with replacement, within any strata."""

    of_row: Ints  # numbered from 0
    stratum: Ints | None = None  # of each cluster; those past `count` have no row in the fit

    @property
    def count(self) -> int:
        """How many clusters have a row."""
        return int(self.of_row.max()) + 1

    @property
    def df(self) -> int | None:
        """A stratified design's degrees of freedom: its clusters, less its strata."""
        if self.stratum is None:
            return None
        return self.count - len(np.unique(self.stratum[: self.count]))

    @property
    def strata(self) -> Ints:
        """Each cluster's stratum, where no strata are one."""
        return np.zeros(self.count, dtype=np.intp) if self.stratum is None else self.stratum


def total_covariance(terms: Floats, clusters: Clusters | None) -> Floats:
    """Return the covariance of the sums of (quantities, rows) terms whose expectation is zero.

    Without clusters this is HC0. With them it has the factor G / (G - 1) in each stratum.
    """
    if clusters is None:
        return terms @ terms.T
    stratum = clusters.strata
    sizes = np.bincount(stratum)[stratum]
    totals = np.array([sum_by(clusters.of_row, line, len(stratum)) for line in terms])
    if clusters.stratum is not None:
        totals -= np.array([sum_by(stratum, line)[stratum] for line in totals]) / sizes
    return (totals * sizes / (sizes - 1)) @ totals.T
