"""R's model.matrix as the judge of the formula layer.

python -m tests.tables.judge record      write R's answers to formulas.txt again
python -m tests.tables.judge fuzz 5000   compare that many random formulas with live R
"""

import json
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.tables.design.training import build_design

HERE = Path(__file__).parent
RECORD = HERE / "model_matrix.jsonl"


def small_table():
    frame = pd.read_csv(HERE / "table.csv")
    frame["o"] = pd.Categorical(frame["o"], ["low", "mid", "high", "top"], ordered=True)
    frame["f"] = pd.Categorical(frame["f"], ["z", "m", "a"])
    return frame


def ask_r(formulas):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "formulas.txt"
        path.write_text("\n".join(formulas) + "\n", encoding="utf-8")
        command = ["Rscript", HERE / "model_matrix.R", HERE / "table.csv", path]
        environment = os.environ | {"LC_ALL": "C.UTF-8"}
        output = subprocess.check_output(command, encoding="utf-8", env=environment)
    return [json.loads(line) for line in output.splitlines()]


def assert_agrees(design, answer):
    recipe, rows = design.recipe, design.rows
    assert ["(Intercept)"] * recipe.intercept + recipe.names == answer["names"]
    expected = np.array(answer["columns"], dtype=float)[int(recipe.intercept) :]
    np.testing.assert_allclose(recipe.matrix(rows.values), expected, rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(rows.offset if recipe.has_offset else [], answer["offset"])


def random_number(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["a", "b", "w", "k", "`my var`", "2", "0.5", "1e5", "3L", "1e-4"])
    x, y, test = (
        random_number(rng, depth - 1),
        random_number(rng, depth - 1),
        random_test(rng, depth - 1),
    )
    return rng.choice(
        [
            f"{x}{rng.choice('+-*/')}{y}",
            f"({x}) {rng.choice(['^', '**'])} {rng.choice(['2', '-1', '0', 'k'])}",
            f"k {rng.choice(['%%', '%/%'])} {rng.choice(['2', '-3'])} * {x}",
            f"-{x}",
            f"{rng.choice(['abs', 'log1p', 'sqrt', 'floor', 'ceiling', 'sign', 'round'])}({x})",
            f"{rng.choice(['pmin', 'pmax'])}({x},{y}{rng.choice(['', ',na.rm=TRUE'])})",
            f"ifelse({test},{x},{rng.choice([y, 'NA'])})",
            f"as.numeric({test})",
        ]
    )


def random_test(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(
            ["l", "g=='b'", "o>='mid'", "is.na(a)", "k %in% 1:2", "f %in% c('a','z')"]
        )
    x, y, test = (
        random_number(rng, depth - 1),
        random_number(rng, depth - 1),
        random_test(rng, depth - 1),
    )
    comparison = f"{x} {rng.choice(['<', '>', '<=', '>=', '==', '!='])} {y}"
    return rng.choice([comparison, f"!{test}", f"{test}{rng.choice('&|')}{comparison}"])


def random_terms(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        plain = ["a", "b", "w", "g", "f", "o", "l", "`my var`", "factor(k)", "poly(w,2)"]
        computed = [f"I({random_number(rng, 3)})", f"I({random_test(rng, 2)})"]
        return rng.choice(plain + computed)
    x, y = random_terms(rng, depth - 1), random_terms(rng, depth - 1)
    operator = rng.choice(["+", "+", "+", "-", "*", ":", ":", "/", " %in% "])
    return rng.choice(
        [f"{x}{operator}{y}", f"({x}){operator}({y})", f"({x}+{y})^{rng.choice('23')}"][
            : rng.choice([2, 2, 3])
        ]
    )


def random_formula(rng):
    start = rng.choice(["", "", "", "", "0 + ", "-1 + ", ". + "])
    end = rng.choice(["", "", "", "", " - 1", " + 1", " - 0", " + offset(w)"])
    return f"y ~ {start}{random_terms(rng, rng.choice([0, 1, 2, 3]))}{end}"


def fuzz(count, seed=0):
    rng = random.Random(seed)
    formulas = [random_formula(rng) for _ in range(count)]
    table, tally = small_table(), Counter()
    for formula, answer in zip(formulas, ask_r(formulas), strict=True):
        try:
            design = build_design(formula, table, family="gaussian")
        except InputError:
            tally["refused by both" if answer is None else "refused by pymisaem only"] += 1
            continue
        if answer is None:
            tally["refused by R only"] += 1
            continue
        try:
            assert_agrees(design, answer)
            tally["equal"] += 1
        except AssertionError:
            tally["different"] += 1
            print("different:", formula)
    print(dict(tally))
    return tally["different"]


def record():
    formulas = (HERE / "formulas.txt").read_text(encoding="utf-8").splitlines()
    version = subprocess.check_output(["Rscript", "-e", "cat(R.version.string)"], text=True)
    answers = zip(formulas, ask_r(formulas), strict=True)
    lines = [{"recorded with": version}, *({"formula": f, **answer} for f, answer in answers)]
    text = "".join(
        json.dumps(line, ensure_ascii=False, separators=(",", ":")) + "\n" for line in lines
    )
    RECORD.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    sys.exit(record() if sys.argv[1] == "record" else bool(fuzz(*map(int, sys.argv[2:]))))
