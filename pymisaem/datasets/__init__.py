"""Small public tables with missing values, for examples."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING

from pymisaem.errors import InputError, quoted, suggest

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load", "names"]


@dataclass(frozen=True)
class _Example:
    formula: str
    description: str
    credit: str


_MAYO = (
    "Mayo Clinic trial, 1974 to 1984. Therneau and Grambsch (2000), Modeling Survival "
    "Data: Extending the Cox Model, Springer. Columns of `pbc` in R's survival package."
)
_EXAMPLES = {
    "pbc": _Example(
        formula="y ~ .",
        description="418 patients with primary biliary cholangitis; y is death during follow-up.",
        credit=_MAYO,
    ),
    "pbc_survival": _Example(
        formula="Surv(time, dead) ~ age + log(bili) + albumin + log(copper) + stage",
        description=(
            "418 patients with primary biliary cholangitis; time is days of follow-up, which end "
            "in death if dead is 1. A liver transplant counts as censoring."
        ),
        credit=_MAYO,
    ),
    "airquality": _Example(
        formula="Ozone ~ Solar.R + Wind + Temp",
        description="Daily air quality in New York, May to September 1973.",
        credit=(
            "New York State Department of Conservation and the National Weather Service. "
            "Chambers, Cleveland, Kleiner and Tukey (1983), Graphical Methods for Data Analysis, "
            "Wadsworth. `airquality` in R's datasets package."
        ),
    ),
}


def names() -> list[str]:
    """List the bundled tables."""
    return list(_EXAMPLES)


def load(name: str) -> pd.DataFrame:
    """Load a bundled table.

    Parameters
    ----------
    name : {"pbc", "pbc_survival", "airquality"}
        ``"pbc"`` has the binary outcome ``y``, and ``"pbc_survival"`` has ``time`` and ``dead``
        in its place; ``"airquality"`` has the numeric outcome ``Ozone``.

    Returns
    -------
    pandas.DataFrame
        A fresh copy. Its ``attrs`` hold a ``"description"``, the ``"credit"`` and the ``"formula"``
        that ``--example`` uses.
    """
    import pandas as pd

    if not isinstance(name, str) or name not in _EXAMPLES:
        raise InputError(
            f"There is no example called {name!r}.{suggest(name, _EXAMPLES)} "
            f"The examples are {quoted(_EXAMPLES)}."
        )
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file, keep_default_na=False, na_values=["NA"])
    table.attrs.update(vars(_EXAMPLES[name]))
    return table
