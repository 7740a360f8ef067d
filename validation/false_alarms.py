"""Count the warnings that the sweep's public tables draw, and list each for judging.

    python -m validation.false_alarms [TABLE ...]

Each table is fitted exactly, as `y ~ .`. Each fifth of its rows is then checked against the limits
that the other rows set for prediction. The tables come from R.
"""

import argparse
import warnings
from collections import Counter

import numpy as np

import pymisaem as pm
from validation.parity import public_tables

KINDS = ["missing_code", "computed_columns", "unobserved_class", "unobserved_level", "small_sample"]
# The checks do not depend on the estimates, which for some tables take minutes.
QUICK = {"method": "exact", "max_combinations": 16, "print_iter": False}


def far_rows(function, data):
    """Yield the warning, if any, on predicting each fold from the others."""
    numbers = data.select_dtypes("number").dropna(subset="y")
    folds = np.random.default_rng(0).permutation(len(numbers)) % 5
    for fold in range(5):
        fit = function("y ~ .", numbers[folds != fold], lambda_=0.1, var_cal=False, **QUICK)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit.predict(numbers[folds == fold])
        yield from (str(w.message) for w in caught if "far outside" in str(w.message))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help="default: all but Soybean")
    names, counts = parser.parse_args().names, Counter()
    warnings.simplefilter("ignore", pm.MisaemWarning)
    for function, tables in (pm.miss_glm, public_tables.BINARY), (pm.miss_lm, public_tables.LINEAR):
        for name in [name for name in tables if (name in names if names else name != "Soybean")]:
            data = public_tables.load(*tables[name])
            notes = function("y ~ .", data, **QUICK).notes
            found = [(note.kind, note.message) for note in notes if note.kind in KINDS]
            found += [("far outside", message) for message in far_rows(function, data)]
            counts.update(["tables", *{kind for kind, _ in found}])
            for kind, message in found:
                print(f"{function.__name__} {name}, {kind}: {message.split('. ')[0]}", flush=True)
    for kind in [*KINDS, "far outside"]:
        print(f"{kind}: {counts[kind]} of {counts['tables']} tables")


if __name__ == "__main__":
    main()
