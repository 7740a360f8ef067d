"""Average marginal effects against brute force, which averages over every completion of a row."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import pymisaem as pm
from tests.engines.brute import Brute, jacobian
from tests.engines.cases import brute_of, exact, fit_of, mixed_table
from tests.engines.exact.test_feature_pairs import clustered, pair
from tests.models.support import EM, GLM, LM, SAEM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
families = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])
STEPS = -1e-4, 1e-4


def outcomes(brute, name, at=None, raw=lambda x: x):
    """Return a function of theta: each completion's outcomes at values, or outcome and slope."""
    units, ones = brute.complete(brute.data), np.ones(len(brute.units["row"]))
    values = [np.full(len(ones), each) for each in at or ()]
    values = values or [units[name] + h for h in STEPS]
    designs = [np.array([c * ones for c in brute.design(units | {name: v})]) for v in values]
    offset = units[brute.offset] if brute.offset else 0.0

    def function(theta):
        eta = theta[: brute.p] @ np.array(designs) + offset
        means = eta if brute.linear else expit(eta)
        if at:
            return means
        return np.array(
            [means.mean(axis=0), (means[1] - means[0]) / np.diff(raw(np.array(values)), axis=0)[0]]
        )

    return function


def oracle(brute, function, summary, unconditional=False, robust=False):
    """Return the summary of the mean outcomes, and its standard errors."""
    units, w = brute.units, brute.w / brute.w.sum()

    def by_row(theta):
        return np.add.reduceat(function(theta) * brute.law(theta)[1], units["starts"], axis=1)

    rows = by_row(brute.top)
    outer = jacobian(summary, rows @ w, 1e-7)
    gradient = outer @ jacobian(lambda theta: by_row(theta) @ w, brute.top)
    solved = gradient @ brute.inverse_information
    from_scores = solved @ brute.row_scores(brute.top)[1] * brute.w
    own = outer @ (rows - (rows @ w)[:, None]) * w
    counts = 1 if robust else brute.w
    variance = (from_scores**2).sum(axis=1) if robust else (solved * gradient).sum(axis=1)
    if unconditional:
        variance += ((own**2 + 2 * own * from_scores) / counts).sum(axis=1)
    else:
        away = outer @ (function(brute.top) - rows[:, units["row"]])
        variance += away**2 @ (brute.law(brute.top)[1] * (w**2 / counts)[units["row"]])
    return summary(rows @ w), np.sqrt(variance)


def difference(means):
    return means[1:] - means[0]


def slope(means):
    return means[1:]


def assert_agrees(table, expected, atol=2e-3, rtol=2e-3):
    estimate = np.log(table.estimate) if table.attrs["scale"] == "ratio" else table.estimate
    np.testing.assert_allclose((estimate - expected[0]) / expected[1], 0, atol=atol)
    np.testing.assert_allclose(table.std_error, expected[1], rtol=rtol)


@pytest.mark.parametrize(
    ("case", "linear"),
    [
        ("mixture auxiliary factor weights", False),
        ("curved auxiliary weights", True),
        ("curved mixture", False),
        ("curved factor", False),
    ],
)
def test_with_curved_terms_mixtures_and_auxiliaries(case, linear):
    fitter, brute = pair(case, linear)
    fit = fitter()
    assert_agrees(fit.effects("x"), oracle(brute, outcomes(brute, "x"), slope), 5e-3, 5e-3)
    expected = oracle(brute, outcomes(brute, "v", [-1.0, 2.0]), np.positive, unconditional=True)
    assert_agrees(fit.effects("v", at=[-1, 2]), expected, 5e-3, 5e-3)


@families
@pytest.mark.parametrize(
    ("model", "name", "at"),
    [
        ("interactions", "g", ["a", "b", "c"]),
        ("interactions", "z", None),
        ("interactions", "x1", None),
        ("offset_no_intercept", "b", [2.0, 3.0]),
        ("factors_alone", "s", ["f", "m"]),
        ("ridge_and_shrinkage", "x2", None),
    ],
)
def test_each_kind_of_column(model, name, at, linear):
    brute = brute_of(model, linear)
    expected = oracle(brute, outcomes(brute, name, at), difference if at else slope)
    assert_agrees(fit_of(model, linear).effects(name), expected)


@pytest.mark.parametrize("unconditional", [True, False])
def test_ratios_with_sampling_weights(unconditional):
    brute, fit = brute_of("interactions", False), fit_of("interactions", False, cov_type="robust")
    options = {"scale": "ratio"} | ({} if unconditional else {"unconditional": False})
    levels, moved = outcomes(brute, "g", ["a", "b", "c"]), outcomes(brute, "x1")
    expected = oracle(brute, levels, lambda m: difference(np.log(m)), unconditional, robust=True)
    assert_agrees(fit.effects("g", **options), expected)
    expected = oracle(brute, moved, lambda m: m[1:] / m[0], unconditional, robust=True)
    assert_agrees(fit.effects("x1", **options), expected)


