"""The errors, warnings and notes that every layer shares."""

import difflib
import importlib
import os
import re
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from types import FrameType, ModuleType


class MisaemError(Exception):
    """Root of every error that pymisaem raises."""


class InputError(MisaemError, ValueError):
    """The data, a file, a formula or an argument cannot be used as given."""


class ConvergenceError(MisaemError, RuntimeError):
    """The algorithm diverged."""


class MissingExtraError(MisaemError, ImportError):
    """An optional dependency is not installed."""


class MisaemWarning(UserWarning):
    """Root of every warning that pymisaem gives."""


@dataclass(frozen=True)
class Note:
    """Something that was done to the data or the model, kept on the result.

    Attributes
    ----------
    kind : str
        A stable key, such as ``"aliased"`` or ``"separation"``.
    message : str
        The cause and the next step, in words.
    columns : tuple of str
        The columns concerned.
    warning : bool
        Whether it was also given as a `MisaemWarning`.
    """

    kind: str
    message: str
    columns: tuple[str, ...] = ()
    warning: bool = True


def warn(message: str) -> None:
    """Give a `MisaemWarning` that points at the caller's line, not at ours."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MisaemWarning, stacklevel=level)


def warn_of(notes: Iterable[Note]) -> None:
    """Give the notes that are warnings."""
    for message in (note.message for note in notes if note.warning):
        warn(message)


def suggest(name: object, known: Iterable[object]) -> str:
    """Return `` Did you mean 'x'?`` for the nearest known name if it is plausible, or nothing."""
    by_lower_case = {str(option).lower(): str(option) for option in known}
    typed = str(name).lower()
    nearest = difflib.get_close_matches(typed, by_lower_case, n=10, cutoff=0.3)
    close = [option for option in nearest if _could_mean(typed, option)]
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def _could_mean(typed: str, known: str) -> bool:
    """Allow a few slips in a long name, one in a short one, or a name cut short or extended."""
    if difflib.SequenceMatcher(None, typed, known).ratio() >= 0.8:
        return True
    short, long = sorted((typed, known), key=len)
    if len(short) < 3:  # only a doubled letter
        return len(long) == len(short) + 1 and set(long) == set(short)
    if len(short) < len(long):
        return short in (long[: len(short)], long[-len(short) :], *re.split(r"[\W_]+", long))
    wrong = [(a, b) for a, b in zip(typed, known, strict=True) if a != b]
    return len(wrong) == 1 or (len(wrong) == 2 and wrong[0] == wrong[1][::-1])


def quoted(names: Iterable[object], most: int = 12) -> str:
    """List names for a message, cut short past `most`."""
    items = [repr(str(name)) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs the package {package}. Install it with "
            f'`pip install ".[{extra}]"` in your clone of pymisaem, or `pip install {package}`.'
        ) from error
