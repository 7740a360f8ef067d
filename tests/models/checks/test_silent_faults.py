"""Tables on which a fit is wrong must draw a warning, and their sound twins none."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymisaem as pm
from tests.models.support import GLM, LM, SAEM, assert_same_fit, notes


def warned(fit, kind=None):
    return {c for n in fit.notes if n.warning and kind in (None, n.kind) for c in n.columns or "?"}


def table(way, n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(10, 2, (n, 3)), columns=["a", "b", "c"])
    data["g"], eta = rng.choice(["p", "q", "r"], n), 0.25 * (data.a - 10)
    data["y"] = eta + rng.normal(size=n) if way.linear else 1 * (rng.random(n) < expit(eta))
    data[["a", "b"]] = data[["a", "b"]].mask(rng.random((n, 2)) < 0.2)
    return data


@pytest.mark.parametrize("spared", [0, 4])
def test_a_column_hardly_observed_in_one_class(way, spared):
    data = table(GLM)
    data.loc[data.index[data.y == 1][spared:], "a"] = np.nan
    fit = way.fit("y ~ a + c", data, **{"ignore_errors": True} if way is SAEM else {})
    assert warned(fit, "unobserved_class") == {"a", "y"}


def test_a_column_hardly_observed_in_one_level(way):
    data = table(way)
    data.loc[data.index[data.g == "q"][4:], "a"] = np.nan
    assert warned(way.fit("y ~ a + g", data), "unobserved_level") == {"a", "g"}


def test_a_column_measured_on_a_small_share_of_every_group_is_sound():
    data = table(GLM, 2000)
    data.loc[data.index % 15 > 0, "a"] = np.nan
    assert not warned(GLM.fit("y ~ a + g", data))


@pytest.mark.parametrize("levels", [(0, 1), ("no", "yes"), (False, True)])
def test_a_skip_pattern_is_the_fit_with_zeros(exact, levels):
    data, rng = table(exact, 1500), np.random.default_rng(1)
    smokes = rng.random(1500) < 0.3
    data["smoker"] = np.array(levels)[1 * smokes]
    data["cigs"] = np.where(smokes, rng.gamma(3, 5, 1500), np.nan)
    fit = exact.fit("y ~ smoker + smoker:cigs", data)
    zeros = exact.fit("y ~ smoker + cigs", data.fillna({"cigs": 0}))
    assert not warned(fit)
    np.testing.assert_allclose(fit.coefficients.dropna(), zeros.coefficients, atol=1e-5)
    np.testing.assert_allclose(fit.s_err.dropna(), zeros.s_err, rtol=1e-4)
    assert warned(exact.fit("y ~ smoker + cigs", data), "unobserved_level")


@pytest.mark.parametrize("formula", ["y ~ a + c", "y ~ log(c)", "y ~ I(c > 10)", "c ~ a"])
def test_a_code_is_found_in_the_tables_own_column(formula, tmp_path):
    data = table(LM)
    data.loc[:4, "c"] = 999
    fit = pm.miss_lm(formula, data)
    assert warned(fit, "missing_code") == {"c"}
    fit.save(tmp_path / "model.json")
    assert "999" not in notes(pm.load(tmp_path / "model.json"), "missing_code")[0].message
    assert not warned(pm.miss_lm("y ~ ifelse(c == 999, NA, c)", data), "missing_code")


COMPUTED = {
    "square": lambda d: d.a**2,
    "centred cube": lambda d: (d.a - 10) ** 3,
    "logarithm": lambda d: np.log(d.a).round(3),
    "spline": lambda d: np.maximum(d.a - 11, 0) ** 3,
    "threshold": lambda d: (1.0 * (d.a > 11)).mask(d.a.isna()),
    "groups": lambda d: pd.cut(d.a, [0, 9, 11, 30]),
    "product": lambda d: d.a * d.b,
    "centred product": lambda d: (d.a - 10) * (d.c - 10),
    "product with a level": lambda d: d.a * (d.g == "q"),
    "rounded ratio": lambda d: (200 * d.a / d.b**2).round(1),
}


@pytest.mark.parametrize("name", COMPUTED)
def test_a_column_computed_from_an_incomplete_one(name):
    data = table(LM).assign(made=COMPUTED[name])
    assert warned(LM.fit("y ~ .", data), "computed_columns") >= {"made", "a"}


def test_every_method_warns_of_a_square_that_it_does_not_compute(way):
    data = table(way).assign(aa=lambda d: d.a**2)
    assert warned(way.fit("y ~ aa + a + c", data), "computed_columns") == {"a", "aa"}
    written = warned(way.fit("y ~ a + I(a^2) + c", data))
    assert ("I(a^2)" in written) == (way.method != "exact")


def test_columns_that_are_only_missing_together_are_sound():
    data, rng = table(LM), np.random.default_rng(1)
    data["twin"] = data.a + rng.normal(0, 0.3, 600)
    data["inches"] = (data.a / 2.54).round(2)
    data["rare"] = pd.Series(1.0 * (rng.random(600) < 0.02)).mask(data.a.isna())
    data["cc"] = data.c**2
    assert not warned(LM.fit("y ~ .", data), "computed_columns")
    visits = data.head(40).loc[np.repeat(np.arange(40), 10)].assign(y=rng.normal(size=400))
    assert not warned(LM.fit("y ~ a + twin + c", visits), "computed_columns")


def test_subsets_tests_the_columns_left_out(way):
    data = table(way)
    (note,) = notes(way.fit("y ~ a + b + c", data, subsets=["a"]), "left_out")
    assert (note.columns, note.warning) == (("b", "c"), False)
    data["c"] += 2 * data.y
    (note,) = notes(way.fit("y ~ a + b + c", data, subsets=["a"]), "left_out")
    assert (note.columns, note.warning) == (("c",), True)
    assert "auxiliary=" in note.message
    assert not notes(way.fit("y ~ a + b + c", data.dropna(), subsets=["a"]), "left_out")


def test_selection_says_what_it_assumes(exact):
    (note,) = notes(exact.select("y ~ a + b", table(exact)), "left_out")
    assert (note.columns, note.warning) == (("b",), False)


def test_weights_that_are_not_counts(exact):
    data, rng = table(exact), np.random.default_rng(1)
    survey = rng.uniform(5e3, 9e4, 600)
    for weights in survey, survey.round(), survey / survey.mean():
        assert warned(exact.fit("y ~ a", data, weights=weights), "sampling_weights")
        for cov_type in "robust", "nonrobust":
            assert not warned(exact.fit("y ~ a", data, weights=weights, cov_type=cov_type))
    assert not warned(exact.fit("y ~ a", data, weights=rng.integers(1, 9, 600)))
    cells = pd.DataFrame({"age": np.repeat(np.arange(20, 80), 2), "y": [0, 1] * 60})
    assert not warned(exact.fit("y ~ age", cells, weights=rng.integers(100, 900, 120)))


def test_selection_counts_sampling_weights_by_their_effective_size(exact):
    data, weights = table(exact), np.random.default_rng(1).uniform(5e3, 9e4, 600)
    kish = weights * weights.sum() / (weights**2).sum()
    counted = exact.select("y ~ a + b + c", data, weights=kish)
    for scale in 1, 1e-9:
        fit = exact.select("y ~ a + b + c", data, weights=scale * weights, cov_type="robust")
        assert fit.selected == ("a",)
        np.testing.assert_allclose(fit.selection.bic, counted.selection.bic)
    assert "AIC" not in str(fit.summary())


def test_a_prediction_far_outside_the_training_data(way, tmp_path):
    way.fit("y ~ a + log(c)", table(way)).save(tmp_path / "model.json")
    model = pm.load(tmp_path / "model.json")
    with pytest.warns(pm.MisaemWarning, match=r"1 of the 2 new rows: 'a' is -99"):
        model.predict({"a": [10, -99], "c": [10, 10]})
    with pytest.warns(pm.MisaemWarning, match=r"'log\(c\)'"):
        model.impute({"a": None, "c": 10_000})


@pytest.mark.filterwarnings("error")
def test_a_prediction_a_little_outside_is_quiet(recwarn):
    data = table(LM)
    LM.fit("y ~ a", data).predict({"a": [data.a.min() - 4, data.a.max() + 4, None]})
    assert not recwarn


def test_an_unseeded_fit_or_search_can_be_repeated():
    data = table(SAEM, 100)
    for make in SAEM.fit, SAEM.select:
        fit = make("y ~ a + b", data, seed=None)
        assert f"Seed: {fit.seed}" in str(fit.summary())
        assert_same_fit(fit, make("y ~ a + b", data, seed=fit.seed), rtol=0)
    assert GLM.fit("y ~ a", data).seed is None


def test_the_summary_leads_with_the_events():
    data = pd.DataFrame({"y": [0, 1, 1, 0, 0], "x": [1, 2, 3, 4, 2.5], "w": [1, 3, 1, 1, 4]})
    assert GLM.fit("y ~ x", data).summary().facts[0] == "Events: 2 of 5 (40.0%)"
    assert GLM.fit("y ~ x", data, weights="w").n_events == 4
    assert GLM.fit("y ~ x", data, weights="w", cov_type="robust").n_events == 2
    assert LM.fit("y ~ x", data).n_events is None


def test_rs_methods_keep_the_limit_on_columns(as_in_r):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(520, 501))).add_prefix("x")
    data.iloc[0, 0] = np.nan
    with pytest.raises(pm.InputError, match="501 Gaussian columns; the limit is 500"):
        as_in_r.fit("y ~ .", data.assign(y=np.arange(520) % 2))


@pytest.mark.parametrize(("base", "power"), [(10, 3), (2, 29)])
def test_a_logarithm_is_exact_at_a_power_of_its_base(base, power):
    data = pd.DataFrame({"t": [1.0, 1, base**power, base**power], "y": [0, 0.2, 1, 1.2]})
    fit = LM.fit(f"y ~ I(log(t, {base}) == {power})", data)
    assert fit.coefficients.iloc[1] == pytest.approx(1)
