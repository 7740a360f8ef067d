"""Run the studies behind an experiment, each with its own checkpoint."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from pymisaem_comparators.exact import Exact
from pymisaem_comparators.iterative_imputation import IterativeImputation
from pymisaem_comparators.saem import Saem

import pymisaem as pm
from validation import bridge
from validation.comparators.r_mice import RMice
from validation.paper.exhaustive import CompleteCaseExhaustive

SEED = 2020
_INSTANCES = {
    "r_mice": RMice(),
    "complete_case_exhaustive": CompleteCaseExhaustive(),
    "exact_exhaustive": Exact("exact_exhaustive", {"direction": "exhaustive"}),
    "exact_forward": Exact("exact_forward", {"direction": "forward"}),
    "saem_exhaustive": Saem("saem_exhaustive", {"direction": "exhaustive"}),
    # With mice's five imputations and sweeps, so that it differs from r_mice only in its draws.
    "iterative_imputation": IterativeImputation(imputations=5, iterations=5),
}


@dataclass(frozen=True)
class Bench:
    folder: Path
    small: bool
    n_jobs: int
    failures: list = field(default_factory=list)

    def count(self, replicates):
        return max(replicates // 100, 2) if self.small else replicates

    def studies(self, label, scenario, plan, *, select=False):
        """Yield a study for each {replicates: methods}; a shorter one sees the same first tables.

        R's mice is left out where it is not installed.
        """
        for replicates, names in plan.items():
            names = [name for name in names if name != "r_mice" or not bridge.why_missing("mice")]
            if not names:
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pm.MisaemWarning)  # failures are kept below
                study = pm.study(
                    scenario,
                    [_INSTANCES.get(name, name) for name in names],
                    self.count(replicates),
                    seed=SEED,
                    select=select,
                    n_jobs=self.n_jobs,
                    checkpoint=self.folder / f"{label}-{'-'.join(names)}.jsonl",
                )
            self.failures.extend(f"{label}: {n.message}" for n in study.notes if n.kind == "failed")
            yield study


def combine(tables):
    """Stack the studies' tables, keeping no_missing from the first and longest study alone."""
    first, *rest = tables
    rest = [table[table["method"] != "no_missing"] for table in rest]
    return pd.concat([first, *rest], ignore_index=True)


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replicates_text(rows):
    """Give the number of fits that a method's figures rest on, and of those that failed."""
    n, failed = rows["n"].iloc[0], rows["n_failed"].iloc[0]
    return f"{n:,}" + (f" ({failed} failed)" if failed else "")
