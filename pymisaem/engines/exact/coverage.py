"""Whether a table has enough rows to estimate its Gaussian model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymisaem.engines.exact.layout import Layout
from pymisaem.engines.exact.problem import Sample


@dataclass(frozen=True)
class Coverage:
    """Counts of rows, for a Gaussian model with `size` columns and predictors."""

    size: int
    fewest: int  # that observe one column
    paired: float  # that observe two columns, on average
    complete: int

    @classmethod
    def of(cls, layout: Layout, sample: Sample) -> Coverage:
        """Count the rows of a sample."""
        seen = ~np.isnan(sample.values)[layout.numbers.variables]
        share = seen.mean(axis=0) if len(seen) else np.ones(len(sample.y))
        fewest = int(seen.sum(axis=1).min(initial=len(share)))
        complete = int(np.count_nonzero(share == 1))
        return cls(len(seen) + layout.n_predictors, fewest, float(share @ share), complete)

    @property
    def is_unbounded(self) -> bool:
        """Whether the complete rows lie in a hyperplane, onto which the Gaussian could collapse."""
        return self.complete <= self.size

    @property
    def is_thin(self) -> bool:
        """Whether such a collapse is likely; in a long table a regular maximum comes first."""
        return self.fewest <= self.size or (self.is_unbounded and self.paired < 4 * self.size)
