import warnings

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.comparison import Fitted
from tests.comparison.toys import Custom, Guess, assert_same, clinic, samples

FORMULA = "y ~ a + log(b) + g"
SIMPLE = ["mean_imputation", "complete_case"]


@pytest.fixture(scope="module")
def result():
    return pm.compare(FORMULA, clinic(), [*SIMPLE, Guess()], cv=4, repeats=2, seed=1)


def test_each_repeat_tests_every_row_once_in_stratified_folds(result):
    own = result.predictions.query("method == 'guess'")
    for _, repeat in own.groupby("repeat"):
        assert sorted(repeat["row"]) == list(range(150))
        assert np.ptp(repeat.groupby("fold")["y"].sum()) <= 1
        assert np.ptp(repeat.groupby("fold").size()) <= 1
    first, second = (set(own.query(f"fold == 1 and repeat == {r}")["row"]) for r in (1, 2))
    assert first != second


@pytest.mark.parametrize("size", [2, 15])
@pytest.mark.parametrize("split", [{"cv": 5}, {"test_size": 0.4}], ids=str)
def test_a_cluster_is_held_out_whole(split, size):
    data = clinic()[["y", "a"]].assign(patient=np.arange(150) % (150 // size))
    run = pm.compare("y ~ .", data, ["mean_imputation"], cluster="patient", seed=1, **split)
    assert list(run.estimates["term"]) == ["(Intercept)", "a"]
    tested = run.predictions.assign(patient=data["patient"].to_numpy()[run.predictions["row"]])
    assert set(tested.groupby(["fold", "patient"]).size()) == {size}
    assert len(tested) == 150 * split.get("test_size", 1)
    assert "clusters" in {note.kind for note in run.notes}


def test_folds_of_clusters_with_one_outcome_are_pointed_out():
    data = clinic().assign(site=lambda d: np.arange(150) % 3 + 3 * d.y)
    with pytest.warns(pm.MisaemWarning, match="In 6 of the 6 splits .* no AUC"):
        pm.compare(FORMULA, data, [Guess()], cluster="site", cv=6, seed=1)


def test_clusters_limit_the_folds_and_are_part_of_a_checkpoint(tmp_path):
    def run(clusters, **options):
        return pm.compare(
            FORMULA, clinic(), [Guess()], cluster=np.arange(150) % clusters, **options
        )

    with pytest.raises(pm.InputError, match="only 3 clusters"):
        run(3)
    run(10, checkpoint=tmp_path / "run")
    with pytest.raises(pm.InputError, match="cluster"):
        run(11, checkpoint=tmp_path / "run")


def test_random_splits_hold_out_the_share_asked_for():
    run = pm.compare(FORMULA, clinic(200), [Guess()], test_size=0.3, repeats=3, seed=1)
    assert run.scores[["n_train", "n_test"]].to_numpy().tolist() == [[140, 60]] * 3


def test_a_method_that_skips_rows_is_not_scored_on_the_rest(result):
    scores = result.scores.query("method == 'complete_case'")
    assert set(scores["status"]) == {"partial"}
    assert scores["auc"].isna().all()
    assert scores["n_predicted"].sum() == 2 * len(clinic().dropna())
    summary = result.summary().query("method == 'complete_case' and metric != 'seconds'")
    assert summary["mean"].isna().all()
    assert "complete_case" not in set(result.cost_curve()["method"])
    assert "complete_case could not predict every test row" in str(result)


def test_common_rows_score_all_methods_on_the_same_rows(result):
    common = result.on_common_rows()
    for _, own in common.predictions.groupby("method"):
        assert set(own["row"]) == set(clinic().dropna().index)
    split = common.predictions.query("method == 'guess' and repeat == 2 and fold == 3")
    row = common.scores.query("method == 'guess' and repeat == 2 and fold == 3")
    assert row["brier"].item() == pytest.approx(((split["y"] - split["prediction"]) ** 2).mean())
    assert common.summary()["mean"].notna().all()


def test_results_do_not_depend_on_the_other_methods(result):
    alone = pm.compare(FORMULA, clinic(), [Guess()], cv=4, repeats=2, seed=1)
    among = result.predictions.query("method == 'guess'").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone.predictions, among)


def test_a_drawn_seed_repeats_the_run_and_leaves_global_state_and_data_alone():
    data, state = clinic(), np.random.get_state()[1].copy()  # noqa: NPY002

    def spoil(train, seed):
        train.data.iloc[:, 0] = 0.0
        return Guess().fit(train, seed=seed, select=False)

    methods = [Custom("spoil", spoil), "mean_imputation"]
    first = pm.compare(FORMULA, data, methods, cv=2)
    assert_same(first, pm.compare(FORMULA, data, methods, cv=2, seed=first.seed))
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    pd.testing.assert_frame_equal(data, clinic())


def test_test_rows_hold_no_outcome_and_transformations_are_learned_in_training():
    for train, test in samples("y ~ scale(a) + g", clinic()):
        assert list(test.data.columns) == ["a", "g"]
        with pytest.raises(pm.InputError, match="Test rows have no outcome"):
            _ = test.y
        expected = (test.data["a"] - train.data["a"].mean()) / train.data["a"].std()
        np.testing.assert_allclose(test.covariates["scale(a)"], expected)


def test_rows_without_an_outcome_are_left_out_and_positions_are_the_tables():
    data = clinic().set_axis([7] * 150)
    data["y"] = data["y"].map({0: "alive", 1: "dead"}).mask(np.arange(150) < 10)
    run = pm.compare(FORMULA, data, "mean_imputation", cv=2, seed=1)
    assert "the outcome y is missing" in str(run)
    assert (run.nobs, run.event) == (140, "dead")
    assert sorted(run.predictions["row"]) == list(range(10, 150))
    assert (run.predictions["y"] == (data["y"].to_numpy()[run.predictions["row"]] == "dead")).all()


def test_a_failed_fit_is_a_counted_row_and_the_others_go_on():
    def fragile(train, seed):
        if len(train) == 113:
            raise ZeroDivisionError("too few")
        return Guess().fit(train, seed=seed, select=False)

    with pytest.warns(pm.MisaemWarning, match="fragile failed in 2 of 5 fits"):
        run = pm.compare(FORMULA, clinic(), [Custom("fragile", fragile), Guess()], cv=4, seed=1)
    assert list(run.failures["message"]) == ["ZeroDivisionError: too few"] * 2
    auc = run.summary().query("metric == 'auc'").set_index("method")
    assert auc["n_failed"].to_dict() == {"fragile": 2, "guess": 0}
    assert auc["mean"].isna().to_dict() == {"fragile": True, "guess": False}
    assert run.differences().query("metric == 'auc'")["n"].item() == 2


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "must return a Fitted"),
        (Fitted(lambda test: [0.5]), "one value for each of the 75 test rows"),
        (Fitted(lambda test: np.full(len(test), 1.5)), "not between 0 and 1"),
        (Fitted(lambda test: np.full(len(test), np.inf)), "infinite"),
        (Fitted(lambda test: np.zeros(len(test)), np.zeros(5)), "must be a Series"),
    ],
)
def test_a_wrong_answer_from_a_method_is_a_failure(returned, message):
    with pytest.warns(pm.MisaemWarning, match=message):
        run = pm.compare(FORMULA, clinic(), [Custom("odd", lambda *_: returned)], cv=2, seed=1)
    assert set(run.scores["status"]) == {"failed"}
    assert "odd failed" in str(run)


