"""The options that describe a simulated table."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

import pymisaem as pm
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import outcome_of
from pymisaem.errors import InputError

if TYPE_CHECKING:
    from pymisaem.comparison import Scenario

_design = partial(option, group="Simulated tables")


@dataclass(frozen=True)
class Simulation:
    """The fields of `Scenario`, which holds their defaults."""

    n: Annotated[int | None, _design("--n", metavar="N", help="Training rows; 1000.")] = None
    n_test: Annotated[int | None, _design(metavar="N", help="Test rows; 100.")] = None
    family: Annotated[str | None, _design(metavar="NAME", help="logistic or linear.")] = None
    covariates: Annotated[
        str | None, _design(metavar="NAME", help="gaussian, student or mixture.")
    ] = None
    mechanism: Annotated[str | None, _design(metavar="NAME", help="MCAR, MAR or MNAR.")] = None
    rate: Annotated[float | None, _design(metavar="X", help="The share missing; 0.1.")] = None
    beta: Annotated[
        str | None, _design(metavar="X,X", help="The intercept, then each coefficient.")
    ] = None
    mean: Annotated[str | None, _design(metavar="X,X", help="Of all covariates, or each.")] = None
    sd: Annotated[str | None, _design(metavar="X,X", help="Of all covariates, or each.")] = None
    correlation: Annotated[float | None, _design(metavar="X", help="Of every pair.")] = None
    df: Annotated[float | None, _design(metavar="X", help="Of Student covariates; 5.")] = None
    second_mean: Annotated[
        str | None, _design(metavar="X,X", help="Of a mixture's second half; 1.")
    ] = None
    always_observed: Annotated[
        str | None, _design(metavar="X1,X3", help="Under MAR, the columns that cause it.")
    ] = None
    strength: Annotated[
        float | None, _design(metavar="X", help="Of MAR or MNAR, in log odds per sd; 1.")
    ] = None
    noise_sd: Annotated[float | None, _design(metavar="X", help="Of a linear outcome; 1.")] = None

    def scenario(self) -> Scenario:
        """Make the scenario."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        for name in {"beta", "mean", "sd", "second_mean"} & set(given):
            flag = "--" + name.replace("_", "-")
            values = [read_number(flag, part) for part in given[name].split(",")]
            given[name] = values if len(values) > 1 else values[0]
        if self.always_observed is not None:
            given["always_observed"] = [name.strip() for name in self.always_observed.split(",")]
        if self.family is not None:
            given["family"] = outcome_of(self.family).family
        return pm.Scenario(**given)


def read_number(flag: str, text: str) -> float:
    """Read one number of an option's value."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number, not {text!r}.") from None
