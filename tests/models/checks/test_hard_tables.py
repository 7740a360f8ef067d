"""Tables that break tools of this kind, through every way of fitting."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymisaem as pm
from tests.helpers import table
from tests.models.support import GLM, R_NA, SAEM, assert_same_fit, cohort, notes


def test_any_container_gives_the_fit_of_floats_and_factors(way):
    plain = way.table().assign(a=lambda d: (10 * d.a).round(), b=lambda d: d.b > 0)
    plain["b"] = plain.b.astype(float).mask(way.table().b.isna())
    formula = "y ~ a + b + c + g"
    expected = way.fit(formula, plain)
    nullable = plain.astype({"a": "Int64", "b": "boolean", "c": "Float64", "g": "string"})
    masked = {name: np.ma.masked_invalid(plain[name].to_numpy()) for name in "yabc"}
    for data in [
        nullable,
        nullable.astype({"g": "category"}),
        plain.astype(object).where(plain.notna(), None),
        masked | {"g": plain.g},
        pl.from_pandas(nullable),
        plain.assign(a=np.where(plain.a.isna(), R_NA, plain.a)),
    ]:
        fit = way.fit(formula, data)
        assert_same_fit(fit, expected, rtol=1e-6)
        np.testing.assert_allclose(fit.predict(data), expected.predict(plain), rtol=1e-6)


def test_odd_labels_and_a_repeating_index_are_kept(way):
    plain = way.table()[["y", "a", "b", "c", "w"]]
    odd = plain.set_axis(["y", 7, "blood pressure", "alk.phos", "âge"], axis=1)
    odd.index = ["p", "q", "r"] * 50
    fit = way.fit("y ~ .", odd)
    assert list(fit.coefficients.index[1:]) == ["`7`", "`blood pressure`", "alk.phos", "âge"]
    assert_same_fit(fit, way.fit("y ~ .", plain))
    assert list(fit.impute().columns) == ["7", "blood pressure", "alk.phos", "âge"]
    for result in [fit.predict(), fit.predict(odd), fit.impute(odd), fit.row_loglik()]:
        assert result.index.equals(odd.index)


def _with_cell(data, value):
    column = data.c.astype(object if isinstance(value, str) else float)
    return data.assign(c=column.mask(data.index == 4, value))


@pytest.mark.parametrize(
    ("formula", "spoil", "message"),
    [
        ("y ~ .", lambda d: d.rename(columns={"b": "a"}), "More than one column is named 'a'"),
        ("y ~ agee", lambda d: d.assign(age=d.a), "'agee'.*Did you mean 'age'"),
        ("y ~ a", lambda d: d.assign(y=1), "only one value, '1'"),
        ("y ~ a + k", lambda d: d.assign(k=np.nan), "'k' has no observed value"),
        ("y ~ a + k", lambda d: d.assign(k=d.c[:1]), "'k' has only one observed value"),
        ("y ~ a + c", lambda d: _with_cell(d, np.inf), "'c'.*row 5"),
        ("y ~ a + log(abs(c))", lambda d: _with_cell(d, 0.0), r"log\(abs\(c\)\).*row 5"),
        ("y ~ a + c", lambda d: _with_cell(d, "<0.5"), "'c'.*row 5.*'<0.5'"),
        ("y ~ .", lambda d: d.assign(id=[f"P{i}" for i in d.index]), "'id'.*`- id`"),
        ("y ~ a + c", lambda d: _with_cell(d, 1e300), r"'c' has size 1e\+300"),
        ("y ~ a + c", lambda d: d.assign(c=d.c * 1e-200), "'c' has size"),
        ("y ~ __import__('os')", lambda d: d, "__import__"),
        ("y ~ a", lambda d: d[:0], "no rows"),
    ],
)
def test_an_unusable_table_is_refused_with_its_cause(way, formula, spoil, message):
    data = spoil(way.table())
    for call in (way.fit, way.select):
        with pytest.raises(pm.InputError, match=f"(?s){message}"):
            call(formula, data)


@pytest.mark.parametrize("logistic", [SAEM, GLM], ids=str)
def test_any_two_outcome_values_are_fitted_and_the_event_is_named(logistic):
    data = cohort()
    expected = logistic.fit("y ~ a + c")
    backwards = pd.Categorical.from_codes(data.y, ["well", "ill"])
    for y, event in [
        (data.y > 0, "TRUE"),
        (data.y + 1, "2"),
        (data.y.map({0: "no", 1: "yes"}), "yes"),
        (backwards, "ill"),
    ]:
        fit = logistic.fit("y ~ a + c", data.assign(y=y))
        assert_same_fit(fit, expected)
        assert fit.event == event
        assert f"probability that y is {event}" in str(fit.summary())
        np.testing.assert_array_equal(fit.outcome(), data.y)
    with pytest.raises(pm.InputError, match="'0', '1', '2'"):
        logistic.fit("y ~ a", data.assign(y=data.index % 3))


def test_the_summary_says_which_rows_were_left_out(way):
    data = way.table()[["y", "a", "c"]]
    data.loc[:2, "y"] = np.nan
    data.loc[3:4, ["a", "c"]] = np.nan
    fit, kept = way.fit("y ~ .", data), 147 if way.method == "exact" else 145
    text = str(fit.summary())
    assert fit.nobs == len(fit.row_loglik()) == kept
    assert f"Rows used: {kept} of 150" in text
    assert "3 of 150 rows were left out because the outcome y is missing" in text
    assert ("2 of 150 rows were left out because every covariate" in text) == (kept == 145)
    assert_same_fit(fit, way.fit("y ~ .", data[-kept:]))
    assert fit.predict().notna().sum() == 150


def test_a_single_missing_value_is_fitted(way):
    complete = way.table()
    fit = way.fit("y ~ c + w", _with_cell(complete, np.nan))
    assert fit.nobs == 150
    assert (abs(fit.coefficients - way.fit("y ~ c + w").coefficients) < fit.s_err / 2).all()


def test_timestamps_beside_tiny_values_give_the_same_fit_rescaled(way):
    data = way.table()
    scaled = data.assign(a=1.7e9 + 1e3 * data.a, b=1e-9 * data.b)
    # SAEM's stopping rule is in the coefficients' units, so both runs are held to one length.
    length = {"tol_em": 1e-300} if way.method == "saem" else {}
    plain, fit = (way.fit("y ~ a + b + c", each, **length) for each in (data, scaled))
    units = [1e3, 1e-9, 1]
    np.testing.assert_allclose(fit.coefficients[1:] * units, plain.coefficients[1:], rtol=1e-6)
    np.testing.assert_allclose(fit.s_err[1:] * units, plain.s_err[1:], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(), plain.predict(), atol=1e-6)


@pytest.mark.parametrize(
    "extra",
    [lambda d: 3.0, lambda d: d.a, lambda d: d.a + 2 * d.c, lambda d: d.a * 0],
    ids=["constant", "duplicate", "sum", "constant with gaps"],
)
def test_an_aliased_column_is_named_and_the_rest_is_fitted_without_it(way, extra):
    data = way.table().assign(k=extra)
    with pytest.warns(pm.MisaemWarning, match="Column 'k'.*NaN"):
        fit = way.fit("y ~ a + c + k + w", data)
    rest = way.fit("y ~ a + c + w")
    assert fit.tidy().set_index("term").loc["k"].isna().all()
    np.testing.assert_allclose(fit.coefficients.drop("k"), rest.coefficients, rtol=1e-9)
    np.testing.assert_allclose(fit.s_err.drop("k"), rest.s_err, rtol=1e-9)
    np.testing.assert_allclose(fit.predict(data), rest.predict(data), rtol=1e-9)
    assert fit.aic == pytest.approx(rest.aic)


def test_every_dummy_of_an_incomplete_factor(way):
    data = way.table()
    dummies = pd.get_dummies(data.g, dtype=float).mask(data.g.isna(), axis=0)
    fit = way.fit("y ~ .", data[["y", "c"]].join(dummies))
    assert [note.columns for note in notes(fit, "aliased")] == [("up",)]
    factor = way.fit("y ~ c + relevel(factor(g), 'up')")
    np.testing.assert_allclose(fit.coefficients[:4], factor.coefficients, atol=0.01)
    np.testing.assert_allclose(fit.s_err[:4], factor.s_err, rtol=0.01)


@pytest.mark.parametrize("logistic", [SAEM, GLM], ids=str)
def test_a_real_sum_of_other_columns(logistic):
    fit = logistic.fit("y ~ .", table("sleep"))
    assert list(fit.coefficients.index[fit.coefficients.isna()]) == ["Sleep"]


def test_subsets_decides_which_duplicate_keeps_its_coefficient(way):
    fit = way.fit("y ~ a + k + c", way.table().assign(k=lambda d: d.a), subsets=["k", "c"])
    assert_same_fit(fit, way.fit("y ~ a + c"))


def test_a_correlation_near_one_gives_wide_intervals(way):
    data = way.table().assign(k=lambda d: d.a + 0.02 * d.w)
    assert data.a.corr(data.k) > 0.9997
    fit = way.fit("y ~ a + k + c", data)
    assert not notes(fit, "aliased")
    assert fit.s_err["a"] > 20 * way.fit("y ~ a + c").s_err["a"]


def test_columns_never_observed_together_are_named(way):
    data = way.table().assign(a=lambda d: d.a[:75], b=lambda d: d.b[75:])
    with pytest.warns(pm.MisaemWarning, match="never observed together: 'a' and 'b'"):
        fit = way.fit("y ~ a + b + c", data)
    assert np.isfinite(fit.predict()).all()


@pytest.mark.parametrize(
    "column", [lambda d: d.y + d.w / 10, lambda d: 1 * (d.y * d.c > 0.5)], ids=["complete", "quasi"]
)
def test_separation_is_named_and_a_penalty_cures_it(column):
    data = cohort().assign(k=column)
    with pytest.warns(pm.MisaemWarning, match="separated.*'k'.*lambda_"):
        fit = GLM.fit("y ~ a + k", data)
    assert not fit.converged
    assert np.isnan(fit.s_err["k"])
    assert fit.predict().between(0, 1).all()
    assert np.isfinite(GLM.fit("y ~ a + k", data, lambda_=0.01).s_err).all()


def test_more_columns_than_rows_need_a_penalty(way):
    rng = np.random.default_rng(1)
    wide = pd.DataFrame(rng.normal(size=(15, 20))).add_prefix("x")
    wide = wide.mask(rng.random(wide.shape) < 0.1).assign(y=way.table().y)
    for call in (way.fit, way.select):
        with pytest.raises(pm.InputError, match=r"more coefficients \(21\) than rows.*lambda_"):
            call("y ~ .", wide)
    fit = way.fit("y ~ .", wide, lambda_=0.1)
    assert np.corrcoef(fit.predict(), wide.y)[0, 1] > 0.8
    assert fit.shrinkage > 0


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ 1", {}), ("y ~ k", {}), ("y ~ a + c", {"subsets": []})],
    ids=["intercept only", "all aliased", "empty subsets"],
)
def test_a_model_without_slopes_is_the_outcomes_mean(way, formula, options, tmp_path):
    data = way.table().assign(k=3.0)
    fit = way.fit(formula, data, **options)
    fit.save(tmp_path / "model.json")
    for each in (fit, pm.load(tmp_path / "model.json")):
        np.testing.assert_allclose(each.predict(data), data.y.mean(), rtol=1e-7)
        assert each.Sig_X.shape == 2 * each.mu_X.shape
        assert "(Intercept)" in str(each.summary())
    variance = data.y.var(ddof=0)
    error = np.sqrt((variance if way.linear else 1 / variance) / 150)
    assert fit.s_err.iloc[0] == pytest.approx(error, rel=1e-6)


def test_rs_methods_warn_of_incomplete_factors(as_in_r):
    with pytest.warns(pm.MisaemWarning, match="Gaussian numbers.*'g'.*exact"):
        as_in_r.fit("y ~ c + g")


@pytest.mark.parametrize("formula", ["y ~ a + I(round(a) == 0)", "y ~ a + ifelse(is.na(b), a, b)"])
def test_terms_that_cannot_be_exact_are_named(exact, formula):
    with pytest.warns(pm.MisaemWarning, match="cannot be computed from a filled-in column"):
        exact.fit(formula)


@pytest.mark.parametrize("formula", ["y ~ a * g + b * c", "y ~ log(9 + a) + log(9 - b)"])
def test_terms_that_can_be_exact_give_no_note(exact, formula):
    assert exact.fit(formula).notes == ()
