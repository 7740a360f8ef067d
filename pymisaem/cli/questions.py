"""What `fit` and `select` can be asked after the fit. Every answer is a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import pymisaem as pm
from pymisaem.cli.answers import Answer, with_ratios
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Texts
from pymisaem.cli.settings import listed, read_call, value
from pymisaem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pymisaem.models.results.fit import Fit

_after = partial(option, group="After the fit (repeatable)")
_SHARED = ("level", "seed")


@dataclass(frozen=True)
class Questions:
    """The options; each has a row in `_KINDS`."""

    profile: Annotated[bool, _after("--profile", help="Profile-likelihood intervals.")] = False
    fmi: Annotated[bool, _after("--fmi", help="Fractions of missing information.")] = False
    ph_test: Annotated[bool, _after("--ph-test", help="Test proportional hazards.")] = False
    contrast: Annotated[Texts, _after(metavar="SUM", help='As "b - a" or "10 * age".')] = None
    wald_test: Annotated[Texts, _after(metavar="A,B", help="Test terms or contrasts.")] = None
    lr_test: Annotated[Texts, _after(metavar="A,B", help="Test terms by likelihood ratio.")] = None
    effects: Annotated[
        Texts,
        _after(metavar="COLUMN", help='Marginal effects: ., "sex scale=ratio", "age at=40,60".'),
    ] = None
    sensitivity: Annotated[
        Texts,
        _after(metavar="COLUMN", help='Shift its missing values: "crp delta=-1,1 where=y==1".'),
    ] = None
    validate: Annotated[
        Texts, _after(metavar="N", help="Performance, less its optimism in N resamples.")
    ] = None

    def read(self) -> list[Question]:
        """Check what can be checked before the fit."""
        return [
            Question.of(name, text)
            for name, given in asdict(self).items()
            for text in ([""] if given is True else given or ())
        ]


class _Kind(NamedTuple):
    title: str  # {} is what was asked
    method: str  # of Fit
    subject: Callable[[str], Any] | None = None  # reads the method's first argument
    of_coefficients: bool = False  # so that the exponential of an estimate is a ratio


def _columns(text: str) -> list[str] | None:
    return None if text == "." else [name.strip("`") for name in listed(text)]


_KINDS = {
    "profile": _Kind("Profile-likelihood intervals", "tidy", of_coefficients=True),
    "fmi": _Kind("Fractions of missing information", "fmi"),
    "ph_test": _Kind("Tests of proportional hazards", "ph_test"),
    "contrast": _Kind("Contrast", "contrast", str, of_coefficients=True),
    "wald_test": _Kind("Wald test of {}", "wald_test", listed),
    "lr_test": _Kind("Likelihood-ratio test of {}", "lr_test", listed),
    "effects": _Kind("Average marginal effects of {}", "effects", _columns),
    "sensitivity": _Kind("Sensitivity to {}", "sensitivity", str, of_coefficients=True),
    "validate": _Kind("Performance, less its optimism in {} resamples", "validate", value),
}


@dataclass(frozen=True)
class Question:
    """One call of a method of the fit."""

    name: str
    text: str
    arguments: dict[str, Any]
    shared: tuple[str, ...]  # the arguments that --level and --seed give

    @classmethod
    def of(cls, name: str, text: str) -> Question:
        """Read an option's value, whose settings are the method's own arguments."""
        kind, flag = _KINDS[name], "--" + name.replace("_", "-")
        method = getattr(pm.Fit, kind.method)
        parameters = dict(signature(method).parameters) if callable(method) else {}
        arguments: dict[str, Any] = {"method": "profile"} if name == "profile" else {}
        if kind.subject is not None:
            _, first, *rest = parameters
            known = [each for each in rest if each not in (*_SHARED, "exponentiate")]
            # Where there are no settings, a=b is a contrast.
            subject, settings = read_call(flag, text, known) if known else (text.strip(), {})
            arguments = {first: kind.subject(subject)} | settings
            needed = [n for n in known if parameters[n].default is parameters[n].empty]
            absent = [f"{n}=VALUE" for n in needed if n not in settings]
            if absent or not subject:
                lack = absent[0] if subject else f"its {first}"
                raise InputError(f"{flag} {text!r} lacks {lack}. See `pymisaem fit --help`.")
        return cls(name, text, arguments, tuple(each for each in _SHARED if each in parameters))

    def answer(self, fit: Fit, shared: dict[str, Any]) -> Answer:
        """Call the method."""
        kind = _KINDS[self.name]
        found = getattr(fit, kind.method)
        if callable(found):
            found = found(**self.arguments, **{name: shared[name] for name in self.shared})
        table = _as_table(found, self.name)
        scale = "delta_scale" if "delta" in table else "scale"
        facts = {scale: table.attrs.get("scale"), "seed": table.attrs.get("seed")}
        if self.name == "profile":  # Wald's test can disagree with these intervals
            table = table.drop(columns=["statistic", "p_value"])
        table = with_ratios(table, fit.recipe.outcome.ratio if kind.of_coefficients else None)
        return Answer(self.name, kind.title.format(self.text), table, self.text, facts)


def _as_table(found: Any, name: str) -> pd.DataFrame:
    import pandas as pd

    if isinstance(found, pd.Series):
        return found.rename_axis("term").reset_index(name=name)
    if isinstance(found, pd.DataFrame):
        return found
    test = asdict(found)
    return pd.DataFrame([{"term": ", ".join(test.pop("dropped")), **test}])
