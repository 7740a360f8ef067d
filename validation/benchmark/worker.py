"""Times one Python tool on one table, in a process of its own so that its memory is its own.

Prints a line that says what the tool found, if that is to be compared. The last line has the
seconds of each run, then the resident megabytes before the first and at the peak.
"""

import subprocess
import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

ENOUGH_SECONDS, FEWEST_RUNS = 1.5, 3
SLOW_SECONDS = 3  # once the runs have taken this long, no more begin
COMPARE = ["-m", "pymisaem", "compare", "--example=pbc", "--seed=1"]
COMMANDS = {
    "compare": COMPARE,
    "compare_fixed": [*COMPARE, "--methods=saem,gradient_boosting"],
    "libraries": ["-c", "import pandas, sklearn.ensemble"],
}
OPTIONS = {
    "exact": {},
    "curved": {},
    "saem": {"method": "saem", "seed": 100},
    "ridge": {"lambda_": 0.01},
    "auto": {"components": "auto"},
    "mixture": {"components": 4},
}


def prepare(task, data, folder):
    """Return the call to time. Imports are not timed, except as part of a command."""
    if task in ("floor", "pypi"):
        return peer(task, data.drop(columns="y").to_numpy(), data["y"].to_numpy())
    if task in COMMANDS:
        command = [sys.executable, "-P", *COMMANDS[task]]
        run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
        run([*command, "--cv=0"])  # for bytecode
        return lambda: run(command)
    import pymisaem as pm

    if task in ("read", "read_blank"):
        read, path = pm.read_table, folder / "file.csv"
        lines = data.to_csv(index=False).splitlines()
        if task == "read_blank":  # as spreadsheets write them, and empty lines
            lines[100::200] = [line + "\n" + "," * (data.shape[1] - 1) for line in lines[100::200]]
            lines[200::200] = [line + "\n" for line in lines[200::200]]
        path.write_text("\n".join(lines) + "\n")
        return lambda: str(read(path).shape)
    if task.startswith("select"):
        select, direction = pm.miss_glm_model_select, task.removeprefix("select_")
        options = {"method": "exact", "direction": direction, "progress": False}
        return lambda: " + ".join(select("y ~ .", data, **options).selected)
    if task == "predict":
        fit = pm.miss_glm("y ~ .", data, method="exact")
        return lambda: fit.predict(data)
    if task == "cox":
        cox = pm.miss_coxph
        return lambda: cox("Surv(time, dead) ~ .", data, print_iter=False)
    glm, formula = pm.miss_glm, "y ~ w + x + z + I(x^2) + x:z" if task == "curved" else "y ~ ."
    options = {"method": "exact", "print_iter": False} | OPTIONS[task]
    return lambda: glm(formula, data, **options)


def peer(task, x, y):
    if task == "floor":
        from sklearn.linear_model import LogisticRegression

        return lambda: LogisticRegression(C=float("inf")).fit(x, y)
    from misaem import SAEMLogisticRegression

    model = SAEMLogisticRegression(var_cal=True, ll_obs_cal=True, random_state=100)
    return lambda: model.fit(x, y, progress_bar=False)


def megabytes(name):
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith(name)) / 1024
    except OSError:
        return float("nan")


def main(task, path, checkout):
    # An installed copy must not stand in for the checkout that is to be timed.
    found = find_spec("pymisaem")
    if not (found and Path(found.origin).is_relative_to(checkout)):
        raise ImportError(f"pymisaem is not imported from {checkout}")
    warnings.simplefilter("ignore")
    call, seconds = prepare(task, pd.read_pickle(path), Path(path).parent), []
    before = megabytes("VmRSS")
    while sum(seconds) < (SLOW_SECONDS if len(seconds) < FEWEST_RUNS else ENOUGH_SECONDS):
        began = time.perf_counter()
        found = call()
        seconds.append(time.perf_counter() - began)
        found = found if isinstance(found, str) else ""  # a kept fit would add to the next's memory
    print(found)
    print(*seconds, before, megabytes("VmHWM"))


if __name__ == "__main__":
    main(*sys.argv[1:])
