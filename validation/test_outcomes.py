"""With nothing missing, survival, count and ordinal fits must equal R's."""

import functools

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from validation import bridge
from validation.tolerances import assert_close

pytestmark = [
    pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning"),
    pytest.mark.needs_r("survival", "MASS", "sandwich"),
]

ERRORS = ["nonrobust", "robust", "cluster"]
COX_TERMS = [
    "trt + karno + celltype",
    "log(karno) * celltype + I(age^2)",
    "karno + age + offset(diagtime / 50)",
    "celltype + karno - 1",
    "karno + age + strata(celltype)",
    "karno + age + strata(celltype, trt)",
    "karno + age + strata(celltype) + strata(prior)",
    "age + karno * strata(celltype)",
    "age + karno:strata(celltype) + strata(celltype)",
    "age + factor(prior) * strata(arm)",
    "age + karno * strata(trt)",
]
COX = """
library(survival)
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 50)
formula <- as.formula(text)
fit <- coxph(formula, data, weights = w, ties = "breslow", robust = FALSE, control = control)
"""


@functools.cache
def r_table(name):
    data, rng = bridge.run(f"as.data.frame({name})"), np.random.default_rng(0)
    return data.assign(w=rng.uniform(0.3, 3, len(data)), centre=rng.integers(0, 35, len(data)))


def veteran(weights=None):
    data = r_table("survival::veteran").assign(arm=lambda d: np.where(d["trt"] == 1, "old", "new"))
    return data if weights else data.assign(w=1.0)


def options(errors, weights):
    return {
        "weights": weights,
        "cov_type": "nonrobust" if errors == "nonrobust" else "robust",
        "cluster": "centre" if errors == "cluster" else None,
    }


def assert_same_fit(fit, theirs):
    se = np.sqrt(np.diag(theirs["covariance"]))
    assert list(fit.coefficients.index) == theirs["names"]
    assert_close("glm", fit.coefficients, theirs["coefficients"], se)
    assert_close("covariance", fit.var_covar, theirs["covariance"], np.outer(se, se))
    assert_close("ll", fit.ll, theirs["ll"])


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", COX_TERMS)
def test_coxph(right, weights, errors):
    formula, data = f"Surv(time, status) ~ {right}", veteran(weights)
    theirs = bridge.run(
        COX
        + """
        groups <- length(unique(data$centre))
        list(
          names = as.list(names(coef(fit))), coefficients = coef(fit), ll = c(logLik(fit)),
          covariance = switch(errors,
            nonrobust = vcov(fit),
            robust = vcov(update(fit, robust = TRUE)),
            cluster = vcov(update(fit, robust = TRUE, cluster = centre)) * groups / (groups - 1)
          )
        )""",
        text=formula,
        data=data,
        errors=errors,
    )
    assert_same_fit(pm.miss_coxph(formula, data, **options(errors, weights)), theirs)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", COX_TERMS[:6])
def test_survfit_concordance_and_cox_zph(right, weights):
    formula, data = f"Surv(time, status) ~ {right}", veteran(weights)
    new, times = data.iloc[::20], [0.5, 1, 30, 100, 100.5, 400]
    theirs = bridge.run(
        COX
        + """
        curve <- function(i) {
          summary(survfit(fit, new[i, ], ctype = 1, stype = 2), times, extend = TRUE)$surv
        }
        # cox.zph's own time scale ignores the weights, where ours counts them as rows.
        all <- survfit(Surv(time, status) ~ 1, data, weights = w)
        scale <- function(t) 1 - c(1, all$surv)[findInterval(t, all$time, left.open = TRUE) + 1]
        test <- cox.zph(fit, if (all(data$w == 1)) "km" else scale)$table
        list(
          survival = t(sapply(seq_len(nrow(new)), curve)), terms = as.list(rownames(test)),
          concordance = concordance(fit)$concordance, test = test
        )""",
        text=formula,
        data=data,
        new=new,
        times=times,
    )
    fit = pm.miss_coxph(formula, data, weights=weights)
    assert_close("prediction", fit.predict(new, type="survival", times=times), theirs["survival"])
    assert_close("prediction", fit.concordance(), theirs["concordance"])
    test = fit.ph_test()
    assert test["term"].tolist() == theirs["terms"]
    assert_close("after the fit", test[["statistic", "df", "p_value"]], theirs["test"])


