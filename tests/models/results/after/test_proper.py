"""Proper imputations, their way back to the table's columns, and Rubin's rules."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymisaem as pm
from tests.engines.exact.test_feature_pairs import clustered
from tests.models.support import GLM, LM, SAEM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


def table():
    data = cohort(linear=True)
    data = data.assign(e=np.exp(data.a), size=np.exp(data.w), note="text", gap=data.b)
    data["flag"] = (data.b > 0).astype("boolean").mask(data.b.isna())
    data["dose"] = data.g.map({"lo": 5, "mid": 10, "up": 20}).astype("Int64")
    data["two"], data["cat"] = 2.0 + data.flag.astype(float), data.g.astype("category")
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.a, "D")
    return data.set_axis(np.arange(150) // 2)


@pytest.mark.parametrize(
    ("terms", "filled"),
    [
        ("log(e) + flag + factor(dose)", ["e", "flag", "dose"]),
        ("ns(log(e), 3) + relevel(g, 'up') + log(two)", ["e", "g", "two"]),
        ("scale(a) * cat + I(2^(b / 9) - 1)", ["a", "b", "cat"]),
        ("log(e / size, 3) + I((b - mean(b)) / sd(b))", ["e", "b"]),
        ("e + log(e) + I(e > 1)", ["e"]),
        ("log1p(e^0.5) + I(-b * size)", ["e", "b"]),
    ],
)
def test_the_table_comes_back_in_its_own_columns(terms, filled):
    data = table()
    fit = LM.fit(f"y ~ {terms}", data)
    first, second = fit.impute(draws=2, seed=1, proper=True)
    pd.testing.assert_frame_equal(first.drop(columns=filled), data.drop(columns=filled))
    pd.testing.assert_frame_equal(first.mask(data.isna().to_numpy()), data)
    assert first[filled].notna().all(axis=None)
    assert not first.equals(second)
    pd.testing.assert_frame_equal(first, fit.impute(seed=1, proper=True))
    pd.testing.assert_frame_equal(data, table())
    assert LM.fit(fit.formula, first).fmi.max() < 1e-6


def test_forms_of_one_variable_give_the_same_draws():
    data = table()
    plain = LM.fit("y ~ a + c", data).impute(seed=1, proper=True)
    for form in ("log(e)", "scale(log10(e))", "log(e * size / 2 / exp(w))"):
        found = LM.fit(f"y ~ {form} + c", data).impute(seed=1, proper=True)
        np.testing.assert_allclose(np.log(found.e), plain.a, atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("cut(a, c(-9, 0, 9))", r"cut\(a, .* 'a' cannot be recovered"),
        ("I(a^2)", "'a' cannot be recovered"),
        ("I(a / e)", "'a', 'e' cannot be recovered"),
        ("I(g == 'up')", "'g' cannot be recovered"),
        ("ifelse(a > 1, NA, a)", "'a' cannot be recovered"),
        ("a + is.na(a)", r"is.na\(a\) would change"),
        ("day", "Dates and times, as in 'day'"),
    ],
)
def test_what_cannot_be_inverted_is_refused_by_name(terms, message):
    with pytest.raises(pm.InputError, match=message):
        LM.fit(f"y ~ {terms}", table()).impute(proper=True)


@pytest.mark.parametrize("terms", ["sqrt(e)", "e + sqrt(e)"])
def test_draws_at_which_the_formula_has_no_value_are_moved_with_a_warning(terms):
    data = table().assign(e=lambda d: (d.e - d.e.min()) ** 2)
    fit = LM.fit(f"y ~ {terms}", data)
    with pytest.warns(pm.MisaemWarning, match="draws of 'e' the formula has no value"):
        tables = fit.impute(draws=5, seed=1, proper=True)
    assert all((each.e >= 0).all() for each in tables)


def test_rows_left_out_of_the_fit_and_new_rows_are_filled_too():
    data = table()
    data.iloc[:3, [0, 3]] = np.nan  # y, and c, which the fitted rows all have
    fit = LM.fit("y ~ log(e) + c + g + flag", data)
    done = fit.impute(seed=1, proper=True)
    assert done[["e", "c", "g"]].notna().all(axis=None)
    assert done.y.isna().sum() == 3
    new = pd.DataFrame({"e": [np.nan, 2], "c": np.nan, "g": np.nan, "flag": [None, True], "id": 7})
    done = fit.impute(new, seed=1, proper=True)
    assert (list(done), done.e[1], done.isna().sum().sum()) == (list(new), 2, 0)
    assert fit.predict(done).notna().all()


def test_other_methods_and_loaded_models_are_refused(tmp_path):
    with pytest.raises(pm.InputError, match='method="exact"'):
        SAEM.fit("y ~ a").impute(proper=True)
    GLM.fit("y ~ a").save(tmp_path / "m.json")
    with pytest.raises(pm.InputError, match="training rows"):
        pm.load(tmp_path / "m.json").impute(cohort(), proper=True)


def test_rows_that_stand_for_several_are_refused_if_they_need_draws():
    data = cohort().assign(n=2)
    fit = GLM.fit("y ~ a", data, weights="n")
    for call in (lambda: fit.impute(proper=True), lambda: fit.sensitivity("a", 1)):
        with pytest.raises(pm.InputError, match="frequency weights"):
            call()
    assert fit.impute(data, proper=True).a.notna().all()
    fit = GLM.fit("y ~ a", data, weights=1 + data.a.notna())
    assert fit.impute(proper=True).a.notna().all()


def test_an_aliased_column_is_left_with_a_warning():
    fit = GLM.fit("y ~ a + twice", cohort().assign(twice=lambda d: 2 * d.a))
    with pytest.warns(pm.MisaemWarning, match="values of 'twice' were not imputed"):
        assert fit.impute(seed=1, proper=True).a.notna().all()


def test_sampling_weights_and_a_penalty_shape_the_draws():
    # Heavy rows have x near 2, and light ones near 0. The lasso leaves y saying nothing of x.
    rng, heavy = np.random.default_rng(0), np.arange(600) % 2
    x = 2 * heavy + rng.normal(size=600)
    data = pd.DataFrame({"y": x + rng.normal(size=600), "x": x}).assign(x=lambda d: d.x[:300])
    fit = LM.fit("y ~ x", data, weights=1 + 8 * heavy, cov_type="robust", lambda_=9, alpha=1)
    drawn = pd.concat(each[300:] for each in fit.impute(draws=20, seed=1, proper=True))
    assert drawn.x.mean() == pytest.approx(
        np.average(x[:300], weights=1 + 8 * heavy[:300]), abs=0.1
    )
    assert abs(drawn.x.corr(drawn.y)) < 4 / np.sqrt(len(drawn))


@pytest.mark.parametrize("copies", [1, 4])
def test_the_draws_carry_the_uncertainty_of_the_parameters(copies):
    # Of 400 values 100 are seen. The completed mean then varies by 1/100 - 1/400, of which
    # draws at fixed parameters give only a quarter. Copies within clusters add no information.
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=400), "x": rng.normal(size=400), "k": range(400)})
    data.loc[100:, "x"] = np.nan
    options = {"cluster": "k"} if copies > 1 else {}
    fit = LM.fit("y ~ x", pd.concat([data] * copies), **options)
    means = [each.x.mean() for each in fit.impute(draws=120, seed=1, proper=True)]
    expected = data.x.var() * (0.75**2 / 100 + 0.75 / 400 / copies)
    low, high = stats.chi2.interval(0.999, 119)
    assert low < 119 * np.var(means, ddof=1) / expected < high


def test_pooled_imputations_reproduce_a_mixture_with_curves_and_auxiliaries():
    formula, data = "y ~ x + I(x^2) + v + g", clustered(True)
    fit = LM.fit(formula, data, components=2, auxiliary=["a"])
    fits = [LM.fit(formula, each) for each in fit.impute(draws=12, seed=1, proper=True)]
    noise = pd.DataFrame([each.coefficients for each in fits]).sem().to_numpy()
    assert (abs(pm.pool(fits).estimate - fit.coefficients.to_numpy()) < 4.5 * noise).all()


def test_rubins_rules_by_hand():
    # Between 1 and within 4, so the total is 16/3, of which a quarter is from the missing values.
    row = pm.pool([1, 2, 3], [4, 4, 4], level=0.9).iloc[0]
    assert list(row[["estimate", "std_error", "df"]]) == pytest.approx([2, (16 / 3) ** 0.5, 32])
    assert row.fmi == pytest.approx((1 / 3 + 2 / 35) / (1 + 1 / 3))
    assert (row.conf_low, row.conf_high) == pytest.approx(stats.t.interval(0.9, 32, 2, 4 / 3**0.5))
    assert pm.pool([2, 2], [4, 4]).conf_high[0] == pytest.approx(stats.norm.ppf(0.975, 2, 2))


def test_fits_tables_and_plain_numbers_pool_alike():
    tables = GLM.fit("y ~ a + g").impute(draws=3, seed=1, proper=True)
    fits = [GLM.fit("y ~ a + g", each) for each in tables]
    expected = pm.pool(fits, exponentiate=True)
    plain = [fit.coefficients for fit in fits], [fit.s_err**2 for fit in fits]
    for found in (
        pm.pool(*plain, df=146, exponentiate=True),
        pm.pool([fit.tidy() for fit in fits], df=146, exponentiate=True),
        pm.pool([fit.tidy(exponentiate=True) for fit in fits], df=146),
    ):
        pd.testing.assert_frame_equal(found, expected)
    for given, message in [
        ([fits[:1]], "two or more"),
        ([[fits[0], GLM.fit("y ~ a")]], "different terms"),
        ([[fits[0], LM.fit("y ~ a + g")]], "different outcomes"),
        ([[fit.tidy(True).round(2) for fit in fits]], "rounded"),
        ([[pd.concat([fit.tidy(), fit.tidy(True)]) for fit in fits]], "other estimates"),
        ([[1, 2]], "their variances"),
        ([[1, 2], [1, 2, 3]], "same shape"),
        ([[1, 2], [1, -2]], "not negative"),
        ([["a", "b"], [1, 2]], "must be numbers"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            pm.pool(*given)


def test_knots_that_differ_between_tables_are_pointed_out():
    tables = GLM.fit("y ~ a").impute(draws=2, seed=1, proper=True)
    with pytest.warns(pm.MisaemWarning, match=r"gave 'ns\(a, 2\)' its own knots"):
        pm.pool([GLM.fit("y ~ ns(a, 2) + ns(c, 2)", each) for each in tables])
