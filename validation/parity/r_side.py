"""R misaem's answers, in the layout of tests/reference/results.json."""

from pathlib import Path

import numpy as np

from validation import bridge

SCRIPT = Path(__file__).with_name("run_case.R").read_text()
DRAW_SEEDS = [1, 100, -5]


def rows_to_predict(data):
    """The first 40 rows, counted from 1, but for those with nothing observed: R fails on them."""
    observed = data.drop(columns="y").head(40).notna().any(axis=1)
    return np.flatnonzero(observed) + 1


def run_case(case, data):
    try:
        result = bridge.run(SCRIPT, case=case, data=data, rows=rows_to_predict(data))
    except bridge.RError as error:
        return {"error": str(error)}
    for count in {"iterations", "predict_rows"} & result.keys():
        result[count] = np.asarray(result[count], dtype=int)
    return result


def draws():
    code = "set.seed(seed); list(runif3 = runif(3), then_rnorm3 = rnorm(3))"
    return {str(seed): bridge.run(code, seed=seed) for seed in DRAW_SEEDS}


def small_functions():
    return bridge.run("""
        log_reg <- function(...) c(misaem:::log_reg(..., x = c(1, 2, 3), beta = c(1, -1, 0.5)))
        given <- function(control) Filter(function(value) !is.na(value), control)
        list(
          exports = as.list(sort(getNamespaceExports("misaem"))),
          miss.glm.control = given(misaem:::miss.glm.control()),
          miss.lm.control = given(misaem:::miss.lm.control()),
          combinations3 = misaem::combinations(3),
          log_reg = c(log_reg(1), log_reg(0), log_reg(1, iflog = FALSE), log_reg(0, iflog = FALSE))
        )
    """)


def versions():
    return bridge.run("""
        about <- packageDescription("misaem")
        list(
          misaem = about$Version,
          misaem_date = about$Date,
          origin = if (is.null(about$Repository)) "source" else about$Repository,
          R = as.character(getRversion()),
          glmnet = as.character(packageVersion("glmnet")),
          lapack = basename(La_library())
        )
    """)
