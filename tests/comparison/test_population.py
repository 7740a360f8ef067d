"""Scenarios that resample a table."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": rng.normal(50, 9, 200),
        "c rp": rng.lognormal(size=200),
        "site": rng.choice(["east", "north", "west"], 200),
        "smokes": rng.random(200) < 0.3,
    }
)
OWN = pm.Scenario(n=150, covariates=TABLE, beta=[1, 2, 0, 0, -3, 0.5], family="gaussian")


def test_whole_rows_are_drawn_with_numbers_standardised():
    complete, incomplete = replace(OWN, n=5000).draw(1)
    numbers = TABLE[["age", "c rp"]]
    standard = TABLE.assign(**(numbers - numbers.mean()) / numbers.std())
    drawn = complete.drop(columns="y").drop_duplicates().sort_values("age", ignore_index=True)
    expected = standard.sort_values("age", ignore_index=True)
    pd.testing.assert_frame_equal(drawn.astype(expected.dtypes), expected)
    np.testing.assert_allclose(incomplete.isna().mean(), [0, 0.1, 0.1, 0.1, 0.1], atol=0.015)


def test_mean_and_sd_give_the_columns_their_own_scale_back():
    numbers = TABLE[["age", "c rp"]]
    scenario = pm.Scenario(
        covariates=numbers, beta=[0, 0, 1], mean=numbers.mean(), sd=numbers.std()
    )
    assert set(scenario.draw(1)[0]["age"].round(8)) <= set(TABLE["age"].round(8))


def test_the_outcome_follows_the_contrasts():
    x = replace(OWN, noise_sd=1e-9).draw(1)[0]
    expected = 1 + 2 * x["age"] - 3 * (x["site"] == "west") + 0.5 * x["smokes"].astype(float)
    np.testing.assert_allclose(x["y"], expected, atol=1e-7)


def test_a_study_knows_the_true_coefficients_and_terms():
    scenario = replace(OWN, n=3000, noise_sd=0.1)
    study = pm.study(scenario, "complete_case", 2, seed=1, select=True)
    assert list(scenario.truth.index[2:]) == ["`c rp`", "sitenorth", "sitewest", "smokesTRUE"]
    np.testing.assert_allclose(study.estimates["estimate"], study.estimates["truth"], atol=0.03)
    assert list(study.selection()["correct"]) == [1, 1]
    assert "resampled covariates" in repr(study)


def test_a_replicate_without_a_level_fails_and_is_not_scored_against_other_contrasts():
    table = pd.DataFrame({"g": ["a"] + ["b", "c"] * 5000})
    with pytest.warns(pm.MisaemWarning, match="level of 'g' is in no training row"):
        study = pm.study(pm.Scenario(20, table, beta=[0, 1, 1]), "exact", 1, seed=1)
    assert study.estimates.empty


def test_a_checkpoint_knows_its_table_and_holds_no_row(tmp_path):
    def run(table):
        scenario = replace(OWN, covariates=table)
        return pm.study(scenario, "mean_imputation", 1, seed=1, checkpoint=tmp_path / "run")

    assert list(run(TABLE).fits["seconds"]) == list(run(TABLE.copy()).fits["seconds"])
    header = json.loads((tmp_path / "run").read_text().splitlines()[0])
    assert set(header["settings"]["scenario"]["covariates"]) == {"rows", "columns", "sha256"}
    for other in (TABLE.replace(TABLE["age"][7], 50), TABLE.replace("west", "wes"), TABLE[::-1]):
        with pytest.raises(pm.InputError, match="differs in 'scenario'"):
            run(other)


def test_a_version_1_checkpoint_of_a_study_resumes_on_the_same_tables(tmp_path):
    path = shutil.copy(Path(__file__).parent / "fixtures" / "study-v1.jsonl", tmp_path)
    stored = [json.loads(line)["seconds"] for line in Path(path).read_text().splitlines()[1:]]
    scenario = pm.Scenario(60, mechanism="MAR", rate=0.2, beta=[0, 1, -1], strength=1.5, n_test=10)
    resumed = pm.study(scenario, "mean_imputation", 2, checkpoint=path)
    assert list(resumed.fits["seconds"]) == stored
    fresh = pm.study(scenario, "mean_imputation", 2, seed=7)
    pd.testing.assert_frame_equal(resumed.estimates, fresh.estimates)
    with pytest.raises(pm.InputError, match="differs in 'scenario'"):
        pm.study(replace(scenario, outcome_strength=1), "mean_imputation", 2, checkpoint=path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": TABLE.assign(age=TABLE["age"][3:])}, "in 3 of its 200 rows, in 'age'"),
        ({"covariates": TABLE.assign(y=1)}, "none called 'y'"),
        ({"covariates": TABLE.assign(k=0.1)}, "'k' is constant"),
        ({"covariates": TABLE.assign(months=12 * TABLE["age"])}, "'months' is constant or follows"),
        ({"beta": [0, 1]}, "6 numbers for this table.*'sitenorth'"),
        ({"correlation": 0.5}, "its own correlations"),
        ({"mechanism": "MAR", "always_observed": ["X1"]}, "some of 'age'"),
    ],
)
def test_bad_tables_are_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        replace(OWN, **options)
