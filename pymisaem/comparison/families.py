"""Which outcomes a comparison or a study takes."""

from typing import Any

from pymisaem.comparison.plugin.interface import COMPARED_FAMILIES
from pymisaem.errors import InputError
from pymisaem.models.inputs import arguments as check
from pymisaem.tables.design.outcome import OUTCOMES


def compared_family(family: Any, purpose: str) -> str:
    """Return a family that the methods here can fit; refuse by name one that only a fit has."""
    outcome = OUTCOMES.get(family.lower()) if isinstance(family, str) else None
    if outcome and outcome.family not in COMPARED_FAMILIES:
        raise InputError(
            f"{purpose} does not cover {outcome.regression} regression: its methods and scores are "
            f"for binary and linear outcomes. Fit it with {outcome.function}, and judge its "
            "predictions with fit.validate()."
        )
    return check.choice("family", family, COMPARED_FAMILIES, any_case=True)
