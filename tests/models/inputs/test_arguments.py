"""Controls and arguments, as an R user types them and mistypes them."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from tests.helpers import recorded
from tests.models.support import EM, GLM, SAEM, assert_same_fit, cohort, notes


@pytest.mark.parametrize("name", ["miss.glm.control", "miss.lm.control"])
def test_control_defaults_are_rs(name):
    ours = getattr(pm, name.replace(".", "_"))()
    for key, value in recorded("results")["functions"][name].items():
        assert ours["lambda_" if key == "lambda" else key] == value


def test_a_control_may_be_spelled_as_in_r_and_keywords_win():
    plain = SAEM.fit("y ~ a + c", lambda_=0.02, tol_em=1e-4, seed=100)
    control = {"lambda": 0.02, "tol.em": 1e-4, "seed": 7, "maxruns": 25.0}
    assert_same_fit(pm.miss_glm("y ~ a + c", cohort(), control, seed=100.0), plain)
    made = pm.miss_glm_control(25, 1e-4, seed=np.array([100]), **{"lambda": 0.02})
    assert made.lambda_ == 0.02
    assert_same_fit(pm.miss_glm("y ~ a + c", cohort(), made), plain)


@pytest.mark.parametrize("seed", [None, np.nan, pd.NA])
def test_without_a_seed_saem_differs_from_run_to_run(seed):
    first, second = (SAEM.fit("y ~ a + c", seed=seed).coefficients for _ in range(2))
    assert not first.equals(second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maxrun": 5}, "Unknown argument 'maxrun'. Did you mean 'maxruns'"),
        ({"lamda": 1}, "Did you mean 'lambda_'"),
        ({"weight": "w"}, "Did you mean 'weights'"),
        ({"zzz": 1}, "The arguments are 'maxruns'"),
        ({"subset": [True]}, "Filter the table"),
        ({"family": "gaussian"}, "use miss_lm"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"offset": 1}, "Put it in the formula"),
        ({"na.action": "na.omit"}, "rows are kept"),
        ({"random_state": 1}, "called seed"),
        ({"lambda": 1, "lambda_": 1}, "given twice"),
        ({"control": 100}, "control must be a dict"),
        ({"control": {"method": "exact"}}, "method is not a control"),
        ({"method": "Exact"}, "Did you mean 'exact'"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"seed": 10**400}, "seed must be a whole number"),
        ({"seed": "1"}, "seed must be a whole number"),
        ({"maxruns": 0}, "maxruns must be a whole number from 1"),
        ({"maxruns": True}, "maxruns must be a whole number"),
        ({"tol_em": 0}, "tol_em must be a number above 0"),
        ({"tau": np.inf}, "tau must be a number"),
        ({"alpha": 2}, "alpha must be a number from 0 to 1"),
        ({"lambda_": np.nan}, "lambda_ must be a number of at least 0"),
        ({"lambda_": np.ones(500)}, r"not a whole ndarray\.$"),
        ({"var_cal": "FALSE"}, "var_cal must be True or False"),
        ({"init_method": "random"}, "init_method must be one of 'mean'"),
        ({"method": "exact", "cov_type": "HC0"}, "cov_type must be one of"),
        ({"method": "exact", "cov_type": "nonrobust", "cluster": "g"}, "cluster needs"),
        ({"subsets": [0, 1]}, "counted from 1 as in R"),
        ({"subsets": [-1]}, "counted from 1 as in R"),
        ({"subsets": 3}, "here 1 to 2"),
        ({"subsets": [True, False]}, "True is not valid"),
        ({"subsets": ["aa"]}, "Did you mean 'a'"),
        ({"subsets": ["a", 1]}, "'a' twice"),
        ({"subsets": ["(Intercept)"]}, r"Leave \(Intercept\) out"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises(pm.InputError, match=message):
        SAEM.fit("y ~ a + c", **options)


def test_the_table_and_formula_are_required():
    with pytest.raises(ValueError, match="data is needed"):
        pm.miss_lm("y ~ .")
    with pytest.raises(pm.MisaemError, match="formula must be text"):
        pm.miss_glm(cohort(), "y ~ .")


@pytest.mark.parametrize(
    ("formula", "options", "name"),
    [
        ("y ~ a + c", {"weights": np.ones(150)}, "weights"),
        ("y ~ a + c", {"cov_type": "robust"}, "cov_type"),
        ("y ~ a + c", {"cluster": np.arange(150)}, "cluster"),
        ("y ~ a + c", {"tol_score": 1e-3}, "tol_score"),
        ("y ~ a + c - 1", {}, "a model without an intercept"),
    ],
)
def test_rs_methods_refuse_what_they_cannot_honour(as_in_r, formula, options, name):
    with pytest.raises(pm.InputError, match=f'cannot honour {name}.*method="exact"'):
        as_in_r.fit(formula, **options)


def test_a_linear_fit_refuses_saems_controls():
    with pytest.raises(pm.InputError, match="'nmcmc': only a logistic fit by SAEM"):
        EM.fit("y ~ a", nmcmc=3)


def test_controls_without_effect_are_pointed_out():
    with pytest.warns(pm.MisaemWarning, match="'nmcmc': no effect"):
        GLM.fit("y ~ a", nmcmc=3)
    with pytest.warns(pm.MisaemWarning, match="alpha has no effect while lambda_ is 0"):
        fit = GLM.fit("y ~ a", alpha=1)
    assert_same_fit(fit, GLM.fit("y ~ a"))
    assert not notes(GLM.fit("y ~ a", alpha=1, lambda_=0.01, seed=1), "idle_controls")


def test_subsets_takes_names_terms_and_positions_in_the_order_given(way):
    formula = "y ~ a + g + log(9 + c) + a:w"
    by_position = way.fit(formula, subsets=np.array([5.0, 2, 3, 4]))
    by_name = way.fit(formula, subsets=["w:a", "g", "log(9+c)"])
    assert list(by_name.coefficients.index) == ["(Intercept)", "a:w", "gmid", "gup", "log(9 + c)"]
    assert_same_fit(by_name, by_position)
    assert "a" in by_name.mu_X


def test_the_call_shows_what_was_changed_and_no_data():
    fit = GLM.fit("y ~ a + c", weights=np.ones(150), subsets=[np.int64(2)], print_iter=False)
    assert fit.call == "miss_glm('y ~ a + c', method='exact', weights=..., subsets=[2])"


def test_every_method_answers_an_unknown_argument_with_the_nearest():
    fit = GLM.fit("y ~ a")
    for method, wrong, right in [
        (fit.predict, "new_data", "newdata"),
        (fit.conf_int, "levels", "level"),
        (fit.tidy, "exponent", "exponentiate"),
        (fit.impute, "draw", "draws"),
        (fit.row_loglik, "join", "joint"),
        (pm.log_reg, "log", "iflog"),
    ]:
        assert right in inspect.signature(method).parameters
        with pytest.raises(pm.InputError, match=f"Did you mean '{right}'"):
            method(**{wrong: 1})


def test_iterations_are_counted_on_stderr_when_asked(capsys):
    SAEM.fit("y ~ a + c", maxruns=100, tol_em=1e-30, print_iter=True)
    assert capsys.readouterr() == ("", "Iteration of SAEM:\n50... 100... \n")
    EM.fit("y ~ a + c", maxruns=3, print_iter=True)
    assert capsys.readouterr() == ("", "Iterations of EM:\n1...2...3...\n")
    EM.fit("y ~ a + c", print_iter=False)
    assert capsys.readouterr() == ("", "")


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(pm.MisaemWarning, match="is constant") as caught:
        pm.miss_glm("y ~ a + k", cohort().assign(k=1), method="exact")
    assert caught[0].filename == __file__


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[3] / "docs" / "api.md").read_text(encoding="utf-8")
    # The recipe is the formula layer's own object, which the command line reads.
    members = [name for name in dir(GLM.fit("y ~ a")) if name[0] != "_" and name != "recipe"]
    assert [name for name in [*pm.__all__, *members] if f"`{name}" not in page] == []
