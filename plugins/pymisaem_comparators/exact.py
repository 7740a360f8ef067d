"""The maximum-likelihood fit, ``method="exact"``, with one Gaussian or a mixture of them."""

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


@dataclass
class Mixture(Exact):
    """The exact fit with ``components="auto"``: the incomplete numbers as a mixture of Gaussians.

    Parameters
    ----------
    control : dict
        Further arguments of the fit; ``{"components": 3}`` fixes the count.
    """

    name: str = "mixture"
    description = "The maximum-likelihood fit, with a mixture of Gaussians for skewed covariates"

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Choose the number of components on the training rows, and maximise the likelihood."""
        return fit_likelihood(train, select, "exact", {"components": "auto", **self.control})


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer both methods with their default options."""
    return [Exact(), Mixture()]
