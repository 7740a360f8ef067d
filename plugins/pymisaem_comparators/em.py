"""R misaem's linear regression, by EM."""

from __future__ import annotations

from dataclasses import dataclass

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._likelihood import fit_likelihood


@dataclass
class Em(Comparator):
    """`miss_lm` with ``method="em"``, whose standard errors ignore the missing values."""

    name: str = "em"
    description = "R misaem's EM for a linear outcome, with R's standard errors"
    families = ("gaussian",)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Fit the joint Gaussian of the outcome and the covariates."""
        return fit_likelihood(train, select, "em", {})


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [Em()]
