"""Progress on stderr: at once if it is asked for, and otherwise only on long work."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any, TypeVar

_LONG_SECONDS = 2.0
_LOG_SECONDS = 10.0  # between drawings, where each becomes a line of a log file
_NO_TOTAL = "{desc}: {unit} {n_fmt} [{elapsed}{postfix}]"
_Item = TypeVar("_Item")
_inside = ContextVar("inside", default=False)


class Progress:
    """How far some work has come. Counting is all that the work pays for."""

    def __init__(self) -> None:
        self.count, self.stage = 0, ""

    def advance(self, stage: str = "") -> None:
        """Count one more step, which belonged to this stage."""
        self.count, self.stage = self.count + 1, stage

    def each(self, items: Iterable[_Item], stage: str = "") -> Iterator[_Item]:
        """Count each item once it has been dealt with."""
        self.stage = stage
        for item in items:
            yield item
            self.advance(stage)


@contextmanager
def progress_bar(
    title: str, unit: str, wanted: bool | None, total: int | None = None
) -> Iterator[Progress]:
    """Show the progress of a block as one bar, and hide the bars of whatever it calls.

    A thread draws it, so that it appears on time and its clock runs during one long step.
    """
    progress, done, began = Progress(), Event(), time.time()

    def draw() -> None:
        if not wanted and done.wait(_LONG_SECONDS):
            return
        from tqdm import tqdm

        live = "ipykernel" in sys.modules or sys.stderr.isatty()
        style: dict[str, Any] = {"desc": title, "unit": unit, "file": sys.stderr}
        style["bar_format"] = None if total else _NO_TOTAL
        # Any delay stops tqdm from drawing before it is told that the work is older than the bar.
        with tqdm(total=total, delay=1e-9, **style) as bar:
            bar.start_t = began
            while True:
                finished, bar.n = done.is_set(), progress.count
                bar.set_postfix_str(progress.stage)
                if finished:
                    return
                done.wait(0.2 if live else _LOG_SECONDS)

    shown = wanted is not False and not _inside.get() and sys.stderr is not None
    drawer = Thread(target=draw, daemon=True) if shown else None
    if drawer:
        drawer.start()
    token = _inside.set(True)
    try:
        yield progress
        progress.stage = ""  # after an error or an interrupt, the bar says where it came
    finally:
        _inside.reset(token)
        done.set()
        if drawer:
            drawer.join()


def only_if_long(print_iter: bool | None) -> bool | None:
    """Return `wanted` for a bar that ``print_iter=False`` hides, and ``True`` does not ask for."""
    return False if print_iter is False else None


@contextmanager
def r_counter(
    wanted: bool | None, heading: str, every: int, gap: str, progress: Progress
) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts iterations, and if that is wanted prints them as R does."""
    shown = False

    def count(iteration: int) -> None:
        nonlocal shown
        progress.advance("iterations")
        if wanted and not iteration % every:
            opening = "" if shown else f"{heading}\n"
            print(f"{opening}{iteration}...", end=gap, file=sys.stderr, flush=True)
            shown = True

    try:
        yield count
    finally:
        if shown:
            print(file=sys.stderr)
