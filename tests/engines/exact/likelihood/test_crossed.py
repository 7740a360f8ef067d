"""Rows summed as a product give what their units give one by one, which brute force checks."""

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.engines.exact import FAMILIES
from pymisaem.engines.exact.likelihood import crossed

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


def survey(n=240):
    """The young miss g and h, and some of them b and the numbers; k is missing here and there."""
    rng = np.random.default_rng(0)
    age, x, v, a, noise = rng.normal(size=(5, n))
    g, h = (np.searchsorted([-0.5, 0.5], 0.4 * each + rng.normal(size=n)) for each in (x, v))
    b, k, sex = rng.integers(0, 2, (3, n))
    eta = 0.4 * (age + x - v + g - h + b) + 0.3 * sex * g
    columns = {"age": age, "x": x + 3 * (noise > 1), "v": v, "a": a + 0.5 * x, "b": b, "k": k}
    data = pd.DataFrame(columns | {"g": g, "h": h, "sex": sex}, dtype=float)
    data = data.assign(
        y=(eta + rng.logistic(size=n) > 0).astype(int),
        score=eta + rng.normal(size=n),
        count=rng.poisson(np.exp(eta) * rng.gamma(2, size=n) / 2),
        time=rng.exponential(np.exp(-eta)).round(1),
        w=rng.uniform(0.5, 2, n),
    )
    data.loc[:79, ["g", "h"]] = data.loc[40:79, "b"] = data.loc[20:59, "x"] = np.nan
    data.loc[50:69, "v"] = data.loc[::9, "a"] = data.loc[100::11, ["k", "x"]] = np.nan
    return data


MAIN = "age + x + v + factor(g) + k + factor(h) + b"
CASES = {
    "logistic": (f"y ~ {MAIN} + offset(w / 3)", {"weights": "w"}),
    "linear": (f"score ~ {MAIN}", {"cov_type": "robust"}),
    "interactions": (f"y ~ {MAIN} + sex * factor(g) + factor(h):b + sex:x + v:b", {}),
    "curved": (f"y ~ {MAIN} + I(v^2) + ns(w, 2)", {}),
    "mixture": (
        "y ~ x + v + factor(g) + factor(h)",
        {"components": 2, "auxiliary": "a", "cov_type": "robust"},
    ),
    "counts": (f"count ~ {MAIN}", {"family": "negative_binomial"}),
    "ordinal": (f"pmin(count, 3) ~ {MAIN}", {"family": "ordinal"}),
    "cox": (f"Surv(time, w > 1) ~ {MAIN} + strata(sex)", {"cov_type": "robust"}),
}


@pytest.mark.parametrize("family", ["binomial", "ordinal", "negative_binomial"])
def test_interpolating_among_many_combinations_changes_nothing(family, monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers(0, 4, (400, 3)), columns=list("ghk")).astype("category")
    data = data.assign(x=rng.normal(size=400), y=rng.poisson(rng.gamma(1, size=400)).clip(max=5))
    data.loc[:59, ["g", "h", "k"]] = data.loc[20:99, "x"] = np.nan
    formula, sizes = f"{'I(y > 0)' if family == 'binomial' else 'y'} ~ .", set()
    integrate = (kind := type(FAMILIES[family])).integrate
    monkeypatch.setattr(kind, "integrate", lambda *a: sizes.add(len(a[1])) or integrate(*a))
    fit = pm.miss_glm(formula, data, family=family, method="exact")
    assert 40 * 64 not in sizes
    monkeypatch.setattr(crossed, "_TAIL", -1.0)
    plain = pm.miss_glm(formula, data, family=family, method="exact")
    assert 40 * 64 in sizes
    np.testing.assert_allclose(fit.row_loglik(), plain.row_loglik(), rtol=0, atol=1e-10)
    np.testing.assert_allclose(fit.var_covar, plain.var_covar, rtol=0, atol=1e-10)


def answers(case):
    formula, options = CASES[case]
    function = {"linear": pm.miss_lm, "cox": pm.miss_coxph}.get(case, pm.miss_glm)
    fit = function(formula, survey(), method="exact", tol_score=1e-8, **options)
    assert fit.converged
    blocks = [each[0] for each in fit._state.training.objective().blocks]
    share = sum(block.n_rows for block in blocks if isinstance(block, crossed.CrossedBlock))
    new = survey()[:3].assign(age=np.nan)
    numbers = [fit.coefficients, fit.var_covar, fit.fmi, fit.Sig_X, fit.ll, fit.row_loglik()]
    numbers += [fit.predict(new), [] if fit.ancillary is None else fit.ancillary]
    numbers += [fit.ph_test()["statistic"]] if case == "cox" else []
    return share, np.concatenate([np.ravel(each) for each in numbers])


@pytest.mark.parametrize("case", CASES)
def test_the_product_gives_the_fit_of_the_listed_units(case, monkeypatch):
    none, listed = answers(case)
    monkeypatch.setattr(crossed, "_FEWEST_SAVED", 20)
    monkeypatch.setattr(crossed, "_UNITS_A_BLOCK", 150)
    many, product = answers(case)
    assert (none, many >= 20) == (0, True)
    np.testing.assert_allclose(product, listed, rtol=1e-6, atol=1e-7)
