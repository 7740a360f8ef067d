"""The command `missingness`."""

from __future__ import annotations

from typing import Annotated

import pymisaem as pm
from pymisaem.cli.answers import Answer, stacked
from pymisaem.cli.groups import option
from pymisaem.cli.inputs import Example, File, Reader, only_columns
from pymisaem.cli.outputs import Output
from pymisaem.cli.products import Plots, products, write_all


def missingness(
    *,
    file: File = None,
    example: Example = None,
    outcome: Annotated[
        str | None, option(metavar="COLUMN", help="Also count at each of its values.")
    ] = None,
    columns: Annotated[str | None, option(metavar="A,B", help="Only these columns.")] = None,
    output: Output,
    plot: Plots = None,
    reader: Reader,
) -> None:
    """Show where a table's values are missing, before any fit.

    \b
    Examples:
      pymisaem missingness --example pbc --outcome y
      pymisaem missingness trial.xlsx --outcome died --plot patterns.png --plot by_outcome.png
    """  # noqa: D301
    reader.check(file, example)
    plots = products(output, plot=plot)
    output.check(inputs=[file])
    table = reader.read(file, example, output)
    also = [outcome] if outcome in table else []
    found = pm.missingness(
        table if columns is None else only_columns(table, columns, also), outcome
    )
    write_all(plots, found, {}, output)
    at_outcome = (
        found.by_outcome.rename_axis(columns="outcome").stack().reset_index(name="fraction")
    )
    at_outcome["rows"] = at_outcome["outcome"].map(found.outcome_rows)
    tables = {
        "by_column": found.by_column.reset_index(),
        "by_pattern": found.by_pattern,
        "by_outcome": at_outcome,
    }
    flat = tables | {
        "by_pattern": found.by_pattern.assign(columns=lambda t: t["columns"].map(", ".join))
    }
    output.show(
        text=lambda: str(found),
        json=lambda: {"rows": len(table), "outcome": outcome, **tables},
        csv=lambda: stacked([Answer(name, "", rows) for name, rows in flat.items()]),
    )
