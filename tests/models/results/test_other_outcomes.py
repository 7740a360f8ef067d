"""What users see of counts, ordered levels and survival, and what follows such a fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import pymisaem as pm
from pymisaem.models.results.after import validation
from tests.engines import laws
from tests.engines.brute import Brute
from tests.engines.exact.test_outcomes import FAMILIES, simulated
from tests.models.results.after.test_effects import assert_agrees, difference, oracle, slope

families = pytest.mark.parametrize("family", FAMILIES)
counts = pytest.mark.parametrize("family", FAMILIES[:2])
RIGHT = "x + z + g"


def fitted(family, data, right=RIGHT, select="", **options):
    if family == "cox":
        function = getattr(pm, f"miss_coxph{select}")
        return function(f"Surv(time, y) ~ {right} + strata(s)", data, **options)
    return getattr(pm, f"miss_glm{select}")(f"y ~ {right}", data, family=family, **options)


@cache
def case(family):
    data = simulated(family)
    return fitted(family, data), data


def lines(figure):
    return [line.get_xydata() for line in figure.axes[0].lines if len(line.get_xdata())]


def pairs_agreeing(risk, comparable):
    return ((risk[:, None] > risk) + 0.5 * (risk[:, None] == risk))[comparable].mean()


@pytest.mark.parametrize("family", ["negative_binomial", "ordinal"])
def test_theta_and_thresholds_are_shown_with_their_errors(family):
    fit = case(family)[0]
    for text in repr(fit), str(fit.summary()):
        rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line.strip()}
        shown = np.array([rows[name] for name in fit.ancillary.index], dtype=float)
        np.testing.assert_allclose(shown, fit.ancillary, rtol=1e-3)
    assert all(name in fit._repr_html_() for name in fit.ancillary.index)


def test_an_infinite_theta_is_said_to_be_the_poisson_fit():
    data = simulated("poisson").assign(y=lambda d: 1 + (d.z > 0))
    fit, poisson = fitted("negative_binomial", data), fitted("poisson", data)
    assert "Inf" in str(fit.summary())
    assert "Theta is infinite" in fit.table().attrs["notes"][0]
    pd.testing.assert_frame_equal(fit.effects(), poisson.effects(), atol=1e-4)


@families
def test_a_saved_model_prints_as_the_fit_did(family, tmp_path):
    fitted(family, case(family)[1]).save(tmp_path / "model.json")
    fit, loaded = case(family)[0], pm.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(fit.summary())
    assert (repr(loaded), loaded._repr_html_()) == (repr(fit), fit._repr_html_())


def test_a_cox_fit_shows_its_events_strata_and_concordance():
    fit, data = case("cox")
    time, event, s = (data[name].to_numpy()[:, None] for name in ("time", "y", "s"))
    outlived = (time < time.T) | (time == time.T) & (event.T == 0)
    index = pairs_agreeing(fit.predict().to_numpy().round(10), outlived & (event == 1) & (s == s.T))
    assert f"Baselines: 2, by strata(s)\nConcordance: {index:.3f} within" in str(fit.summary())
    assert fit.validate(2, seed=1).apparent.item() == pytest.approx(index)
    table = fit.table().set_index("term")
    assert table.events[["g: a", "g: b"]].tolist() == data.groupby("g").y.sum().tolist()
    assert table.estimate["g: b"] == pytest.approx(np.exp(fit.coefficients["gb"]))
    shares = fit.missingness().by_outcome.loc["x", ["censored", "event"]]
    np.testing.assert_allclose(shares, data.x.isna().groupby(data.y).mean())


def test_missingness_keeps_the_order_of_the_levels():
    names, data = ["none", "mild", "bad", "worst"], simulated("ordinal")
    data["y"] = pd.Categorical.from_codes(data.y, names, ordered=True)
    assert fitted("ordinal", data).missingness().by_outcome.columns.tolist() == names
    data["y"] = np.arange(len(data)) % 20
    assert fitted("ordinal", data).missingness().outcome_rows.tolist() == [30] * 4


@pytest.mark.parametrize(
    ("family", "words"),
    [
        ("negative_binomial", ["Rate ratio (95% CI)", "Theta: ", "Residuals"]),
        ("ordinal", ["Odds ratio (95% CI)", "1|2", "above a level"]),
        ("cox", ["Hazard ratio (95% CI)", "GLOBAL", "Concordance", "observed survival"]),
    ],
)
def test_the_report(family, words, tmp_path):
    fitted(family, case(family)[1].dropna(), "z").report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert [word for word in words if word not in page] == []


def test_survival_curves_of_rows_and_of_risk_groups():
    fit, data = case("cox")
    rows = data.loc[[0, 2, 8]]  # the first two miss x
    drawn = lines(fit.plot("survival", rows=rows))
    assert len(drawn) == 3
    for k, (times, values) in enumerate(line.T for line in drawn):
        np.testing.assert_allclose(values, fit.predict(rows, times=times).iloc[k])
    drawn = lines(fit.plot("survival", groups=2))
    high = fit.predict().round(10).rank(pct=True) > 0.5
    for own, predicted, seen in zip(
        (data[~high], data[high]), drawn[::2], drawn[1::2], strict=True
    ):
        expected = fit.predict(own, times=predicted[1:, 0]).mean()
        np.testing.assert_allclose(predicted[1:, 1], expected)
        curve = stats.ecdf(stats.CensoredData.right_censored(own.time, own.y == 0)).sf
        np.testing.assert_allclose(seen[1:, 1], curve.evaluate(seen[1:, 0]))


def test_a_large_weighted_group_is_averaged_by_a_sample_of_its_rows():
    data = simulated("cox", 1500).assign(w=lambda d: 1 + 4 * (d.z > 0))
    fit = fitted("cox", data, weights="w")
    times, values = lines(fit.plot("survival", groups=1))[0][1:].T
    expected = np.average(fit.predict(data, times=times), axis=0, weights=data.w)
    np.testing.assert_allclose(values, expected, atol=2e-3)


def test_ordinal_calibration_is_of_being_above_each_level():
    fit, data = case("ordinal")
    points = np.vstack(lines(fit.plot("calibration", bins=1))[1:])
    expected = [
        (fit.predict().iloc[:, k:].sum(axis=1).mean(), (data.y >= k).mean()) for k in (1, 2, 3)
    ]
    np.testing.assert_allclose(points, expected)


@pytest.mark.parametrize(
    ("family", "ask", "message"),
    [
        ("ordinal", lambda f: f.effects(), "ordinal regression has none.*each level"),
        ("cox", lambda f: f.effects("z"), "Cox regression has none.*hazard ratios"),
        ("cox", lambda f: f.plot("effects"), "Cox regression has none"),
        ("poisson", lambda f: f.plot("roc"), "Poisson regression. Try the plot 'residuals'"),
        ("ordinal", lambda f: f.plot("residuals"), "Try the plot 'calibration'"),
        ("cox", lambda f: f.plot("binned_residuals"), "Try the plot 'survival'"),
        ("cox", lambda f: f.plot("calibration"), "Try the plot 'survival'"),
        ("ordinal", lambda f: f.plot("survival"), "this is an ordinal regression"),
        ("cox", lambda f: f.plot("survival", rows=[1, 2, 0, 1]), "must be a table"),
        ("cox", lambda f: f.plot("survival", rows=case("cox")[1]), "1 to 14 rows, not 120"),
        ("cox", lambda f: pm.compare(f.formula, case("cox")[1]), "not cover Cox regression"),
        ("ordinal", lambda f: pm.Scenario(family=f.family), "not cover ordinal regression"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(family, ask, message):
    with pytest.raises(pm.InputError, match=message):
        ask(case(family)[0])


def mean_counts(brute, name, at=None):
    """Return a function of theta: each completion's means at values, or its mean and slope."""
    units, ones = brute.complete(brute.data), np.ones(len(brute.units["row"]))
    values = [np.full(len(ones), each) for each in at or ()] or [
        units[name] + h for h in (-1e-4, 1e-4)
    ]
    designs = np.array([[c * ones for c in brute.design(units | {name: v})] for v in values])

    def function(theta):
        means = np.exp(theta[: brute.p] @ designs + units["o"])
        return means if at else np.array([means.mean(axis=0), (means[1] - means[0]) / 2e-4])

    return function


