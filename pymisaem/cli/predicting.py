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
from pymisaem.cli.outputs import Output, check_level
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
    unseen: Annotated[
        str, option(metavar="error|missing", help="What a level that training never saw is.")
    ] = "error",
    method: Annotated[
        str, _like_r(metavar="map|impute", help="Average over missing values, or plug in means.")
    ] = "map",
    seed: Annotated[int | None, _like_r(metavar="N", help="Average by R's random draws.")] = None,
    mc_size: Annotated[int | None, _like_r(metavar="N", help="The number of draws.")] = None,
    output: Output,
    reader: Reader,
) -> None:
    """Predict every row of a file, complete or not, with a saved model.

    \b
    Examples:
      pymisaem fit --example pbc --save model.json
      pymisaem predict model.json --example pbc
      pymisaem predict model.json new.xlsx --keep id --interval --output risks.csv
    """  # noqa: D301
    reader.check(file, example)
    check_level(level)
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
    )
    _describe(fit, table, output, type)
    result = _beside_rows(predicted, table, keep)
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


def _describe(fit: Fit, table: pd.DataFrame, output: Output, type: str) -> None:
    response, inputs = fit.recipe.response, [name for name in fit.recipe.inputs if name in table]
    what = f"probability that {response} is {fit.event}" if fit.event else f"mean of {response}"
    output.note(f"Each prediction is the {what}{', on the scale of the link' * (type == 'link')}.")
    if marks := fit.missing_marks.get("na"):
        output.note(f"As in training, {quoted(marks)} marks a missing value.")
    for name, marks in fit.missing_marks.get("by_column", {}).items():
        if name in inputs:
            output.note(f"As in training, {quoted(marks)} marks a missing value of {name!r}.")
    if inputs and (empty := int(table[inputs].isna().all(axis=1).sum())):
        output.note(f"Rows with nothing observed get the average prediction; there are {empty:,}.")


def _beside_rows(
    predicted: pd.Series | pd.DataFrame, table: pd.DataFrame, keep: list[str]
) -> pd.DataFrame:
    import pandas as pd

    values = pd.DataFrame(predicted.to_numpy()).rename(
        columns={0: "prediction", 1: "lower", 2: "upper"}
    )
    if clash := {"row", *values} & set(keep):
        raise InputError(f"The output has its own column {quoted(clash)}. Rename it in the file.")
    rows = pd.Series(row_labels(table.index), name="row")
    return pd.concat([rows, table[keep].reset_index(drop=True), values], axis=1)


def _text(result: pd.DataFrame) -> str:
    columns = []
    for name, column in result.items():
        style = "{:.6g}" if column.dtype.kind == "f" else "{}"
        cells = column.astype(object).map(style.format, na_action="ignore").fillna("NA")
        columns.append([name, *cells])
    return aligned(columns)
