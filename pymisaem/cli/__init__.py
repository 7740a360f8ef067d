"""The command line. NumPy and pandas are imported inside commands, so that --help is quick."""

import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from pymisaem._version import __version__
from pymisaem.cli import comparing, describing, fitting, pooling, predicting
from pymisaem.cli.groups import GroupedCommand, flattened
from pymisaem.cli.messages import say, show_warning
from pymisaem.errors import MisaemError, MisaemWarning

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


@_app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Logistic, linear, count, ordinal and Cox regression with missing covariates.

    \b
    Examples:
      pymisaem fit --example pbc
      pymisaem fit trial.xlsx "died ~ age + log(bili)" --save model.json --report fit.html
      pymisaem predict model.json new.csv
      pymisaem fit --help
    """  # noqa: D301 - the backspace tells the help formatter not to rewrap
    if version or context.invoked_subcommand is None:
        print(f"pymisaem {__version__}" if version else context.get_help())
        raise typer.Exit


for _command in (
    describing.missingness,
    fitting.fit,
    predicting.predict,
    fitting.select,
    pooling.pool,
    comparing.compare,
    comparing.study,
    comparing.plugins,
):
    _app.command(cls=GroupedCommand)(flattened(_command))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console or a pipe in a legacy code page must not lose a finished result.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", MisaemWarning)
        warnings.showwarning = show_warning
        try:
            return _app(args=arguments, prog_name="pymisaem", standalone_mode=False) or 0
        except MisaemError as error:
            say(f"Error: {error}")
        except MemoryError:
            say("Error: There is not enough memory. Use fewer rows or terms, or a larger machine.")
        except Exception as error:
            # The class of a usage error has moved between versions of typer.
            if not hasattr(error, "format_message"):
                raise
            command = getattr(getattr(error, "ctx", None), "command_path", "pymisaem")
            cause = error.format_message().rstrip(".")
            if "extra argument" in cause:
                cause += ". Put quotes round a formula, or a path with spaces"
            elif re.match(r"No such option\W+(at|scale|delta|where|draws)\b", cause):
                cause += '. A setting goes inside its option\'s quotes: --effects "age at=40,60"'
            say(f"Error: {cause}. See `{command} --help`.")
            return 2
    return 1
