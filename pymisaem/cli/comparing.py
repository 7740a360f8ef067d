"""The commands `compare`, `study` and `plugins`, and the options of a simulated table."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import pymisaem as pm
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Analysis, Reader, comma_list, only_columns, outcome_of
from pymisaem.cli.outputs import Output, Report, writing
from pymisaem.cli.products import Plots, Product, products, write_all
from pymisaem.errors import InputError, quoted, warn

if TYPE_CHECKING:
    import pandas as pd

    from pymisaem.comparison import Comparison, Scenario, Study

_design = partial(option, group="Simulated tables")
_NUMBER_LISTS = {"beta", "mean", "sd", "second_mean", "strength", "outcome_strength"}


@dataclass(frozen=True)
class Simulation:
    """The fields of `Scenario`, which holds their defaults."""

    n: Annotated[int | None, _design("--n", metavar="N", help="Training rows; 1000.")] = None
    n_test: Annotated[int | None, _design(metavar="N", help="Test rows; 100.")] = None
    family: Annotated[str | None, _design(metavar="NAME", help="logistic or linear.")] = None
    covariates: Annotated[
        str | None, _design(metavar="NAME", help="gaussian, student or mixture.")
    ] = None
    resample: Annotated[
        str | None, _design(metavar="FILE", help="Draw the covariates from its complete rows.")
    ] = None
    columns: Annotated[
        str | None, _design(metavar="A,B", help="The columns of that file to use; all.")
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
        str | None, _design(metavar="X,X", help="Of MAR or MNAR, in log odds per sd; 1.")
    ] = None
    outcome_strength: Annotated[
        str | None, _design(metavar="X,X", help="Log odds of being missing for an event; 0.")
    ] = None
    noise_sd: Annotated[float | None, _design(metavar="X", help="Of a linear outcome; 1.")] = None

    def scenario(self, reader: Reader, output: Output) -> Scenario:
        """Make the scenario."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        for name in _NUMBER_LISTS & set(given):
            flag = "--" + name.replace("_", "-")
            values = [read_number(flag, part) for part in given[name].split(",")]
            given[name] = values if len(values) > 1 else values[0]
        if self.always_observed is not None:
            given["always_observed"] = comma_list(self.always_observed)
        if self.family is not None:
            given["family"] = outcome_of(self.family).family
        if self.resample is not None:
            given["covariates"] = self._population(reader, output)
        elif self.columns is not None or reader != Reader():
            raise InputError("--columns and the options for reading a file need --resample FILE.")
        return pm.Scenario(**{k: v for k, v in given.items() if k not in ("resample", "columns")})

    def _population(self, reader: Reader, output: Output) -> pd.DataFrame:
        if self.covariates is not None:
            raise InputError("Give either --covariates or --resample.")
        table = reader.read(self.resample, None, output)
        if self.columns is not None:
            table = only_columns(table, self.columns)
        complete = table.dropna()
        if complete.empty:
            raise InputError("No row of the file is complete. Choose fewer --columns.")
        if len(complete) < len(table):
            warn(f"Only the {len(complete):,} complete rows of {len(table):,} are resampled.")
        return complete


