"""Runs the workers, and keeps what they measured."""

import os
import shutil
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
PYPI_TIMEOUT = 150


@dataclass(frozen=True)
class Timing:
    """A median time with the process's peak memory, or the reason that there is none."""

    seconds: float | None = None
    megabytes: float | None = None
    runs: int = 0
    reason: str = ""


def measure(task, data, folder, threads=None):
    if task.startswith("r_"):
        if not shutil.which("Rscript"):
            return Timing(reason="R is not installed")
        path = folder / "table.csv"
        data.to_csv(path, index=False, na_rep="NA")
        command = ["Rscript", HERE / "worker.R", task, path]
    else:
        path = folder / "table.pickle"
        data.to_pickle(path)
        command = [sys.executable, "-P", HERE / "worker.py", task, path]
    limit = {} if threads is None else {"OPENBLAS_NUM_THREADS": str(threads)}
    timeout = PYPI_TIMEOUT if task == "pypi" else None
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | limit, timeout=timeout
        )
    except subprocess.TimeoutExpired:
        return Timing(reason=f"stopped after {timeout} s")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "Error" in line]
        return Timing(reason=errors[-1] if errors else f"exit status {done.returncode}")
    *seconds, megabytes = map(float, done.stdout.splitlines()[-1].split())
    return Timing(statistics.median(seconds), megabytes, len(seconds))


def import_seconds(statement, runs=7):
    """Return the median time of a statement in a new interpreter that has imported pandas."""
    clock = "time.perf_counter()"
    code = f"import time, pandas; began = {clock}; {statement}; print({clock} - began)"
    command = [sys.executable, "-c", code]
    # An installed package has its bytecode, so let the first run write it.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return statistics.median(float(subprocess.check_output(command, env=env)) for _ in range(runs))
