"""pymisaem's answers through its public API, in the layout of tests/reference/results.json."""

import warnings

import pymisaem as pm
from validation.parity.r_side import rows_to_predict

FIELDS = ["coefficients", "s.err", "var.covar", "s.resid", "ll", "mu.X", "Sig.X"]


def fit_case(case, data):
    function = getattr(pm, case["call"].replace(".", "_"))
    covariates = data.drop(columns="y")
    control = {**case["args"], "print_iter": False}
    if case["call"].startswith("miss.glm"):
        control["save_trace"] = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.MisaemWarning)
        if case["call"].endswith("select"):
            return function(data["y"], covariates, **case["args"], progress=False)
        if case["call"].endswith("fit"):
            covariates.insert(0, "(Intercept)", 1.0)
            return function(covariates, data["y"], control)
        return function(case.get("formula", "y ~ ."), data, control)


def run_case(case, data):
    fit = fit_case(case, data)
    result = {field: getattr(fit, field.replace(".", "_")) for field in FIELDS}
    result |= {"names": list(fit.coefficients.index), "iterations": fit.n_iter}
    result["notes"] = {note.kind for note in fit.notes}
    if fit.trace is not None:
        result["trace_first3"] = fit.trace.iloc[:, :3]
        result["trace_avg_first3"] = fit.trace_avg.iloc[:, :3]
    if case.get("predict"):
        result |= _predictions(fit, data.iloc[rows_to_predict(data) - 1])
    if case.get("helpers"):
        given = fit.coefficients, fit.mu_X, fit.Sig_X, data["y"], data.drop(columns="y")
        result["likelihood_saem_seed3_mc20"] = pm.likelihood_saem(*given, mc_size=20, seed=3)
        result["louis_lr_saem_seed3_mc20"] = pm.louis_lr_saem(*given, mc_size=20, seed=3)
    return result


def _predictions(fit, rows):
    if fit.family == "gaussian":
        return {"predict": fit.predict(rows)}
    return {
        "predict_impute": fit.predict(rows, method="impute"),
        "predict_map_seed7": fit.predict(rows, seed=7),
    }