def read_number(flag: str, text: str) -> float:
    """Read one number of an option's value."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number, not {text!r}.") from None


_running = partial(option, group="Running")
_splits = partial(option, group="Test rows")
_COMPARE_TABLES = ("summary", "estimates", "differences", "scores", "predictions", "failures")
_STUDY_TABLES = ("summary", "score_summary", "selection", "estimates", "scores", "failures")


@dataclass(frozen=True)
class Run:
    """Which methods to run, and where."""

    methods: Annotated[
        list[str] | None,
        option("--methods", "--method", metavar="A,B", help="Names from `pymisaem plugins`."),
    ] = None
    select: Annotated[bool, option("--select", help="Let each method choose terms by BIC.")] = False
    cost_ratio: Annotated[
        float, option(metavar="X", help="The cost of a missed event, in false alarms.")
    ] = 5.0
    seed: Annotated[int | None, option(metavar="N", help="By default drawn, and shown.")] = None
    jobs: Annotated[int, _running("--jobs", "-j", metavar="N", help="-1 uses every core.")] = 1
    scheduler: Annotated[
        str | None, _running(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None
    checkpoint: Annotated[
        str | None, _running(metavar="FILE", help="Keep finished fits here, and resume from it.")
    ] = None

    def arguments(self, output: Output) -> dict[str, Any]:
        """Give the keywords that `compare` and `study` share."""
        arguments = asdict(self) | {"progress": output.progress}
        arguments["n_jobs"] = arguments.pop("jobs")
        names = [name.strip() for given in self.methods or () for name in given.split(",")]
        return arguments | {"methods": names or None}


def compare(
    *,
    analysis: Analysis,
    run: Run,
    score: Annotated[
        list[str] | None,
        option(metavar="COLUMN[=CUTOFF]", help="Let an existing score compete; repeatable."),
    ] = None,
    cv: Annotated[int, _splits(metavar="N", help="Folds; 0 compares coefficients alone.")] = 5,
    repeats: Annotated[int, _splits(metavar="N", help="How often to shuffle and split.")] = 1,
    test_size: Annotated[
        float | None, _splits(metavar="X", help="Hold out this share, in place of folds.")
    ] = None,
    cluster: Annotated[
        str | None, _splits(metavar="COLUMN", help="Hold each of its groups out whole.")
    ] = None,
    common_rows: Annotated[
        bool, _splits("--common-rows", help="Score only the rows that every method predicted.")
    ] = False,
    output: Output,
    table: Annotated[
        str | None, writing(metavar="NAME", help=f"Just one table: {', '.join(_COMPARE_TABLES)}.")
    ] = None,
    report: Report = None,
    plot: Plots = None,
    reader: Reader,
) -> None:
    """Compare ways of handling the missing values on your table.

    \b
    Examples:
      pymisaem compare --example pbc
      pymisaem compare trial.csv "y ~ ." --methods exact,mean_imputation --repeats 10 --seed 1
      pymisaem compare trial.csv "y ~ ." --score apache=20 --report comparison.html
    """  # noqa: D301
    has_scores = cv > 0 or test_size is not None
    offered = _COMPARE_TABLES if has_scores else ("estimates", "failures")
    _check_table(table, offered)
    if common_rows and not has_scores:
        raise InputError("--common-rows needs test rows. Leave out --cv 0.")
    output.also_writes(report=report, checkpoint=run.checkpoint)
    plots = products(output, plot=plot)
    formula, data, family = analysis.load(reader, output)
    result = pm.compare(
        formula,
        data,
        cv=cv,
        repeats=repeats,
        test_size=test_size,
        score_columns=dict(_score(text, data) for text in score or ()),
        family=family,
        cluster=cluster,
        **run.arguments(output),
    )
    result = result.on_common_rows() if common_rows else result
    facts = {"event": result.event, "nobs": result.nobs}
    _deliver(result, facts, offered, table, report, plots, output)


def study(
    *,
    replicates: Annotated[int, option(metavar="N", help="The number of simulated tables.")] = 100,
    run: Run,
    simulation: Simulation,
    output: Output,
    table: Annotated[
        str | None, writing(metavar="NAME", help=f"Just one table: {', '.join(_STUDY_TABLES)}.")
    ] = None,
    report: Report = None,
    plot: Plots = None,
    reader: Reader,
) -> None:
    """Measure bias, coverage and predictions on simulated tables.

    The defaults are the design of Jiang et al. (2020).

    \b
    Examples:
      pymisaem study --replicates 20 --methods exact,complete_case
      pymisaem study --mechanism MAR --rate 0.3 --replicates 1000 -j -1 --checkpoint mar.run
      pymisaem study --resample labs.csv --columns age,crp --beta=-1,0.5,0.7 --methods mixture
    """  # noqa: D301
    absent = ([] if run.select else ["selection"]) + (
        ["score_summary", "scores"] if simulation.n_test == 0 else []
    )
    offered = tuple(name for name in _STUDY_TABLES if name not in absent)
    _check_table(table, offered)
    output.also_writes(report=report, checkpoint=run.checkpoint)
    plots = products(output, plot=plot)
    output.check(inputs=[simulation.resample])
    from pymisaem.comparison.scenario import describe

    scenario = simulation.scenario(reader, output)
    result = pm.study(scenario, replicates=replicates, **run.arguments(output))
    facts = {"scenario": describe(scenario), "replicates": result.replicates}
    _deliver(result, facts, offered, table, report, plots, output)


def plugins(output: Output) -> None:
    """List the methods that compare and study can run.

    \b
    Example:
      pymisaem plugins --format csv
    """  # noqa: D301
    output.check()
    from pymisaem.comparison import list_plugins

    found = list_plugins()
    output.show(
        text=lambda: _plugins_text(found), json=lambda: {"plugins": found}, csv=lambda: found
    )


def _score(text: str, data: pd.DataFrame) -> tuple[str, float | None]:
    if text in data or "=" not in text:
        return text, None
    name, _, cutoff = text.rpartition("=")
    return name, read_number("--score", cutoff)


def _check_table(table: str | None, offered: tuple[str, ...]) -> None:
    if table is not None and table not in offered:
        raise InputError(f"This run has no --table {table}. Choose from {quoted(offered)}.")


def _deliver(
    result: Comparison | Study,
    facts: dict[str, Any],
    offered: tuple[str, ...],
    table: str | None,
    report: str | None,
    plots: list[Product],
    output: Output,
) -> None:
    def get(name: str) -> pd.DataFrame:
        found: pd.DataFrame | Callable[[], pd.DataFrame] = getattr(result, name)
        rows = found() if callable(found) else found
        # The command line counts rows from 1, in `predict` too.
        return rows.assign(row=rows["row"] + 1) if name == "predictions" else rows

    def as_text(name: str) -> str:
        from pymisaem.comparison.results.noise import to_show

        return str(
            (to_show(get(name)) if name == "estimates" else get(name)).to_string(index=False)
        )

    def as_json() -> dict[str, Any]:
        names = ("formula", "family", "methods", "seed", "select", "cost_ratio")
        tables = [table] if table else [name for name in offered if name != "predictions"]
        return (
            {name: getattr(result, name) for name in names}
            | facts
            | {name: get(name) for name in tables}
            | {"warnings": result.warnings, "notes": [asdict(note) for note in result.notes]}
        )

    if report is not None:
        result.report(report)
        output.note_with_result(f"Wrote the report {report}.")
    output.note_with_result(f"The seed is {result.seed}.")
    output.show(
        text=lambda: as_text(table) if table else str(result),
        json=as_json,
        csv=lambda: get(table or offered[0]),
    )
    # Last, so that a plot's name, if it is wrong, cannot lose a long run.
    write_all(plots, result, {}, output)


def _plugins_text(found: pd.DataFrame) -> str:
    from pymisaem.tables.design.outcome import OUTCOMES

    lines, width = [], max(map(len, found["name"]), default=0) + 2
    for source, own in found.groupby("source", sort=False):
        lines.append(f"From {source}:")
        for row in own.itertuples():
            outcome = OUTCOMES.get(row.families)
            only = f" ({outcome.regression} only)" if outcome else ""
            status = "" if row.status == "ok" else f"{row.status.upper()}: "
            lines += textwrap.wrap(
                f"{status}{row.description or '-'}{only}",
                100,
                initial_indent=f"  {row.name:<{width}}",
                subsequent_indent=" " * (width + 2),
            )
    return "\n".join(lines) or "No method is installed. Install pymisaem again with pip."