@families
@pytest.mark.parametrize("form", ["log(e)", "log2(e / 3)", "scale(1 - log(e))"])
def test_an_incomplete_column_is_moved_in_its_own_units(form, linear):
    data = mixed_table(linear).assign(e=lambda d: np.exp(d.x1))
    fit, brute = exact(f"y ~ {form} + x2 + z", data, linear), brute_of("numbers", linear)
    assert_agrees(fit.effects("e"), oracle(brute, outcomes(brute, "x1", None, np.exp), slope))
    expected = oracle(brute, outcomes(brute, "x1", [0.0, 1.0]), difference)
    assert_agrees(fit.effects("e", [1, np.e], "difference"), expected)


def test_a_complete_column_that_divides_an_incomplete_one():
    data = clustered(False).assign(a=lambda d: d.x * d.w)
    brute = Brute(data, lambda t: [1, t["x"] * t["w"] / t.get("set", t["w"])], numbers=("x",))
    expected = oracle(brute, outcomes(brute, "set", [1.0, 2.0]), difference)
    assert_agrees(exact("y ~ I(a / w)", data).effects("w"), expected)


def test_an_incomplete_spline():
    def design(t):  # truncated powers span the same natural splines
        cubes = [np.maximum(t["x"] - knot, 0) ** 3 for knot in (-2, 0, 2)]
        return [1, t["x"], (cubes[0] - 2 * cubes[1] + cubes[2]) / 24, t["z"]]

    data, grid = clustered(False), np.arange(-8, 8, 0.2)
    brute = Brute(data, design, lambda t: [t["z"]], numbers=("x",), grid=grid)
    fit = exact("y ~ ns(x, knots=0, Boundary.knots=c(-2, 2)) + z", data)
    assert_agrees(fit.effects("x"), oracle(brute, outcomes(brute, "x"), slope), 5e-3, 5e-3)
    expected = oracle(brute, outcomes(brute, "z", [0.0, 1.0]), difference)
    assert_agrees(fit.effects("z", [0, 1], "difference"), expected, 5e-3, 5e-3)


def test_copies_within_a_cluster_add_nothing_to_a_risk():
    data, formula = cohort().assign(k=range(150)), "y ~ a * c + b"
    once = GLM.fit(formula, data, cov_type="robust").effects("a", at=[0, 1])
    thrice = GLM.fit(formula, pd.concat([data] * 3), cluster="k").effects("a", at=[0, 1])
    assert_agrees(thrice, (once.estimate, once.std_error * np.sqrt(150 / 149)), 1e-4, 1e-4)


def test_after_selection_a_linear_effect_is_still_its_coefficient():
    fit = LM.select("y ~ a + b + c + w", cohort(linear=True))
    table, columns = fit.effects(), ["estimate", "std_error"]
    assert table.term.tolist() == ["a", "b"]
    np.testing.assert_allclose(table[columns], fit.tidy()[columns][1:], rtol=1e-4)


def test_a_slope_that_the_lasso_holds_at_zero_has_no_test():
    fit = GLM.fit("y ~ a + b + w + c", lambda_=0.05, alpha=1)
    row = fit.effects("c").iloc[0]
    assert fit.coefficients["c"] == row.estimate == 0
    assert np.isnan(row.p_value)


def test_complete_data_give_the_plain_averages():
    data = cohort(300).dropna()
    fit = GLM.fit("y ~ ns(a, 3) * relevel(g, 'up') + cut(c, c(-9, 0, 9))", data)
    risks = {level: fit.predict(data.assign(g=level)).mean() for level in ("up", "lo", "mid")}
    table = fit.effects()
    assert table.term.tolist() == ["a", "c: (0,9] vs (-9,0]", "g: lo vs up", "g: mid vs up"]
    moved = [fit.predict(data.assign(a=data.a + h)).mean() for h in STEPS]
    cut = [fit.predict(data.assign(c=value)).mean() for value in (-1, 1)]
    expected = np.diff(moved)[0] / 2e-4, np.diff(cut)[0], *difference(np.array([*risks.values()]))
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-6)
    means = fit.effects("g", scale="mean", level=0.9)
    np.testing.assert_allclose(means.estimate, [*risks.values()])
    reach = stats.norm.ppf(0.95) * means.std_error / means.estimate / (1 - means.estimate)
    np.testing.assert_allclose(logit(means.conf_high), logit(means.estimate) + reach)
    assert means.attrs == {"variable": "g", "scale": "mean", "level": 0.9}


