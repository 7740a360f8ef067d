import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from pymisaem.numerics.logistic import glm_fit, newton_fit
from pymisaem.numerics.penalty import Penalty, newton_step


@pytest.mark.parametrize("seed", range(20))
def test_a_penalised_step_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((12, 14)) + 2 * rng.standard_normal(14)
    curvature, score = factor @ factor.T, 10 * rng.standard_normal(12)
    start = rng.standard_normal(12) * (rng.random(12) < 0.6)  # a start with the wrong signs
    penalty = Penalty.elastic_net(8.0, rng.choice([0.5, 1.0]), np.append(0, 1 + rng.random(11)))
    step = newton_step(curvature, score, start, penalty)
    beta = start + step
    slope = score - curvature @ step - penalty.ridge * beta
    np.testing.assert_allclose(
        slope[beta != 0], (penalty.lasso * np.sign(beta))[beta != 0], atol=1e-9
    )
    assert (np.abs(slope) <= penalty.lasso + 1e-9).all()


@pytest.mark.parametrize("start", [0.0, 3.0])
def test_logistic_solvers_match_scikit_learn(start):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(300), rng.standard_normal((3, 300))])
    y = (rng.random(300) < expit([0.3, 2, -1, 0] @ design)).astype(float)
    peer = LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    expected = peer.fit(design.T, y).coef_[0]
    np.testing.assert_allclose(
        newton_fit(design, y, 0.0, np.full(4, start), None), expected, atol=1e-8
    )
    np.testing.assert_allclose(glm_fit(design, y, 0.0), expected, atol=1e-7)
