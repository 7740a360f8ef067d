"""The selection functions, and the search behind them."""

import itertools

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from tests.models.support import EM, GLM, LM, SAEM, assert_same_fit, cohort


def test_the_true_columns_are_chosen_and_the_fit_predicts(way):
    data = way.table(300)
    X = data[["a", "b", "c", "w"]]
    fit = way.select(data.y, X)
    assert (fit.selected, fit.criterion) == (("a", "b"), "bic")
    models = fit.selection
    assert models.terms[models.chosen].item() == "a + b"
    assert models.bic[models.chosen].item() == models.bic[models.on_path].min()
    assert ("1" in set(models.terms)) == (way.method != "saem")
    assert fit.predict(X).equals(fit.predict())
    unnamed = way.select(data.y.to_numpy(), X.to_numpy())
    assert unnamed.selected == ("X1", "X2")
    assert_same_fit(unnamed, fit)


@pytest.mark.parametrize("criterion", ["bic", "AIC"])
def test_the_table_holds_the_criteria_of_separate_fits(exact, criterion):
    formula = "y ~ a + g + w"
    fit = exact.select(formula, exact.table(), direction="exhaustive", criterion=criterion)
    separate = {
        " + ".join(terms) or "1": getattr(exact.fit(formula, subsets=terms), criterion.lower())
        for size in range(4)
        for terms in itertools.combinations("agw", size)
    }
    tried = fit.selection.set_index("terms")[criterion.lower()]
    assert tried.to_dict() == pytest.approx(separate, abs=1e-4)
    assert " + ".join(fit.selected) == min(separate, key=separate.get)
    assert_same_fit(fit, exact.fit(formula, subsets=fit.selected))


@pytest.mark.parametrize("direction", ["forward", "backward", "both", "exhaustive"])
def test_every_direction_keeps_factors_whole_and_interactions_with_their_parts(direction):
    fit = LM.select(formula="y ~ a * g + b", data=LM.table(300), direction=direction)
    assert fit.selected == ("a", "g", "b")
    sizes = {"1": 0, "a": 1, "b": 1, "g": 2, "a:g": 2}
    for terms, size in zip(
        fit.selection.terms.str.split(r" \+ "), fit.selection["size"], strict=True
    ):
        assert size == sum(sizes[term] for term in terms)
        assert "a:g" not in terms or {"a", "g"} <= set(terms)


def test_forced_terms_are_in_every_model(way):
    fit = way.select("y ~ a + c + w", way.table(), force="w")
    assert fit.selected == ("a", "w")
    assert fit.selection.terms.str.endswith("w").all()


def test_noise_selects_the_empty_model(exact):
    data = exact.table()
    fit = exact.select("y ~ w", data)
    assert fit.selected == ()
    np.testing.assert_allclose(fit.predict(data[[]]), data.y.mean(), rtol=1e-7)


def test_an_aliased_column_is_not_a_candidate(way):
    data = way.table().assign(k=lambda d: d.a)
    with pytest.warns(pm.MisaemWarning, match="'k' duplicates"):
        fit = way.select("y ~ a + k + w", data)
    assert fit.selected == ("a",)
    assert not fit.selection.terms.str.contains("k").any()


def test_weights_select_as_repeated_rows_do(exact):
    data = exact.table().assign(times=1 + np.arange(150) % 3)
    weighted = exact.select("y ~ a + w", data, weights="times")
    repeated = exact.select("y ~ a + w", data.loc[data.index.repeat(data.times)])
    pd.testing.assert_frame_equal(weighted.selection, repeated.selection, rtol=1e-7)


def test_more_than_nineteen_columns():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(300, 21))
    y = 2 * X[:, 20] - 2 * X[:, 3] + rng.normal(size=300)
    X[rng.random(X.shape) < 0.02] = np.nan
    assert EM.select(y, X, direction="both").selected == ("X4", "X21")


@pytest.mark.slow
def test_linear_selection_finds_the_true_columns_nine_times_in_ten():
    found = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(200, 4))
        y = X @ [1, -1, 1, 0] + rng.normal(size=200)
        X[rng.random(X.shape) < 0.1] = np.nan
        found += EM.select(y, X, var_cal=False).selected == ("X1", "X2", "X3")
    assert found >= 90


def test_progress_goes_to_stderr_when_asked(capsys):
    pm.miss_glm_model_select(
        "y ~ a + c", cohort(), method="exact", progress=True, direction="forward"
    )
    out, err = capsys.readouterr()
    assert not out
    assert "4/4" in err
    SAEM.select("y ~ a + c", cohort())
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "cp"}, "criterion must be one of"),
        ({"direction": "backwards"}, "Did you mean 'backward'"),
        ({"forced": "a"}, "Did you mean 'force'"),
        ({"force": ["z"]}, "force names 'z'"),
        ({"subsets": [1]}, "Use force"),
        ({"lambda_": 0.1}, "do not compare penalised fits"),
    ],
)
def test_a_wrong_search_is_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        GLM.select("y ~ a + c", cohort(), **options)


def test_wrong_tables_are_refused():
    data = cohort()
    for given, message in [
        (("y ~ .",), "a formula and data"),
        ((data.y, data), "also a column of X"),
        ((data.y[:9], data[["a"]]), "9 values but the table has 150 rows"),
        ((data.y, np.random.default_rng(0).normal(size=(150, 13))), "limit is 12 terms"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            GLM.select(*given, direction="exhaustive")


def test_without_an_intercept_the_empty_model_is_called_zero(exact):
    assert list(exact.select("y ~ a - 1", exact.table()).selection.terms) == ["0", "a"]


def test_only_the_exact_search_drops_a_proxy_by_default(way):
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 1500))
    data = pd.DataFrame({"a": a, "b": b, "proxy": a + b + 0.7 * noise})
    data["y"] = a + b + rng.logistic(size=1500)
    data["y"] = data.y if way.linear else 1 * (data.y > 0)
    expected = ("a", "b") if way.method == "exact" else ("a", "b", "proxy")
    assert way.select("y ~ .", data).selected == expected
    if way.method == "exact":
        result = pm.compare("y ~ .", data, ["exact", "complete_case"], cv=0, select=True)
        assert result.estimates.query("term == 'proxy'").selected.tolist() == [False, False]