@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "small_sample"}, {"cluster": "k"}, {"strata": "h", "cluster": "k"}],
    ids=str,
)
def test_a_linear_main_effect_is_its_coefficient(options):
    data = cohort(linear=True).assign(k=np.arange(150) % 30, h=np.arange(150) % 3)
    data = data.dropna() if options.get("cov_type") else data
    fit = LM.fit("y ~ a + b + g", data, **options)
    columns = ["estimate", "std_error", "p_value", "conf_low"]
    np.testing.assert_allclose(fit.effects()[columns], fit.tidy()[columns][1:], rtol=1e-4)


def test_the_mean_of_a_survey_has_the_variance_of_its_total():
    data = cohort(linear=True).assign(k=np.arange(150) % 30, h=np.arange(150) % 3).dropna()
    fit = LM.fit("y ~ a + c", data, strata="h", cluster="k", weights=1 + data.h)
    # Once c explains nothing, setting it to its own mean changes nothing.
    data["y"] -= fit.coefficients["c"] * data.c
    mean = LM.fit("y ~ 1", data, strata="h", cluster="k", weights=1 + data.h).tidy()
    fit = LM.fit("y ~ a + c", data, strata="h", cluster="k", weights=1 + data.h)
    found = fit.effects("c", at=np.average(data.c, weights=1 + data.h))
    columns = ["estimate", "std_error", "conf_low"]
    np.testing.assert_allclose(found[columns], mean[columns], rtol=1e-5)


def test_the_order_of_rows_and_the_size_of_blocks_do_not_matter(monkeypatch):
    data = cohort()
    whole = GLM.fit("y ~ a * g + b", data).effects()
    monkeypatch.setattr("pymisaem.engines.exact.prediction.effects._NUMBERS_AT_ONCE", 500)
    pd.testing.assert_frame_equal(GLM.fit("y ~ a * g + b", data[::-1]).effects(), whole, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("a", ["log(a)"], "not a column that the model's terms use"),
        ("a + c", [None, [1]], "Name one column"),
        ("a", ["a", None, "mean"], "Give the values"),
        ("a", ["a", [1], "ratio"], "2 to 500 values"),
        ("a", ["a", [1, None]], "missing value"),
        ("g", ["g", ["lo", "top"]], "'top'"),
        ("a + I(a > 0)", ["a"], "may jump"),
        ("sqrt(abs(a))", ["a"], "cannot be recovered"),
        ("sqrt(e)", ["e"], "no slope"),
        ("log(e)", ["e", [-1, 1]], "no value"),
        ("I(a / e)", ["a", [0, 1]], "cannot be recovered"),
        ("c + I(2 * c)", ["c"], "aliased"),
        ("c + offset(c / 2)", ["c"], "offset"),
    ],
)
def test_what_has_no_answer_is_refused(formula, arguments, message):
    with pytest.raises(pm.InputError, match=message):
        GLM.fit(f"y ~ {formula}", cohort().assign(e=lambda d: d.b**2)).effects(*arguments)


def test_fits_that_cannot_serve_are_refused(tmp_path):
    GLM.fit("y ~ a").save(tmp_path / "m.json")
    for fit, message in [
        (SAEM.fit("y ~ a"), 'method="exact"'),
        (EM.fit("y ~ a"), 'method="exact"'),
        (pm.load(tmp_path / "m.json"), "training rows"),
        (GLM.fit("y ~ a", var_cal=False), "var_cal"),
        (GLM.fit("y ~ a + c", cohort().assign(y=lambda d: d.c > 0)), "separated"),
        (GLM.fit("y ~ a + c", subsets=["c"]), "no coefficient"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            fit.effects("a")
    with pytest.warns(pm.MisaemWarning, match="far outside"):
        GLM.fit("y ~ a").effects("a", at=[0, 40])


@pytest.mark.parametrize("way", [SAEM, GLM, EM, LM], ids=str)
def test_the_link_is_the_prediction_on_another_scale(way):
    fit, new = way.fit("y ~ a + c"), cohort()[:12]
    for options in ({}, {"interval": True}, {"method": "impute"}, {"seed": 1}):
        found = way.link_inverse(fit.predict(new, type="link", **options))
        np.testing.assert_allclose(found, fit.predict(new, **options), rtol=1e-9)
    x = np.array([1, 200, 0])  # where the probability rounds to 1
    far = fit.predict({"a": 200, "c": 0}, type="link", interval=True).iloc[0]
    assert far["fit"] == pytest.approx(x @ fit.coefficients)
    reach = stats.norm.ppf(0.975) * np.sqrt(x @ fit.var_covar @ x)
    assert far["upper"] - far["fit"] == pytest.approx(reach, rel=1e-5)
