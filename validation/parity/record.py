"""Record R misaem's answers again: `python -m validation.parity.record [CASE ...]`."""

import argparse
import json
import math
import re

import numpy as np

from tests.helpers import REFERENCE, recorded, table
from validation import bridge
from validation.parity import r_side


def _plain(value):
    """JSON's types, with numbers at the 15 digits that R prints and null for NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.15g}") if math.isfinite(value) else None
    return value


def as_text(results):
    """Indented JSON with each innermost list on one line, so that changes can be read."""
    text = json.dumps(_plain(results), indent=2)
    return re.sub(r"\[\n[^\[\]{}]*\]", lambda match: json.dumps(json.loads(match[0])), text) + "\n"


def _run(name, case):
    result = r_side.run_case(case, table(case["data"]))
    print(name, result.get("error", ""), flush=True)
    return result


def record_all(cases):
    return {
        "recorded_with": r_side.versions(),
        "draws": r_side.draws(),
        "functions": r_side.small_functions(),
        "cases": {name: _run(name, case) for name, case in cases.items()},
    }


def record_some(cases):
    """Keep the other cases. What is new says which versions made it, if they differ."""
    results, versions = recorded("results"), r_side.versions()
    origin = {} if versions == results["recorded_with"] else {"recorded_with": versions}
    results["functions"] = r_side.small_functions() | origin
    results["cases"] |= {name: _run(name, case) | origin for name, case in cases.items()}
    return results


def main():
    cases = recorded("cases")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="default: every case")
    names = parser.parse_args().names
    if reason := bridge.why_missing("misaem"):
        parser.error(reason)
    if unknown := set(names) - set(cases):
        parser.error(f"not in cases.json: {', '.join(sorted(unknown))}")
    results = record_some({name: cases[name] for name in names}) if names else record_all(cases)
    (REFERENCE / "results.json").write_text(as_text(results))


if __name__ == "__main__":
    main()
