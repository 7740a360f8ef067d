"""Survival, count and ordinal outcomes, on tables that are awkward or wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom

import pymisaem as pm
from tests.models.support import assert_same_fit, notes

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning", "error::RuntimeWarning")

FAMILIES = ["cox", "poisson", "negative_binomial", "ordinal"]
START = pd.Timestamp("2020-01-01")


def table(family="cox", n=200, slope=0.5, missing=0.25):
    rng = np.random.default_rng(0)
    w = rng.normal(size=n)
    x = 0.4 * w + rng.normal(size=n)
    eta = slope * (x - 0.5 * w)
    failure, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
    y = {
        "cox": 1 * (failure < censoring),
        "poisson": rng.poisson(np.exp(eta)),
        "negative_binomial": rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)),
        "ordinal": np.digitize(eta + rng.logistic(size=n), [-1, 0, 1.5]),
    }[family]
    x = np.where(rng.random(n) < missing, np.nan, x)
    return pd.DataFrame({"t": np.minimum(failure, censoring), "y": y, "x": x, "w": w})


def fit(data, right="x + w", family="cox", left="Surv(t, y)", **options):
    if family == "cox":
        return pm.miss_coxph(f"{left} ~ {right}", data, **options)
    return pm.miss_glm(f"y ~ {right}", data, family=family, **options)


def in_days():
    data = table()
    entry = START + pd.to_timedelta(data.index, "D")
    span = pd.to_timedelta(100 * data["t"] // 2, "D")
    return data.assign(t=span.dt.days, span=span, entry=entry, exit=entry + span)


@pytest.mark.parametrize(
    "left",
    [
        "Surv(t, y + 1)",
        "Surv(t, y == 1)",
        'Surv(event = y, time = t, type = "right")',
        "Surv(span, y)",
        "Surv(exit - entry, y)",
        "Surv(t, y & exit >= entry)",
        "Surv(t + 1, y)",  # so a time of 0 is like any other
        "Surv(t^12, y)",  # short times stay apart, however long the longest
        "Surv((2020 + w + t / 365) - (2020 + w), y)",  # and rounding breaks no ties
    ],
)
def test_only_the_order_of_the_times_matters(left):
    data = in_days()
    assert (data["t"] == 0).any()
    assert_same_fit(fit(data, left=left), fit(data))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(exit, y) ~ x", "'exit' holds dates, and a date is no duration"),
        ("Surv(event = y, time = pmin(exit, entry + 90)) ~ x", "a date is no duration"),
        ("Surv(exit - day, y) ~ x", "'day' counts days, but 'exit' has times of day"),
        ("Surv(t - 1, y) ~ x", "the time is -1 in row"),
        ("Surv(t, y * (1 + (w > 0))) ~ x", "the values '0', '1', '2'"),
        ("Surv(t, factor(y)) ~ x", "the text or levels '0', '1'"),
        ("Surv(t, 0 * y) ~ x", "every time is censored"),
        ("Surv(t, t + 1, y) ~ x", "only right censoring"),
        ("Surv(t, time2 = t + 1, event = y) ~ x", "only right censoring"),
        ('Surv(t, y, type = "left") ~ x', "only right censoring"),
        ("Surv(t, y) ~ x + cluster(w)", "argument cluster="),
        ("Surv(t, y) ~ w + strata(x > 0)", "A stratum is not modelled"),
    ],
)
def test_a_wrong_survival_formula_is_explained(formula, message):
    data = in_days().assign(day=lambda d: d["entry"].dt.date)
    with pytest.raises(pm.InputError, match=message):
        pm.miss_coxph(formula, data)


def test_times_in_seconds_are_a_warning():
    data, ask = in_days(), {"type": "survival", "times": [20.5]}
    with pytest.warns(pm.MisaemWarning, match="exit - entry counts seconds"):
        fit(data, left="Surv(exit - entry, y)")
    for left in "Surv((exit - entry) / 86400, y)", "Surv(span, y)":
        result = fit(data, left=left)
        assert not any(note.warning for note in notes(result, "converted"))
        np.testing.assert_allclose(result.predict(**ask), fit(data).predict(**ask))


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_an_exposure_that_was_not_logged_is_refused(family):
    data = table(family).assign(days=np.linspace(1, 1000, 200))
    with pytest.raises(pm.InputError, match=r"write offset\(log\(exposure\)\)"):
        fit(data, "x + offset(days)", family)


@pytest.mark.parametrize("family", FAMILIES)
def test_shifts_and_the_scale_of_weights_change_no_slope(family):
    data, weights = table(family), np.linspace(0.5, 2, 200)
    plain = fit(data, "x + offset(w)", family, weights=weights, cov_type="robust")
    for shift, scale in (90, 1e9), (-90, 1e-9):
        moved = data.assign(x=data["x"] + 1e4 * shift, w=data["w"] + shift)
        other = fit(moved, "x + offset(w)", family, weights=scale * weights, cov_type="robust")
        assert other.coefficients["x"] == pytest.approx(plain.coefficients["x"], rel=1e-5)
        assert other.s_err["x"] == pytest.approx(plain.s_err["x"], rel=1e-5)


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_level_with_only_the_lowest_outcome_is_separated(family, missing):
    data = table(family, missing=missing)
    result = fit(data.assign(k=(data["y"] == 0) & (data["w"] > 0)), "x + k", family)
    assert notes(result, "separation")[0].columns == ("kTRUE",)
    assert np.isfinite(result.s_err["x"])


@pytest.mark.parametrize("missing", [0, 0.25])
def test_a_column_that_orders_the_times_is_separated(missing):
    data = table(missing=missing)
    data.loc[data["t"].idxmin(), "y"] = 0  # a row that is never at risk must count for nothing
    result = fit(data.assign(k=-data["t"].rank()), "x + k")
    assert not result.converged
    assert "k" in notes(result, "separation")[0].columns


def test_rows_that_are_never_at_risk_count_for_nothing():
    data = table(missing=0).assign(s=np.arange(200) % 2)
    idle = pd.DataFrame({"t": [0, 1, 2], "y": 0, "x": [900, 1, 2], "w": 0.0, "s": [0, 2, 3]})
    right = "x + w + strata(s)"
    assert_same_fit(fit(pd.concat([data, idle], ignore_index=True), right), fit(data, right), 1e-6)


def test_a_column_that_is_constant_within_strata_is_aliased():
    data = table().assign(s=np.arange(200) % 4)
    result = fit(data, "x + I(s^2) + strata(s)")
    assert notes(result, "aliased")[0].columns == ("I(s^2)",)
    assert result.coefficients["x"] == pytest.approx(fit(data, "x + strata(s)").coefficients["x"])


def test_a_trend_that_cannot_be_tested_says_why():
    result = fit(table(), "x * w", cluster=np.arange(200) % 2)  # two clusters, three trends
    with pytest.warns(pm.MisaemWarning, match="their tests are NaN"):
        assert np.isnan(result.ph_test()["p_value"].iloc[-1])


@pytest.mark.parametrize("slopes", ["x:s", "x:factor(k)", "x:strata(k)"])
def test_strata_may_share_their_column_with_a_term(slopes):
    data = table().assign(k=np.arange(200) % 3, s=lambda d: d["k"].map(dict(enumerate("abc"))))
    one = fit(data, f"{slopes} + strata({'s' if slopes == 'x:s' else 'k'})")
    other = fit(data, "x:strata(s) + strata(s)")
    assert_same_fit(one, other, 1e-5)


@pytest.mark.parametrize(("size", "missing", "warns"), [(4, 0.35, 1), (4, 0, 0), (100, 0.35, 0)])
def test_small_strata_are_a_warning_only_with_missing_values(size, missing, warns):
    data = table(missing=missing).assign(s=np.arange(200) // size)
    found = notes(fit(data, "x + w + strata(s)"), "small_strata")
    assert [note.columns for note in found] == [("x",)] * warns


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("slope", "missing"), [(3, 0.25), (0.5, 0.6)])
def test_strong_effects_and_heavy_missingness_are_recovered(family, slope, missing):
    result = fit(table(family, 400, slope, missing), family=family)
    assert result.converged
    assert abs(result.coefficients["x"] - slope) < 3 * result.s_err["x"]


@pytest.mark.parametrize("mean", [3e3, 1e6])
def test_huge_counts_have_the_negative_binomial_likelihood(mean):
    rng, data = np.random.default_rng(1), table(missing=0)
    data["y"] = rng.poisson(mean * np.exp(0.2 * data["x"]) * rng.gamma(8, 1 / 8, 200))
    result = fit(data, family="negative_binomial")
    (theta, error), mu = result.ancillary.loc["theta"], result.predict(data)
    low, top, high = (
        nbinom.logpmf(data["y"], each, each / (each + mu)).sum()
        for each in theta + 0.01 * error * np.arange(-1, 2)
    )
    assert result.ll == pytest.approx(top, abs=1e-5)
    assert [top - low, top - high] == pytest.approx([0.5e-4] * 2, rel=0.02)


def test_two_ordinal_levels_are_a_logistic_regression():
    data = table("ordinal").assign(y=lambda d: d["y"] > 1)
    ordinal, logistic = fit(data, family="ordinal"), pm.miss_glm("y ~ x + w", data, method="exact")
    np.testing.assert_allclose(ordinal.coefficients, logistic.coefficients[1:], rtol=1e-5)
    np.testing.assert_allclose(ordinal.s_err, logistic.s_err[1:], rtol=1e-5)
    intercept = [-logistic.coefficients.iloc[0], logistic.s_err.iloc[0]]
    np.testing.assert_allclose(ordinal.ancillary.iloc[0], intercept, rtol=1e-5)


def test_a_hundred_ordinal_levels_fit_alike_in_either_order():
    data = table("ordinal").assign(y=lambda d: (d["y"] + d["t"]).rank().sub(1) // 2)
    rising, falling = (fit(data.assign(y=s * data["y"]), family="ordinal") for s in (1, -1))
    assert len(rising.ancillary) == 99
    np.testing.assert_allclose(rising.coefficients, -falling.coefficients, rtol=1e-5)
    np.testing.assert_allclose(rising.predict(data), falling.predict(data).iloc[:, ::-1], 1e-4)


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("ordinal", lambda y: y.map(dict(enumerate("dcba"))), "how the levels of y are ordered"),
        ("ordinal", pd.Categorical, "how the levels of y are ordered"),
        ("ordinal", lambda y: y.index, "200 different values"),
        ("poisson", lambda y: y / 2, "must be counts"),
        ("negative_binomial", lambda y: y - 1, "must be counts"),
    ],
)
def test_a_wrong_outcome_is_explained(family, change, message):
    data = table(family)
    with pytest.raises(pm.InputError, match=message):
        fit(data.assign(y=change(data["y"])), family=family)


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("truth", ["poisson", "negative_binomial"])
def test_overdispersion_is_a_warning_when_it_is_there(truth, missing):
    result = fit(table(truth, 500, missing=missing), family="poisson")
    assert len(notes(result, "overdispersion")) == (truth != "poisson")