@counts
def test_effects_on_counts_against_brute_force(family):
    data, law = (
        simulated(family),
        laws.Poisson() if family == "poisson" else laws.NegativeBinomial(),
    )
    model = {"levels": {"g": ["a", "b"]}, "numbers": ("x",), "weights": "w", "offset": "o"}
    brute = Brute(
        data,
        lambda t: [1, t["x"], t["z"], t["g"] == "b"],
        lambda t: [t["z"], t["o"]],
        family=law,
        **model,
    )
    fit = fitted(family, data, f"{RIGHT} + offset(o)", weights="w")
    assert_agrees(fit.effects("x"), oracle(brute, mean_counts(brute, "x"), slope), 5e-3, 0.01)
    expected = oracle(brute, mean_counts(brute, "g", ["a", "b"]), np.positive, unconditional=True)
    assert_agrees(fit.effects("g", at=["a", "b"]), expected, 5e-3, 5e-3)


def test_effects_on_counts_where_the_missing_value_matters_much():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 200))
    y = rng.poisson(np.exp(1.5 * x + 0.5 * z - 1))
    data = pd.DataFrame({"y": y, "x": np.where(rng.random(200) < 0.4, np.nan, x), "z": z, "o": 0.0})
    model = {"numbers": ("x",), "family": laws.Poisson(), "grid": np.arange(-8, 8, 0.05)}
    brute = Brute(data, lambda t: [1, t["x"], t["z"]], lambda t: [t["z"]], **model)
    expected = oracle(brute, mean_counts(brute, "z", [0.0, 1.0]), difference)
    assert_agrees(
        fitted("poisson", data, "x + z").effects("z", [0, 1], "difference"), expected, 5e-3, 0.01
    )


