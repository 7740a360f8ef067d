"""The bias and spread of the estimate of β3, which the paper shows only as box plots."""

import pymisaem as pm
from validation.paper.bench import combine, markdown, replicates_text


def missing_at_random(bench):
    plan = {300: ["complete_case", "exact", "saem"], 100: ["r_mice"]}
    return _table(bench, "mar", pm.Scenario(mechanism="MAR", n_test=0), plan), []


def uncorrelated(bench):
    plan = {100: ["complete_case", "exact", "saem"], 20: ["r_mice"]}
    return _table(bench, "uncorrelated", pm.Scenario(10_000, correlation=0, n_test=0), plan), []


def _table(bench, label, scenario, plan):
    summary = combine([study.summary() for study in bench.studies(label, scenario, plan)])
    rows = []
    for method, own in summary[summary["term"] == "X3"].groupby("method", sort=False):
        row = own.iloc[0]
        figures = [
            f"{row.bias:+.4f} ± {row.bias_mcse:.4f}",
            f"{row.empirical_se:.4f}",
            f"{row.estimated_se:.4f}",
            f"{100 * row.coverage:.1f}",
        ]
        rows.append([f"`{method}`", replicates_text(own), *figures])
    header = ["Method", "Replicates", "Bias", "Empirical SE", "Mean estimated SE", "Coverage (%)"]
    return markdown(header, rows)
