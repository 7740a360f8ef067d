"""A file of finished fits, from which a run resumes.

It is JSON Lines: a header, and then one `Attempt` a line. Lines are only ever appended, so a
kill can damage nothing but the last one, which then lacks its newline and is done again.
"""

import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO, Self

from pymisaem._version import __version__
from pymisaem.comparison.execution.attempt import Attempt
from pymisaem.errors import InputError, quoted

FORMAT, VERSION = "pymisaem-checkpoint", 1
_OPENING = json.dumps({"format": FORMAT}).encode()[:-1]


class Checkpoint:
    """An open checkpoint, which this run alone may write; use it in a ``with`` block."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        self._name = repr(os.fspath(path))
        try:
            self._file: BinaryIO = Path(path).expanduser().open("a+b")
        except OSError as error:
            raise self._unwritable(error) from error
        self.header: dict[str, Any] | None = None
        self.attempts: list[Attempt] = []
        self._intact = 0  # bytes, up to the end of the last whole line

    def __enter__(self) -> Self:
        try:
            self._lock()
            self._read()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def begin(self, settings: dict[str, Any]) -> None:
        """Start the file, or check that it was started with these settings."""
        settings = json.loads(json.dumps(settings))
        stored = settings if self.header is None else self.header["settings"]
        if changed := [key for key in settings | stored if settings.get(key) != stored.get(key)]:
            raise InputError(
                f"The checkpoint {self._name} belongs to a run with other settings: it differs in "
                f"{quoted(changed)}. Repeat those in its first line, or name a new file."
            )
        self._file.truncate(self._intact)
        if self.header is None:
            header = {"format": FORMAT, "version": VERSION, "pymisaem": __version__}
            self.header = header | {"settings": settings}
            self._append(self.header)

    def add(self, attempt: Attempt) -> None:
        """Store a finished fit, and return once it is on the disk."""
        self._append(asdict(attempt))

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            self._file.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._unwritable(error) from error

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"The checkpoint {self._name} is in use by another run. Wait for that run, "
                    "or name a new file."
                ) from None
            except OSError:
                pass  # Some network file systems have no locks; a lone run needs none.

    def _read(self) -> None:
        self._file.seek(0)
        if not _OPENING.startswith(self._file.read(len(_OPENING))):
            raise InputError(
                f"{self._name} is not a pymisaem checkpoint, and was left as it is. "
                "Name a new file."
            )
        self._file.seek(0)
        for number, line in enumerate(self._file, start=1):
            if not line.endswith(b"\n"):
                break
            try:
                self._take(json.loads(line))
            except InputError:
                raise
            except (ValueError, TypeError, KeyError) as error:
                raise InputError(
                    f"The checkpoint {self._name} is damaged at line {number}. Delete "
                    f"{'that line' if number > 1 else 'the file'}, and that work is done again."
                ) from error
            self._intact += len(line)

    def _take(self, entry: dict[str, Any]) -> None:
        if self.header is not None:
            self.attempts.append(_parse_attempt(entry))
        elif entry["version"] > VERSION:
            raise InputError(
                f"The checkpoint {self._name} has format version {entry['version']}, and this "
                f"pymisaem reads up to version {VERSION}. Upgrade pymisaem."
            )
        else:
            self.header = {"pymisaem": entry["pymisaem"], "settings": dict(entry["settings"])}

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"The checkpoint {self._name} cannot be written: {error.strerror}. "
            "Name a file in a folder that exists and has room."
        )


def _parse_attempt(entry: dict[str, Any]) -> Attempt:
    attempt = Attempt(**entry)
    kinds = {"method": str, "place": list, "warnings": list, "estimates": dict, "scores": dict}
    if not all(isinstance(entry[name], kind) for name, kind in kinds.items()):
        raise ValueError("a field has the wrong type")
    if attempt.status not in ("ok", "partial", "failed"):
        raise ValueError("unknown status")
    return attempt
