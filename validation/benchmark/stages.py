"""Where a fit's time goes: ``python -m validation.benchmark.stages``."""

import cProfile
import pstats
import statistics
import timeit

import pymisaem as pm
from validation.benchmark.tables import TABLES, paper

# Each stage is the cumulative time of (file, function) pairs that do not call one another.
COMMON = {"Formula and checks": [("request.py", "of_formula")]}
STAGES = {
    "saem": COMMON
    | {
        "Random numbers": [("rstream.py", name) for name in ("words", "normal_at", "uniform_at")],
        "Gaussian conditionals": [("conditional.py", name) for name in ("__init__", "shift")],
        "Logistic fits and moments": [("iteration.py", "estimate")],
    },
    "exact": COMMON
    | {
        "The integral": [("integral.py", "logistic_normal")],
        "Gaussian conditionals": [("conditional.py", name) for name in ("__init__", "complete")],
        "Scores and sums": [("sums.py", "block_sums")],
        "Information": [("information.py", "block_hessian"), ("covariance.py", "influence")],
    },
}


def shares(method, data):
    def fit():
        return pm.miss_glm("y ~ .", data, method=method, seed=100, print_iter=False)

    fit()
    profile = cProfile.Profile()
    profile.runcall(lambda: [fit() for _ in range(10 if method == "exact" else 1)])
    stats = pstats.Stats(profile)
    for stage, functions in STAGES[method].items():
        seconds = sum(
            entry[3]
            for (path, _, name), entry in stats.stats.items()
            if any(path.endswith(file) and name == wanted for file, wanted in functions)
        )
        if not seconds:
            raise LookupError(f"No function of {functions} ran; bring STAGES up to date.")
        yield stage, seconds / stats.total_tt


def main():
    for method in STAGES:
        for name, make in TABLES.items():
            parts = ", ".join(f"{stage} {share:.0%}" for stage, share in shares(method, make()[1]))
            print(f"{method}, {name}: {parts}", flush=True)
    # A tiny table has almost no arithmetic, so its time a pass is the cost of the calls alone.
    tables = {rows: paper(rows)[1] for rows in (100, 1000)}
    seconds = {rows: [] for rows in tables}
    for _ in range(50):
        for rows, data in tables.items():
            fit = pm.miss_glm("y ~ .", data, method="exact")
            call = timeit.Timer(lambda data=data: pm.miss_glm("y ~ .", data, method="exact"))
            seconds[rows].append(call.timeit(1) / (fit.n_iter + 2))
    ratio = statistics.median(seconds[100]) / statistics.median(seconds[1000])
    print(f"exact: for each pass, a fit of 100 rows takes {ratio:.0%} of the time of 1,000 rows")


if __name__ == "__main__":
    main()
