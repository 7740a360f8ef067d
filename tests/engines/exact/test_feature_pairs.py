"""Curved terms, mixtures and auxiliaries against brute force, alone and with other features."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import chi2, norm

import pymisaem as pm
from tests.engines.brute import Brute, BruteMixture, jacobian
from tests.engines.cases import exact, outcome
from tests.engines.imputations import check_imputations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")]
families = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])
# Every pair of the six features is in some case. Robust errors are checked in all of them.
CASES = [
    "mixture",
    "auxiliary",
    "curved mixture",
    "curved auxiliary weights",
    "mixture auxiliary factor weights",
    "curved factor",
]


def clustered(linear, n=160):
    """x and v come in two clusters. No row misses more than two of x, v, a and g."""
    rng = np.random.default_rng(3)
    z, k, g = rng.normal(size=n), rng.integers(0, 2, n), rng.choice(["a", "b"], n).astype(object)
    x, v = 0.8 * rng.normal(size=(2, n)) + np.outer([1.4, -1.2], 2 * k - 1) + 0.3 * z
    y = outcome(rng, 0.5 * x + 0.4 * v + 0.1 * x**2 - 0.5 * z + 0.5 * (g == "b") - 0.5, linear)
    a = 0.5 * x + (0.3 if linear else 0.8) * y + 0.8 * rng.normal(size=n)
    data = pd.DataFrame({"y": y, "x": x, "v": v, "z": z, "a": a, "g": g})
    for step, name in zip((4, 5, 7, 6), "xvag", strict=True):
        data.loc[(data.index % step == step - 3) & (data.isna().sum(axis=1) < 2), name] = np.nan
    return data.assign(g=data["g"].astype(object), w=rng.integers(1, 3, n).astype(float))


@cache
def pair(case, linear):
    """Return a function that fits the case, and its brute-force model at the maximum."""
    has, data = dict.fromkeys(case.split(), True).get, clustered(linear)
    formula = "y ~ x + v + z" + " + g" * bool(has("factor")) + " + I(x^2)" * bool(has("curved"))
    options = {"weights": has("weights") and "w", "auxiliary": has("auxiliary") and ["a"]}

    def design(t):
        extra = [t["g"] == "b"] * bool(has("factor")) + [t["x"] ** 2] * bool(has("curved"))
        return [1, t["x"], t["v"], t["z"], *extra]

    model = {
        "given": lambda t: [t["z"]],
        "levels": {"g": ["a", "b"]} if has("factor") else {},
        "numbers": ("x", "v"),
        "linear": linear,
        "weights": options["weights"],
        "auxiliary": tuple(options["auxiliary"] or ()),
    }
    brute = BruteMixture(data, design, **model)
    if has("mixture"):
        root = brute.unpack(brute.top)[3]
        floor = 0.2 / (root @ root.T).diagonal()
        brute = BruteMixture(data, design, **model, components=2, floor=floor)
        start = np.zeros(brute.edges[-1])
        r = len(brute.units["z"])
        start[[brute.edges[2], brute.edges[2] + r]] = 1.4, -1.2
        start[[brute.n_plain, brute.n_plain + r]] = -1.4, 1.2
        brute.top = brute.maximise(start=start)
    options["components"] = 2 if has("mixture") else None
    return lambda **more: exact(formula, data, linear, **options, **more), brute


@families
@pytest.mark.parametrize("case", CASES)
def test_the_maximum_its_information_and_the_sandwich(case, linear):
    fitter, brute = pair(case, linear)
    fit, p = fitter(), brute.p
    covariance = brute.inverse_information[:p, :p]
    errors = np.sqrt(covariance.diagonal())
    assert fit.converged
    np.testing.assert_allclose((fit.coefficients - brute.top[:p]) / errors, 0, atol=1e-3)
    np.testing.assert_allclose(
        (fit.var_covar - covariance) / np.outer(errors, errors), 0, atol=1e-3
    )
    if not ("mixture" in case and "weights" in case):  # where robust weights rescale the priors
        effects = brute.inverse_information[:p] @ brute.row_scores(brute.top)[1] * brute.w
        difference = fitter(cov_type="robust").var_covar - effects @ effects.T
        np.testing.assert_allclose(difference / np.outer(errors, errors), 0, atol=1e-3)


@families
@pytest.mark.parametrize("case", CASES)
def test_predictions_intervals_and_imputations(case, linear, tmp_path):
    fitter, brute = pair(case, linear)
    fit, new, link = fitter(), brute.data.drop(columns="a")[:14], (lambda m: m) if linear else logit
    fit.save(tmp_path / "model.json")
    table = pm.load(tmp_path / "model.json").predict(new, interval=True)
    pd.testing.assert_frame_equal(table, fit.predict(new, interval=True), check_exact=True)
    np.testing.assert_allclose(table["fit"], brute.predict(new), atol=1e-3)
    gradient = jacobian(lambda theta: link(brute.predict(new, theta)), brute.top)
    variance = (gradient @ brute.inverse_information * gradient).sum(axis=1)
    reach = link(table["upper"]) - link(table["fit"])
    np.testing.assert_allclose(reach, norm.ppf(0.975) * np.sqrt(variance), rtol=2e-3)

    check_imputations(fit, brute, "x", 0, 40)


@pytest.mark.parametrize("case", ["curved mixture", "curved auxiliary weights"])
def test_likelihoods_and_their_ratio(case):
    fitter, brute = pair(case, False)
    fit = fitter()
    drop = brute.objective(brute.top)[0] - brute.objective(brute.maximise({2: 0.0}, brute.top))[0]
    assert fit.lr_test("v").p_value == pytest.approx(chi2.sf(2 * drop, 1), rel=2e-3)
    units = brute.lay_out(brute.data.drop(columns="a"))
    conditional = brute.law(brute.top, units)[0] - brute.law(brute.top, units, outcome=False)[0]
    assert fit.ll == pytest.approx(brute.w @ conditional, abs=1e-2)


def test_survey_weights_give_one_mixture_at_any_scale():
    data = clustered(False).assign(w=lambda d: d.w / d.w.mean())
    fits = [
        exact("y ~ x + v + z", data, weights=data.w * unit, components=2, cov_type=errors)
        for unit, errors in ((1, "nonrobust"), (1e4, "robust"), (1e-2, "robust"))
    ]
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.coefficients, fits[0].coefficients, atol=1e-5)
    np.testing.assert_allclose(fits[1].s_err, fits[2].s_err, rtol=1e-4)


# Steps fall halfway between the points of the fine grid, which is then accurate to its square.
FINE = 0.04 * (np.arange(-175, 175) + 0.5)
TERMS = {
    "x * v": lambda t: [t["x"], t["v"], t["x"] * t["v"]],
    "poly(x, 3, raw = TRUE) + v": lambda t: [t["x"], t["x"] ** 2, t["x"] ** 3, t["v"]],
    "x + v + I(x / (9 + v))": lambda t: [t["x"], t["v"], t["x"] / (9 + t["v"])],
    "x + I(x > 1)": lambda t: [t["x"], t["x"] > 1],
    "x + pmax(x, 0.4)": lambda t: [t["x"], np.maximum(t["x"], 0.4)],
    "x + cut(x, c(-Inf, -1, 0.8, Inf))": lambda t: (
        [t["x"], (t["x"] > -1) & (t["x"] <= 0.8), t["x"] > 0.8]
    ),
}


@families
@pytest.mark.parametrize("terms", TERMS)
def test_each_kind_of_curved_term(terms, linear):
    data, both = clustered(linear), "v" in terms.replace("raw", "")
    grid = {"grid": 0.25 * np.arange(-30, 31) if both else FINE}
    numbers = ("x", "v") if both else ("x",)
    brute = Brute(data, lambda t: [1, *TERMS[terms](t)], numbers=numbers, linear=linear, **grid)
    fit = exact(f"y ~ {terms}", data, linear)
    errors = np.sqrt(brute.inverse_information.diagonal()[: brute.p])
    # Nodes are doubled until the score on twice as many is under 0.01 standard errors.
    np.testing.assert_allclose((fit.coefficients - brute.top[: brute.p]) / errors, 0, atol=0.02)
    np.testing.assert_allclose(fit.s_err, errors, rtol=0.01)
    np.testing.assert_allclose(fit.predict(), brute.predict(data), atol=5e-3)
    assert [note.warning for note in fit.notes if note.kind == "quadrature"] == [False]


def test_three_curved_numbers_in_a_row():
    data = clustered(False).assign(z=lambda d: d.z.mask(d.x.isna() & d.v.isna()))

    def design(t):
        return [1, *(t[name] ** power for name in "xvz" for power in (1, 2))]

    brute = Brute(data, design, numbers=("x", "v", "z"), grid=0.6 * np.arange(-11, 12))
    fit = exact("y ~ x + I(x^2) + v + I(v^2) + z + I(z^2)", data)
    np.testing.assert_allclose((fit.coefficients - brute.top[: brute.p]) / fit.s_err, 0, atol=0.02)
    np.testing.assert_allclose(fit.predict(), brute.predict(data), atol=5e-3)


def test_the_quadrature_error_that_is_reported_is_the_real_one():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    data = pd.DataFrame({"y": x + x**2 + 0.1 * rng.normal(size=400), "x": x})
    data.loc[::2, "x"] = np.nan
    coarse, fine, chosen = (
        pm.miss_lm("y ~ x + I(x^2)", data, nodes=n, method="exact") for n in (16, 1024, None)
    )
    assert np.abs((coarse.coefficients - fine.coefficients) / fine.s_err).max() > 0.2
    assert [note.warning for note in coarse.notes if note.kind == "quadrature"] == [True]
    np.testing.assert_allclose((chosen.coefficients - fine.coefficients) / fine.s_err, 0, atol=0.02)


def test_a_column_that_was_complete_is_one_variable_in_all_its_forms():
    data = clustered(False)[["y", "z"]]
    fit = exact("y ~ z + I(z^2)", data)
    z = data.z.mean() + data.z.std(ddof=0) * np.linspace(-8, 8, 801)
    risks = expit(np.polyval(fit.coefficients.to_numpy()[::-1], z))
    expected = np.average(risks, weights=norm.pdf(np.linspace(-8, 8, 801)))
    assert fit.predict({"z": None}).iloc[0] == pytest.approx(expected, abs=1e-6)
