"""Contrasts, effects, surveys, validation, pooling and sensitivity against other software."""

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from validation import bridge
from validation.tolerances import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
families = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])
TESTED = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
# glm reports the weights of its last step but one, so it is restarted at its own answer.
R_FIT = """
refit <- function(data) {
  if (linear) return(lm(as.formula(text), data))
  start <- coef(glm(as.formula(text), binomial, data, epsilon = 1e-14))
  glm(as.formula(text), binomial, data, start = start)
}
"""


def pbc(linear):
    data = pm.datasets.load("pbc")[["y", "age", "sex", "stage", "bili", "copper", "albumin"]]
    return data.assign(y=data["albumin"] if linear else data["y"]).drop(columns="albumin")


def without_rare_stage(data):
    """Stage 1 has one death, and rows that lack it are separated."""
    return data.assign(stage=data["stage"].astype(object).replace("X1", "X2"))


def fit_of(text, data, linear, **options):
    """Fit as glm or lm does, unless the options say otherwise."""
    if not linear:
        return pm.miss_glm(text, data, method="exact", **options)
    return pm.miss_lm(text, data, method="exact", **options or {"cov_type": "small_sample"})


def agree(ours, theirs):
    assert_close("after the fit", ours, theirs)


EMMEANS = """
fit <- refit(data)
covariance <- if (robust) sandwich::sandwich(fit) else vcov(fit)
df <- if (linear && !robust) df.residual(fit) else Inf
means <- emmeans::emmeans(fit, "stage", at = list(age = 60), vcov. = covariance, df = df)
differences <- pairs(means, reverse = TRUE, adjust = "none")
table <- summary(differences, infer = TRUE)
joint <- emmeans::test(differences, joint = TRUE)
# It rounds F, but not the p value.
statistic <- joint$df1 * qf(joint$p.value, joint$df1, joint$df2, lower.tail = FALSE)
list(table = unname(as.matrix(table[c(2, 3, 8, 5, 6)])), joint = c(joint$df1, statistic))
"""


@pytest.mark.needs_r("emmeans", "sandwich")
@families
@pytest.mark.parametrize("robust", [False, True])
def test_contrasts_and_their_joint_test_equal_emmeans(linear, robust):
    data, text = pbc(linear).dropna(), "y ~ stage * age + log(bili)"
    theirs = bridge.run(R_FIT + EMMEANS, data=data, text=text, linear=linear, robust=robust)
    fit = fit_of(text, data, linear, **{"cov_type": "robust"} if robust else {})
    at_60 = ["0"] + [f"(stageX{k} + 60 * stageX{k}:age)" for k in (2, 3, 4)]
    pairs = [f"{at_60[j]} - {at_60[k]}" for j in range(4) for k in range(j)]
    agree(fit.contrast(pairs)[TESTED], theirs["table"])
    test = fit.wald_test(pairs)
    agree([test.df, test.statistic], theirs["joint"])


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
def test_effects_equal_get_margeff(cov_type):
    api = pytest.importorskip("statsmodels.api")
    data = pbc(False).dropna()
    data = data.drop(columns="stage").assign(sex=1.0 * (data["sex"] == data["sex"].iloc[0]))
    model = api.Logit(data["y"], api.add_constant(data.drop(columns="y")))
    peer = model.fit(disp=0, tol=1e-12, cov_type="HC0" if cov_type == "robust" else cov_type)
    theirs, fit = peer.get_margeff(dummy=True), fit_of("y ~ .", data, False, cov_type=cov_type)
    expected = [theirs.margeff, theirs.margeff_se, theirs.pvalues, *theirs.conf_int().T]
    ours = fit.effects(unconditional=False) if cov_type == "robust" else fit.effects()
    agree(ours[TESTED], np.transpose(expected))


SURVEY = """
ids <- if (clustered) ~psu else ~1
design <- survey::svydesign(ids, strata = ~stratum, weights = ~w, data = data, nest = TRUE)
design <- subset(design, inside == 1)
family <- if (linear) gaussian() else quasibinomial()
given <- list(as.formula(text), design, family = family)
fit <- do.call(survey::svyglm, c(given, epsilon = 1e-14))
fit <- do.call(survey::svyglm, c(given, list(start = coef(fit))))
df <- survey::degf(fit$survey.design)
list(
  table = unname(cbind(coef(summary(fit, df.resid = df))[, c(1, 2, 4)], confint(fit, ddf = df))),
  wald = c(survey::regTermTest(fit, ~stage, df = Inf)$chisq)
)
"""


