"""Selection by BIC (the paper's Table 3), and prediction after it (its section 6.6)."""

from dataclasses import replace

import pandas as pd

import pymisaem as pm
from validation.paper import published
from validation.paper.bench import combine, markdown

_SPARSE = (-0.2, 0.5, 0, 1, 0, -0.6)
_SCORES = ["auc", "brier", "log_score"]


def rates(bench):
    default, rows = {300: ["complete_case", "exact"], 50: ["saem"]}, []
    for label, correlation in [("uncorrelated", 0), ("correlated", None)]:
        scenario = pm.Scenario(beta=_SPARSE, correlation=correlation, n_test=0)
        rows += _rows(label, None, _shares(bench, f"selection-{label}", scenario, default))

    # Only among correlated covariates does a forward search go astray.
    plan = {300: ["exact_forward"]}
    rows += _rows("correlated", "forward", _shares(bench, "selection-forward", scenario, plan)[1:])
    plan = {200: ["complete_case_exhaustive", "exact_exhaustive"], 25: ["saem_exhaustive"]}
    removed = _shares(bench, "selection-correlated", scenario, plan)
    plan = {200: ["complete_case_exhaustive"]}
    intact = _shares(bench, "selection-intact", replace(scenario, rate=0), plan)
    shares = pd.concat([intact[1:].assign(method="no_missing"), removed[1:]])
    rows += _rows("correlated", "exhaustive", shares)
    return markdown(["Covariates", "Search", "Method", "Replicates", "Ours", "The paper"], rows), []


def _shares(bench, label, scenario, plan):
    """The first row is no_missing, which always searches both ways."""
    return combine([s.selection() for s in bench.studies(label, scenario, plan, select=True)])


def _rows(label, search, shares):
    for row in shares.itertuples():
        method = row.method.removesuffix("_exhaustive").removesuffix("_forward")
        way = search or ("forward" if method == "saem" else "both")
        ours = [round(100 * share) for share in (row.correct, row.overfit, row.underfit)]
        theirs = published.SELECTION[label].get(method, ())
        cells = [" / ".join(map(str, figures)) for figures in (ours, theirs)]
        yield [label, way, f"`{method}`", row.n, *cells]


def prediction(bench):
    methods = ["saem", "exact", "mean_imputation", "pca_imputation", "iterative_imputation"]
    (study,) = bench.studies("prediction", pm.Scenario(), {100: [*methods, "r_mice"]}, select=True)
    means = study.score_summary().set_index(["method", "metric"])["mean"]
    differences = study.differences("saem").set_index(["method", "metric"])

    def cell(method, metric):
        if method == "saem":
            return f"{means[method, metric]:.4f}"
        row = differences.loc[method, metric]
        return f"{means[method, metric]:.4f} ({row.difference:+.4f} ± {row.std_error:.4f})"

    rows = [[f"`{m}`", *(cell(m, metric) for metric in _SCORES)] for m in study.methods]
    return markdown(["Method", "AUC", "Brier score", "Log score"], rows), []
