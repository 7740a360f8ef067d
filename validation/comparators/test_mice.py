"""iterative_imputation against R's mice, and R's mice as a plugin."""

import numpy as np
import pandas as pd
import pytest
from pymisaem_comparators._pooling import pool
from pymisaem_comparators.iterative_imputation import IterativeImputation

import pymisaem as pm
from pymisaem.comparison import list_plugins
from tests.comparison.toys import clinic, samples
from tests.helpers import table
from validation.comparators.r_mice import RMice, pool_in_r

pytestmark = pytest.mark.needs_r("mice")
RUNS = 12


@pytest.mark.parametrize("outcome", ["y", "z"])
def test_pooling_equals_that_of_mice(outcome):
    train, _ = samples(f"{outcome} ~ a + g", clinic(60, missing=0))[0]
    random = np.random.default_rng(1)
    tables = [
        train.covariates.assign(a=lambda d: d["a"] + random.normal(size=30)) for _ in range(4)
    ]
    theirs = pool_in_r([train.design(completed) for completed in tables], train)
    ours = pool([train.regress(completed) for completed in tables])
    # R's glm takes its standard errors from the step before its last.
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "formula"),
    [("paper_heavy", "y ~ ."), ("airquality", "y ~ ."), ("mixed", "y ~ w + g + x1 + x2")],
)
def test_iterative_imputation_agrees_with_mice_norm_within_monte_carlo_error(name, formula):
    methods = [RMice(f"r {k}", numbers="norm") for k in range(RUNS)]
    methods += [IterativeImputation(f"ours {k}", 5, 5) for k in range(RUNS)]
    data = table(name).dropna(subset="y")
    run = pm.compare(formula, data, methods, cv=0, seed=1, progress=False)
    assert run.failures.empty
    estimates = run.estimates.assign(side=run.estimates["method"].str.split().str[0])
    groups = estimates.groupby(["side", "term"])[["estimate", "std_error"]]
    means, errors = groups.mean(), groups.sem()
    distance = (means.loc["ours"] - means.loc["r"]) / np.hypot(errors.loc["ours"], errors.loc["r"])
    # About 35 comparisons with 22 degrees of freedom each: chance passes 3.6 once in 20 runs.
    assert distance.abs().to_numpy().max() < 3.6, distance


def test_mice_installs_as_a_plugin_and_predicts_incomplete_rows(tmp_path, monkeypatch):
    info = tmp_path / "r_mice-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: r-mice\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[pymisaem]\nr_mice = validation.comparators.r_mice\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert list_plugins().set_index("name").loc["r_mice", "status"] == "ok"
    methods = ["iterative_imputation", "r_mice"]
    run = pm.compare("y ~ a + log(b) + g", clinic(400), methods, test_size=0.4, seed=1)
    assert set(run.fits["status"]) == {"ok"}
    predictions = run.predictions.pivot(index="row", columns="method", values="prediction")
    assert predictions.corr().iloc[0, 1] > 0.95
