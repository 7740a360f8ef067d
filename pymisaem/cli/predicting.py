"""The command `predict`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymisaem as pm
from pymisaem.cli.answers import aligned
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Example, File, Reader, row_labels
from pymisaem.cli.outputs import Output, check_level, writing
from pymisaem.cli.products import picture_path
from pymisaem.cli.settings import values
from pymisaem.errors import InputError, quoted, suggest, warn

if TYPE_CHECKING:
    import pandas as pd

    from pymisaem.models.results.fit import Fit

_like_r = partial(option, group="As R misaem predicts")


def predict(
    *,
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A file written by --save.")],
    file: File = None,
    example: Example = None,
    keep: Annotated[
        list[str] | None, option(metavar="COLUMN", help="Copy it to the output; repeatable.")
    ] = None,
    interval: Annotated[bool, option("--interval", help="Add confidence intervals.")] = False,
    level: Annotated[float, option(metavar="X", help="The level of the intervals.")] = 0.95,
    type: Annotated[
        str, option(metavar="response|link", help="link gives log odds, or the model's other link.")
    ] = "response",
    times: Annotated[
        str | None, option(metavar="T,U", help="For a Cox model: survival at these times.")
    ] = None,
    unseen: Annotated[
        str, option(metavar="error|missing", help="What a level that training never saw is.")
    ] = "error",
    method: Annotated[
        str, _like_r(metavar="map|impute", help="Average over missing values, or plug in means.")
    ] = "map",
    seed: Annotated[int | None, _like_r(metavar="N", help="Average by R's random draws.")] = None,
    mc_size: Annotated[int | None, _like_r(metavar="N", help="The number of draws.")] = None,
    output: Output,
    plot: Annotated[
        str | None, writing(metavar="FILE", help="For a Cox model: draw each row's survival.")
    ] = None,
    reader: Reader,
) -> None:
    """Predict every row of a file, complete or not, with a saved model.

    \b
    Examples:
      pymisaem fit --example pbc --save model.json
      pymisaem predict model.json --example pbc
      pymisaem predict model.json new.xlsx --keep id --interval --output risks.csv
      pymisaem predict cox.json new.csv --times 365,1825 --plot curves.png
    """  # noqa: D301
    reader.check(file, example)
    check_level(level)
    output.also_writes(plot=plot and picture_path(plot))
    output.check(inputs=[model, file])
    fit, keep = pm.load(model), list(dict.fromkeys(keep or ()))
    reader = _as_in_training(reader, fit, keep)
    table = reader.read(file, example, output, keep_blank=True, more_marks=_trained_marks(fit))
    _settle_usual_marks(table, fit, reader, output)
    for name in keep:
        if name not in table:
            raise InputError(f"There is no column {name!r} to keep.{suggest(name, table)}")
    predicted = fit.predict(
        table,
        seed=seed,
        method=method,
        mc_size=mc_size,
        interval=interval,
        level=level,
        unseen=unseen,
        type=type,
        times=None if times is None else values(times),
    )
    type = type if times is None else "survival"
    result = _beside_rows(predicted, _columns(predicted, interval, type), table, keep)
    if plot is not None:
        named = result[keep[0]].astype(str) if keep else result["row"]
        fit.plot("survival", rows=table.set_axis(named.tolist()), unseen=unseen, path=plot)
        output.note(f"Wrote {plot}.")
    _describe(fit, table, output, type)
    output.show(
        text=lambda: _text(result),
        json=lambda: {
            "formula": fit.formula,
            "event": fit.event,
            "type": type,
            "predictions": result,
        },
        csv=lambda: result,
    )


def _as_in_training(reader: Reader, fit: Fit, keep: list[str]) -> Reader:
    """Take types from the model: one row cannot show that 01 is a code."""
    from pymisaem.tables.readers.context import IfPresent
    from pymisaem.tables.values.cells import LEVELLED

    named = {*(reader.factors or ()), *(reader.numeric or ())}
    sources = {name: fit.recipe.sources[name] for name in fit.recipe.inputs if name not in named}
    factors = [name for name, source in sources.items() if source.kind in LEVELLED]
    factors += [name for name in keep if name not in sources and name not in named]
    numeric = [name for name, source in sources.items() if source.kind == "number"]
    not_na = [*(reader.not_na or ()), *fit.missing_marks.get("not_na", ())]
    return replace(
        reader,
        factors=[*(reader.factors or ()), *map(IfPresent, factors)],
        numeric=[*(reader.numeric or ()), *map(IfPresent, numeric)],
        not_na=not_na,
    )


def _trained_marks(fit: Fit) -> list[Any]:
    """Return the training file's marks for missing, which this file need not hold."""
    from pymisaem.tables.readers.context import IfPresent

    by_column = fit.missing_marks.get("by_column", {})
    return [
        *map(IfPresent, fit.missing_marks.get("na", ())),
        {IfPresent(name): [*map(IfPresent, marks)] for name, marks in by_column.items()},
    ]