@pytest.mark.parametrize("days", [1, 7, 30, 90])
@pytest.mark.parametrize("right", [COX_TERMS[0], COX_TERMS[4]])
def test_the_ties_note_foretells_the_move_to_efron(right, days):
    formula, data = f"Surv(ceiling(time / {days}), status) ~ {right}", veteran()
    move = bridge.run(
        COX + 'max(abs(coef(update(fit, ties = "efron")) - coef(fit)) / sqrt(diag(vcov(fit))))',
        text=formula,
        data=data,
    )
    (note,) = (note for note in pm.miss_coxph(formula, data).notes if note.kind == "ties")
    assert float(note.message.split("about ")[1].split()[0]) == pytest.approx(move, rel=0.1)
    assert note.warning == (move > 0.25)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", ["lbase * trt + lage + V4", "0 + trt + offset(log(base))"])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_glm_and_glm_nb(family, right, weights, errors):
    formula, data = f"y ~ {right}", r_table("MASS::epil")
    theirs = bridge.run(
        """
        formula <- as.formula(text)
        control <- glm.control(1e-14, 200)
        fit <- if (family == "poisson") {
          glm(formula, poisson, data, weights = w, control = control)
        } else {
          MASS::glm.nb(formula, data, weights = w, control = control)
        }
        fit <- update(fit, start = coef(fit))
        # SE.theta is from the last step but one of this function, at a loose threshold.
        theta <- MASS::theta.ml(fit$y, fitted(fit), sum(data$w), data$w, 100, 1e-11)
        list(
          names = as.list(names(coef(fit))), coefficients = coef(fit), ll = c(logLik(fit)),
          fitted = fitted(fit), theta = c(fit$theta, attr(theta, "SE")),
          covariance = switch(errors,
            nonrobust = vcov(fit),
            robust = sandwich::sandwich(fit),
            cluster = sandwich::vcovCL(fit, cluster = data$centre, type = "HC0")
          )
        )""",
        text=formula,
        data=data if weights else data.assign(w=1.0),
        family=family,
        errors=errors,
    )
    fit = pm.miss_glm(formula, data, family=family, **options(errors, weights))
    assert_same_fit(fit, theirs)
    assert_close("glm", fit.predict(data), theirs["fitted"], 0)
    if family == "negative_binomial" and errors == "nonrobust":
        assert_close("glm", fit.ancillary.loc["theta"], theirs["theta"], 0)


@pytest.mark.parametrize(
    ("name", "formula", "weights", "errors"),
    [
        *(("MASS::housing", "Sat ~ Infl * Cont + Type", "Freq", errors) for errors in ERRORS),
        *(("survival::veteran", "ordered(karno %/% 10) ~ age + trt", None, e) for e in ERRORS),
        # sandwich's scores for polr leave out an offset.
        ("survival::veteran", "ordered(karno %/% 25) ~ age + offset(log(time))", "w", "nonrobust"),
    ],
)
def test_polr(name, formula, weights, errors):
    data = r_table(name)
    theirs = bridge.run(
        """
        formula <- as.formula(text)
        fit <- MASS::polr(formula, data, w, control = list(reltol = 1e-16, maxit = 2000))
        fit <- MASS::polr(formula, data, w, start = c(coef(fit), fit$zeta), Hess = TRUE,
          control = list(reltol = 1e-16, ndeps = rep(1e-6, fit$edf))
        )
        # sandwich's bread and meat for polr disagree on whether weights count rows.
        scores <- sandwich::estfun(fit)
        if (errors == "cluster") scores <- rowsum(scores, data$centre)
        meat <- crossprod(scores) * nrow(scores) / (nrow(scores) - (errors == "cluster"))
        list(
          names = as.list(rownames(vcov(fit))), estimates = c(coef(fit), fit$zeta),
          ll = c(logLik(fit)), fitted = fitted(fit), levels = as.list(fit$lev),
          covariance = if (errors == "nonrobust") vcov(fit) else vcov(fit) %*% meat %*% vcov(fit)
        )""",
        text=formula,
        data=data.assign(w=data[weights] if weights else 1.0),
        errors=errors,
    )
    fit = pm.miss_glm(formula, data, family="ordinal", **options(errors, weights))
    ours = pd.concat([fit.tidy().set_index("term"), fit.ancillary])
    se = np.sqrt(np.diag(theirs["covariance"]))
    assert ours.index.tolist() == theirs["names"]
    assert_close("polr", ours["estimate"], theirs["estimates"], se)
    assert_close("polr", ours["std_error"], se, se)
    assert_close("ll", fit.ll, theirs["ll"])
    assert fit.predict(data).columns.tolist() == theirs["levels"]
    assert_close("prediction", fit.predict(data), theirs["fitted"])


@pytest.mark.needs_r("glmnet")
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("strength", [0.003, 0.08])
@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_glmnet(family, alpha, strength):
    data, columns = veteran(), ["trt", "karno", "diagtime", "age", "prior"]
    data = data.assign(y=data["time"] // 60, time=data["time"] + data["centre"] * (1 - data.status))
    theirs = bridge.run(
        """
        y <- if (family == "cox") survival::Surv(data$time, data$status) else data$y
        as.vector(coef(glmnet::glmnet(
          as.matrix(data[columns]), y, family, alpha = alpha, lambda = strength, thresh = 1e-20
        )))""",
        data=data,
        columns=columns,
        family=family,
        alpha=alpha,
        strength=strength,
    )
    right, penalty = " + ".join(columns), {"alpha": alpha, "lambda_": strength}
    if family == "cox":
        fit = pm.miss_coxph(f"Surv(time, status) ~ {right}", data, **penalty)
    else:
        fit = pm.miss_glm(f"y ~ {right}", data, family=family, **penalty)
    scale = (1 / data[columns].std()).reindex(fit.coefficients.index, fill_value=1.0)
    assert_close("glmnet", fit.coefficients, theirs, scale)
    np.testing.assert_array_equal(fit.coefficients == 0, theirs == 0)
