"""The command `pool`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymisaem as pm
from pymisaem.cli.answers import LABELS, Answer
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Reader
from pymisaem.cli.outputs import Level, Output, check_level
from pymisaem.errors import InputError, quoted

if TYPE_CHECKING:
    import pandas as pd


def pool(
    *,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="One file, or one for each imputation, of term, estimate, and std_error or "
            "variance.",
        ),
    ],
    df: Annotated[
        float | None, option(metavar="X", help="Degrees of freedom of one analysis; infinite.")
    ] = None,
    exponentiate: Annotated[
        bool, option("--exponentiate", help="Show pooled logarithms as ratios.")
    ] = False,
    output: Output,
    level: Level = 0.95,
    reader: Reader,
) -> None:
    """Combine the analyses of several imputed tables by Rubin's rules.

    \b
    Examples:
      pymisaem pool estimates.csv --df 412
      pymisaem pool fit-*.csv --exponentiate
    """  # noqa: D301
    import pandas as pd

    check_level(level)
    output.check(inputs=files)
    if len(set(files)) < len(files):
        raise InputError("A file is named twice. Give each imputation's estimates once.")
    tables = [_estimates(reader.read(file, None, output), file) for file in files]
    whole = pd.concat(tables, ignore_index=True)
    keys = [name for name in LABELS if name in whole]
    groups = [rows for _, rows in whole.groupby(keys, sort=False, dropna=False, observed=True)]
    count = len(files) if len(files) > 1 else len(groups[0])
    repeats = len(files) > 1 and any(
        t.duplicated(t.columns.intersection(keys)).any() for t in tables
    )
    if repeats or any(len(rows) != count for rows in groups):
        raise InputError(
            "Every term needs one row for each imputed table, in one file or in a file for each. "
            "Fit one model to every table, without selection."
        )
    if exponentiate and "result" in whole and whole["result"].isin(["effects", "validate"]).any():
        raise InputError("Effects and validation are not logarithms. Leave out --exponentiate.")
    # Term by term, since a file may hold ratios beside differences.
    pooled = pd.concat(
        pm.pool(
            [rows[k : k + 1] for k in range(count)], df=df, exponentiate=exponentiate, level=level
        ).assign(**rows[keys].iloc[0])
        for rows in groups
    ).reset_index(drop=True)
    title = f"Pooled from {count} analyses by Rubin's rules{', as ratios' * exponentiate}"
    answer = Answer("pooled", title, pooled)
    output.show(
        text=lambda: answer.text(level),
        json=lambda: {
            "analyses": count,
            "level": level,
            "exponentiate": exponentiate,
            "pooled": pooled,
        },
        csv=lambda: pooled,
    )


def _estimates(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """Return the rows as `pm.pool` takes them."""
    table = table.rename(columns=lambda name: name.lower().replace(".", "_"))
    spread = "std_error" if "std_error" in table else "variance"
    if table.columns.has_duplicates or not {"estimate", spread} <= set(table):
        raise InputError(
            f"{file} needs one column estimate, and std_error or variance, but has {quoted(table)}."
        )
    numbers: Any = table[table.columns.intersection(["estimate", spread, "statistic"])]
    if any(kind.kind not in "iuf" for kind in numbers.dtypes) or (table[spread] < 0).any():
        raise InputError(f"In {file}, {quoted(numbers)} must be numbers, and no {spread} negative.")
    if "term" not in table:
        table["term"] = "estimate"
    return table.assign(std_error=table[spread] ** (0.5 if spread == "variance" else 1))
