"""The table's lines are differences of predictions, and its counts are the data's."""

import io
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

import pymisaem as pm

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
PBC = pm.datasets.load("pbc")
LIMITS = ["estimate", "conf_low", "conf_high"]


def lines(fit, **options):
    return fit.table(**options).set_index("term")


def change(fit, before, after):
    """The change in the linear predictor of a complete row."""
    rows = pd.DataFrame([PBC.iloc[0].to_dict() | before | each for each in ({}, after)])
    return np.diff(fit.predict(rows, type="link"))[0]


@pytest.fixture(scope="module")
def fit():
    formula = "y ~ ns(age, 3) + sex * log(bili) + alk.phos + stage"
    return pm.miss_glm(formula, PBC, method="exact")


def test_a_number_is_per_interquartile_range(fit):
    low, high = PBC["alk.phos"].quantile([0.25, 0.75]).round()
    line = lines(fit).loc[f"alk.phos: per {high - low:g} (IQR)"]
    own = fit.tidy().set_index("term").loc["alk.phos"]
    np.testing.assert_allclose(np.log(line[LIMITS].astype(float)), [*own[LIMITS] * (high - low)])
    assert line["p_overall"] == pytest.approx(own["p_value"])
    seen = PBC.dropna(subset="alk.phos")
    assert [*line[["rows", "events", "missing"]]] == [len(seen), seen.y.sum(), 418 - len(seen)]


def test_a_factor_has_its_reference_counts_and_one_test(fit):
    stage = fit.table().query("variable == 'stage'")
    assert stage["kind"].tolist() == ["reference", "level", "level", "level"]
    assert stage["rows"].tolist() == PBC.groupby("stage", observed=True).size().tolist()
    assert stage["events"].tolist() == PBC.groupby("stage", observed=True).y.sum().tolist()
    beta = fit.coefficients.filter(like="stage")
    np.testing.assert_allclose(stage["estimate"], [1, *np.exp(beta)])
    statistic = beta @ np.linalg.solve(fit.var_covar.loc[beta.index, beta.index], beta)
    np.testing.assert_allclose(stage["p_overall"], stats.chi2.sf(statistic, 3))


@pytest.mark.parametrize(
    ("units", "term", "before", "after"),
    [
        ({}, "age: 58.2 vs 42.8 (quartiles)", {"age": 42.8}, {"age": 58.2}),
        ({"age": 10}, "age: 61 vs 51", {"age": 51}, {"age": 61}),
        ({"age": (70, 30)}, "age: 30 vs 70", {"age": 70}, {"age": 30}),
        ({}, "sex: m, at bili = 1.4", {"sex": "f", "bili": 1.4}, {"sex": "m"}),
        ({"bili": (1, 2)}, "bili: 2 vs 1, at sex = m", {"sex": "m", "bili": 1}, {"bili": 2}),
        ({"log(bili)": 1}, "log(bili): per 1, at sex = f", {"bili": 1}, {"bili": np.e}),
    ],
)
def test_a_line_is_the_difference_that_it_names(fit, units, term, before, after):
    found = lines(fit, units=units).loc[term, "estimate"]
    assert np.log(found) == pytest.approx(change(fit, before, after))


def test_it_equals_rms():
    """From summary() and anova() of lrm(y ~ pol(age, 2) + sex * log(bili) + stage + albumin)."""
    formula = "y ~ poly(age, 2) + sex * log(bili) + stage + albumin"
    found = lines(pm.miss_glm(formula, PBC.dropna(subset="stage"), method="exact"))
    expected = {
        "age: 58 vs 42.7 (quartiles)": [0.998830095, 0.21547017, 2.1479907e-05],
        "sex: m, at bili = 1.4": [0.606942489, 0.41002635, 0.30178128],
        "stage: X4": [1.603801871, 0.85977080, 0.0530041],
    }
    found["estimate"] = np.log(found["estimate"])
    ours = found.loc[list(expected), ["estimate", "std_error", "p_overall"]]
    np.testing.assert_allclose(ours, list(expected.values()), rtol=1e-6)


def test_tests_cover_all_of_a_variables_terms(fit):
    found = fit.table().groupby("variable")["p_overall"].first()
    assert found["age"] == pytest.approx(fit.wald_test("ns(age, 3)").p_value)
    assert found["sex"] == pytest.approx(fit.wald_test(["sex", "sex:log(bili)"]).p_value)
    assert found["sex:bili"] == pytest.approx(fit.p_values["sexm:log(bili)"])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("stage + age", "0 + ordered(stage) + scale(age)"),
        ("sex * age", "sex + sex:age"),
        ("stage * age", "0 + stage + stage:age"),
        ("age + I(age^2)", "poly(age, 2)"),
        ("age + bili + age:bili", "age + bili + I(age * bili)"),
    ],
)
def test_the_coding_of_a_model_does_not_change_its_table(one, other):
    data = PBC.dropna(subset="stage")
    first, second = (
        pm.miss_lm(f"albumin ~ {each}", data, method="exact", cov_type="robust").table()
        for each in (one, other)
    )
    pd.testing.assert_frame_equal(*(t.select_dtypes(float) for t in (first, second)), rtol=1e-5)


def test_frequency_weights_equal_repeated_rows():
    data = PBC[:120].assign(w=1 + np.arange(120) % 3)
    weighted = pm.miss_glm("y ~ chol + sex", data, weights="w").table()
    repeated = pm.miss_glm("y ~ chol + sex", data.loc[data.index.repeat(data.w)], method="exact")
    pd.testing.assert_frame_equal(weighted, repeated.table(), rtol=1e-5)


