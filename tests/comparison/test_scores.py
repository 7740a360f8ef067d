import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

import pymisaem as pm
from tests.comparison.toys import Guess, clinic


def only_split(run, method):
    split = run.predictions[run.predictions["method"] == method]
    return split["y"], split["prediction"], run.scores.set_index("method").loc[method]


def test_binary_metrics_are_those_of_scikit_learn():
    data = clinic(300)
    data["risk"] = (1 / (1 + np.exp(-data["z"]))).round(1).clip(0.05, 0.95)  # with ties
    run = pm.compare("y ~ a", data, [Guess()], test_size=0.5, cost_ratio=3, score_columns="risk")
    y, p, scores = only_split(run, "risk")
    called = p >= 0.25
    _, false_alarms, missed, _ = metrics.confusion_matrix(y, called).ravel()
    expected = {
        "auc": metrics.roc_auc_score(y, p),
        "brier": metrics.brier_score_loss(y, p),
        "log_score": -metrics.log_loss(y, p),
        "accuracy": metrics.accuracy_score(y, called),
        "sensitivity": metrics.recall_score(y, called),
        "specificity": metrics.recall_score(y, called, pos_label=0),
        "precision": metrics.precision_score(y, called),
        "cost": (0.75 * missed + 0.25 * false_alarms) / len(y),
    }
    assert scores[list(expected)].to_dict() == pytest.approx(expected)
    assert run.threshold == 0.25
    assert (p.to_numpy() == data["risk"][run.predictions["row"][p.index]].to_numpy()).all()


def test_linear_metrics_are_those_of_scikit_learn():
    run = pm.compare("z ~ a + g", clinic(), "mean_imputation", test_size=0.4, seed=1)
    y, p, scores = only_split(run, "mean_imputation")
    assert run.family == "gaussian"
    assert scores["rmse"] == pytest.approx(metrics.root_mean_squared_error(y, p))
    assert scores["mae"] == pytest.approx(metrics.mean_absolute_error(y, p))
    assert scores["r2"] == pytest.approx(metrics.r2_score(y, p))
    with pytest.raises(pm.InputError, match="needs a binary outcome"):
        run.cost_curve()


def test_the_cost_curve_equals_runs_at_each_ratio():
    def run(ratio):
        return pm.compare("y ~ a", clinic(), "mean_imputation", cv=3, seed=1, cost_ratio=ratio)

    expected = [run(ratio).scores["cost"].mean() for ratio in (1, 8)]
    assert list(run(5).cost_curve([1, 8])["cost"]) == pytest.approx(expected)


def test_paired_differences_allow_for_shared_training_rows():
    run = pm.compare("y ~ a", clinic(), ["mean_imputation", Guess()], cv=5, repeats=2, seed=1)
    brier = run.scores.pivot(index=["repeat", "fold"], columns="method", values="brier")
    gaps = brier["guess"] - brier["mean_imputation"]
    std_error = np.sqrt((1 / 10 + 1 / 4) * gaps.var())
    row = run.differences().query("metric == 'brier'").iloc[0]
    assert (row["method"], row["reference"], row["n"]) == ("guess", "mean_imputation", 10)
    assert row["difference"] == pytest.approx(gaps.mean())
    interval = stats.t.interval(0.95, 9, gaps.mean(), std_error)
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(interval)
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(gaps.mean()) / std_error, 9))
    with pytest.raises(pm.InputError, match="Did you mean 'guess'"):
        run.differences("gues")


def scored(data, score_columns, formula="y ~ ."):
    table = data.drop(columns="z")
    return pm.compare(formula, table, "mean_imputation", 2, seed=1, score_columns=score_columns)


def test_a_score_column_stays_out_of_the_dot_unless_the_formula_names_it():
    data = clinic().assign(rule=lambda d: d["z"] > 0)
    assert "ruleTRUE" not in set(scored(data, ["rule"]).estimates["term"])
    assert "ruleTRUE" in set(scored(data, ["rule"], "y ~ . + rule").estimates["term"])


def test_points_get_only_an_auc_until_they_have_a_cutoff():
    data = clinic().assign(points=lambda d: d["z"].round(), rule=lambda d: d["points"] >= 1)
    bare = scored(data, ["points", "rule"])
    means = bare.summary().pivot(index="metric", columns="method", values="mean")
    assert list(means["points"].dropna().index) == ["auc", "seconds"]
    assert means.loc[["brier", "log_score"], "rule"].isna().all()
    assert "has no cutoff" in str(bare)
    curve = scored(data, {"points": 1, "rule": None}).cost_curve().groupby("method")["cost"]
    assert list(curve.get_group("points")) == list(curve.get_group("rule"))


@pytest.mark.parametrize("labels", [("no", "yes"), (1, 2)])
def test_a_rule_may_use_the_labels_of_the_outcome(labels):
    data = clinic().assign(y=lambda d: np.take(labels, d["y"]), doctor=lambda d: d["y"])
    assert set(scored(data, "doctor").scores.query("method == 'doctor'")["accuracy"]) == {1}


def test_a_score_with_gaps_is_not_scored_on_the_rest():
    data = clinic().assign(risk=lambda d: 1 / (1 + np.exp(-d["a"])))
    assert set(scored(data, "risk").scores.query("method == 'risk'")["status"]) == {"partial"}


@pytest.mark.parametrize(
    ("score_columns", "message"),
    [("rul", "Did you mean 'rule'"), ("g", "holds 'mid' in row"), ({"rule": "high"}, "cutoff")],
)
def test_bad_score_columns_are_refused(score_columns, message):
    with pytest.raises(pm.InputError, match=message):
        scored(clinic().assign(rule=1, g="mid"), score_columns)
