"""Times whole public calls, one process at a time, and prints Markdown tables."""

import argparse
import os
import platform
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

from validation.benchmark.measure import Timing, import_seconds, measure
from validation.benchmark.tables import OTHER_TABLES, SCALE_TABLES, TABLES

TOOLS = {
    "r_misaem": "R misaem",
    "saem": 'pymisaem, "saem"',
    "exact": 'pymisaem, "exact"',
    "r_mice": "R mice, pooled",
    "pypi": "misaem on PyPI",
    "floor": "scikit-learn, nothing missing",
}
SECTIONS = ("fits", "tasks", "models", "scale", "import")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def seconds(timing):
    return f"not measured: {timing.reason}" if timing.seconds is None else f"{timing.seconds:.3g}"


def megabytes(timing):
    return "" if timing.megabytes is None else f"{timing.megabytes:,.0f}"


def ratio(slow, fast):
    if slow.seconds is None or fast.seconds is None:
        return ""
    value = slow.seconds / fast.seconds
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def fits(timed, tables):
    header("Table", "Tool", "Seconds", "Times faster than R misaem", "Peak MB", "Runs")
    for name in tables:
        for task, label in TOOLS.items():
            timing = timed(task, name)
            faster = ratio(timed("r_misaem", name), timing)
            row(name, label, seconds(timing), faster, megabytes(timing), timing.runs or "")


def tasks(timed):
    header("Task", "Seconds", "Beside", "Its seconds", "Times faster")
    for label, ours, peer_label, peer, table in (
        ("Exact prediction, 10,000 rows", "predict", 'R\'s "map"', "r_predict", "paper_10000"),
        ("Exact selection, both ways, registry", "select", "One R fit", "r_misaem", "registry"),
    ):
        mine, theirs = timed(ours, table), timed(peer, table)
        row(label, seconds(mine), peer_label, seconds(theirs), ratio(theirs, mine))


def models(timed):
    header("Fit", "Seconds", "Beside, with 20 imputations", "Its seconds", "Times faster")
    for label, ours, peer_label, peer, table in (
        ('`components="auto"`, 3,000 x 5', "auto", "mice", "r_mice_20", "skewed"),
        ("A square and a product, 1,500 rows", "curved", "smcfcs", "r_smcfcs_curved", "curved"),
        ("Cox, 418 x 7", "cox", "smcfcs", "r_smcfcs_cox", "survival"),
    ):
        mine, theirs = timed(ours, table), timed(peer, table)
        row(label, seconds(mine), peer_label, seconds(theirs), ratio(theirs, mine))


def scale(timed):
    header("Exact fit", "Seconds", "Peak MB", "Seconds on one thread")
    for name in ("paper_1000", *SCALE_TABLES):
        timing = timed("exact", name)
        row(name, seconds(timing), megabytes(timing), seconds(timed("exact", name, 1)))
    cox = timed("cox", "follow-up")
    row("Cox, 100,000 x 10", seconds(cox), megabytes(cox), seconds(timed("cox", "follow-up", 1)))


def imports():
    header("After `import pandas`", "Seconds")
    for statement in ("import pymisaem", "from pymisaem import miss_glm"):
        row(f"`{statement}`", f"{import_seconds(statement):.3f}")


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--skip", nargs="+", choices=[*TOOLS, "r_predict"], default=[])
    options = parser.parse_args()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    with tempfile.TemporaryDirectory() as folder:

        @cache
        def timed(task, name, threads=None):
            if task in options.skip:
                return Timing(reason="skipped")
            full, gappy = (TABLES | SCALE_TABLES | OTHER_TABLES)[name]()
            return measure(task, full if task == "floor" else gappy, Path(folder), threads)

        sections = {
            "fits": lambda: fits(timed, options.tables),
            "tasks": lambda: tasks(timed),
            "models": lambda: models(timed),
            "scale": lambda: scale(timed),
            "import": imports,
        }
        for name in options.sections:
            sections[name]()


if __name__ == "__main__":
    main()
