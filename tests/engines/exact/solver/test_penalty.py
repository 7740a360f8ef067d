"""The elastic net: its optimality conditions, and scikit-learn on complete tables."""

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, LogisticRegression, Ridge

import pymisaem as pm
from tests.engines.cases import brute_of, exact, fit_of, frame, gaussian_table, outcome

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


@pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])
@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_optimality_conditions_with_missing_values(alpha, linear):
    strength = 0.2 if linear else 0.04
    fit = fit_of("interactions", linear, lambda_=strength / alpha, alpha=alpha)
    brute, beta = brute_of("interactions", linear), fit.coefficients.to_numpy()
    held = dict(enumerate(beta)) | ({brute.p: 2 * np.log(fit.s_resid)} if linear else {})
    score = brute.objective(brute.maximise(held, brute.top))[1] / brute.w.sum()
    table = brute.data.assign(g=brute.data["g"].fillna("?"))
    columns = np.array(brute.design(table)[1:], dtype=float)
    columns[np.ix_([1, 2, 4, 5], table["g"] == "?")] = np.nan
    spread = np.array([brute.moments(column)[1] for column in columns])
    slopes, lasso, ridge = beta[1:] * spread, strength, strength * (1 - alpha) / alpha
    variance = fit.s_resid**2 if linear else 1.0  # a linear model's penalty is divided by it
    pull = score[1 : brute.p] * variance / spread - ridge * slopes
    active = slopes != 0
    assert 0 < active.sum() < len(active)
    assert score[0] == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(pull[active], lasso * np.sign(slopes[active]), atol=1e-6)
    assert (np.abs(pull[~active]) < lasso).all()
    if linear:
        cost = lasso * np.abs(slopes).sum() + ridge * (slopes @ slopes) / 2
        assert score[brute.p] + cost / variance == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", ["saem", "exact", "linear"])
@pytest.mark.parametrize("alpha", [0.0, 0.4, 1.0])
@pytest.mark.parametrize(("n", "p"), [(200, 6), (25, 30)])
def test_complete_tables_give_the_fit_of_scikit_learn(n, p, alpha, method):
    rng, strength, linear = np.random.default_rng(0), 0.06, method == "linear"
    x = gaussian_table(rng, n, p)
    y = 40 * outcome(rng, x[:, 0] / 9, True) if linear else outcome(rng, x[:, :2] @ [2, -1], False)
    x = 3 + x * np.geomspace(0.01, 100, p)
    standard, options = (x - x.mean(axis=0)) / x.std(axis=0), {"lambda_": strength, "alpha": alpha}
    if linear:
        fit = exact("y ~ .", frame(x, y), True, **options)
        net = ElasticNet(strength, l1_ratio=alpha, tol=1e-13, max_iter=10**6)
        peer = net if alpha else Ridge(n * strength)
    else:
        fit = pm.miss_glm("y ~ .", frame(x, y), method=method, **options)
        peer = LogisticRegression(
            C=1 / (n * strength),
            l1_ratio=alpha,
            solver="saga",
            tol=1e-11,
            max_iter=10**5,
            random_state=0,
        )
    slopes = peer.fit(standard, y).coef_.ravel()
    np.testing.assert_allclose(fit.coefficients[1:] * x.std(axis=0), slopes, atol=1e-5)
    np.testing.assert_array_equal(fit.coefficients[1:] == 0, slopes == 0)
    level = fit.coefficients.iloc[0] + fit.coefficients[1:] @ x.mean(axis=0)
    np.testing.assert_allclose(level, peer.intercept_, atol=1e-5)


def test_a_wide_lasso_has_errors_for_the_coefficients_it_keeps():
    rng = np.random.default_rng(0)
    x = gaussian_table(rng, 25, 30)
    fit = exact("y ~ .", frame(x, outcome(rng, x[:, 0], True)), True, lambda_=0.2, alpha=1)
    kept = fit.coefficients != 0
    assert fit.converged
    assert 1 < kept.sum() < 25
    assert (fit.s_err[kept] > 0).all()
