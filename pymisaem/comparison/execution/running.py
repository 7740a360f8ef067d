"""Carry out a run's tasks: the seed, the checkpoint, the workers and the progress bar."""

import contextlib
import math
import os
import re
import secrets
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from pymisaem._version import __version__
from pymisaem.comparison.execution import workers
from pymisaem.comparison.execution.attempt import Attempt, Task
from pymisaem.comparison.execution.checkpoint import Checkpoint
from pymisaem.comparison.plugin.interface import Comparator
from pymisaem.errors import InputError, Note, quoted
from pymisaem.models.inputs import arguments as check

_SECONDS_BEFORE_PROGRESS = 2


@dataclass(frozen=True)
class Finished:
    """Every attempt of a run, in the order of its tasks."""

    attempts: list[Attempt]
    seed: int
    notes: list[Note]


@dataclass(frozen=True)
class Runner:
    """The options that say how a run is carried out; none of them changes its results."""

    n_jobs: int
    scheduler: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool | None

    def __post_init__(self) -> None:
        if not check.is_number(self.n_jobs) or self.n_jobs % 1 or self.n_jobs == 0:
            raise InputError(
                f"n_jobs must be a number of processes, or -1 for every core, not {self.n_jobs!r}."
            )

    def run(
        self,
        make_job: Callable[[int, str | None], workers.Job],
        tasks: Sequence[Task],
        settings: dict[str, Any],
        seed: int | None,
    ) -> Finished:
        """Do the tasks that the checkpoint lacks, with the job `make_job(seed, direction)`.

        The direction is that of the search among terms, or None if the run does not select.
        """
        seed = None if seed is None else check.whole("seed", seed, 0, math.inf)
        opened = (
            contextlib.nullcontext() if self.checkpoint is None else Checkpoint(self.checkpoint)
        )
        with opened as store:
            header = store.header if store else None
            if seed is None:
                stored = header["settings"].get("seed") if header else None
                seed = stored if isinstance(stored, int) else secrets.randbelow(2**31)
            direction = "both" if settings["select"] else None
            if direction and header and "direction" not in header["settings"]:
                direction = "forward"  # the only search there was when this run began
            elif direction:
                settings = settings | {"direction": direction}
            job = make_job(seed, direction)
            if store:
                store.begin(settings | {"seed": seed})
            done = self._complete(job, tasks, store)
        return Finished([done[task] for task in tasks], seed, _version_notes(header))

    def _complete(
        self, job: workers.Job, tasks: Sequence[Task], store: Checkpoint | None
    ) -> dict[Task, Attempt]:
        done = {attempt.task: attempt for attempt in (store.attempts if store else [])}
        waiting = [task for task in tasks if task not in done]
        if not waiting:
            return done
        if self.scheduler is None:
            attempts = workers.on_this_machine(job, waiting, int(self.n_jobs))
        else:
            attempts = workers.on_cluster(job, waiting, self.scheduler)
        with contextlib.closing(attempts), self._bar(len(tasks), len(waiting)) as bar:
            for attempt in attempts:
                if store:
                    store.add(attempt)
                done[attempt.task] = attempt
                bar.update()
        return done

    def _bar(self, total: int, waiting: int) -> tqdm:
        return tqdm(
            total=total,
            initial=total - waiting,
            unit="fit",
            file=sys.stderr,
            disable=self.progress is not None and not self.progress,
            delay=0 if self.progress else _SECONDS_BEFORE_PROGRESS,
            # A log file gets a line for each refresh.
            mininterval=0.2 if sys.stderr.isatty() else 10,
        )


def by_name(methods: Sequence[Comparator]) -> dict[str, Comparator]:
    """Index the methods of a run, which must be some and have distinct names."""
    if not methods:
        raise InputError("methods is empty. Name some; `pymisaem plugins` lists them.")
    counts = Counter(method.name for method in methods)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f"More than one method or score column is called {quoted(repeated)}. "
            "List each once, or give each its own name."
        )
    return {method.name: method for method in methods}


def describe(methods: Sequence[Comparator]) -> dict[str, dict[str, str]]:
    """Give each method's options as text that is the same in every process."""
    return {
        method.name: {
            option: re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
            for option, value in vars(method).items()
            if option not in ("name", "description")
        }
        for method in methods
    }


def _version_notes(header: dict[str, Any] | None) -> list[Note]:
    if header is None or header["pymisaem"] == __version__:
        return []
    message = f"The checkpoint was begun by pymisaem {header['pymisaem']}; this is {__version__}."
    return [Note("version", message, warning=False)]
