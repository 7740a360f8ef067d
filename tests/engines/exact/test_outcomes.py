"""Counts, ordered levels and survival against brute force, with every feature of the covariates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2

import pymisaem as pm
from tests.engines import laws
from tests.engines.brute import BruteMixture, jacobian
from tests.engines.imputations import check_imputations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")]
FAMILIES = ["poisson", "negative_binomial", "ordinal", "cox"]
CASES = ["curved factor weights", "mixture auxiliary"]
GRID = 0.4 * np.arange(-16, 17)
families, cases = (
    pytest.mark.parametrize("family", FAMILIES),
    pytest.mark.parametrize("case", CASES),
)


def simulated(family, n=120):
    """x comes in two clusters. Only the first six rows miss both x and v."""
    rng = np.random.default_rng(1)
    z, k, g = rng.normal(size=n), rng.integers(0, 2, n), rng.choice(["a", "b"], n).astype(object)
    x, v = 0.7 * rng.normal(size=(2, n)) + np.outer([1.2, -0.8], 2 * k - 1) + 0.3 * z
    eta, offset = 0.4 * x + 0.3 * v - 0.3 * z + 0.4 * (g == "b"), rng.uniform(-0.3, 0.3, n)
    mu = np.exp(eta + offset)
    time, censoring = np.ceil(2 * rng.exponential(1 / mu)), rng.integers(0, 6, n).clip(max=3)
    y = {
        "poisson": rng.poisson(mu),
        "negative_binomial": rng.poisson(mu * rng.gamma(1.0, size=n)),
        "ordinal": np.searchsorted([-0.8, 0.2, 1.3], eta + offset + rng.logistic(size=n)),
        "cox": (time <= censoring).astype(int),
    }[family]
    a = 0.5 * x + 0.4 * np.log1p(y) + 0.8 * rng.normal(size=n)
    data = pd.DataFrame({"y": y, "x": x, "v": v, "z": z, "a": a, "g": g, "o": offset})
    data.loc[:5, ["x", "v"]] = np.nan
    for step, name in zip((4, 5, 7, 6), "xvag", strict=True):
        data.loc[(data.index % step == 1) & (data.isna().sum(axis=1) < 1), name] = np.nan
    return data.assign(
        g=data["g"].astype(object),
        time=np.minimum(time, censoring),
        s=rng.integers(0, 2, n),
        w=rng.integers(1, 3, n).astype(float),
    )


def nelson_aalen(data):
    def hazard(row):
        own = data[data.s == row.s]
        events = own.time[(own.y == 1) & (own.time <= row.time)]
        return sum(1 / (own.time >= t).sum() for t in events)

    return data.apply(hazard, axis=1)


@cache
def pair(case, family):
    """Return a function that fits the case, and its brute-force model at the maximum."""
    has, data, cox = dict.fromkeys(case.split(), True).get, simulated(family), family == "cox"
    right = (
        "x + v + z + offset(o)" + " + g" * bool(has("factor")) + " + I(x^2)" * bool(has("curved"))
    )
    options = {"weights": has("weights") and "w", "auxiliary": has("auxiliary") and ["a"]}
    law, summaries = {
        "poisson": (laws.Poisson(), {"first": np.log1p(data.y)}),
        "negative_binomial": (laws.NegativeBinomial(), {"first": np.log1p(data.y)}),
        "ordinal": (laws.Ordinal(4), {"first": data.y}),
        "cox": (cox and laws.Cox(data), {"first": data.y, "second": cox and nelson_aalen(data)}),
    }[family]

    def design(t):
        extra = [t["g"] == "b"] * bool(has("factor")) + [t["x"] ** 2] * bool(has("curved"))
        return [1] * (family not in ("ordinal", "cox")) + [t["x"], t["v"], t["z"], *extra]

    model = {
        "data": data.assign(**summaries),
        "design": design,
        "given": lambda t: [t["z"], t["o"]] + [t["s"]] * cox,
        "levels": {"g": ["a", "b"]} if has("factor") else {},
        "numbers": ("x", "v"),
        "weights": options["weights"],
        "auxiliary": tuple(options["auxiliary"] or ()),
        "summaries": tuple(summaries),
        "offset": "o",
        "family": law,
        "grid": GRID,
    }
    brute = BruteMixture(**model)
    if has("mixture"):
        root, start = brute.unpack(brute.top)[3], brute.top[: brute.edges[2]]
        brute = BruteMixture(**model, components=2, floor=0.2 / (root @ root.T).diagonal())
        start, r = np.pad(start, (0, brute.edges[-1] - len(start))), len(brute.units["z"])
        start[[brute.edges[2], brute.edges[2] + r]] = 1.2, -0.8
        start[[brute.n_plain, brute.n_plain + r]] = -1.2, 0.8
        brute.top = brute.maximise(start=start)
    options |= {"components": 2 if has("mixture") else None, "nodes": has("curved") and 64}

    def fitter(**more):
        if cox:
            return pm.miss_coxph(f"Surv(time, y) ~ {right} + strata(s)", data, **options, **more)
        return pm.miss_glm(f"y ~ {right}", data, family=family, **options, **more)

    return fitter, brute


def reported(brute, theta):
    """Return beta, then theta or the thresholds."""
    beta, own = brute.unpack(theta)[:2]
    if isinstance(brute.family, laws.Ordinal):
        return np.append(beta, brute.family.thresholds(own))
    return np.append(beta, np.exp(own[: isinstance(brute.family, laws.NegativeBinomial)]))


@families
@cases
def test_the_maximum_its_information_and_the_sandwich(case, family):
    fitter, brute = pair(case, family)
    gradient = jacobian(lambda theta: reported(brute, theta), brute.top)
    effects = gradient @ brute.inverse_information @ brute.row_scores(brute.top)[1] * brute.w
    covariances = {
        "nonrobust": gradient @ brute.inverse_information @ gradient.T,
        "robust": effects @ effects.T,
    }
    for errors, covariance in covariances.items():
        fit, se, p = fitter(cov_type=errors), np.sqrt(covariance.diagonal()), brute.p
        own = np.zeros((2, 0)) if fit.ancillary is None else fit.ancillary.T.to_numpy()
        assert fit.converged
        distance = (np.append(fit.coefficients, own[0]) - reported(brute, brute.top)) / se
        np.testing.assert_allclose(distance, 0, atol=1e-3)
        np.testing.assert_allclose(np.append(fit.s_err, own[1]), se, rtol=1e-3)
        difference = (fit.var_covar - covariance[:p, :p]) / np.outer(se[:p], se[:p])
        np.testing.assert_allclose(difference, 0, atol=1e-3)


@families
@cases
def test_predictions_of_a_saved_model_and_imputations(case, family, tmp_path):
    fitter, brute = pair(case, family)
    fit, new, own = fitter(), brute.data.drop(columns="a")[:14], brute.unpack(brute.top)[1]
    fit.save(tmp_path / "model.json")
    options = {"times": [0.5, 1, 2.5]} if family == "cox" else {}

    def wanted(units, eta):
        if family == "cox":
            hazards = [sum(brute.family.hazard(own, units["s"], t)) for t in options["times"]]
            return np.exp(-np.array(hazards) * np.exp(eta))
        if family == "ordinal":
            below = expit(brute.family.thresholds(own)[:, None] - eta)
            return np.diff(below, axis=0, prepend=0, append=1)
        return np.exp(eta)

    predicted = pm.load(tmp_path / "model.json").predict(new, **options)
    assert predicted.equals(fit.predict(new, **options))
    np.testing.assert_allclose(predicted.T, brute.expect(wanted, new), rtol=2e-3)

    check_imputations(fit, brute, "v", 1, 30)


@families
def test_likelihoods_their_ratio_and_the_missing_information(family):
    fitter, brute = pair(CASES[0], family)
    fit, units, data = fitter(), brute.units, brute.data
    place = list(fit.coefficients.index).index("v")
    below = brute.objective(brute.maximise({place: 0.0}, brute.top))[0]
    drop = brute.objective(brute.top)[0] - below
    assert fit.lr_test("v").p_value == pytest.approx(chi2.sf(2 * drop, 1), rel=2e-3)
    logs, share = brute.law(brute.top)
    conditional = brute.w @ (logs - brute.law(brute.top, outcome=False)[0])
    if family == "cox":  # whose ll is on the scale of the partial likelihood
        events = data.w[data.y == 1].groupby([data.s, data.time]).sum()
        conditional -= events @ (np.log(events) - 1)
    assert fit.ll == pytest.approx(conditional, abs=1e-2)

    def complete_score(theta):
        eta = theta[: brute.p] @ units["x"] + units["o"]
        _, slope, *own = brute.family.terms(theta[brute.p :], eta, units)
        return np.vstack([units["x"] * slope, *own]) @ (share * units["w"])

    information = -jacobian(complete_score, brute.top[: brute.edges[2]])
    if family == "negative_binomial":  # theta's share in it vanishes with many rows
        information = information[: brute.p, : brute.p]
    ratio = np.linalg.inv(information).diagonal()[: brute.p] / fit.s_err**2
    np.testing.assert_allclose(fit.fmi, (1 - ratio).clip(lower=0), atol=2e-3)


def test_the_test_of_proportional_hazards_is_close_to_the_exact_score_test():
    fitter, brute = pair(CASES[0], "cox")
    data, jumps, units = brute.data, brute.family.jumps, brute.units
    times = np.sort(data.time.unique())
    hazards = [
        (data.w * data.y)[data.time == t].sum() / data.w[data.time >= t].sum() for t in times
    ]
    g = np.array([1 - np.prod(1 - np.array(hazards)[times < t]) for _, t in jumps])

    def loglik(theta, gamma):
        """Return the log-likelihood when x's coefficient gains gamma g(t)."""
        logs, eta, _ = brute.terms(theta, units, outcome=False)
        own, trend = brute.unpack(theta)[1], gamma * np.outer(g, units["x"][0])
        parts = np.array(brute.family.hazard(own, units["s"], units["time"])) * np.exp(eta + trend)
        hit = np.array([units["y"] * (units["s"] == s) * (units["time"] == t) for s, t in jumps])
        logs = logs + (hit * (own[:, None] + eta + trend) - parts).sum(axis=0)
        return brute.w @ np.logaddexp.reduceat(logs, units["starts"])

    h, top = 1e-3, brute.top
    score = (loglik(top, h) - loglik(top, -h)) / (2 * h)
    cross = jacobian(lambda theta: (loglik(theta, h) - loglik(theta, -h)) / (2 * h), top, h)
    variance = (2 * loglik(top, 0) - loglik(top, h) - loglik(top, -h)) / h**2
    statistic = score**2 / (variance - cross @ brute.inverse_information @ cross)
    # Ours holds the covariate model fixed, which can only lower the statistic.
    assert 0.95 * statistic < fitter().ph_test()["statistic"][0] < 1.002 * statistic