def test_an_empty_cell_is_not_estimated():
    data = PBC.dropna(subset="stage").query("not (stage == 'X2' and sex == 'f')")
    found = lines(pm.miss_lm("albumin ~ stage * sex", data, method="exact"))["estimate"]
    assert found.index[found.isna()].tolist() == [
        "stage: X2, at sex = f",
        "sex: m, at stage = X2",
        "stage:sex",
    ]
    means = data.groupby(["stage", "sex"], observed=True).albumin.mean()
    assert found["stage: X2, at sex = m"] == pytest.approx(means["X2", "m"] - means["X1", "m"])


def test_a_loaded_model_says_what_it_can(fit, tmp_path):
    fit.save(tmp_path / "model.json")
    loaded, units = pm.load(tmp_path / "model.json"), {"age": (40, 60), "bili": (1, 1.8)}
    units["alk.phos"] = 1000
    pd.testing.assert_frame_equal(
        lines(loaded, units=units)[LIMITS], lines(fit, units=units)[LIMITS]
    )
    assert "alk.phos, per 1000" in loaded.table("text")
    assert lines(loaded).loc["age", "kind"] == "test"
    with pytest.raises(pm.InputError, match="two values"):
        loaded.table(units={"age": 10})


def test_selection_penalties_and_rs_methods():
    chosen = pm.miss_lm_model_select("albumin ~ bili + trig + sex", PBC, method="exact")
    assert tuple(chosen.table()["variable"].unique()) == chosen.selected
    penalised = pm.miss_glm("y ~ age + chol", PBC, method="exact", lambda_=0.1)
    (note,) = (note for note in penalised.notes if note.kind == "penalty")
    assert note.message in penalised.table().attrs["notes"]
    bare = pm.miss_glm("y ~ chol", PBC, seed=1, maxruns=20, var_cal=False, print_iter=False)
    ratio = np.exp(100 * bare.coefficients["chol"])
    assert re.search(rf"chol, per 100 .* {ratio:.2f}\n", bare.table("text", units={"chol": 100}))


def test_digits(fit):
    text = fit.table("text")
    assert len(re.findall(r" \d+\.\d\d \(\d+\.\d\d to \d+\.\d\d\)", text)) == 8
    assert re.search(r"1\.000\d+ \(1\.000\d+ to", fit.table("text", units={"alk.phos": 1}))
    assert re.search(r"X4 .* \d\.\d \(\d\.\d to", fit.table("text", digits=1))


@pytest.mark.parametrize("writer", ["sav", "dta", "xport"])
def test_labels_come_from_the_file(writer, tmp_path):
    path = tmp_path / f"data.{writer.replace('xport', 'xpt')}"
    labels = ["Died", "Age (years)", "Cholesterol"]
    getattr(pyreadstat, f"write_{writer}")(PBC[["y", "age", "chol"]], path, column_labels=labels)
    fit = pm.miss_glm("y ~ age + log(chol)", pm.read_table(path).query("age > 30"), method="exact")
    assert fit.table()["label"].tolist() == labels[1:]
    assert "that Died is 1" in fit.table("text")
    assert fit.table(labels={"age": "Age"})["label"].tolist() == ["Age", "Cholesterol"]


def test_text_stays_text(fit):
    labels = {"stage": "=cmd|<b>*x*\n[a](b)"}
    assert "=cmd|&lt;b&gt;*x*" in fit.table("html", labels=labels)
    assert r"| \=cmd\|\<b\>\*x\* \[a\](b) " in fit.table("markdown", labels=labels)
    assert "\n=cmd|<b>*x* [a](b) " in fit.table("text", labels=labels)
    cells = pd.read_csv(io.StringIO(fit.table("csv", labels=labels)))
    assert cells.loc[cells["Level"] == "X4", "Variable"].item() == "'" + labels["stage"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "markdwn"}, "Did you mean 'markdown'"),
        ({"units": {"agee": 1}}, "Did you mean 'age'"),
        ({"units": {"stage": 1}}, "not a number"),
        ({"units": {"age": 0}}, "must be a step"),
        ({"units": {"age": (3, 3)}}, "must be a step"),
        ({"units": {"bili": (0, 1)}}, "no value"),
        ({"units": 10}, "must be a dict"),
        ({"labels": {"agee": "Age"}}, "Did you mean 'age'"),
    ],
)
def test_refusals(fit, options, message):
    with pytest.raises(pm.InputError, match=message):
        fit.table(**options)


def test_columns_without_an_interquartile_range():
    days = pd.to_timedelta(np.arange(418) % 401, "D")
    data = PBC.assign(rare=np.arange(418.0).clip(400), same=1.0, day=pd.Timestamp("2020") + days)
    data["code"] = PBC["chol"].fillna(999)
    fit = pm.miss_lm("albumin ~ rare + same + day + ifelse(code == 999, NA, code)", data)
    found = fit.table().set_index("variable")
    days = np.ptp(np.quantile(days.days, [0.25, 0.75]))
    units = ["per 17 (range)", "per 1", f"per {days:g} days (IQR)", "per 150 (IQR)"]
    assert found["comparison"].tolist() == units
    assert np.isnan(found.loc["same", "estimate"])
    assert found.loc["code", "missing"] == PBC["chol"].isna().sum()


def test_a_missing_indicator_keeps_its_own_line():
    fit = pm.miss_lm("albumin ~ ifelse(is.na(chol), 0, chol) + is.na(chol)", PBC)
    found = fit.table().set_index("variable")["estimate"]
    assert found["is.na(chol)TRUE"] == pytest.approx(fit.coefficients["is.na(chol)TRUE"])


def test_labels_survive_parquet(tmp_path):
    data = PBC[["y", "age"]].copy()
    data.attrs = {"labels": {"age": "Age"}}
    data.to_parquet(tmp_path / "data.parquet")
    assert pm.read_table(tmp_path / "data.parquet").attrs["labels"] == {"age": "Age"}