@counts
def test_effects_on_a_complete_table_are_the_direct_average(family):
    data = simulated(family).dropna()
    fit = fitted(family, data, "x + z + offset(o)")
    design, beta = np.c_[np.ones(len(data)), data.x, data.z], fit.coefficients.to_numpy()
    mean = np.exp(design @ beta + data.o.to_numpy())
    gradient = beta[1] * mean @ design / len(data) + [0, mean.mean(), 0]
    error = np.sqrt(gradient @ fit.var_covar @ gradient)
    found = fit.effects("x").iloc[0]
    assert found.estimate == pytest.approx(beta[1] * mean.mean())
    # glm.nb's errors are from the expected information, and the effects' from the observed.
    assert found.std_error == pytest.approx(error, rel=1e-5 if family == "poisson" else 0.1)


def test_validation_of_counts_keeps_the_offset_out_of_the_slope():
    data = simulated("negative_binomial").assign(o=lambda d: 4 * d.o)
    fit = fitted("negative_binomial", data, "x + z + offset(o)")
    mean = fit.predict()

    def loss(line):
        return -stats.poisson.logpmf(
            data.y, np.exp(line[1] + line[0] * (np.log(mean) - data.o) + data.o)
        ).sum()

    sizes = np.sqrt(((data.y - mean) ** 2).mean()), (data.y - mean).abs().mean()
    expected = [*sizes, *minimize(loss, [1, 0]).x]
    np.testing.assert_allclose(fit.validate(2, seed=1).apparent, expected, atol=1e-5)


def test_validation_of_levels_survives_a_resample_without_one():
    data = simulated("ordinal")
    data["y"] = (2 * data.y).mask(data.index == 7, 1)
    fit, y = fitted("ordinal", data), data.y.to_numpy()
    rng = np.random.default_rng(1)
    assert any(7 not in validation._resample(fit._state.training.spec, rng)[0] for _ in range(8))
    (found,) = fit.validate(8, seed=1).itertuples()
    index = pairs_agreeing(fit.predict(type="link").to_numpy().round(10), y[:, None] > y)
    assert (found.apparent, found.resamples) == (pytest.approx(index), 8)


def test_validation_of_times_that_are_never_censored():
    assert fitted("cox", simulated("cox").assign(y=1)).validate(3, seed=1).resamples.item() == 3


@families
def test_proper_imputations_pool_to_the_fit(family):
    fit = case(family)[0]
    tables = fit.impute(draws=20, seed=1, proper=True)
    pooled = pm.pool([fitted(family, table) for table in tables]).set_index("term")
    # Twenty draws leave an error of about root(fmi / 20), or 0.13 of a standard error.
    np.testing.assert_allclose((pooled.estimate - fit.coefficients) / fit.s_err, 0, atol=0.45)
    np.testing.assert_allclose(pooled.std_error, fit.s_err, rtol=0.2)


@families
def test_sensitivity_equals_shifting_imputations_by_hand(family):
    fit, data = case(family)
    shift = 1.5 * (data.x.isna() & (data.y > 0))
    moves = [
        fitted(family, table.assign(x=table.x + shift)).coefficients
        - fitted(family, table).coefficients
        for table in fit.impute(draws=6, seed=1, proper=True)
    ]
    found = fit.sensitivity("x", [1.5], "y > 0", draws=6, seed=2).set_index("term").estimate
    noise = np.std(moves, axis=0, ddof=1) * np.sqrt(2 / 6)
    assert (abs(found - fit.coefficients - np.mean(moves, axis=0)) < 4 * noise).all()
    assert abs(found - fit.coefficients).max() > 0.01


@families
def test_contrasts_tests_profiles_and_selection(family):
    data = simulated(family, 400).dropna()
    fit = fitted(family, data, "x + v + z")
    again = fitted(family, data, "x + I(v + x) + z").tidy().set_index("term").loc["x"]
    np.testing.assert_allclose(fit.contrast("x - v").iloc[0, 1:].astype(float), again, rtol=1e-4)
    assert fit.wald_test("x = v").statistic == pytest.approx(again.statistic**2, rel=1e-4)
    for limit in fit.conf_int(method="profile").loc["z"]:
        held = fitted(family, data, f"x + v + offset({limit:.12f} * z)")
        assert 2 * (fit.ll - held.ll) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    models = [("x",), ("o",), ("x", "o")]
    bic = {t: len(t) * np.log(len(data)) - 2 * fitted(family, data, "+".join(t)).ll for t in models}
    chosen = fitted(family, data, "x + o", "_model_select", direction="exhaustive")
    assert chosen.selected == min(bic, key=bic.get)
