"""Files that a command makes beside its result, each asked for as "FILE NAME=VALUE ..."."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from inspect import isfunction, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pymisaem.cli.inputs import Texts, row_labels
from pymisaem.cli.outputs import Output, writing
from pymisaem.cli.settings import read_call
from pymisaem.errors import InputError

if TYPE_CHECKING:
    from pymisaem.models.results.fit import Fit

Plots = Annotated[
    Texts,
    writing(metavar="FILE", help='A plot: KIND.png, or "1.pdf kind=KIND NAME=VALUE"; repeatable.'),
]
_PICTURES = (".png", ".pdf", ".svg", ".eps", ".tif", ".tiff", ".jpg", ".jpeg")
_TABLES = {".txt": "text", ".md": "markdown", ".html": "html", ".csv": "csv"}
_DRAWS = 20


@dataclass(frozen=True)
class Product:
    """What one option writes."""

    name: str
    paths: list[str]
    settings: dict[str, Any]

    @property
    def shared(self) -> tuple[str, ...]:
        """The arguments that other options give, such as --level."""
        if self.name != "plot":
            return _KINDS[self.name].shared
        from pymisaem.models.results import plots

        draw = getattr(plots, str(self.settings["kind"]), None)
        takes = signature(draw).parameters if isfunction(draw) else {}
        return tuple(
            name for name in _KINDS["plot"].shared if name in takes and name not in self.settings
        )


def products(output: Output, **given: Texts) -> list[Product]:
    """Read the options, and have `output` check their paths."""
    found = []
    for name, texts in given.items():
        for text in texts or ():
            path, settings = read_call(f"--{name}", text, _KINDS[name].settings)
            found.append(Product(name, _KINDS[name].paths(path, settings), settings))
            for each in found[-1].paths:
                output.also_writes(**{name: each})
    return found


def write_all(
    wanted: Iterable[Product], result: Any, shared: dict[str, Any], output: Output
) -> None:
    """Make each file from the result."""
    for each in wanted:
        given = {name: shared[name] for name in each.shared if name in shared}
        _KINDS[each.name].write(result, each.paths, **given, **each.settings)
        last = f" to {each.paths[-1]}" * (len(each.paths) > 1)
        output.note(f"Wrote {each.paths[0]}{last}.")


def _picture(path: str, settings: dict[str, Any]) -> list[str]:
    if {"path", "self"} & set(settings):
        raise InputError("--plot takes its file first, and then only the plot's own options.")
    settings.setdefault("kind", Path(picture_path(path)).stem)
    return [path]


def picture_path(path: str) -> str:
    """Refuse a file that a plot cannot be saved as."""
    if Path(path).suffix.lower() not in _PICTURES:
        raise InputError(
            f"--plot begins with its file, such as forest.png, not {path!r}. The extensions "
            f"are {', '.join(_PICTURES)}."
        )
    return path


def _plot(result: Any, paths: list[str], /, **settings: Any) -> None:
    result.plot(path=paths[0], **settings)


def _table_file(path: str, settings: dict[str, Any]) -> list[str]:
    if Path(path).suffix.lower() not in _TABLES:
        raise InputError(f"--table takes a file that ends in {', '.join(_TABLES)}, not {path!r}.")
    return [path]


def _table(fit: Fit, paths: list[str], /, **settings: Any) -> None:
    from pymisaem.report import html
    from pymisaem.report.export import write_file

    form = _TABLES[Path(paths[0]).suffix.lower()]
    content = fit.table(form, **settings)
    if form == "html":  # a browser needs to be told the encoding
        content = html.page("Table of results", fit.formula, content)
    write_file(paths[0], content)


def _imputed_files(path: str, settings: dict[str, Any]) -> list[str]:
    from pymisaem.models.inputs.arguments import whole

    draws = settings["draws"] = whole("draws", settings.get("draws", _DRAWS), low=2, high=10_000)
    if Path(path).suffix.lower() != ".csv":
        raise InputError(f"--impute writes CSV. Name a file such as filled.csv, not {path!r}.")
    return [path.replace("{}", str(k + 1)) for k in range(draws)] if "{}" in path else [path]


def _impute(fit: Fit, paths: list[str], /, **settings: Any) -> None:
    import pandas as pd

    from pymisaem.report.export import to_csv, write_file

    tables = fit.impute(proper=True, **settings)
    index, added = tables[0].index, {}
    if len(paths) == 1:
        added[".imp"] = pd.RangeIndex(1, len(tables) + 1).repeat(len(index))
        added[".id"] = [*row_labels(index)] * len(tables)
        tables = [pd.concat(tables)]
    if set(added) & set(tables[0]):
        raise InputError("The table has its own .imp or .id. Rename it, or put {} in the name.")
    for path, table in zip(paths, tables, strict=True):
        write_file(path, to_csv(table.assign(**added)[[*added, *table]]))


class _Kind(NamedTuple):
    paths: Callable[[str, dict[str, Any]], list[str]]  # it checks, and may add default settings
    write: Callable[..., None]
    settings: tuple[str, ...] | None  # None leaves the names to the library
    shared: tuple[str, ...] = ()


_KINDS = {
    "plot": _Kind(_picture, _plot, None, ("level", "seed", "units", "labels")),
    "table": _Kind(_table_file, _table, ("digits",), ("level", "units", "labels")),
    "impute": _Kind(_imputed_files, _impute, ("draws", "use_outcome"), ("seed",)),
}
