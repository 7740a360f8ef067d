"""Coverage and interval length: the paper's Table 1, and its table for misspecified models."""

import numpy as np
from scipy import stats

import pymisaem as pm
from validation.paper import published
from validation.paper.bench import combine, markdown, replicates_text

_TERMS = ["β0", "β1", "β2", "β3", "β4", "β5"]
_LENGTH_TOLERANCE = 0.02


def gaussian(bench):
    plan = {
        1000: ["complete_case", "exact", "saem"],
        200: ["iterative_imputation"],
        100: ["r_mice"],
    }
    summary = _summary(bench, "gaussian", 10_000, plan)
    return _table("gaussian", summary), list(_faults(summary, bench.small))


def student(bench):
    return _misspecified(bench, "student")


def mixture(bench):
    return _misspecified(bench, "mixture")


def _misspecified(bench, covariates):
    plan = {1000: ["complete_case", "exact", "saem"], 100: ["r_mice"]}
    return _table(covariates, _summary(bench, covariates, 1000, plan)), []


def _summary(bench, covariates, n, plan):
    scenario = pm.Scenario(n=n, covariates=covariates, n_test=0)
    return combine([study.summary() for study in bench.studies(covariates, scenario, plan)])


def _table(covariates, summary):
    rows = []
    for method, own in summary.groupby("method", sort=False):
        cells = _cells(100 * own["coverage"], 100 * own["length"])
        rows.append([f"`{method}`", replicates_text(own), *cells])
        if theirs := published.COVERAGE[covariates].get(method):
            rows.append(["*the paper*", "1,000", *(f"*{cell}*" for cell in _cells(*theirs))])
    return markdown(["Method", "Replicates", *_TERMS], rows)


def _cells(coverages, lengths):
    return [f"{c:.1f} ({length:.2f})" for c, length in zip(coverages, lengths, strict=True)]


def _faults(summary, small):
    """Check exact and SAEM against 95% coverage and against the paper's interval lengths."""
    paper = np.array(published.COVERAGE["gaussian"]["saem"][1]) / 100
    for method in ("exact", "saem"):
        own = summary[summary["method"] == method]
        if len(own) != len(paper) or own["n_failed"].any():
            yield f"{method} failed in some replicates"
            continue
        for row, length in zip(own.itertuples(), paper, strict=True):
            # A 5% test of the six coefficients together; singly, some would fail by chance.
            test = stats.binomtest(round(row.coverage * row.n), row.n, 0.95)
            if test.pvalue < 0.05 / len(paper):
                yield f"{method} covers {row.term} in {row.coverage:.1%} of {row.n} replicates"
            # The small run's mean lengths are too noisy for the bare tolerance.
            if abs(row.length - length) > _LENGTH_TOLERANCE * length + small * 3 * row.length_mcse:
                yield f"{method}'s length for {row.term} is {row.length:.4f}, not {length:.4f}"
