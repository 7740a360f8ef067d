"""The optimiser on tables that are hard but plausible."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymisaem as pm
from pymisaem import InputError, MisaemWarning
from pymisaem.engines.exact.solver import fitting
from tests.engines.brute import Brute
from tests.engines.cases import exact, frame, gaussian_table, mixed_table, outcome, with_holes
from tests.helpers import table

quiet = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
families = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])


def plain_table(linear, n=400, p=3, rate=0.2, seed=1, size=1.0):
    rng = np.random.default_rng(seed)
    x = gaussian_table(rng, n, p)
    y = outcome(rng, size * (x[:, 0] - x[:, 1]), linear)
    return frame(with_holes(rng, x, rate), y)


def kinds(fit):
    return [note.kind for note in fit.notes]


@quiet
@pytest.mark.parametrize(
    ("make", "linear", "options"),
    [
        (lambda: plain_table(False, 300, 5, 0.6), False, {}),
        (lambda: plain_table(True, 300, 5, 0.7), True, {}),
        (lambda: plain_table(False, size=30), False, {}),
        (lambda: plain_table(True, size=1e4), True, {"lambda_": 0.1, "alpha": 0.5}),
        (lambda: mixed_table(False), False, {"lambda_": 0.01, "alpha": 1}),
        (lambda: table("pbc"), False, {}),
    ],
    ids=["heavy", "heavy_linear", "strong", "tight_net", "mixed_lasso", "pbc"],
)
def test_the_objective_never_falls(make, linear, options, monkeypatch):
    climbs, maximise = [], fitting.maximise

    def watched(*args, **keywords):
        climbs.append(maximise(*args, **keywords))
        return climbs[-1]

    monkeypatch.setattr(fitting, "maximise", watched)
    exact("y ~ .", make(), linear, **options)
    assert max(len(climb.objectives) for climb in climbs) > 5
    for climb in climbs:
        assert np.diff(climb.objectives).min() > -1e-10 * np.abs(climb.objectives).max()


@quiet
def test_stopping_later_never_gives_a_lower_likelihood():
    data = plain_table(False, 200, 4, 0.5)
    values = [exact("y ~ .", data, maxruns=k, var_cal=False).ll_joint for k in range(1, 9)]
    assert (np.diff(values) > 0).all()
    assert "not_converged" in kinds(exact("y ~ .", data, maxruns=2))


@families
@pytest.mark.parametrize("cause", ["heavy", "by_covariate", "by_outcome"])
def test_much_is_missing(cause, linear):
    data = plain_table(linear, 200, rate=0.0)
    gone = {
        "heavy": np.arange(200) % 5 > 0,
        "by_covariate": data["x2"] > -0.3,
        "by_outcome": (data["y"] > 0) & (np.arange(200) % 8 > 0),
    }
    data.loc[gone[cause], "x1"] = np.nan
    brute = Brute(
        data,
        lambda t: [1, t["x1"], t["x2"], t["x3"]],
        lambda t: [t["x2"], t["x3"]],
        numbers=("x1",),
        linear=linear,
    )
    fit = exact("y ~ .", data, linear)
    assert (np.abs(fit.coefficients - brute.top[:4]) < 1e-3 * fit.s_err).all()
    np.testing.assert_allclose(fit.s_err**2, brute.inverse_information.diagonal()[:4], rtol=1e-3)


@pytest.mark.parametrize(
    ("n", "exposed", "events"), [(5000, 20, 10), (3000, 50, 3), (20_000, 200, 10)]
)
def test_a_strong_risk_factor_for_a_rare_outcome_is_not_separation(n, exposed, events):
    row = np.arange(n)
    data = pd.DataFrame(
        {"y": (row < exposed - 1) | (row >= n - events), "e": 1.0 * (row < exposed)}
    )
    fit, others = exact("y ~ e", data), n - exposed - events
    base = np.log(events / others)
    assert fit.converged
    np.testing.assert_allclose(fit.coefficients, [base, np.log(exposed - 1) - base], rtol=1e-7)
    assert fit.s_err["e"] ** 2 == pytest.approx(1 + 1 / (exposed - 1) + 1 / events + 1 / others)


@pytest.mark.parametrize("heavy", [1e5, 1e7])
def test_one_heavy_row_is_not_separation(heavy):
    data, weights = plain_table(False, rate=0.0), np.ones(400)
    weights[5] = heavy
    fit, design = exact("y ~ .", data, weights=weights), data.assign(y=1.0).to_numpy()
    assert fit.converged
    score = (weights * (data["y"] - expit(design @ fit.coefficients))) @ design
    assert score @ fit.var_covar @ score < 1e-8


@quiet
@pytest.mark.parametrize("wild", [1e4, 1e6])
def test_a_wild_value_is_named_and_does_not_hide_the_maximum(wild):
    data = plain_table(False)
    data.loc[0] = [1.0, wild, 0.0, 0.0]
    with pytest.warns(MisaemWarning, match="'x1'"):
        fit = exact("y ~ .", data)
    # The variance of x1 is then so large that the rows which miss it say nothing of beta.
    rest = exact("y ~ .", data[1:].dropna(subset="x1"))
    assert "outlier" in kinds(fit)
    assert (np.abs(fit.coefficients - rest.coefficients) < rest.s_err).all()


@quiet
@pytest.mark.parametrize("noise", [1e-2, 1e-5])
def test_an_almost_perfect_linear_fit(noise):
    rng = np.random.default_rng(0)
    x = gaussian_table(rng, 200, 2)
    data = frame(x, x @ [1, -1] + noise * rng.standard_normal(200))
    data.loc[120:, "x1"] = np.nan
    # With one incomplete column the likelihood factors into two least-squares fits.
    ones, y, seen = np.ones(200), data["y"].to_numpy(), slice(120)
    (a0, a2), rss_y, *_ = np.linalg.lstsq(np.c_[ones, x[:, 1]], y)
    (c0, c2, cy), rss_x, *_ = np.linalg.lstsq(np.c_[ones, x[:, 1], y][seen], x[seen, 0])
    of_y, of_x = rss_y[0] / 200, rss_x[0] / 120
    b1 = cy * of_y / (cy**2 * of_y + of_x)
    expected = [a0 - b1 * (c0 + cy * a0), b1, a2 - b1 * (c2 + cy * a2)]
    fit = exact("y ~ .", data, True)
    assert fit.converged
    assert (np.abs(fit.coefficients - expected) < 1e-3 * fit.s_err).all()
    assert fit.s_resid**2 == pytest.approx(of_y * of_x / (cy**2 * of_y + of_x), rel=1e-4)


@quiet
@pytest.mark.parametrize(("n", "p", "rate"), [(300, 5, 0.8), (100, 20, 0.2), (100, 30, 0.2)])
@pytest.mark.parametrize("seed", [0, 1])
def test_few_complete_rows_do_not_give_a_perfect_fit(n, p, rate, seed):
    fit = exact("y ~ .", plain_table(True, n, p, rate, seed), True)
    assert fit.converged
    assert 0.3 < fit.s_resid < 2  # the truth is 1.3
    assert (np.abs(fit.coefficients - np.r_[0, 1, -1, np.zeros(p - 2)]) < 4 * fit.s_err).all()


@families
def test_a_level_that_never_observes_a_number_is_named(linear):
    data = plain_table(linear, rate=0.0).assign(centre=np.resize(["a", "b", "c"], 400))
    data.loc[data["centre"] == "c", "x1"] = np.nan
    with pytest.warns(MisaemWarning, match="'x1'.*'centre'.*'c'"):
        fit = exact("y ~ .", data, linear)
    assert fit.fmi["centrec"] > 0.999
    assert np.isfinite(fit.predict()).all()


@families
def test_extreme_units_and_weights_only_rescale_the_fit(linear):
    data, formula = mixed_table(linear), "y ~ x1 * g + x2 + b + z"
    usual = exact(formula, data, linear, cov_type="robust")
    scaled = data.assign(x1=data["x1"] * 1e-30, x2=data["x2"] * 1e30, z=1.7e9 + 1e5 * data["z"])
    units = pd.Series(1.0, usual.coefficients.index)
    units[["x1", "x1:gb", "x1:gc", "x2", "z"]] = [1e-30, 1e-30, 1e-30, 1e30, 1e5]
    fit = exact(formula, scaled, linear, cov_type="robust", weights=np.full(len(data), 1e-9))
    np.testing.assert_allclose((fit.coefficients * units)[1:], usual.coefficients[1:], atol=1e-6)
    np.testing.assert_allclose((fit.s_err * units)[1:], usual.s_err[1:], rtol=1e-5)
    np.testing.assert_allclose(fit.predict(), usual.predict(), atol=1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_whose_squares_overflow_are_refused(unit):
    data = plain_table(False)
    with pytest.raises(InputError, match="'x1'"):
        exact("y ~ .", data.assign(x1=unit * data["x1"]))


def mixture_table(seed, n=200):
    """Return skewed numbers whose slope differs by an incomplete factor."""
    rng = np.random.default_rng(seed)
    x, level = np.exp(1.5 * rng.normal(size=(n, 2))), rng.choice(3, n, p=[0.8, 0.12, 0.08])
    y = x @ [1, -0.5] + np.array([0, 1, -1])[level] + x[:, 0] * np.array([0, -0.6, 0.6])[level]
    y += 0.1 * rng.normal(size=n)
    x[rng.random(x.shape) < 0.2] = np.nan
    g = np.where(rng.random(n) < 0.3, None, np.array(list("abc"))[level])
    return pd.DataFrame({"y": y, "x1": x[:, 0], "x2": x[:, 1], "g": g})


@quiet
def test_a_mixture_of_regressions_reaches_the_maximum_near_the_truth():
    fits = [exact("y ~ x1 * g + x2", mixture_table(seed), True) for seed in range(25)]
    # The lower maxima explain a level's rows by noise, many times the true 0.1.
    assert max(fit.s_resid for fit in fits) < 0.15
    assert any(note.kind == "several_maxima" for fit in fits for note in fit.notes)


@families
def test_a_slope_that_only_a_prior_holds_is_named(linear):
    data = plain_table(linear, rate=0.0).assign(g=np.resize(["a", "a", "b"], 400))
    data["x1"] = np.resize([0.0, 1.0, 2.0, 3.0], 400)
    # Level b observes x2 at one value of x1, so x2's slope on x1 there is unknown.
    data.loc[(data["g"] == "b") & (data["x1"] != 1), "x2"] = np.nan
    with pytest.warns(MisaemWarning, match="x1:gb"):
        exact("y ~ x1 * g + x2", data, linear)


def test_prediction_warns_when_forms_that_cannot_be_derived_are_first_missing():
    data = plain_table(False, rate=0.0).round()
    fit = exact("y ~ x1 + I(x1 == 0) + x2", data)
    with pytest.warns(MisaemWarning, match="'x1', which the formula uses in several forms"):
        fit.predict(data[:2].assign(x1=np.nan))


@quiet
@families
def test_an_incomplete_factor_with_one_level_is_that_level_everywhere(linear):
    data = plain_table(linear).assign(g=np.resize(["a", None], 400))
    fit, plain = exact("y ~ x1:g + x2", data, linear), exact("y ~ x1 + x2", data, linear)
    np.testing.assert_allclose(sorted(fit.coefficients), sorted(plain.coefficients), atol=1e-6)
    whole = exact("y ~ x1:g + x2", data.assign(g="a"), linear)
    np.testing.assert_allclose(whole.predict(data), plain.predict(data), atol=1e-6)


@quiet
def test_saem_stays_near_the_maximum_under_a_huge_offset():
    rng = np.random.default_rng(0)
    x, offset = rng.standard_normal((400, 2)), 20 * rng.standard_normal(400)
    y = outcome(rng, 30 + x @ [1, -1] + offset, False)
    data = frame(with_holes(rng, x, 0.1), y).assign(o=offset)
    formula = "y ~ x1 + x2 + offset(o)"
    saem, top = pm.miss_glm(formula, data, seed=1), exact(formula, data)
    assert (np.abs(saem.coefficients - top.coefficients) < top.s_err).all()
