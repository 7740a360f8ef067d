"""Selection by BIC (the paper's Table 3), and prediction after it (its section 6.6)."""

import pymisaem as pm
from validation.paper import published
from validation.paper.bench import combine, markdown

_SPARSE = (-0.2, 0.5, 0, 1, 0, -0.6)
_SCORES = ["auc", "brier", "log_score"]


def rates(bench):
    rows = []
    for label, correlation in [("uncorrelated", 0), ("correlated", None)]:
        scenario = pm.Scenario(beta=_SPARSE, correlation=correlation, n_test=0)
        plan = {300: ["complete_case", "exact"], 50: ["saem"]}
        studies = bench.studies(f"selection-{label}", scenario, plan, select=True)
        for row in combine([study.selection() for study in studies]).itertuples():
            ours = [round(100 * share) for share in (row.correct, row.overfit, row.underfit)]
            theirs = published.SELECTION[label].get(row.method, ())
            shares = [" / ".join(map(str, figures)) for figures in (ours, theirs)]
            rows.append([label, f"`{row.method}`", row.n, *shares])
    return markdown(["Covariates", "Method", "Replicates", "Ours", "The paper"], rows), []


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
    faults = [note.message for note in study.notes if note.kind == "failed"]
    return markdown(["Method", "AUC", "Brier score", "Log score"], rows), faults
