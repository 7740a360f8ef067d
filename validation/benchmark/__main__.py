"""Times whole public calls, one process at a time, and prints Markdown tables."""

import argparse
import os
import platform
import tempfile
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

from validation.benchmark.measure import ROOT, Timing, import_seconds, in_turns, measure
from validation.benchmark.tables import (
    GROWING,
    OTHER_TABLES,
    SCALE_TABLES,
    TABLES,
    UnavailableError,
    nhanes,
)

TOOLS = {
    "r_misaem": "R misaem",
    "saem": 'pymisaem, "saem"',
    "exact": 'pymisaem, "exact"',
    "r_mice": "R mice, pooled",
    "pypi": "misaem on PyPI",
    "floor": "scikit-learn, nothing missing",
}
PEERS = ("r_predict", "r_mice_20", "r_smcfcs_curved", "r_smcfcs_cox")
# The command, then the parts of it that R's digits and other libraries fix.
COMMANDS = {
    "compare": "`compare --example pbc`",
    "compare_fixed": "With SAEM and boosting alone; then, all six methods",
    "libraries": "Importing pandas and scikit-learn; then, the command",
}
SECTIONS = ("fits", "tasks", "surveys", "baseline", "files", "scaling", "models", "scale", "import")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def seconds(timing):
    return f"not measured: {timing.reason}" if timing.seconds is None else f"{timing.seconds:.3g}"


def megabytes(timing, which="megabytes"):
    return "" if timing.seconds is None else f"{getattr(timing, which):,.0f}"


def ratio(slow, fast, which="seconds"):
    if slow.seconds is None or fast.seconds is None:
        return ""
    value = getattr(slow, which) / getattr(fast, which)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def fits(timed, tables):
    header("Table", "Tool", "Seconds", "Times faster than R misaem", "Peak MB", "Runs")
    for name in tables:
        timings = dict(zip(TOOLS, timed(*((task, name) for task in TOOLS)), strict=True))
        for task, timing in timings.items():
            faster = ratio(timings["r_misaem"], timing)
            row(name, TOOLS[task], seconds(timing), faster, megabytes(timing), timing.runs or "")


def tasks(timed):
    header("Task", "Seconds", "Beside", "Its seconds", "Times faster")
    for label, ours, peer_label, peer, table in (
        ("Exact prediction, 10,000 rows", "predict", 'R\'s "map"', "r_predict", "paper_10000"),
        (
            "Exact selection, both ways, registry",
            "select_both",
            "One R fit",
            "r_misaem",
            "registry",
        ),
    ):
        mine, theirs = timed((ours, table), (peer, table))
        row(label, seconds(mine), peer_label, seconds(theirs), ratio(theirs, mine))


def surveys(timed, names):
    header("Survey", "Seconds", "Peak MB", "mice, five imputations", "Times faster")
    for name in names:
        mine, theirs = timed(("exact", name), ("r_mice", name))
        row(name, seconds(mine), megabytes(mine), seconds(theirs), ratio(theirs, mine))


def baseline(timed, tables, checkout):
    if checkout is None:
        print("\nNo earlier commit was timed: --baseline names a checkout of one.")
        return
    cases = [(f"{task}, {name}", task, name) for task in ("exact", "saem") for name in tables]
    cases += [
        ("Soybean, with a ridge", "ridge", "soybean"),
        ("exact, 10,000 x 100", "exact", "10,000 x 100"),
    ]
    header("Case", "Seconds", "Then", "Times faster", "Peak MB", "Then", "Times smaller")

    def show(label, now, then):
        memory = megabytes(now), megabytes(then), ratio(then, now, "megabytes")
        row(label, seconds(now), seconds(then), ratio(then, now), *memory)

    for label, task, name in cases:
        show(label, *timed((task, name), (task, name, None, checkout)))
    earlier = [(task, "registry", None, checkout) for task in ("select_forward", "select_both")]
    now, forward, both = timed(("select_both", "registry"), *earlier)
    show("Selection, registry: both ways; then, forward", now, forward)
    *commands, then = timed(
        *((task, "pbc") for task in COMMANDS), ("compare", "pbc", None, checkout)
    )
    for label, part in zip(COMMANDS.values(), commands, strict=True):
        row(label, seconds(part), seconds(then), ratio(then, part), "", "", "")
    if now.seconds and both.seconds:
        verdict = "the same" if now.found == both.found else f"ANOTHER MODEL, {both.found}"
        print(f"\nSelection both ways chose {now.found}. The baseline's chose {verdict}.")


