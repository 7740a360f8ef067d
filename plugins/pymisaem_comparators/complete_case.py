"""Complete-case analysis: the regression on the rows that miss nothing."""

from __future__ import annotations

from dataclasses import dataclass

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl


@dataclass
class CompleteCase(Comparator):
    """Drop each incomplete row. A test row that misses a value in the model gets no prediction."""

    name: str = "complete_case"
    description = "The regression on the rows with no missing value"

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Regress on the complete training rows."""
        return train.regress(train.covariates.dropna(), select=select).fitted()


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [CompleteCase()]
