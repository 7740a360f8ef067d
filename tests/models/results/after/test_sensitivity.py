"""Sensitivity to values missing not at random, against the same shifts made by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pymisaem as pm
from tests.models.support import GLM, LM, SAEM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


@pytest.mark.parametrize(
    ("way", "options"),
    [
        (GLM, {"auxiliary": ["c"], "components": 2}),
        (GLM, {"strata": np.arange(150) % 3, "weights": 1 + np.arange(150) % 4}),
        (LM, {"cov_type": "small_sample", "subsets": ["g", "a"]}),
    ],
)
def test_at_zero_it_is_the_fit(way, options):
    fit = way.fit("y ~ a + g + cut(b, c(-9, 0, 9))", **options)
    table = fit.sensitivity("a", [0.01, 0], draws=2, seed=1, exponentiate=True, level=0.9)
    tidy = fit.tidy(True, 0.9)
    pd.testing.assert_frame_equal(table[table.delta == 0][list(tidy)].reset_index(drop=True), tidy)
    # The draws are shared, so a small step moves little, though there are only two.
    assert 0 < np.abs(np.log(table.estimate[: len(tidy)] / tidy.estimate)).max() < 0.01


@pytest.mark.parametrize(
    ("term", "variable"), [("a", "a"), ("log(e)", "log(e)"), ("scale(a, 0, 1)", "a")]
)
def test_a_shift_moves_least_squares_as_the_moments_say(term, variable):
    data = cohort(1500, linear=True)[["y", "a", "c"]].assign(e=lambda d: np.exp(d.a))
    fit = LM.fit(f"y ~ {term}", data)
    # Given y, a is Gaussian; the shifted table's expected moments give its regression.
    (mean_y, mean), covariance = fit.mu_X, fit.Sig_X.to_numpy()
    gain, missing = covariance[0, 1] / covariance[0, 0], data.a.isna()
    a = data.a.fillna(mean + gain * (data.y - mean_y)) - 1.5 * (missing & (data.y > 0))
    spread = a.var(ddof=0) + missing.mean() * (covariance[1, 1] - gain * covariance[0, 1])
    slope = a.cov(data.y, ddof=0) / spread
    table = fit.sensitivity(variable, -1.5, where="y > 0", draws=20, seed=1)
    assert abs(slope - fit.coefficients.iloc[1]) > fit.s_err.iloc[1]
    expected = [data.y.mean() - slope * a.mean(), slope]
    np.testing.assert_allclose((table.estimate - expected) / table.std_error, 0, atol=0.2)


@pytest.mark.parametrize(("variable", "sign"), [("g", 1), ("g == 'lo'", -1)])
def test_a_factor_is_shifted_on_the_log_odds(variable, sign):
    data = cohort(1500).replace({"g": {"mid": "lo"}})
    data.loc[::3, "g"] = np.nan
    fit, events = GLM.fit("y ~ g", data), data[data.y == 1]
    share, missing = (events.g.dropna() == "up").mean(), events.g.isna().mean()
    shifted = (1 - missing) * share + missing * expit(logit(share) + sign * 1.5)
    table = fit.sensitivity(variable, [1.5], "y == 1", draws=20, seed=1)
    assert table.attrs["scale"] == "log odds"
    expected = fit.coefficients["gup"] + logit(shifted) - logit(share)
    assert table.estimate[1] == pytest.approx(expected, abs=0.06)  # of a move of about 0.5


def test_the_tipping_point_is_where_the_interval_touches_zero():
    fit, options = GLM.fit("y ~ a + b + w"), {"where": "y == 1", "draws": 4, "seed": 1}
    table = fit.sensitivity("a", [-12, 1], **options)  # far enough to be significant the other way
    point = table.attrs["tipping_point"]["a"]
    assert set(table.tipping_point[table.term == "a"]) == {point}
    assert table.tipping_point[table.term == "w"].isna().all()
    there = fit.sensitivity("a", [point], **options).set_index("term").loc["a"]
    assert there.estimate > 0
    assert there.p_value == pytest.approx(0.05, abs=2e-3)


def test_curved_terms_offsets_and_other_gaps_move_as_in_tables_shifted_by_hand():
    formula = "y ~ a + I(a^2) + b * c + g + offset(w)"
    fit, chosen = LM.fit(formula), cohort().a.isna() & (cohort().c > 0)

    def move(table):
        shifted = table.assign(a=table.a - 2 * chosen)
        return LM.fit(formula, shifted).coefficients - LM.fit(formula, table).coefficients

    moves = pd.DataFrame(map(move, fit.impute(draws=12, seed=2, proper=True)))
    table = fit.sensitivity("a", -2, "c > 0", draws=12, seed=1).set_index("term")
    noise = np.sqrt(2) * moves.sem()
    assert (abs(table.estimate - fit.coefficients - moves.mean()) < 4 * noise).all()
    assert abs(moves.mean()["a"]) > 6 * noise["a"]


def test_a_selected_model_is_not_selected_again():
    data, options = cohort(), {"draws": 3, "seed": 1}
    chosen = GLM.select("y ~ a + b + w", data).sensitivity("a", -6, "y == 1", **options)
    fixed = GLM.fit("y ~ a + b + w", subsets=["a", "b"]).sensitivity("a", -6, "y == 1", **options)
    pd.testing.assert_frame_equal(chosen, fixed)


def test_a_separated_coefficient_is_not_moved():
    data = cohort().assign(rare=lambda d: d.index.isin(d.index[d.y == 0][:2]))
    with pytest.warns(pm.MisaemWarning, match="imputed tables, so 'rareTRUE' has NaN"):
        table = GLM.fit("y ~ a + rare", data).sensitivity("a", 1, draws=2, seed=1)
    assert table.estimate.isna().tolist() == [False, False, True]


def test_a_drawn_seed_is_kept():
    fit = LM.fit("y ~ a")
    table = fit.sensitivity("a", 0.1, draws=2)
    assert table.equals(fit.sensitivity("a", 0.1, draws=2, seed=table.attrs["seed"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["c", 1], "no missing value of 'c'"),
        (["w", 1], "not a column that the model's terms use"),
        (["e + b", 1], "one column"),
        (["e", -1], r'leave the range .* sensitivity\("log\(e\)"'),
        (["e > 1", 1], "cannot be turned back"),
        (["g", 1], "Say which"),
        (["e", "big"], "must be numbers"),
        (["e", 1, "y == 2"], "where y == 2"),
        (["e", 1, "y"], "must be a condition"),
        (["e", 1, "b > 0"], "unknown in row"),
        (["e", 1, "q > 0"], "no column 'q'"),
        (["e", 1, "y =="], "Cannot read where"),
        (["e", 1, "print(y)"], "not a function that formulas know"),
        (["e", 1, [True]], "as text"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    fit = GLM.fit("y ~ log(e) + c + g", cohort().assign(e=lambda d: np.exp(d.a)))
    with pytest.raises(pm.InputError, match=message):
        fit.sensitivity(*arguments, draws=2, seed=1)


def test_rs_methods_are_refused():
    with pytest.raises(pm.InputError, match='method="exact"'):
        SAEM.fit("y ~ a").sensitivity("a", 1)
