import numpy as np
import pytest
from pymisaem_comparators.exact import Exact, Mixture
from pymisaem_comparators.saem import Saem

import pymisaem as pm
from tests.helpers import recorded, table


def test_exact_reports_the_maximum_likelihood_fit():
    ours = pm.compare("y ~ .", table("pima"), "exact", cv=0).estimates
    reference = recorded("exact")["pima"]
    np.testing.assert_allclose(ours["estimate"], reference["coefficients"], rtol=1e-3)
    np.testing.assert_allclose(ours["std_error"], reference["s_err"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
def test_the_mixture_is_a_method_of_its_own():
    formula, data = "y ~ age + copper", pm.datasets.load("pbc")
    methods = ["mixture", Mixture("one", {"components": 1}), "exact"]
    ours = pm.compare(formula, data, methods, cv=0).estimates.groupby("method")["estimate"]
    fit = pm.miss_glm(formula, data, components="auto")
    assert fit.components > 1
    np.testing.assert_allclose(ours.get_group("mixture"), fit.coefficients)
    np.testing.assert_allclose(ours.get_group("one"), ours.get_group("exact"))


@pytest.mark.parametrize(
    ("comparator", "method", "control"),
    [(Exact, "exact", {"lambda_": 0.1}), (Saem, "saem", {"seed": 100, "tau": 0.8})],
)
def test_controls_reach_the_fit(comparator, method, control):
    data = table("paper_200")
    ours = pm.compare("y ~ .", data, [comparator(control=control)], cv=0).estimates
    fit = pm.miss_glm("y ~ .", data, method=method, print_iter=False, **control)
    np.testing.assert_allclose(ours["estimate"], fit.coefficients)
