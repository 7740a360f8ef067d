"""The maximum-likelihood fit, ``method="exact"``."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._likelihood import fit_likelihood


@dataclass
class Exact(Comparator):
    """`miss_glm` or `miss_lm` with ``method="exact"``.

    Parameters
    ----------
    control : dict
        Further arguments of the fit, such as ``{"lambda_": 0.01}``.
    """

    name: str = "exact"
    control: dict[str, Any] = field(default_factory=dict)
    description = "The maximum-likelihood fit, with no simulation"

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Maximise the likelihood of all observed values."""
        return fit_likelihood(train, select, "exact", self.control)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [Exact()]
