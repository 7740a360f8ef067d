"""Run the paper's experiments, and print our figures beside its own: python -m validation.paper.

A stopped run resumes from the checkpoints in its folder. The exit status is 1 if a fit fails, or
if exact or SAEM misses 95% coverage or the paper's interval lengths at n = 10,000.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from validation import bridge
from validation.paper import bias, coverage, selection, speed
from validation.paper.bench import Bench

EXPERIMENTS = {
    "coverage": ("Coverage (length × 100), n = 10,000", coverage.gaussian),
    "student": ("Coverage (length × 100), Student covariates", coverage.student),
    "mixture": ("Coverage (length × 100), mixture covariates", coverage.mixture),
    "mar": ("β3 under MAR, n = 1,000", bias.missing_at_random),
    "uncorrelated": ("β3 with uncorrelated covariates, n = 10,000", bias.uncorrelated),
    "selection": ("Correct / overfitted / underfitted models (%)", selection.rates),
    "prediction": ("Prediction (difference from saem)", selection.prediction),
    "times": ("CPU seconds for one fit", speed.run_times),
    "convergence": ("Convergence of β1; see convergence.png", speed.convergence),
}


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--small", action="store_true", help="about 1%% of the replicates")
    parser.add_argument("--jobs", type=int, default=1, help="processes; -1 for every core")
    parser.add_argument("--out", type=Path, help="default: build/paper; none is kept for --small")
    options = parser.parse_args()
    # The small run checks today's code, so it must not resume from an earlier one.
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.out or Path(scratch if options.small else "build/paper")
        folder.mkdir(parents=True, exist_ok=True)
        return run(Bench(folder, options.small, options.jobs), options.only)


def run(bench, names):
    if reason := bridge.why_missing("mice"):
        print(f"R's mice was not measured: {reason}.\n")
    faults = []
    for name in names:
        title, experiment = EXPERIMENTS[name]
        table, found = experiment(bench)
        print(f"## {title}\n\n{table}\n", flush=True)
        faults += found
    faults += bench.failures
    for fault in faults:
        print(f"FAILED: {fault}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
