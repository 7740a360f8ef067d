"""The scikit-learn estimators."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pymisaem as pm
from tests.models.support import GLM, LM, R_NA, cohort

Logistic, Linear = pm.MissingLogisticRegression, pm.MissingLinearRegression
DATA = cohort()
X, Y = DATA.drop(columns="y"), DATA.y
NUMBERS = X.drop(columns="g")


def estimator(way, **parameters):
    short = {"random_state": 1, "control": {"maxruns": 25}} if way.method == "saem" else {}
    return (Linear if way.linear else Logistic)(way.method, **short | parameters)


def expected(model, table):
    return model.predict_proba(table)[:, 1] if hasattr(model, "classes_") else model.predict(table)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [Logistic, Linear])
def test_check_estimator(kind):
    results = check_estimator(kind(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_an_estimator_is_the_formulas_fit(way):
    model, fit = estimator(way).fit(X, way.table().y), way.fit("y ~ .")
    np.testing.assert_allclose(np.append(model.intercept_, model.coef_), fit.coefficients)
    np.testing.assert_allclose(expected(model, X), fit.predict())
    assert list(model.feature_names_in_) == list(X)
    twin = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(expected(twin, X), expected(model, X))
    assert not twin.fit_.has_data


def test_any_container_gives_the_same_fit(exact):
    y = exact.table().y
    for reference, tables in [
        (NUMBERS, [NUMBERS.to_numpy(), np.ma.masked_invalid(NUMBERS.to_numpy())]),
        (NUMBERS, [NUMBERS.astype("Float64").to_numpy(), NUMBERS.to_numpy().tolist()]),
        (NUMBERS, [np.where(NUMBERS.isna(), R_NA, NUMBERS)]),
        (X, [X.convert_dtypes(), pl.from_pandas(X), X.to_numpy(), X.set_axis(range(5), axis=1)]),
        (X, [X.set_axis([0, "y", 2, "é é", 4], axis=1).set_axis([1] * 150)]),
    ]:
        wanted = expected(estimator(exact).fit(reference, y), reference)
        for table in tables:
            np.testing.assert_allclose(expected(estimator(exact).fit(table, y), table), wanted)


def test_integer_labels_are_matched_by_name():
    numbered = NUMBERS.set_axis([10, 20, 30, 40], axis=1)
    model = Logistic().fit(numbered, Y)
    np.testing.assert_array_equal(
        expected(model, numbered.iloc[:, ::-1]), expected(model, numbered)
    )


@pytest.mark.parametrize(
    ("labels", "dtype"),
    [
        (["no", "yes"], object),
        (["", "NA"], object),
        ([" a", "a"], "category"),
        ([-1, 1], "Int64"),
        ([False, True], "boolean"),
        ([0.5, 1.5], float),
        ([1, "1"], object),
    ],
)
def test_any_two_labels(labels, dtype):
    y = pd.Series([labels[code] for code in Y], dtype=dtype)
    model, plain = Logistic().fit(NUMBERS, y), Logistic().fit(NUMBERS, Y)
    assert repr(model.classes_.tolist()) == repr(labels)
    np.testing.assert_allclose(model.coef_, plain.coef_)
    assert model.predict(NUMBERS).tolist() == [labels[code] for code in plain.predict(NUMBERS)]


def test_log_odds_stay_accurate_where_probabilities_round_to_one():
    model = Logistic().fit(X, Y)
    np.testing.assert_allclose(np.exp(model.predict_log_proba(X)), model.predict_proba(X))
    model, far = Logistic().fit(NUMBERS, Y), 100 * NUMBERS.dropna()
    eta = far @ model.coef_[0] + model.intercept_
    assert eta.max() > 100
    np.testing.assert_allclose(model.decision_function(far), eta)


def test_penalties_are_on_the_documented_scales():
    table = StandardScaler().fit_transform(X[["c", "w"]])
    theirs = LogisticRegression(C=0.1, tol=1e-10).fit(table, Y)
    np.testing.assert_allclose(
        Logistic(lambda_=1 / 15).fit(table, Y).coef_, theirs.coef_, atol=1e-6
    )
    y = LM.table().y
    theirs = ElasticNet(alpha=0.1, l1_ratio=0.5, tol=1e-12).fit(table, y)
    ours = Linear(lambda_=0.1, alpha=0.5).fit(table, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


def test_weights_subsets_and_no_intercept(exact):
    y, weights = exact.table().y, np.arange(150) % 3
    model = estimator(exact, fit_intercept=False, control={"subsets": ["c", "a"]})
    model.fit(NUMBERS, y, weights)
    fit = exact.fit("y ~ . - g - 1", weights=weights, subsets=["c", "a"])
    wanted = fit.coefficients.reindex(NUMBERS.columns, fill_value=0.0)
    np.testing.assert_allclose(np.append(model.intercept_, model.coef_), [0, *wanted])


def test_pipelines_pass_missing_values_and_factors_through(exact):
    y = exact.table().y
    scale = make_column_transformer((StandardScaler(), list(NUMBERS)), remainder="passthrough")
    pipeline = make_pipeline(scale, estimator(exact)).fit(X, y)
    np.testing.assert_allclose(expected(pipeline, X), exact.fit("y ~ .").predict(), atol=1e-6)


def test_a_grid_search_prefers_a_light_penalty(exact):
    scoring = "r2" if exact.linear else "neg_log_loss"
    grid = GridSearchCV(estimator(exact), {"lambda_": [100, 0.01]}, cv=3, scoring=scoring)
    assert grid.fit(X, exact.table().y).best_params_ == {"lambda_": 0.01}


def test_one_versus_rest_fits_each_class_against_the_others():
    y = pd.qcut(LM.table().y, 3, ["low", "middle", "top"]).astype(str)
    model = OneVsRestClassifier(Logistic()).fit(X, y)
    top = GLM.fit("y ~ .", DATA.assign(y=y == "top"))
    np.testing.assert_allclose(model.estimators_[2].coef_[0], top.coefficients[1:])
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert model.score(X, y) > 0.5


def test_a_level_in_one_fold_only_can_count_as_missing():
    rare = X.assign(g=X.g.mask(X.index == 0, "rare"))
    model = Logistic().fit(X, Y)
    with pytest.raises(pm.InputError, match="'rare'"):
        model.predict(rare)
    scores = cross_val_score(Logistic(lambda_=0.01, unseen="missing"), rare, Y, cv=3)
    assert scores.mean() > 0.6


def test_a_wide_table_gets_a_ridge_and_a_warning():
    wide = np.random.default_rng(0).normal(size=(10, 12))
    with pytest.warns(pm.MisaemWarning, match="ridge penalty of lambda_=0.1"):
        model = Logistic().fit(wide, Y[:10])
    np.testing.assert_array_equal(model.coef_, Logistic(lambda_=0.1).fit(wide, Y[:10]).coef_)


@pytest.mark.parametrize(
    "state", [lambda: 2**32 - 1, lambda: np.random.RandomState(1), lambda: np.random.default_rng(1)]
)
def test_any_random_state_makes_saem_repeatable(state):
    first, second = (
        Logistic("saem", random_state=state(), control={"maxruns": 20}).fit(NUMBERS, Y).coef_
        for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (Logistic(), (X, Y.index % 3), "OneVsRestClassifier"),
        (Logistic(), (X, 0 * Y), "only one class"),
        (Logistic(), (X, Y, Y), "only one class"),
        (Logistic(), (X, Y.where(Y.index > 0)), "y contains NaN"),
        (Linear(), (X, np.ma.masked_less(X.c.to_numpy(), 0)), "y contains NaN"),
        (Logistic(), (X, Y[:9]), "9 values"),
        (Logistic(), (X, Y, [[1, 2], [3]]), "2 values"),
        (Logistic(), (X, Y, -Y - 1), "negative"),
        (Logistic(), (X.assign(k=np.nan), Y), "'k' has no observed value"),
        (Logistic(), (X.assign(c=np.inf), Y), "'c'.*row 1"),
        (Logistic(), (X.rename(columns={"b": "a"}), Y), "More than one column"),
        (Logistic(), (sparse.eye(150), Y), "toarray"),
        (Logistic("saem"), (X, Y, Y + 1), "cannot honour weights"),
        (Logistic(fit_intercept="no"), (X, Y), "fit_intercept must be"),
        (Logistic(unseen="ignore"), (X, Y), "unseen must be"),
        (Linear(control={"lambda": 1}), (X, Y), "as parameters"),
    ],
)
def test_bad_input_is_named(model, given, message):
    with pytest.raises(pm.InputError, match=message):
        model.fit(*given)


@pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
def test_a_wide_table_stays_wide_when_its_rows_repeat():
    rng = np.random.default_rng(0)
    x, y, new = rng.normal(size=(8, 12)), rng.normal(size=8), rng.normal(size=(3, 12))
    weighted = Linear().fit(x, y, sample_weight=np.full(8, 3))
    repeated = Linear().fit(x.repeat(3, axis=0), y.repeat(3))
    np.testing.assert_allclose(repeated.predict(new), weighted.predict(new), rtol=1e-7)


@pytest.mark.parametrize("way", [GLM, LM], ids=str)
def test_select_from_model_judges_a_factor_as_one_column(way):
    data = way.table(600)
    table = data[["w", "g", "a", "c", "b"]]
    selector = SelectFromModel(estimator(way, auxiliary=["c"]), threshold=0.4).fit(table, data.y)
    assert selector.get_feature_names_out().tolist() == ["g", "a", "b"]
    assert selector.transform(table).shape == (600, 3)
    assert selector.estimator_.coef_.size == 5