def test_warnings_inside_fits_are_counted_and_not_given(recwarn):
    def noisy(train, seed):
        for _ in range(5):
            warnings.warn("mind the gap", stacklevel=1)
        return Guess().fit(train, seed=seed, select=False)

    run = pm.compare(FORMULA, clinic(), [Custom("noisy", noisy)], cv=3, seed=1)
    assert run.warnings.to_numpy().tolist() == [["noisy", "mind the gap", 4]]
    assert not recwarn


def test_selection_reports_the_terms_left_out():
    data = clinic(600).assign(noise=np.random.default_rng(1).normal(size=600))
    run = pm.compare("y ~ noise + a", data, ["mean_imputation", Guess()], 0, seed=1, select=True)
    noise = run.estimates.query("term == 'noise'").iloc[0]
    assert (noise["estimate"], noise["selected"]) == (0, False)
    assert run.fits["selected"].iloc[0] == "a"
    assert "left out" in str(run)
    assert "'guess' cannot select" in str(run)


def test_without_splits_there_are_coefficients_and_no_scores():
    run = pm.compare(FORMULA, clinic(), SIMPLE, cv=0)
    assert len(run.estimates) == 10
    assert run.scores.empty
    assert run.summary().empty
    assert run.cost_curve().empty
    with pytest.raises(pm.InputError, match="no test rows"):
        run.differences()


def test_progress_goes_to_stderr_when_asked_for(capsys):
    pm.compare(FORMULA, clinic(), [Guess()], cv=2, progress=True)
    shown = capsys.readouterr()
    assert "3/3" in shown.err
    assert not shown.out
    pm.compare(FORMULA, clinic(), [Guess()], cv=2, progress=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["exakt"]}, "Did you mean 'exact'"),
        ({"methods": []}, "methods is empty"),
        ({"methods": ["exact", "exact"]}, "More than one method"),
        ({"methods": [Guess]}, "an instance of"),
        ({"methods": ["em"]}, "does not handle a binary outcome"),
        ({"cv": 1}, "cv must be 2 or more"),
        ({"cv": 100}, "too many folds"),
        ({"cv": 2.5}, "cv must be a whole number"),
        ({"repeats": 0}, "repeats must be a whole number"),
        ({"test_size": 30}, "a share such as 0.3"),
        ({"test_size": 0.001}, "one side of the split empty"),
        ({"cost_ratio": 0}, "cost_ratio must be a number above 0"),
        ({"seed": "one"}, "seed must be a whole number"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"family": "binomal"}, "Did you mean 'binomial'"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.compare(FORMULA, clinic(), **{"methods": [Guess()], **options})


def test_an_outcome_that_cannot_be_compared_is_refused_by_name():
    with pytest.raises(pm.InputError, match="compare does not cover Poisson regression"):
        pm.compare(FORMULA, clinic(), [Guess()], family="poisson")
    with pytest.raises(pm.InputError, match="Scenario does not cover Poisson regression"):
        pm.Scenario(family="poisson")


def test_any_letter_case_and_a_seed_of_any_size_are_accepted():
    run = pm.compare(FORMULA, clinic(), [Guess()], cv=0, family="Binomial", seed=2**64 + 1)
    assert (run.family, run.seed) == ("binomial", 2**64 + 1)
