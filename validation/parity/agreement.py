"""Compare the two sides of a case, quantity by quantity."""

import numpy as np

from pymisaem.tables.design.training import build_design
from validation.parity import monte_carlo
from validation.tolerances import allowance, assert_close


def _array(values):
    return np.asarray(values, dtype=float)


def assert_agreement(case, data, ours, theirs):
    assert ours["names"] == list(theirs["names"])
    if case["args"].get("lambda", 0) > 0:
        _penalised(ours, theirs, len(data))
        return
    _estimates(ours, theirs)
    _errors(ours, theirs)
    if case["call"].startswith("miss.lm"):
        _linear(ours, theirs)
    else:
        _logistic(ours, theirs)
        _simulated(case, data, ours, theirs)


def _penalised(ours, theirs, n):
    # The two stop at different iterations, so nothing that is simulated afterwards is comparable.
    for field in ["coefficients", "s.err"]:
        assert_close("penalised", ours[field], theirs[field], theirs["s.err"], label=field)
    error_of_mean = np.sqrt(np.diag(theirs["Sig.X"]) / n)
    assert_close("penalised", ours["mu.X"], theirs["mu.X"], error_of_mean, label="mu.X")


def _estimates(ours, theirs):
    if "iterations" in theirs:
        assert ours["iterations"] == theirs["iterations"], (
            f"iterations: ours {ours['iterations']}, R's {theirs['iterations']}"
        )
    sd = np.sqrt(np.diag(theirs["Sig.X"]))
    assert_close("coefficients", ours["coefficients"], theirs["coefficients"], theirs["s.err"])
    assert_close("mu.X", ours["mu.X"], theirs["mu.X"], sd)
    assert_close("Sig.X", ours["Sig.X"], theirs["Sig.X"], np.outer(sd, sd))


def _errors(ours, theirs):
    undefined = np.isnan(_array(theirs["s.err"]))
    if undefined.any():
        # R's information matrix is not positive definite, and its inverse means nothing.
        assert np.isnan(_array(ours["s.err"])[undefined]).all()
        return
    assert_close("s.err", ours["s.err"], theirs["s.err"])
    for field in {"var.covar", "louis_lr_saem_seed3_mc20"} & theirs.keys():
        se = np.sqrt(np.diag(theirs[field]))
        assert_close("covariance", ours[field], theirs[field], np.outer(se, se), label=field)


def _linear(ours, theirs):
    assert_close("s.resid", ours["s.resid"], theirs["s.resid"])
    assert_close("ll", ours["ll"], theirs["ll"])
    if "predict" in theirs:
        assert_close("prediction", ours["predict"], theirs["predict"])


def _logistic(ours, theirs):
    for field in {"trace_first3", "trace_avg_first3"} & theirs.keys():
        se = _array(theirs["s.err"])[:, None]
        assert_close("trace", ours[field], theirs[field], se, label=field)
    if "predict_impute" in theirs:
        assert_close("prediction", ours["predict_impute"], theirs["predict_impute"])


def _simulated(case, data, ours, theirs):
    """Averages over draws: exact, plus Monte Carlo error for rows that miss several values."""
    design = build_design(
        case.get("formula", "y ~ ."), data, family="binomial", drop_empty_rows=True
    )
    recipe = design.recipe
    fitted = dict(zip(theirs["names"], theirs["coefficients"], strict=True))
    beta = _array([fitted.get(name, 0) for name in ["(Intercept)", *recipe.names]])
    parameters = beta, _array(theirs["mu.X"]), _array(theirs["Sig.X"])
    x = recipe.matrix(design.rows.values).T

    assert (ours["ll"] is None) == ("ll" not in theirs)
    for field, draws in [("ll", 100), ("likelihood_saem_seed3_mc20", 20)]:
        if field in theirs:
            gap = monte_carlo.loglik_gap(x, design.rows.y, parameters, draws)
            slack = allowance("monte carlo", 0, gap)
            assert_close("ll", ours[field], theirs[field], slack=slack, label=field)
    if (field := "predict_map_seed7") in theirs:
        new = recipe.matrix(design.all_rows.values).T[np.asarray(theirs["predict_rows"]) - 1]
        slack = allowance("monte carlo", 0, monte_carlo.prediction_gap(new, parameters, 100))
        assert_close("prediction", ours[field], theirs[field], slack=slack, label=field)