def files(timed):
    header("CSV of 300,000 rows", "Seconds", "Times the clean file's", "Rows and columns read")
    clean, blank = timed(("read", "file"), ("read_blank", "file"))
    for label, timing in (("Clean", clean), ("1% blank rows", blank)):
        row(label, seconds(timing), ratio(timing, clean), timing.found)


def scaling(timed):
    # Only large fits use threads, and the interpreter's memory is fixed: both would flatter.
    sizes = ("Seconds", "At ten times the rows", "Ratio", "MB added", "At ten times", "Ratio")
    header("Exact fit, on one thread", "Rows", *sizes)
    for label, (task, make, rows) in GROWING.items():
        small, large = timed(*((task, partial(make, n), 1) for n in (rows, 10 * rows)))
        memory = megabytes(small, "added"), megabytes(large, "added"), ratio(large, small, "added")
        row(label, f"{rows:,}", seconds(small), seconds(large), ratio(large, small), *memory)


def models(timed):
    header("Fit", "Seconds", "Beside, with 20 imputations", "Its seconds", "Times faster")
    for label, ours, peer_label, peer, table in (
        ('`components="auto"`, 3,000 x 5', "auto", "mice", "r_mice_20", "skewed"),
        ("A square and a product, 1,500 rows", "curved", "smcfcs", "r_smcfcs_curved", "curved"),
        ("Cox, 500 x 5", "cox", "smcfcs", "r_smcfcs_cox", "survival"),
    ):
        mine, theirs = timed((ours, table), (peer, table))
        row(label, seconds(mine), peer_label, seconds(theirs), ratio(theirs, mine))


def scale(timed):
    header("Exact fit", "Seconds", "Peak MB", "Seconds on one thread")
    cases = [(name, "exact", name) for name in SCALE_TABLES]
    for label, task, name in [*cases, ("Cox, 100,000 x 10", "cox", "follow-up")]:
        timing, alone = timed((task, name), (task, name, 1))
        row(label, seconds(timing), megabytes(timing), seconds(alone))


def imports(folder):
    header("After `import pandas`", "Seconds")
    for statement in ("import pymisaem", "from pymisaem import miss_glm"):
        row(f"`{statement}`", f"{import_seconds(statement, folder):.3f}")


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--surveys", nargs="+", choices=("NHANES", "survey"))
    parser.add_argument("--skip", nargs="+", choices=[*TOOLS, *PEERS], default=[])
    parser.add_argument("--nhanes", type=Path, metavar="PATH", help="NHANESraw.rda")
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="an earlier commit's checkout")
    options = parser.parse_args()
    checkout = options.baseline and options.baseline.resolve()
    if checkout and not (checkout / "pymisaem" / "__init__.py").is_file():
        parser.error(f"{checkout} is no checkout of pymisaem; make one with `git worktree add`")
    if options.nhanes and not options.nhanes.is_file():
        parser.error(f"there is no file {options.nhanes}")
    available = ["NHANES", "survey"] if options.nhanes else ["survey"]
    if not set(options.surveys or ()) <= set(available):
        parser.error("--surveys NHANES needs --nhanes PATH")
    makers = TABLES | SCALE_TABLES | OTHER_TABLES | {"NHANES": partial(nhanes, options.nhanes)}
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    with tempfile.TemporaryDirectory() as folder:

        def once(task, table, threads=None, checkout=ROOT):
            """Time a task, on a table's name or its maker."""
            if task in options.skip:
                return Timing(reason="skipped")
            try:
                full, gappy = makers.get(table, table)()
            except UnavailableError as error:
                return Timing(reason=str(error))
            return measure(
                task, full if task == "floor" else gappy, Path(folder), threads, checkout
            )

        def timed(*cases):
            return in_turns([partial(once, *case) for case in cases])

        sections = {
            "fits": lambda: fits(timed, options.tables),
            "tasks": lambda: tasks(timed),
            "surveys": lambda: surveys(timed, options.surveys or available),
            "baseline": lambda: baseline(timed, options.tables, checkout),
            "files": lambda: files(timed),
            "scaling": lambda: scaling(timed),
            "models": lambda: models(timed),
            "scale": lambda: scale(timed),
            "import": lambda: imports(Path(folder)),
        }
        for name in options.sections:
            began = time.perf_counter()
            sections[name]()
            print(f"\nThe section {name} took {time.perf_counter() - began:.0f} s.", flush=True)


if __name__ == "__main__":
    main()
