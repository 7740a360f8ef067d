"""R misaem's logistic regression, by stochastic approximation EM."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._likelihood import fit_likelihood


@dataclass
class Saem(Comparator):
    """`miss_glm` with ``method="saem"``. It predicts by the exact integral, not by R's draws.

    Parameters
    ----------
    control : dict
        Further arguments of the fit, such as ``{"tau": 0.8}``.
    """

    name: str = "saem"
    control: dict[str, Any] = field(default_factory=dict)
    description = "R misaem's stochastic approximation EM"
    families = ("binomial",)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Run SAEM from the given seed."""
        # Under separation the other regressions warn and still predict, so this one does too.
        control = {"seed": seed, "ignore_errors": True, **self.control}
        return fit_likelihood(train, select, "saem", control)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [Saem()]
