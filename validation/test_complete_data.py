"""With nothing missing, every method must equal R's glm, lm, sandwich and glmnet."""

import numpy as np
import pytest

import pymisaem as pm
from tests.helpers import table
from validation import bridge
from validation.tolerances import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")

FIT = {"binomial": pm.miss_glm, "gaussian": pm.miss_lm}
R_METHOD = {"binomial": "saem", "gaussian": "em"}
OUTCOME = {"binomial": "y", "gaussian": "log(bili)"}
RIGHT_SIDES = ["age + sex + log(copper) + stage", "hepato * albumin + I(protime^2)"]
EXACT_ONLY = ["age + sex + offset(albumin / 4)", "0 + stage + age", "age + albumin - 1"]

# glm reports the weights of its last step but one, so it is restarted at its own answer.
# Weights are frequencies, and the linear model's variance is the maximum-likelihood one.
R_FIT = """
fit <- glm(as.formula(text), family, data, weights = w, epsilon = 1e-14)
fit <- update(fit, start = coef(fit))
variance <- if (family == "gaussian") deviance(fit) / sum(data$w) else 1
density <- if (family == "gaussian") {
  dnorm(fit$y, fitted(fit), sqrt(variance), log = TRUE)
} else {
  dbinom(fit$y, 1, fitted(fit), log = TRUE)
}
covariance <- switch(errors,
  nonrobust = vcov(fit, dispersion = variance),
  robust = sandwich::sandwich(fit),
  cluster = sandwich::vcovCL(fit, cluster = data$centre, type = "HC0")
)
list(
  names = as.list(names(coef(fit))), coefficients = coef(fit), covariance = covariance,
  ll = sum(data$w * density), fitted = fitted(fit)
)
"""


@pytest.fixture(scope="module")
def pbc():
    data = table("pbc").dropna().reset_index(drop=True)
    rng = np.random.default_rng(0)
    return data.assign(w=rng.uniform(0.3, 3, len(data)), centre=rng.integers(0, 25, len(data)))


def assert_same_fit(fit, formula, data, errors="nonrobust"):
    theirs = bridge.run(R_FIT, text=formula, data=data, family=fit.family, errors=errors)
    se = np.sqrt(np.diag(theirs["covariance"]))
    assert list(fit.coefficients.index) == theirs["names"]
    assert_close("glm", fit.coefficients, theirs["coefficients"], se)
    assert_close("s.err", fit.s_err, se)
    assert_close("covariance", fit.var_covar, theirs["covariance"], np.outer(se, se))
    assert_close("prediction", fit.predict(data), theirs["fitted"])
    if fit.method != "em":  # whose ll is R misaem's joint one
        assert_close("ll", fit.ll, theirs["ll"])


@pytest.mark.needs_r
@pytest.mark.parametrize("family", FIT)
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_plain_fit(pbc, family, exact, right):
    formula, method = f"{OUTCOME[family]} ~ {right}", "exact" if exact else R_METHOD[family]
    fit = FIT[family](formula, pbc, method=method, print_iter=False)
    assert_same_fit(fit, formula, pbc.assign(w=1))


@pytest.mark.needs_r
def test_saem_uses_an_offset(pbc):
    formula = "y ~ age + sex + offset(albumin / 4)"
    assert_same_fit(pm.miss_glm(formula, pbc, print_iter=False), formula, pbc.assign(w=1))


@pytest.mark.needs_r("sandwich")
@pytest.mark.parametrize("family", FIT)
@pytest.mark.parametrize("errors", ["nonrobust", "robust", "cluster"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", [RIGHT_SIDES[0], *EXACT_ONLY])
def test_weights_offsets_and_robust_errors(pbc, family, errors, weights, right):
    formula = f"{OUTCOME[family]} ~ {right}"
    fit = FIT[family](
        formula,
        pbc,
        method="exact",
        weights=weights,
        cov_type="nonrobust" if errors == "nonrobust" else "robust",
        cluster="centre" if errors == "cluster" else None,
    )
    assert_same_fit(fit, formula, pbc if weights else pbc.assign(w=1), errors)


@pytest.mark.needs_r
def test_profile_intervals_are_where_glm_deviance_crosses_its_quantile(pbc):
    theirs = bridge.run(
        """
        fit <- function(formula) glm(formula, binomial, data, epsilon = 1e-14)
        full <- fit(y ~ age + log(bili))
        excess <- function(b) {
          deviance(fit(y ~ age + offset(b * log(bili)))) - deviance(full) - qchisq(0.95, 1)
        }
        end <- function(far) uniroot(excess, c(coef(full)[[3]], far), tol = 1e-12)$root
        c(end(-1), end(4))
        """,
        data=pbc,
    )
    fit = pm.miss_glm("y ~ age + log(bili)", pbc, method="exact")
    ours = fit.conf_int(method="profile").loc["log(bili)"]
    assert_close("profile", ours, theirs, fit.s_err["log(bili)"])


@pytest.mark.needs_r("glmnet")
@pytest.mark.parametrize("method", ["saem", "exact"])
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("strength", [0.001, 0.03, 0.5])
def test_penalised_fit_equals_glmnet(pbc, method, alpha, strength):
    data = pbc[["y", "age", "bili", "chol", "albumin", "copper", "alk.phos", "protime"]]
    theirs = bridge.run(
        """as.vector(coef(glmnet::glmnet(
          as.matrix(data[-1]), data$y, "binomial", alpha = alpha, lambda = strength, thresh = 1e-20
        )))""",
        data=data,
        alpha=alpha,
        strength=strength,
    )
    fit = pm.miss_glm("y ~ .", data, method=method, alpha=alpha, lambda_=strength, print_iter=False)
    assert_close("glmnet", fit.coefficients, theirs, np.r_[1, 1 / data.std().iloc[1:]])
    np.testing.assert_array_equal(fit.coefficients == 0, theirs == 0)
