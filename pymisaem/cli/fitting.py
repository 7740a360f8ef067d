"""The commands `fit` and `select`."""

from __future__ import annotations

import secrets
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import pymisaem as pm
from pymisaem.cli.answers import Answer, by_name, stacked, with_ratios
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Analysis, Reader, Texts, outcome_of
from pymisaem.cli.outputs import Level, Output, Report, check_level, writing
from pymisaem.cli.products import Plots, Product, products, write_all
from pymisaem.cli.questions import Questions
from pymisaem.cli.settings import listed, pairs, value, values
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
    seed: Annotated[
        int | None, _model(metavar="N", help="For any draws; with saem, R's digits.")
    ] = None
    weights: Annotated[str | None, _model(metavar="COLUMN", help="Frequency weights.")] = None
    robust: Annotated[bool, _model("--robust", help="Sandwich standard errors.")] = False
    small_sample: Annotated[
        bool, _model("--small-sample", help="t tests and intervals, for a linear model.")
    ] = False
    cluster: Annotated[
        str | None, _model(metavar="COLUMN", help="Sandwich standard errors, by cluster.")
    ] = None
    strata: Annotated[
        str | None, _model(metavar="COLUMN", help="A survey's strata, which hold the clusters.")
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

    def arguments(self, family: str, output: Output, trace: bool, draws: bool) -> dict[str, Any]:
        """Give the keywords of the fitting function, and say which model it fits."""
        from pymisaem.report.text import with_article

        outcome, method = outcome_of(family), self.method
        if method == "saem" and outcome.r_method != "exact":  # else the library refuses it
            method = outcome.r_method
        if self.alpha and self.lambda_ is None:
            raise InputError("--alpha mixes a penalty, whose strength is not given. Add --lambda.")
        names = ("weights", "cluster", "strata", "lambda_", "alpha")
        given = {name: getattr(self, name) for name in names}
        given["cov_type"] = "robust" if self.robust or self.cluster or self.strata else None
        if self.small_sample:
            if given["cov_type"]:
                raise InputError(
                    "--small-sample excludes --robust, --cluster and --strata. Leave one out."
                )
            given["cov_type"] = "small_sample"
        given |= {"components": _components(self.components), "auxiliary": self.auxiliary or None}
        if method == "saem":
            given |= {"seed": self.seed, "save_trace": trace or None}
        elif self.seed is not None and not draws:
            output.note_with_result(
                f"--seed has no effect: the method {method} draws no random numbers."
            )
        controls = dict(_control(*pair) for pair in pairs("--control", self.control))
        if "method" in controls or {"formula", "data", "control"} & set(controls):
            raise InputError("--control takes controls such as maxruns, not the other arguments.")
        if "family" in controls:
            raise InputError("--control takes controls such as maxruns. Use --family.")
        if outcome.function == "miss_glm" and not outcome.is_binary:
            given["family"] = family
        kind = with_article(outcome.regression)
        output.note_with_result(f"Fitted {kind} regression by the method {method}.")
        given = {name: value for name, value in given.items() if value is not None}
        return {"method": method, "print_iter": output.progress, **given, **controls}


@dataclass(frozen=True)
class Keeping:
    """What to keep of a fit."""

    level: Level = 0.95
    save: Annotated[str | None, writing(metavar="FILE", help="Save the model, as JSON.")] = None
    report: Report = None
    plot: Plots = None
    table: Annotated[
        Texts, writing(metavar="FILE", help="The table for a journal: .md, .html, .csv or .txt.")
    ] = None
    unit: Annotated[
        Texts, writing(metavar="COLUMN=X", help="In the table: a step, or two values; repeatable.")
    ] = None
    label: Annotated[
        Texts, writing(metavar="COLUMN=TEXT", help="Its name in tables and plots; repeatable.")
    ] = None
    impute: Annotated[
        Texts,
        writing(metavar="FILE", help='Write proper imputations, as in "filled.csv draws=40".'),
    ] = None

    def read(self, output: Output) -> list[Product]:
        """Refuse bad options before the work starts, and return the files to make."""
        check_level(self.level)
        output.also_writes(save=self.save, report=self.report)
        return products(output, plot=self.plot, table=self.table, impute=self.impute)

    def style(self) -> dict[str, Any]:
        """Give the keywords that the table of results and the plots share."""
        units = {name: values(text) for name, text in pairs("--unit", self.unit)}
        return {"level": self.level, "units": units, "labels": dict(pairs("--label", self.label))}


def fit(
    analysis: Analysis,
    model: Fitting,
    questions: Questions,
    output: Output,
    keeping: Keeping,
    reader: Reader,
) -> None:
    """Fit a regression, incomplete rows and all.

    \b
    Examples:
      pymisaem fit --example pbc
      pymisaem fit trial.csv "y ~ . - id" --na -99 --format json
      pymisaem fit --example pbc_survival --ph-test --plot survival.png
      pymisaem fit trial.csv "visits ~ age + offset(log(years))" --family negative_binomial
      pymisaem fit trial.csv "y ~ ." --method saem --seed 100
      pymisaem fit trial.csv "y ~ ns(age, 3) + crp" --components auto --auxiliary "log(wbc)"
      pymisaem fit trial.xlsx "died ~ age + log(bili)" --save model.json --report fit.html
      pymisaem fit --example pbc "y ~ age + stage" --lr-test stage --effects "age at=40,60"
    """  # noqa: D301
    _run("{}", analysis, model, questions, output, keeping, reader)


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
    questions: Questions,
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
    search: dict[str, Any] = {"criterion": criterion, "direction": direction, "force": force or ()}
    shared = analysis, model, questions, output, keeping, reader
    _run("{}_model_select", *shared, progress=output.progress, **search)


def _components(text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not text.isdecimal():
        raise InputError(f"--components must be a whole number or auto, not {text!r}.")
    return int(text)


def _control(name: str, given: str) -> tuple[str, object]:
    name = name.replace(".", "_").replace("-", "_")
    if name == "subsets":
        return name, [value(part) for part in listed(given)]
    return name, value(given)


def _run(
    function: str,
    analysis: Analysis,
    model: Fitting,
    questions: Questions,
    output: Output,
    keeping: Keeping,
    reader: Reader,
    **search: Any,
) -> None:
    level, asked, files = keeping.level, questions.read(), keeping.read(output)
    style = keeping.style()
    formula, table, family = analysis.load(reader, output)
    draws = any("seed" in names for names in [q.shared for q in asked] + [f.shared for f in files])
    trace = not search and (keeping.report is not None or bool(keeping.plot))
    regress = getattr(pm, function.format(outcome_of(family).function))
    result = regress(formula, table, **search, **model.arguments(family, output, trace, draws))
    # The model is saved first, so that neither a bad question nor a closed pipe can lose it.
    if keeping.save is not None:
        result.save(keeping.save)
        output.note_with_result(f"Saved the model as {keeping.save}.")
    shared = style | {"seed": model.seed}
    if draws and model.seed is None:
        shared["seed"] = secrets.randbelow(2**31 - 1) if result.seed is None else result.seed
        output.note_with_result(f"The seed is {shared['seed']}.")
    journal = result.table(**style)
    write_all(files, result, shared, output)  # so that a wrong name shows before a long bootstrap
    answers = [each.answer(result, shared) for each in asked]
    if keeping.report is not None:
        result.report(keeping.report)
        output.note_with_result(f"Wrote the report {keeping.report}.")
    coefficients = with_ratios(result.tidy(level=level), result.recipe.outcome.ratio)
    tables = {"coefficients": coefficients} | ({"table": journal} if keeping.unit else {})
    output.show(
        text=lambda: "\n\n".join([*_text(result, journal), *(a.text(level) for a in answers)]),
        json=lambda: _json(result, coefficients, level) | {"table": journal} | by_name(answers),
        csv=lambda: stacked([*(Answer(name, "", rows) for name, rows in tables.items()), *answers]),
    )


def _text(result: Fit, journal: pd.DataFrame) -> list[str]:
    from pymisaem.report.journal import write

    journal.attrs["notes"] = journal.attrs["notes"][:1]  # the others are in the summary
    parts = [str(result.summary()), *([write(journal, "text").rstrip()] if len(journal) else [])]
    if result.selection is None:
        return parts
    path = result.selection[result.selection["on_path"] | result.selection["chosen"]]
    lines = [f"Models on the path ({len(result.selection)} tried; * is the one chosen):"]
    lines.append(f"  {'size':>4} {'AIC':>10} {'BIC':>10}  terms")
    lines += [
        f"{'*' if row.chosen else ' '} {row.size:>4} {row.aic:>10.2f} {row.bic:>10.2f}  {row.terms}"
        for row in path.itertuples()
    ]
    return ["\n".join(lines), *parts]


def _json(result: Fit, table: pd.DataFrame, level: float) -> dict[str, Any]:
    names = {"estimate": "coefficients", "std_error": "s_err"}
    names |= {"statistic": "z_values", "p_value": "p_values"}
    by_term = table.set_index("term").rename(columns=names)
    facts = ["formula", "family", "method", "event", "nobs", "converged", "n_iter", "cov_type"]
    facts += ["ll", "ll_joint", "aic", "bic", "s_resid", "n_events", "seed", "df"]
    facts += ["components", "auxiliary"]
    content = {name: getattr(result, name, None) for name in facts}
    content |= {"level": level, **dict(by_term.items())}
    content["ancillary"] = None if (own := result.ancillary) is None else dict(own.items())
    content["concordance"] = result.concordance() if result.recipe.outcome.is_timed else None
    if result.selection is not None:
        content |= {"selected": result.selected, "selection": result.selection}
    return content | {"notes": [asdict(note) for note in result.notes]}