@pytest.mark.needs_r("survey")
@families
@pytest.mark.parametrize("clustered", [True, False])
@pytest.mark.parametrize("subgroup", [False, True])
def test_survey_errors_equal_svyglm(linear, clustered, subgroup):
    data = without_rare_stage(pbc(linear).dropna().reset_index(drop=True))
    rng = np.random.default_rng(0)
    stratum = np.digitize(data["bili"] * rng.lognormal(size=len(data)), [0.5, 1, 2, 4, 8])
    data = data.assign(stratum=stratum, psu=rng.integers(0, 2 + stratum % 3), inside=1)
    data["w"] = rng.uniform(100, 900, len(data))
    if subgroup:  # it empties one cluster, and leaves its stratum with one other
        data["inside"] = 1 * (data["stratum"] + data["psu"] > 0)
        data.loc[::17, "y"] = np.nan
    text = "y ~ age + stage + log(copper)"
    theirs = bridge.run(SURVEY, data=data, text=text, linear=linear, clustered=clustered)
    design = {"strata": "stratum", "cluster": "psu" if clustered else None}
    fit = fit_of(text, data, linear, weights=data["w"] * data["inside"], **design)
    agree(fit.tidy()[TESTED], theirs["table"])
    agree(fit.wald_test("stage").statistic, theirs["wald"])


RMS = """
set.seed(1)
fit <- (if (linear) rms::ols else rms::lrm)(as.formula(text), data, x = TRUE, y = TRUE)
found <- unclass(rms::validate(fit, B = resamples))[, c("index.orig", "index.corrected")]
first <- if (linear) {
  rbind(sqrt(found["MSE", ]), found["R-square", ])
} else {
  rbind((found["Dxy", ] + 1) / 2, found["B", ])
}
unname(rbind(first, found[c("Slope", "Intercept"), ]))
"""


@pytest.mark.needs_r("rms")
@families
def test_validate_agrees_with_rms_within_monte_carlo_error(linear):
    data = without_rare_stage(pbc(linear).dropna())
    text, resamples = "y ~ age + sex + stage + bili + copper", 600
    theirs = bridge.run(RMS, data=data, text=text, linear=linear, resamples=resamples)
    ours = fit_of(text, data, linear).validate(resamples, seed=1)
    np.testing.assert_allclose(ours["apparent"], theirs[:, 0], atol=1e-4)  # rms bins its Dxy
    noise = ours["std_error"] * np.sqrt(2 / resamples)
    assert_close("simulated", ours["estimate"], theirs[:, 1], noise)
    assert (abs(ours["optimism"]) > 4 * noise)[:3].all()  # so that no correction would fail


POOL = """
pooled <- mice::pool(mice::as.mira(lapply(unname(tables), refit)))
table <- summary(pooled, conf.int = TRUE)
columns <- c("estimate", "std.error", "p.value", "2.5 %", "97.5 %", "df")
unname(cbind(as.matrix(table[columns]), pooled$pooled$fmi))
"""


@pytest.mark.needs_r("mice")
@families
def test_pool_equals_that_of_mice(linear):
    text = "y ~ log(copper) + stage"
    tables = fit_of(text, pbc(linear), linear).impute(draws=5, seed=1, proper=True)
    named = {f"t{k}": table for k, table in enumerate(tables)}
    theirs = bridge.run(R_FIT + POOL, tables=named, text=text, linear=linear)
    agree(pm.pool([fit_of(text, each, linear) for each in tables])[[*TESTED, "df", "fmi"]], theirs)


POST = """
post <- mice::make.post(data)
shifted <- if (everywhere) TRUE else data$Temp[is.na(data$Ozone)] > 80
post["Ozone"] <- paste0("imp[[j]][, i] <- imp[[j]][, i] + ", deparse1(delta * shifted))
imputed <- mice::mice(data, m = draws, maxit = 1, method = "norm", post = post, seed = 1)
pooled <- mice::pool(with(imputed, lm(Temp ~ Ozone + Wind)))$pooled
unname(as.matrix(pooled[c("estimate", "t", "b")]))
"""


@pytest.mark.needs_r("mice")
@pytest.mark.parametrize(("delta", "where"), [(30, None), (-40, "Temp > 80")])
def test_sensitivity_agrees_with_the_post_processing_of_mice(delta, where):
    data, draws = pm.datasets.load("airquality")[["Temp", "Ozone", "Wind"]].astype(float), 200
    estimate, total, between = bridge.run(
        POST, data=data, delta=delta, everywhere=where is None, draws=draws
    ).T
    fit = pm.miss_lm("Temp ~ Ozone + Wind", data, cov_type="small_sample")
    ours = fit.sensitivity("Ozone", delta, where, draws=draws, seed=1)
    noise = np.sqrt(2 * between / draws)
    assert_close("simulated", ours["estimate"], estimate, noise)
    assert_close("simulated", ours["std_error"] ** 2, total, 2 * between / np.sqrt(draws))
    assert (abs(ours["estimate"] - fit.coefficients.to_numpy()) > 8 * noise).any()
    pd.testing.assert_frame_equal(fit.sensitivity("Ozone", 0, draws=2)[TESTED], fit.tidy()[TESTED])
