"""The R code of docs/reticulate.md runs, and gives what the same calls give in Python."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm

pytestmark = [
    pytest.mark.needs_r("reticulate", "jsonlite", "mice", "survival"),
    pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning"),
]
PAGE = Path(__file__).parents[1] / "docs" / "reticulate.md"
FORMULA = "dead ~ age + sex + stage + enlarged + log(bili) + log(copper)"
AFTERWARDS = """
saveRDS(pbc, "pbc.rds")
kinds <- data.frame(
  double = c(1.5, NA), factor = factor(c("a", NA)), integer = c(1L, NA),
  character = c("a", NA), logical = c(FALSE, NA)
)
last_row <- function(table) py_to_r(table$tail(1L)$to_csv(index = FALSE, header = FALSE))
penalised <- pm$miss_glm("dead ~ age + copper", to_python(pbc), lambda = 0.1, seed = 100)
results <- list(
  prefix = import("sys")$prefix, odds = odds, risks = risks, predicted = predicted,
  p_value = p_value, saem = to_r(saem$tidy()), pooled = pooled,
  spelt = to_r(penalised$predict(seed = 1, mc.size = 20))[[1]],
  contrast = to_r(fit$contrast(list(age = 10))),
  raw = last_row(r_to_py(kinds)), converted = last_row(to_python(kinds)),
  refusal = tryCatch(fit$validate(seed = 1.5), error = conditionMessage)
)
jsonlite::write_json(results, "results.json", digits = NA, auto_unbox = TRUE)
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """Run the page in an R of its own. Return its results, and its table as read from a file."""
    folder = tmp_path_factory.mktemp("reticulate")
    blocks = re.findall(r"^```r\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)
    (folder / "page.R").write_text("\n".join([*blocks, AFTERWARDS]), encoding="utf-8")
    # rpy2 leaves marks by which reticulate would take Python for already running.
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_SESSION_INITIALIZED")}
    environment |= {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "RETICULATE_AUTOCONFIGURE": "FALSE",
        "RETICULATE_MINICONDA_ENABLED": "FALSE",
    }
    environment.pop("RETICULATE_PYTHON", None)
    done = subprocess.run(
        ["Rscript", "--vanilla", "page.R"], cwd=folder, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return json.loads((folder / "results.json").read_text()), pm.read_table(folder / "pbc.rds")


def assert_same(from_r, table, columns=("estimate", "std_error")):
    np.testing.assert_allclose(pd.DataFrame(from_r)[[*columns]], table[[*columns]], rtol=1e-9)


def test_it_uses_this_python(session):
    assert Path(session[0]["prefix"]).samefile(sys.prefix)


def test_each_kind_of_na_arrives_as_the_page_says(session):
    assert session[0]["raw"].strip() == ",,-2147483648,NA,True"
    assert session[0]["converted"].strip() == ",,,,"


def test_results_are_those_of_python(session):
    found, pbc = session
    assert pbc[["copper", "enlarged", "stage"]].isna().sum().tolist() == [108, 106, 6]
    fit = pm.miss_glm(FORMULA, pbc, method="exact")
    assert [row["term"] for row in found["odds"]] == fit.coefficients.index.tolist()
    assert_same(found["odds"], fit.tidy(exponentiate=True))
    assert_same(found["risks"], fit.effects("copper", at=[25, 50, 100]))
    assert_same(found["contrast"], fit.contrast("10 * age"))
    assert_same(found["predicted"], fit.predict(pbc.tail(6), interval=True), ["fit", "upper"])
    assert found["p_value"] == pytest.approx(fit.wald_test("stage").p_value)
    tables = fit.impute(draws=5, seed=1, proper=True)
    pooled = pm.pool([pm.miss_glm("dead ~ age + log(copper)", t, method="exact") for t in tables])
    np.testing.assert_allclose(pd.DataFrame(found["pooled"]).estimate, pooled.estimate, rtol=1e-6)


def test_seeds_may_be_whole_doubles_and_names_may_be_rs(session):
    found, pbc = session
    assert_same(found["saem"], pm.miss_glm("dead ~ age + log(copper)", pbc, seed=100).tidy())
    penalised = pm.miss_glm("dead ~ age + copper", pbc, lambda_=0.1, seed=100)
    np.testing.assert_allclose(found["spelt"], penalised.predict(seed=1, mc_size=20), rtol=1e-9)
    assert "seed must be a whole number" in found["refusal"]