def _settle_usual_marks(table: pd.DataFrame, fit: Fit, reader: Reader, output: Output) -> None:
    """Mind text such as NA, which is missing in a text file but a value in a typed one."""
    from pymisaem.tables.readers.context import USUAL_MARKS

    usual = USUAL_MARKS.difference(reader.not_na or ())
    for name in fit.recipe.inputs:
        levels = fit.recipe.sources[name].levels
        if name not in table or not levels:
            continue
        column = table[name]
        held = usual.intersection(column.dropna().unique())
        lost = usual.intersection(levels).difference(held, reader.na or ())
        if lost and column.hasnans:
            warn(
                f"The model has the level {quoted(sorted(lost))} of {name!r}, but in a text file "
                "or sheet that means a missing value. "
                f"If it is the level, pass --not-na {min(lost)!r}."
            )
        if marks := sorted(held.difference(levels)):
            table[name] = column.mask(column.isin(marks))
            output.note(f"The model has no level {quoted(marks)} of {name!r}, so it is missing.")


def _meaning(fit: Fit, type: str) -> str:
    response, outcome, link = fit.recipe.response, fit.recipe.outcome, type == "link"
    if type == "survival":
        return "probability of being free of the event at that time"
    if outcome.is_timed:
        return (
            f"{'log ' * link}hazard at the start of follow-up, relative to that at the design's "
            "means. For survival, give --times"
        )
    if not outcome.has_mean:
        return "expected linear predictor" if link else f"probability of that level of {response}"
    what = f"probability that {response} is {fit.event}" if fit.event else f"mean of {response}"
    return what + ", on the scale of the link" * link


def _columns(predicted: pd.Series | pd.DataFrame, interval: bool, type: str) -> list[str]:
    if interval or predicted.ndim == 1:
        return ["prediction", *["lower", "upper"] * interval]
    if type != "survival":
        return [f"probability_{level}" for level in predicted.columns]
    if predicted.columns.has_duplicates:
        raise InputError("--times has a time twice. Give each once.")
    return [f"survival_{time:.15g}" for time in predicted.columns]


def _describe(fit: Fit, table: pd.DataFrame, output: Output, type: str) -> None:
    inputs = [name for name in fit.recipe.inputs if name in table]
    output.note(f"Each prediction is the {_meaning(fit, type)}.")
    if marks := fit.missing_marks.get("na"):
        output.note(f"As in training, {quoted(marks)} marks a missing value.")
    for name, marks in fit.missing_marks.get("by_column", {}).items():
        if name in inputs:
            output.note(f"As in training, {quoted(marks)} marks a missing value of {name!r}.")
    if inputs and (empty := int(table[inputs].isna().all(axis=1).sum())):
        output.note(f"Rows with nothing observed get the average prediction; there are {empty:,}.")


def _beside_rows(
    predicted: pd.Series | pd.DataFrame, names: list[str], table: pd.DataFrame, keep: list[str]
) -> pd.DataFrame:
    import pandas as pd

    found = pd.DataFrame(predicted.to_numpy(), columns=names)
    if clash := {"row", *names} & set(keep):
        raise InputError(f"The output has its own column {quoted(clash)}. Rename it in the file.")
    rows = pd.Series(row_labels(table.index), name="row")
    return pd.concat([rows, table[keep].reset_index(drop=True), found], axis=1)


def _text(result: pd.DataFrame) -> str:
    columns = []
    for name, column in result.items():
        style = "{:.6g}" if column.dtype.kind == "f" else "{}"
        cells = column.astype(object).map(style.format, na_action="ignore").fillna("NA")
        columns.append([name, *cells])
    return aligned(columns)
