"""The commands `fit` and `select`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import pymisaem as pm
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Analysis, Reader, outcome_of
from pymisaem.cli.outputs import Output, Report, writing
from pymisaem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pymisaem.models.results.fit import Fit

_model = partial(option, group="Model")
_selection = partial(option, group="Selection")


@dataclass(frozen=True)
class Fitting:
    """How to fit."""

    method: Annotated[
        str, _model(metavar="exact|saem", help="saem is R misaem's method (EM for a linear model).")
    ] = "exact"
    seed: Annotated[int | None, _model(metavar="N", help="For saem: R's seed, R's digits.")] = None
    weights: Annotated[str | None, _model(metavar="COLUMN", help="Frequency weights.")] = None
    robust: Annotated[bool, _model("--robust", help="Sandwich standard errors.")] = False
    small_sample: Annotated[
        bool, _model("--small-sample", help="t tests and intervals, for a linear model.")
    ] = False
    cluster: Annotated[
        str | None, _model(metavar="COLUMN", help="Sandwich standard errors, by cluster.")
    ] = None
    components: Annotated[
        str | None,
        _model(metavar="N|auto", help="A mixture of Gaussians, for skewed columns."),
    ] = None
    auxiliary: Annotated[
        list[str] | None,
        _model(metavar="TERM", help="Informs the missing values, outside the model; repeatable."),
    ] = None
    lambda_: Annotated[
        float | None,
        _model("--lambda", metavar="X", help="The strength of a penalty, as in glmnet."),
    ] = None
    alpha: Annotated[
        float | None, _model(metavar="X", help="The penalty's mix: 0 ridge (default), 1 lasso.")
    ] = None
    control: Annotated[
        list[str] | None,
        _model(metavar="NAME=VALUE", help="Any other control, as in maxruns=1000; repeatable."),
    ] = None

    def arguments(self, family: str, output: Output, *, trace: bool) -> dict[str, Any]:
        """Give the keywords of the fitting function, and say which model it fits."""
        outcome = outcome_of(family)
        method = outcome.r_method if self.method == "saem" else self.method
        if self.alpha and self.lambda_ is None:
            raise InputError("--alpha mixes a penalty, whose strength is not given. Add --lambda.")
        given = {name: getattr(self, name) for name in ("weights", "cluster", "lambda_", "alpha")}
        given["cov_type"] = "robust" if self.robust or self.cluster else None
        if self.small_sample:
            if given["cov_type"]:
                raise InputError("--small-sample excludes --robust and --cluster. Leave one out.")
            given["cov_type"] = "small_sample"
        given |= {"components": _components(self.components), "auxiliary": self.auxiliary or None}
        if method == "saem":
            given |= {"seed": self.seed, "save_trace": trace or None}
        elif self.seed is not None:
            output.note_with_result(
                f"--seed has no effect: the method {method} draws no random numbers."
            )
        controls = dict(map(_control, self.control or ()))
        if "method" in controls or {"formula", "data", "control"} & set(controls):
            raise InputError("--control takes controls such as maxruns, not the other arguments.")
        output.note_with_result(f"Fitted a {outcome.regression} regression by the method {method}.")
        given = {name: value for name, value in given.items() if value is not None}
        return {"method": method, "print_iter": False, **given, **controls}


@dataclass(frozen=True)
class Keeping:
    """What to keep of a fit."""

    level: Annotated[
        float, writing(metavar="X", help="The level of the intervals in JSON and CSV.")
    ] = 0.95
    save: Annotated[str | None, writing(metavar="FILE", help="Save the model, as JSON.")] = None
    report: Report = None

    def check(self, output: Output) -> None:
        """Refuse bad options before the work starts."""
        check_level(self.level)
        output.also_writes(save=self.save, report=self.report)


def fit(
    analysis: Analysis, model: Fitting, output: Output, keeping: Keeping, reader: Reader
) -> None:
    """Fit a logistic or linear regression, incomplete rows and all.

    \b
    Examples:
      pymisaem fit --example pbc
      pymisaem fit trial.csv "y ~ . - id" --na -99 --format json
      pymisaem fit trial.csv "y ~ ." --method saem --seed 100
      pymisaem fit trial.csv "y ~ ns(age, 3) + crp" --components auto --auxiliary "log(wbc)"
      pymisaem fit trial.xlsx "died ~ age + log(bili)" --save model.json --report fit.html
    """  # noqa: D301
    keeping.check(output)
    formula, table, family = analysis.load(reader, output)
    regress = getattr(pm, outcome_of(family).function)
    arguments = model.arguments(family, output, trace=keeping.report is not None)
    _deliver(regress(formula, table, **arguments), output, keeping)


def select(
    *,
    analysis: Analysis,
    criterion: Annotated[str, _selection(metavar="bic|aic", help="What to minimise.")] = "bic",
    direction: Annotated[
        str | None,
        _selection(metavar="NAME", help="both (default), forward (saem's), backward, exhaustive."),
    ] = None,
    force: Annotated[
        list[str] | None, _selection(metavar="TERM", help="Keep it in every model; repeatable.")
    ] = None,
    model: Fitting,
    output: Output,
    keeping: Keeping,
    reader: Reader,
) -> None:
    """Choose terms by BIC or AIC, and fit the best model.

    \b
    Examples:
      pymisaem select --example pbc
      pymisaem select trial.csv "y ~ ." --force age --direction backward --save model.json
    """  # noqa: D301
    keeping.check(output)
    formula, table, family = analysis.load(reader, output)
    search = getattr(pm, f"{outcome_of(family).function}_model_select")
    chosen = search(
        formula,
        table,
        criterion=criterion,
        direction=direction,
        force=force or (),
        progress=output.progress,
        **model.arguments(family, output, trace=False),
    )
    _deliver(chosen, output, keeping)


def check_level(level: float) -> None:
    """Refuse a confidence level that is not a share."""
    if not 0 < level < 1:
        raise InputError(f"--level must be between 0 and 1, such as 0.95, not {level:g}.")


def _components(text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not text.isdecimal():
        raise InputError(f"--components must be a whole number or auto, not {text!r}.")
    return int(text)


def _control(text: str) -> tuple[str, object]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--control takes NAME=VALUE, such as maxruns=1000, not {text!r}.")
    name = name.replace(".", "_").replace("-", "_")
    if name == "subsets":
        return name, [_value(part.strip()) for part in value.split(",")]
    return name, _value(value)


def _value(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _deliver(result: Fit, output: Output, keeping: Keeping) -> None:
    # The model is saved first, so that a closed pipe cannot lose it.
    if keeping.save is not None:
        result.save(keeping.save)
        output.note_with_result(f"Saved the model as {keeping.save}.")
    if keeping.report is not None:
        result.report(keeping.report)
        output.note_with_result(f"Wrote the report {keeping.report}.")
    output.show(
        text=lambda: _text(result),
        json=lambda: _json(result, keeping.level),
        csv=lambda: _table(result, keeping.level),
    )


def _text(result: Fit) -> str:
    if result.selection is None:
        return str(result.summary())
    path = result.selection[result.selection["on_path"] | result.selection["chosen"]]
    lines = [f"Models on the path ({len(result.selection)} tried; * is the one chosen):"]
    lines.append(f"  {'size':>4} {'AIC':>10} {'BIC':>10}  terms")
    lines += [
        f"{'*' if row.chosen else ' '} {row.size:>4} {row.aic:>10.2f} {row.bic:>10.2f}  {row.terms}"
        for row in path.itertuples()
    ]
    return "\n".join([*lines, "", str(result.summary())])


def _table(result: Fit, level: float) -> pd.DataFrame:
    table = result.tidy(level=level)
    if ratio := result.recipe.outcome.ratio:
        name = ratio.replace(" ", "_")
        ratios = result.tidy(exponentiate=True, level=level)[["estimate", "conf_low", "conf_high"]]
        table[[name, f"{name}_low", f"{name}_high"]] = ratios.to_numpy()
    return table


def _json(result: Fit, level: float) -> dict[str, Any]:
    names = {"estimate": "coefficients", "std_error": "s_err"}
    names |= {"statistic": "z_values", "p_value": "p_values"}
    by_term = _table(result, level).set_index("term").rename(columns=names)
    facts = ["formula", "family", "method", "event", "nobs", "converged", "n_iter", "cov_type"]
    facts += ["ll", "ll_joint", "aic", "bic", "s_resid", "n_events", "seed", "df"]
    facts += ["components", "auxiliary"]
    content = {name: getattr(result, name, None) for name in facts}
    content |= {"level": level, **dict(by_term.items())}
    if result.selection is not None:
        content |= {"selected": result.selected, "selection": result.selection}
    return content | {"notes": [asdict(note) for note in result.notes]}
