"""Where a command's table comes from, and how its file is read."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pymisaem.cli.groups import option
from pymisaem.cli.outputs import Output
from pymisaem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pymisaem.tables.design.outcome import Outcome

_reading = partial(option, group="Reading the file")
Texts = list[str] | None

File = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, Excel, Parquet, R, SPSS, Stata or SAS; - reads standard input.",
    ),
]
Example = Annotated[
    str | None,
    option(metavar="NAME", help="For FILE, the bundled pbc, pbc_survival or airquality."),
]


@dataclass(frozen=True)
class Reader:
    """The options of `read_table`."""

    na: Annotated[
        Texts, _reading(metavar="MARK", help="A mark for missing, or COLUMN=MARK; repeatable.")
    ] = None
    not_na: Annotated[
        Texts, _reading(metavar="MARK", help="A usual mark, such as NA, that is a real value.")
    ] = None
    factors: Annotated[
        Texts, _reading("--factor", metavar="COLUMN", help="Read it as categories; repeatable.")
    ] = None
    numeric: Annotated[
        Texts, _reading(metavar="COLUMN", help="Read it as numbers, not as codes or labels.")
    ] = None
    sheet: Annotated[
        str | None, _reading(metavar="NAME", help="A workbook's sheet, or its number from 1.")
    ] = None
    object: Annotated[str | None, _reading(metavar="NAME", help="An R file's table.")] = None
    encoding: Annotated[str | None, _reading(metavar="NAME", help="Such as cp1250.")] = None
    sep: Annotated[
        str | None, _reading(metavar="CHAR", help="Between cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, _reading(metavar=".|,", help="The decimal mark.")] = None
    dates: Annotated[str | None, _reading(metavar="dmy|mdy", help="The order in 01/02/2024.")] = (
        None
    )
    skip: Annotated[int | None, _reading(metavar="N", help="Lines above the column names.")] = None
    no_header: Annotated[
        bool, _reading("--no-header", help="There are no names; use V1, V2, ...")
    ] = False
    drop_lines: Annotated[
        list[int] | None, _reading("--drop-line", metavar="N", help="Leave it out; repeatable.")
    ] = None
    fill: Annotated[bool, _reading("--fill", help="Complete short rows as missing.")] = False
    row_names: Annotated[
        bool | None,
        _reading("--row-names/--no-row-names", help="Whether the first column labels the rows."),
    ] = None

    def read(
        self,
        file: str | None,
        example: str | None,
        output: Output,
        *,
        keep_blank: bool = False,
        more_marks: Sequence[Any] = (),
    ) -> pd.DataFrame:
        """Read the file or load the example, and say what the reader decided."""
        import pymisaem as pm
        from pymisaem.tables.readers.context import Typed

        if example is not None:
            return pm.datasets.load(example)
        options = asdict(self)
        options["header"] = not options.pop("no_header")
        options["na"] = [*map(Typed, self.na or ()), *more_marks]
        source = sys.stdin.buffer if file == "-" else str(file)
        with warnings.catch_warnings(record=True) as caught:
            table = pm.read_table(source, keep_blank=keep_blank, **options)
        for warning in caught:
            warnings.showwarning(warning.message, warning.category, "", 0)
        for note in table.attrs["reading"]:
            if all(note != str(warning.message) for warning in caught):
                output.note(note)
        return table

    def check(self, file: str | None, example: str | None) -> None:
        """Refuse a command that names no table, or gives options that would be ignored."""
        if (file is None) == (example is None):
            raise InputError("Give either a FILE or --example pbc.")
        if example is not None and self != Reader():
            raise InputError("The options for reading a file do not apply to --example.")


@dataclass(frozen=True)
class Analysis:
    """A table and a formula."""

    file: File = None
    formula: Annotated[
        str | None,
        typer.Argument(metavar="FORMULA", help='As in R, in quotes: "y ~ ." or "y ~ age + sex".'),
    ] = None
    example: Example = None
    family: Annotated[
        str | None,
        option(
            metavar="NAME",
            help="logistic, linear, poisson, negative_binomial, ordinal or cox. By default cox for "
            "Surv(), logistic for two values, and else linear.",
        ),
    ] = None

    def load(self, reader: Reader, output: Output) -> tuple[str, pd.DataFrame, str]:
        """Return the formula, the table, and the family."""
        file, formula = self.file, self.formula
        if formula is None and file is not None and "~" in file and self.example is not None:
            file, formula = None, file
        if file and formula and "~" in file.lstrip("~") and "~" not in formula:
            raise InputError('The FILE comes before the formula: FILE "y ~ .".')
        reader.check(file, self.example)
        if formula is None and self.example is None:
            raise InputError('Give a formula after the file, in quotes, such as "y ~ .".')
        output.check(inputs=[file])
        table = reader.read(file, self.example, output)
        if self.example is not None:
            output.note_with_result(f"Data: {table.attrs['description']}")
            output.note_with_result(f"Source: {table.attrs['credit']}")
        formula = table.attrs["formula"] if formula is None else formula
        return formula, table, self._family(formula, table)

    def _family(self, formula: str, table: pd.DataFrame) -> str:
        from pymisaem.tables.design.training import guess_family

        if self.family is None:
            return guess_family(formula, table)
        return outcome_of(self.family).family


def only_columns(table: pd.DataFrame, columns: str, also: Sequence[Any] = ()) -> pd.DataFrame:
    """Return the columns that --columns lists."""
    from pymisaem.tables.values.frames import require_columns

    names = list(dict.fromkeys([*comma_list(columns), *also]))
    require_columns(names, table.columns.tolist(), "--columns")
    return table[names]


def comma_list(text: str) -> list[str]:
    """Split a list of plain names."""
    return [name.strip() for name in text.split(",") if name.strip()]


def row_labels(index: pd.Index) -> Sequence[Any]:
    """Return the file's row names, or else a count from 1."""
    import pandas as pd

    counted = isinstance(index, pd.RangeIndex) and index.name is None
    return range(1, len(index) + 1) if counted else index.to_flat_index()


def outcome_of(name: str) -> Outcome:
    """Find an outcome by R's name for its family, or by what a user calls its regression."""
    from pymisaem.tables.design.outcome import OUTCOMES

    def spelled(text: str) -> str:
        return text.lower().replace("-", "_").replace(" ", "_")

    for outcome in OUTCOMES.values():
        if spelled(name) in (outcome.family, spelled(outcome.regression)):
            return outcome
    *known, last = (spelled(outcome.regression) for outcome in OUTCOMES.values())
    raise InputError(f"--family must be {', '.join(known)} or {last}, not {name!r}.")
