"""Runs the workers, and keeps what they measured."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.resolve().parents[1]
PYPI_TIMEOUT = 150
MOST_TURNS, TURN_SECONDS = 5, 30  # a tool that has had that long takes no further turn


@dataclass(frozen=True)
class Timing:
    """A median time with the process's peak memory, or the reason that there is none."""

    seconds: float | None = None
    megabytes: float | None = None
    added: float | None = None  # the megabytes beyond the interpreter and its table
    runs: int = 0
    found: str = ""
    reason: str = ""


def in_turns(timers):
    """Call the timers in turn, several times, since a machine's speed drifts from minute to minute.

    Returns the middle timing of each.
    """
    turns, spent = [[] for _ in timers], [0.0] * len(timers)
    for _ in range(MOST_TURNS):
        for k, timer in enumerate(timers):
            if spent[k] < TURN_SECONDS and not any(each.reason for each in turns[k]):
                began = time.perf_counter()
                turns[k].append(timer())
                spent[k] += time.perf_counter() - began
    return [own[-1] if own[-1].reason else _middle(own) for own in turns]


def _middle(timings):
    # Memory too, since the first turn may compile bytecode.
    medians = {
        name: statistics.median(getattr(each, name) for each in timings)
        for name in ("seconds", "megabytes", "added")
    }
    return replace(timings[0], **medians, runs=sum(each.runs for each in timings))


def measure(task, data, folder, threads=None, checkout=ROOT):
    """Time a task of worker.py or worker.R, with the pymisaem of a checkout."""
    if task.startswith("r_"):
        if not shutil.which("Rscript"):
            return Timing(reason="R is not installed")
        path = folder / "table.csv"
        data.to_csv(path, index=False, na_rep="NA")
        command = ["Rscript", HERE / "worker.R", task, path]
    else:
        path = folder / "table.pickle"
        data.to_pickle(path)
        command = [sys.executable, "-P", HERE / "worker.py", task, path, checkout]
    env = _environment(folder, checkout)
    if threads is not None:
        env["OPENBLAS_NUM_THREADS"] = str(threads)
    timeout = PYPI_TIMEOUT if task == "pypi" else None
    try:
        done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=timeout)
    except subprocess.TimeoutExpired:
        return Timing(reason=f"stopped after {timeout} s")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "Error" in line]
        return Timing(reason=errors[-1] if errors else f"exit status {done.returncode}")
    *_, found, numbers = done.stdout.splitlines()
    *seconds, before, peak = map(float, numbers.split())
    return Timing(statistics.median(seconds), peak, peak - before, len(seconds), found)


def import_seconds(statement, folder, runs=7):
    """Return the median time of a statement in a new interpreter that has imported pandas."""
    clock = "time.perf_counter()"
    code = f"import time, pandas; began = {clock}; {statement}; print({clock} - began)"
    command, env = [sys.executable, "-c", code], _environment(folder, ROOT)
    return statistics.median(float(subprocess.check_output(command, env=env)) for _ in range(runs))


def _environment(folder, checkout):
    # An installed package has its bytecode, so let the first run write it, outside the checkout.
    env = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), **os.environ}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    return env | {"PYTHONPATH": os.pathsep.join([str(checkout), str(checkout / "plugins")])}
