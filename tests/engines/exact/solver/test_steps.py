"""Quasi-Newton steps, with and without the information, reach the maximum that Newton's do."""

import numpy as np
import pytest

import pymisaem as pm
from pymisaem.engines.exact.solver import optimiser
from pymisaem.engines.exact.solver.steps import QuasiNewton
from tests.engines.exact.inference.test_submodels import FAMILIES, simulated

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


def fitted(family, data, **options):
    terms = "x1 + x2 + x3 + g"
    if family == "cox":
        return pm.miss_coxph(f"Surv(t, y) ~ {terms}", data, **options)
    if family == "linear":
        return pm.miss_lm(f"y ~ {terms}", data, method="exact", **options)
    return pm.miss_glm(f"y ~ {terms}", data, method="exact", family=family, **options)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        *((family, {}) for family in FAMILIES),
        ("binomial", {"lambda_": 0.02, "alpha": 1}),
        ("linear", {"lambda_": 0.05, "alpha": 0.5}),
        ("binomial", {"auxiliary": ["x4"]}),
    ],
)
def test_a_table_too_large_for_the_information_reaches_the_same_maximum(
    family, options, monkeypatch
):
    data, steps, improve = simulated(family, 0, rate=0.6), [], QuasiNewton.improve
    with monkeypatch.context() as patch:
        patch.setattr(optimiser, "information_cost", lambda *_: np.inf)
        patch.setattr(QuasiNewton, "improve", lambda *a: steps.append(improve(*a)) or steps[-1])
        without = fitted(family, data, **options)
    monkeypatch.setattr(optimiser, "information_cost", lambda *_: 0.0)
    monkeypatch.setattr(optimiser, "_is_slow", lambda *_: True)
    newton = fitted(family, data, **options)
    assert without.converged
    assert newton.converged
    assert sum(step is not None for step in steps) > 0.8 * len(steps) > 4
    np.testing.assert_allclose(without.coefficients, newton.coefficients, rtol=0, atol=1e-5)
    assert ((without.coefficients == 0) == (newton.coefficients == 0)).all()
