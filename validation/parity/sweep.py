"""Compare with live R misaem on many public tables, and fit each exactly too.

Slow, because R is. A table that R cannot fit must give a fit or a MisaemError here.
"""

import argparse
import warnings

import numpy as np

import pymisaem as pm
from validation import bridge
from validation.parity import public_tables, python_side, r_side
from validation.parity.agreement import assert_agreement

# With these notes the estimate does not exist, and R's digits are those of its rounding errors.
NO_DIGITS = {"separation", "aliased", "shrinkage"}


def attempt(work):
    """Run `work`, and describe how it ended. Only FAILED is a fault."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pm.MisaemWarning)
            warnings.simplefilter("error", RuntimeWarning)
            return work()
    except pm.MisaemError as error:
        return f"refused: {error}"
    except Exception as error:
        return f"FAILED: {type(error).__name__}: {error}"


def describe(fit):
    assert np.isfinite(fit.predict()).all(), "a prediction is not finite"
    warned = sorted({note.kind for note in fit.notes if note.warning})
    assert warned or np.isfinite(fit.s_err).all(), "a standard error is silently not finite"
    return "fit" + (f", warning of {', '.join(warned)}" if warned else "")


def against_r(case, data):
    theirs = r_side.run_case(case, data)
    if "error" in theirs or not np.isfinite(theirs["s.err"]).all():
        ours = attempt(lambda: describe(python_side.fit_case(case, data)))
        return f"{ours} [R: {theirs.get('error', 'NaN standard errors')}]"

    return attempt(lambda: compare(case, data, theirs))


def compare(case, data, theirs):
    try:
        ours = python_side.run_case(case, data)
    except pm.MisaemError as error:
        raise AssertionError(f"R fits, but we refuse: {error}") from error
    try:
        assert_agreement(case, data, ours, theirs)
    except AssertionError as error:
        if excuses := ours["notes"] & NO_DIGITS:
            return f"differs, warning of {', '.join(sorted(excuses))}: {error}"
        if fault := known_fault_of_r(case, theirs):
            return f"differs, as R is wrong with {fault}: {error}"
        raise
    return "agrees"


def known_fault_of_r(case, theirs):
    """Each is shown in test_r_faults.py."""
    if case["call"] == "miss.lm":
        return len(theirs["names"]) > 31 and "over 30 columns"
    return abs(theirs["coefficients"][0]) > 700 and "an intercept past 700"


def sweep(call, name, data, controls):
    function = getattr(pm, call.replace(".", "_"))
    outcomes = {
        "as R": against_r({"call": call, "args": controls}, data),
        "exact": attempt(lambda: describe(function("y ~ .", data, method="exact"))),
    }
    for method, outcome in outcomes.items():
        print(f"{call:8} {name:20} {method:5} {outcome}", flush=True)
    return sum(outcome.startswith("FAILED") for outcome in outcomes.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help="default: every table")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--maxruns", type=int, default=500, help="for SAEM")
    options = parser.parse_args()
    if reason := bridge.why_missing("misaem"):
        parser.error(reason)
    saem = {"seed": options.seed, "maxruns": options.maxruns}
    groups = [("miss.glm", public_tables.BINARY, saem), ("miss.lm", public_tables.LINEAR, {})]
    faults = sum(
        sweep(call, name, public_tables.load(*source), controls)
        for call, tables, controls in groups
        for name, source in tables.items()
        if name in options.names or not options.names
    )
    raise SystemExit(f"{faults} failed" if faults else 0)


if __name__ == "__main__":
    main()
