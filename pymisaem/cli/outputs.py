"""Where a command's results go."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pymisaem._version import __version__
from pymisaem.cli.groups import option
from pymisaem.cli.messages import say
from pymisaem.errors import InputError, import_extra

if TYPE_CHECKING:
    import pandas as pd

writing = partial(option, group="Output")
Report = Annotated[
    str | None, writing(metavar="FILE", help="Also write a self-contained HTML report.")
]
Level = Annotated[float, writing(metavar="X", help="The level of the intervals.")]

_FORMATS = ("text", "json", "csv")
_JSON_VERSION = 1
# Writing text under these names would make a file that its own program cannot open.
_BINARY_SUFFIXES = {".xlsx", ".xls", ".ods", ".parquet", ".rds", ".rdata", ".sav", ".dta", ".pdf"}


@dataclass
class Output:
    """The form and the destination of the result."""

    format: Annotated[
        str | None,
        writing(metavar="text|json|csv", help="By default text, or as --output's extension says."),
    ] = None
    path: Annotated[
        str | None, writing("--output", "-o", metavar="FILE", help="Write here, not to stdout.")
    ] = None
    quiet: Annotated[
        bool, writing("--quiet", "-q", help="Show no notes or progress; warnings stay.")
    ] = False
    _others: list[tuple[str, str]] = field(default_factory=list, init=False)
    _closing: list[str] = field(default_factory=list, init=False)

    @property
    def progress(self) -> bool | None:
        """The `progress` argument of long runs, which by default shows a bar after a while."""
        return False if self.quiet else None

    def note(self, message: str) -> None:
        """Tell the user of a decision."""
        if not self.quiet:
            say(message)

    def note_with_result(self, message: str) -> None:
        """Hold a note back until there is a result, so that an error stands alone."""
        self._closing.append(message)

    def also_writes(self, **paths: str | None) -> None:
        """Name the command's other files, by flag, so that `check` covers them."""
        self._others += [(f"--{flag}", path) for flag, path in paths.items() if path is not None]

    def check(self, inputs: Iterable[str | None] = ()) -> None:
        """Refuse now what would fail after the work, or would destroy a file that is needed."""
        if self.format not in (None, *_FORMATS):
            raise InputError(f"--format must be text, json or csv, not {self.format!r}.")
        targets = self._others + (
            [] if self.path in (None, "-") else [("--output", str(self.path))]
        )
        for flag, path in targets:
            _check_writable(flag, path)
            if any(name and name != "-" and _same_file(path, name) for name in inputs):
                raise InputError(f"{flag} would overwrite the input {path}. Choose another name.")
        for (flag, path), (other_flag, other) in combinations(targets, 2):
            if _same_file(path, other):
                raise InputError(f"{flag} and {other_flag} both name {path}. Give each its own.")
        for flag in {"--report", "--plot"}.intersection(flag for flag, _ in targets):
            import_extra("matplotlib", "plot", flag)

    def show(
        self,
        *,
        text: Callable[[], str],
        json: Callable[[], dict[str, Any]],
        csv: Callable[[], pd.DataFrame],
    ) -> None:
        """Make the result in the form that was asked for, and write it."""
        from pymisaem.report.export import to_csv, to_json, write_file

        for message in self._closing:
            self.note(message)
        form = self.format or Path(self.path or "").suffix.lower().lstrip(".")
        if form == "json":
            content = to_json({"format_version": _JSON_VERSION, "pymisaem": __version__, **json()})
        else:
            content = to_csv(csv()) if form == "csv" else text().rstrip("\n") + "\n"
        if self.path is None or self.path == "-":
            sys.stdout.write(content)
            sys.stdout.flush()
        else:
            write_file(self.path, content)
            self.note(f"Wrote {self.path}.")


def check_level(level: float) -> None:
    """Refuse a confidence level that is not a share."""
    if not 0 < level < 1:
        raise InputError(f"--level must be between 0 and 1, such as 0.95, not {level:g}.")


def _check_writable(flag: str, name: str) -> None:
    path = Path(name).expanduser()
    folder = path.resolve().parent
    if path.is_dir() or name.endswith(("/", os.sep)):
        cause = "it is a folder. Add a file name"
    elif not folder.is_dir():
        cause = f"there is no folder {path.parent}. Create it first"
    elif not os.access(path if path.exists() else folder, os.W_OK):
        cause = "permission is denied. Choose another place"
    elif path.suffix.lower() in _BINARY_SUFFIXES and flag != "--plot":
        suffix = {"--save": ".json", "--checkpoint": ".json", "--report": ".html"}.get(flag, ".csv")
        cause = f"{path.suffix} files are not written. Use {suffix}"
    else:
        return
    raise InputError(f"Cannot write {flag} {name}: {cause}.")


def _same_file(first: str, second: str) -> bool:
    one, other = Path(first).expanduser(), Path(second).expanduser()
    return (
        one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
    )
