"""Contrasts and Wald tests, against refits with other codings and against least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymisaem as pm
from tests.models.support import EM, GLM, LM, SAEM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


@pytest.fixture(scope="module")
def fit():
    return GLM.fit("y ~ a * g + ns(c, 2) + I(w - 1)", cohort(300))


@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"cov_type": "small_sample"}])
def test_a_difference_of_levels_is_a_coefficient_after_releveling(options):
    data = cohort(linear=True).dropna(subset="g")
    if options.get("cov_type") == "small_sample":
        data = data.dropna()
    found = LM.fit("y ~ a + g", data, **options).contrast("gup - gmid", True, 0.9)
    other = LM.fit("y ~ a + relevel(g, 'mid')", data, **options).tidy(True, 0.9)
    assert list(found) == list(other)
    np.testing.assert_allclose(found.iloc[0, 1:].tolist(), other.iloc[-1, 1:].tolist(), rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("10 * a", {"a": 10}),
        ("-(gup + gmid)/2 + (Intercept)", {"gup": -0.5, "gmid": -0.5, "(Intercept)": 1}),
        ("a+a:gup", {"a": 1, "a:gup": 1}),
        ("gup:a*2 = a", {"a:gup": 2, "a": -1}),
        ("ns(c, 2)2 - `ns(c,2)1`", {"ns(c, 2)2": 1, "ns(c, 2)1": -1}),
        ("I(w - 1) - I(w-1) * 3", {"I(w - 1)": -2}),
    ],
)
def test_text_means_its_weights(fit, text, weights):
    w = pd.Series(weights).reindex(fit.coefficients.index, fill_value=0)
    found = fit.contrast([text, weights])
    np.testing.assert_allclose(found.estimate, w @ fit.coefficients)
    np.testing.assert_allclose(found.std_error**2, w @ fit.var_covar @ w)


def test_levels_may_hold_operators():
    data = cohort().replace({"g": {"lo": "0", "mid": "1-2", "up": "1-2 = x+"}})
    fit = GLM.fit("y ~ g", data)
    found = fit.contrast("g1-2 = x+ - g1-2 - 1").estimate[0]
    assert found == pytest.approx(fit.coefficients.iloc[2] - fit.coefficients.iloc[1] - 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("a * gup", "not linear"),
        ("a^2", "not linear"),
        ("gup - glo", "reference level"),
        ("print(a)", "not a coefficient"),
        ("a - ", "Cannot read the contrast"),
        ("a - a", "finite weight"),
        ("a / 0", "finite weight"),
        ({"a": "1"}, "must be a number"),
        ([1, -1], "text such as"),
        ([], "empty"),
    ],
)
def test_bad_contrasts_are_refused(fit, given, message):
    with pytest.raises(pm.InputError, match=message):
        fit.contrast(given)


def test_a_small_sample_test_is_the_f_test_of_least_squares():
    data = cohort(40, linear=True).dropna()
    small = np.column_stack([np.ones(len(data)), data.a])
    large = np.column_stack([small, data.g == "mid", data.g == "up"])
    (under,), (within,) = (np.linalg.lstsq(x, data.y)[1] for x in (small, large))
    f = (under - within) / 2 / (within / (len(data) - 4))
    found = LM.fit("y ~ a + g", data, cov_type="small_sample").wald_test("g")
    assert (found.df, found.df_resid) == (2, pytest.approx(len(data) - 4))
    assert found.p_value == pytest.approx(stats.f.sf(f, 2, len(data) - 4), rel=1e-5)


def test_a_test_does_not_depend_on_how_it_is_written(fit):
    names = ["gmid", "gup"]
    beta = fit.coefficients[names]
    expected = beta @ np.linalg.solve(fit.var_covar.loc[names, names], beta)
    for written in ("g", names, ["gup = gmid", "1e9 * gup"], ["g", "gup - gmid"]):
        found = fit.wald_test(written)
        assert (found.statistic, found.df) == (pytest.approx(expected), 2)
        assert found.p_value == pytest.approx(stats.chi2.sf(expected, 2))
    assert repr(fit.wald_test("g:a")).startswith("Wald test of a:gmid, a:gup: chi-squared")
    with pytest.raises(pm.InputError, match="contradict"):
        fit.wald_test(["a = 0", "a = 1"])


@pytest.mark.parametrize("way", [SAEM, GLM, EM], ids=str)
def test_a_loaded_model_answers_too(way, tmp_path):
    fit = way.fit("y ~ a + c")
    fit.save(tmp_path / "m.json")
    loaded = pm.load(tmp_path / "m.json")
    pd.testing.assert_frame_equal(loaded.contrast(list(fit.coefficients.index)), fit.tidy())
    assert loaded.wald_test("a").p_value == pytest.approx(fit.p_values["a"])


def test_what_has_no_estimate_or_covariance_is_refused():
    data = cohort().assign(twice=lambda d: 2 * d.c, half=np.arange(150) % 2)
    with pytest.raises(pm.InputError, match="aliased"):
        GLM.fit("y ~ c + twice", data).contrast("twice")
    with pytest.raises(pm.InputError, match="var_cal"):
        GLM.fit("y ~ c", data, var_cal=False).contrast("c")
    with pytest.raises(pm.InputError, match="singular"):
        GLM.fit("y ~ c + w", data, cluster="half").wald_test(["c", "w"])
