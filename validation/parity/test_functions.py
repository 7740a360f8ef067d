"""R's random stream, its controls, and the small functions that R misaem exports."""

import numpy as np
import pytest

import pymisaem as pm
from pymisaem.numerics.rstream import RStream
from tests.helpers import recorded, table
from validation import bridge
from validation.parity import r_side
from validation.tolerances import assert_close


@pytest.fixture(params=["recorded", pytest.param("live", marks=pytest.mark.needs_r("misaem"))])
def functions(request):
    if request.param == "live":
        return r_side.small_functions()
    return recorded("results")["functions"]


@pytest.mark.parametrize("seed", r_side.DRAW_SEEDS)
def test_stream_starts_as_recorded(seed):
    stream, draws = RStream(seed), recorded("results")["draws"][str(seed)]
    assert_close("runif", stream.uniform(3), draws["runif3"])
    assert_close("rnorm", stream.normal(3), draws["then_rnorm3"])


@pytest.mark.needs_r
@pytest.mark.parametrize("seed", [0, 1, 100, -5, 20240229, 2**31 - 1, -(2**31) + 1])
def test_stream_follows_runif_and_rnorm(seed):
    theirs = bridge.run("set.seed(seed); list(runif(1001), rnorm(50000), runif(7))", seed=seed)
    stream = RStream(seed)
    assert_close("runif", stream.uniform(1001), theirs[0])
    assert_close("rnorm", stream.normal(50000), theirs[1])
    assert_close("runif", stream.uniform(7), theirs[2])


def test_every_export_has_a_counterpart(functions):
    for name in functions["exports"]:
        assert callable(getattr(pm, name.replace(".", "_")))


@pytest.mark.parametrize("name", ["miss.glm.control", "miss.lm.control"])
def test_controls_have_r_defaults(functions, name):
    control = getattr(pm, name.replace(".", "_"))()
    for key, default in functions[name].items():
        assert control["lambda_" if key == "lambda" else key] == default, key


def test_every_control_is_used_by_some_case(functions):
    used = {key for case in recorded("cases").values() for key in case["args"]}
    # These three are set by the code that runs the cases, and by the test of divergence.
    used |= {"print_iter", "save_trace", "ignore_errors"}
    assert {*functions["miss.glm.control"], "seed", "subsets"} <= used


def test_combinations(functions):
    np.testing.assert_array_equal(pm.combinations(3), functions["combinations3"])


def test_log_reg(functions):
    ours = [pm.log_reg(y, [1, 2, 3], [1, -1, 0.5], log) for log in (True, False) for y in (1, 0)]
    assert_close("log_reg", ours, functions["log_reg"])


@pytest.fixture
def arguments():
    data, fit = table("paper_200"), recorded("results")["cases"]["paper_200"]
    estimates = [np.array(fit[field]) for field in ["coefficients", "mu.X", "Sig.X"]]
    values = [*estimates, data["y"].to_numpy(), data.drop(columns="y").to_numpy(copy=True)]
    return dict(zip(["beta", "mu", "Sigma", "Y", "X_obs"], values, strict=True))


@pytest.mark.needs_r("misaem")
@pytest.mark.parametrize("pos_var", [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1], [3, 1], [3]])
def test_louis_on_some_columns_with_an_empty_row(arguments, pos_var):
    arguments["X_obs"][4] = np.nan
    theirs = bridge.run(
        "set.seed(9); misaem::louis_lr_saem(beta, mu, Sigma, Y, X_obs, pos_var, is.na(X_obs))",
        pos_var=pos_var,
        **arguments,
    )
    se = np.sqrt(np.diag(theirs))
    ours = pm.louis_lr_saem(**arguments, pos_var=pos_var, seed=9)
    assert_close("covariance", ours, theirs, np.outer(se, se))


@pytest.mark.needs_r("misaem")
def test_likelihood_takes_its_missing_values_from_rindic(arguments):
    rindic = np.isnan(arguments["X_obs"])
    rindic[rindic.sum(axis=1) > 1] = False
    arguments["X_obs"] = np.nan_to_num(arguments["X_obs"], nan=3.0)
    theirs = bridge.run(
        "set.seed(9); c(misaem::likelihood_saem(beta, mu, Sigma, Y, X_obs, rindic))",
        rindic=rindic,
        **arguments,
    )
    assert_close("ll", pm.likelihood_saem(**arguments, rindic=rindic, seed=9), theirs)
