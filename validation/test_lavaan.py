"""The exact linear fit against lavaan's full-information maximum likelihood."""

import numpy as np
import pytest

import pymisaem as pm
from tests.helpers import table
from validation import bridge
from validation.strategies import make_table
from validation.tolerances import assert_close

pytestmark = [
    pytest.mark.needs_r("lavaan"),
    pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning"),
]

LAVAAN = """
columns <- setdiff(names(data), "y")
fit <- lavaan::sem(
  paste("y ~", paste(columns, collapse = " + ")), data,
  missing = "ml", fixed.x = FALSE, se = errors
)
# Its optimiser stops short of the maximum. One Newton step finishes the job.
step <- solve(lavaan::lavInspect(fit, "hessian"), lavaan::lavInspect(fit, "gradient"))
wanted <- c("y~1", paste0("y~", columns))
list(
  coefficients = (unclass(lavaan::coef(fit)) - c(step))[wanted],
  se = sqrt(diag(lavaan::vcov(fit)))[wanted],
  variance = lavaan::coef(fit)[["y~~y"]], ll = as.numeric(lavaan::logLik(fit))
)
"""


def standardised(data):
    """lavaan's optimiser and numerical Hessian want columns of like size."""
    data = data.dropna(subset="y")
    return data / data.std()


TABLES = {
    "paper_linear": lambda: table("paper_linear"),
    "airquality": lambda: table("airquality"),
    "pima": lambda: table("pima").drop(columns="y").rename(columns={"glu": "y"}),
    "half_missing": lambda: make_table(1, 400, 4, 0.6, 0.5, "gaussian"),
    "one_covariate": lambda: table("paper_linear")[["y", "X3"]],
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize(
    ("cov_type", "errors"), [("nonrobust", "standard"), ("robust", "robust.huber.white")]
)
def test_exact_linear_fit(name, cov_type, errors):
    data = standardised(TABLES[name]())
    theirs = bridge.run(LAVAAN, data=data, errors=errors)
    fit = pm.miss_lm("y ~ .", data, method="exact", cov_type=cov_type)
    assert_close("lavaan coefficients", fit.coefficients, theirs["coefficients"], theirs["se"])
    assert_close("lavaan s.err", fit.s_err, theirs["se"])
    assert_close("lavaan s.err", fit.s_resid, np.sqrt(theirs["variance"]), label="s_resid")
    assert_close("lavaan ll", fit.ll_joint, theirs["ll"])


JOINT = """
pairs <- combn(names(data), 2, paste, collapse = " ~~ ")
fit <- lavaan::sem(c(pairs, paste(names(data), "~~", names(data))), data, missing = "ml")
step <- solve(lavaan::lavInspect(fit, "hessian"), lavaan::lavInspect(fit, "gradient"))
estimates <- unclass(lavaan::coef(fit)) - c(step)
implied <- function(theta) {
  entry <- function(a, b) theta[names(theta) %in% paste0(c(a, b), "~~", c(b, a))]
  slopes <- solve(outer(columns, columns, Vectorize(entry)), sapply(columns, entry, "y"))
  c(theta[["y~1"]] - sum(slopes * theta[paste0(columns, "~1")]), slopes)
}
gradient <- lavaan::lav_func_jacobian_simple(implied, estimates)
list(
  coefficients = unname(implied(estimates)), ll = as.numeric(lavaan::logLik(fit)),
  se = sqrt(diag(gradient %*% lavaan::vcov(fit) %*% t(gradient)))
)
"""


@pytest.mark.parametrize(
    ("name", "columns"), [("paper_linear", ["X1", "X3", "X5"]), ("airquality", ["Wind", "Solar.R"])]
)
def test_auxiliaries_give_the_regression_that_the_joint_gaussian_implies(name, columns):
    data = standardised(TABLES[name]())
    auxiliary = [column for column in data if column not in ("y", *columns)]
    theirs = bridge.run(JOINT, data=data, columns=np.array(columns))
    fit = pm.miss_lm("y ~ .", data, auxiliary=auxiliary)
    expected = dict(
        zip(
            ["(Intercept)", *columns],
            zip(theirs["coefficients"], theirs["se"], strict=True),
            strict=True,
        )
    )
    coefficients, errors = np.array([expected[term] for term in fit.coefficients.index]).T
    assert_close("lavaan coefficients", fit.coefficients, coefficients, errors)
    assert_close("lavaan s.err", fit.s_err, errors)
    assert_close("lavaan ll", fit.ll_joint, theirs["ll"])
