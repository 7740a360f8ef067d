"""What every built-in comparator must do."""

import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pymisaem_comparators
import pytest
from pymisaem_comparators.complete_case import CompleteCase
from pymisaem_comparators.em import Em
from pymisaem_comparators.exact import Exact, Mixture
from pymisaem_comparators.forest_classifier import ForestClassifier
from pymisaem_comparators.gradient_boosting import GradientBoosting
from pymisaem_comparators.iterative_imputation import IterativeImputation
from pymisaem_comparators.mcem import Mcem
from pymisaem_comparators.mean_imputation import MeanImputation
from pymisaem_comparators.pca_imputation import PcaImputation
from pymisaem_comparators.random_forest import RandomForest
from pymisaem_comparators.saem import Saem
from pymisaem_comparators.svm_classifier import SvmClassifier
from threadpoolctl import threadpool_limits

import pymisaem as pm
import pymisaem.comparison
from tests.comparison.toys import clinic, samples

REGRESSIONS = [
    *(CompleteCase(), MeanImputation(), PcaImputation(), RandomForest(trees=4)),
    *(IterativeImputation(imputations=3, iterations=2), Mcem(draws=20), Saem(), Em(), Exact()),
    Mixture(),
]
LEARNERS = [
    ForestClassifier(trees=20, imputation_trees=4),
    SvmClassifier(imputation_trees=4),
    GradientBoosting(),
]
OUTCOME = {"binomial": "y", "gaussian": "z"}

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


def suited(methods, family):
    return [method for method in methods if family in method.families]


def name(method):
    return method.name


@pytest.mark.parametrize("family", OUTCOME)
def test_factors_and_transformed_terms_get_rs_names_and_useful_predictions(family):
    formula = f"{OUTCOME[family]} ~ a + log(b) + g + a:g"
    methods = suited(REGRESSIONS + LEARNERS, family)
    run = pm.compare(formula, clinic(400), methods, test_size=0.5, seed=1)
    assert run.failures.empty
    terms = ["(Intercept)", "a", "log(b)", "gmid", "gtop", "a:gmid", "a:gtop"]
    listed = run.estimates.groupby("method")["term"].agg(list).to_dict()
    assert listed == {method.name: terms for method in suited(REGRESSIONS, family)}
    assert run.estimates.eval("conf_low < estimate < conf_high").all()
    scores = run.scores.query("method != 'complete_case'")
    assert (scores["auc"] > 0.65 if family == "binomial" else scores["r2"] > 0.25).all()


@pytest.mark.parametrize(
    "formula", ["y ~ a + g", "y ~ a + offset(b) - 1", "z ~ a + g", "y ~ 1", "y ~ a"]
)
def test_complete_data_gives_the_plain_fit(formula):
    family = "binomial" if formula[0] == "y" else "gaussian"
    methods = suited(REGRESSIONS, family)
    if "- 1" in formula:  # SAEM refuses a model without an intercept
        methods = [method for method in methods if method.name != "saem"]
    run = pm.compare(formula, clinic(missing=0), methods, cv=0, seed=1)
    assert run.failures.empty
    # Least squares and maximum likelihood divide the residual variance differently.
    for column, rtol in [("estimate", 1e-5), ("std_error", 1e-3 if formula[0] == "y" else 0.02)]:
        table = run.estimates.pivot(index="term", columns="method", values=column)
        np.testing.assert_allclose(table.div(table["complete_case"], axis=0), 1, rtol=rtol)


def test_rare_levels_and_new_gaps_in_the_test_rows_sink_no_method():
    data = clinic(100).assign(ward="main", full=np.linspace(0, 1, 100) ** 2)
    data.loc[0, ["g", "ward", "full"]] = "rare", "annex", np.nan
    data.loc[1, ["a", "g", "ward"]] = np.nan
    methods = suited(REGRESSIONS + LEARNERS, "binomial")[1:]
    run = pm.compare("y ~ a + g + ward + full", data, methods, cv=2, seed=1)
    assert run.fits.query("status != 'ok'")[["method", "message"]].to_numpy().tolist() == []


@pytest.mark.parametrize("method", suited(REGRESSIONS + LEARNERS, "binomial"), ids=name)
def test_a_fit_is_seeded_and_learns_nothing_from_the_test_rows(method):
    data = clinic(120)
    train, test = samples("y ~ a + b + g", data)[0]
    held_out = pm.compare("y ~ a", data, "complete_case", 2, seed=1).predictions.query("fold == 1")
    data.loc[held_out["row"][30:], "a"] += 5
    _, shifted = samples("y ~ a + b + g", data)[0]
    with threadpool_limits(1):
        first, second = (method.fit(train, seed=3, select=False) for _ in range(2))
        before, after = first.predict(test), second.predict(shifted)
    np.testing.assert_allclose(before[:30], after[:30], rtol=1e-9)
    assert not np.allclose(before[30:], after[30:], equal_nan=True)


@pytest.mark.parametrize("family", OUTCOME)
def test_selection_keeps_the_strong_term_and_drops_noise(family):
    data = clinic(500, missing=0.05).assign(noise=np.tile(["p", "q", "r", "s"], 125))
    methods = suited(REGRESSIONS, family)
    run = pm.compare(f"{OUTCOME[family]} ~ noise + a", data, methods, 0, seed=1, select=True)
    assert list(run.fits["selected"]) == ["a"] * len(methods)
    left_out = run.estimates.loc[~run.estimates["selected"], "term"]
    assert list(left_out) == ["noiseq", "noiser", "noises"] * len(methods)


def test_a_sum_of_incomplete_columns_is_aliased_by_the_methods_that_model_them():
    data = clinic(300, missing=0).assign(total=lambda d: d["a"] + d["b"])
    data[["a", "b"]] = clinic(300)[["a", "b"]]
    methods = [m for m in REGRESSIONS if m.name in ("iterative_imputation", "mcem", "exact")]
    table = pm.compare("y ~ a + b + total", data, methods, cv=0, seed=1).estimates
    pd.testing.assert_series_equal(
        table["std_error"] < 1, table["term"] != "total", check_names=False
    )


def test_bad_options_are_refused():
    with pytest.raises(pm.InputError, match="imputations must be a whole number of at least 2"):
        IterativeImputation(imputations=1)


def test_the_built_ins_import_only_the_public_interface_and_two_numerical_routines():
    public = {"pymisaem": pm.__all__, "pymisaem.comparison": pymisaem.comparison.__all__}
    public["pymisaem.numerics.logistic"] = ["draw_tilted", "fit_multinomial"]
    for path in Path(pymisaem_comparators.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "pymisaem":
                assert {alias.name for alias in node.names} <= set(public[node.module]), path
            elif isinstance(node, ast.Import):
                assert not any(alias.name.startswith("pymisaem.") for alias in node.names), path
