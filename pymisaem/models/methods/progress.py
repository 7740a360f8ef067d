"""Progress on stderr: always if it is asked for, and otherwise only on long work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LONG_SECONDS = 2.0


@contextmanager
def iteration_counter(
    wanted: bool | None, heading: str, every: int, gap: str
) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts iterations as R misaem does."""
    began, shown = time.monotonic(), False

    def count(iteration: int) -> None:
        nonlocal shown
        if iteration % every or wanted is False:
            return
        if wanted or time.monotonic() - began > _LONG_SECONDS:
            opening = "" if shown else f"{heading}\n"
            print(f"{opening}{iteration}...", end=gap, file=sys.stderr, flush=True)
            shown = True

    try:
        yield count
    finally:
        if shown:
            print(file=sys.stderr)


@contextmanager
def model_counter(wanted: bool | None, total: int | None) -> Iterator[Callable[[], object]]:
    """Yield a function that advances a bar of fitted models."""
    from tqdm import tqdm

    delay = 0.0 if wanted else _LONG_SECONDS
    with tqdm(total=total, desc="Models", unit="fit", delay=delay, disable=wanted is False) as bar:
        yield bar.update
