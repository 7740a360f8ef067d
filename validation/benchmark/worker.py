"""Times one Python tool on one table, in a process of its own so that its memory is its own.

Prints the seconds of each run, then the peak resident megabytes.
"""

import sys
import time
import warnings

import pandas as pd

ENOUGH_SECONDS, FEWEST_RUNS, MOST_RUNS = 5.0, 3, 1000
SLOW_SECONDS = 30  # past this, the PyPI package is timed once


def prepare(task, data):
    """Return the call to time. Imports are not timed."""
    if task in ("floor", "pypi"):
        x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    if task == "floor":
        from sklearn.linear_model import LogisticRegression

        return lambda: LogisticRegression(C=float("inf")).fit(x, y)
    if task == "pypi":
        from misaem import SAEMLogisticRegression

        model = SAEMLogisticRegression(var_cal=True, ll_obs_cal=True, random_state=100)
        return lambda: model.fit(x, y, progress_bar=False)
    import pymisaem as pm

    if task == "auto":
        return lambda: pm.miss_glm("y ~ .", data, components="auto", print_iter=False)
    if task == "curved":
        return lambda: pm.miss_glm("y ~ w + x + z + I(x^2) + x:z", data, method="exact")
    if task == "cox":
        return lambda: pm.miss_coxph("Surv(time, dead) ~ .", data, print_iter=False)
    if task == "select":
        return lambda: pm.miss_glm_model_select(
            "y ~ .", data, method="exact", direction="forward", progress=False
        )
    if task == "predict":
        fit = pm.miss_glm("y ~ .", data, method="exact")
        return lambda: fit.predict(data)
    fit_function = pm.miss_glm
    return lambda: fit_function("y ~ .", data, method=task, seed=100, print_iter=False)


def peak_megabytes():
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except OSError:
        return float("nan")


def main(task, path):
    warnings.simplefilter("ignore")
    call, seconds = prepare(task, pd.read_pickle(path)), []
    while len(seconds) < FEWEST_RUNS or (
        sum(seconds) < ENOUGH_SECONDS and len(seconds) < MOST_RUNS
    ):
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
        if seconds[-1] > SLOW_SECONDS and task == "pypi":
            break
    print(*seconds, peak_megabytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
