"""The command line gives what Python gives; the library's own tests judge the numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymisaem as pm
from pymisaem.cli.settings import read_call

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
FORMULA = "y ~ age + sex + log(copper) + stage"
FIT = f"fit --example pbc '{FORMULA}'"


@pytest.fixture(scope="module")
def fit():
    return pm.miss_glm(FORMULA, pm.datasets.load("pbc"), method="exact")


@pytest.mark.parametrize(
    ("text", "subject", "settings"),
    [
        ("age at=40,60.5 scale=ratio", "age", {"at": [40, 60.5], "scale": "ratio"}),
        ("site at=[01, '2', 'Paris, Texas']", "site", {"at": ["01", "2", "Paris, Texas"]}),
        ("who at=O'Neil,O'Hara flag=TRUE", "who", {"at": ["O'Neil", "O'Hara"], "flag": True}),
        ("g ==1 where=g %in% c('a', 'b c=1')", "g ==1", {"where": "g %in% c('a', 'b c=1')"}),
        ("my plot.png terms=ns(x, df=3)1,z", "my plot.png", {"terms": ["ns(x, df=3)1", "z"]}),
        ("`dose n=1` where=y==1 & x==2", "`dose n=1`", {"where": "y==1 & x==2"}),
    ],
)
def test_settings_are_read(text, subject, settings):
    assert read_call("--flag", text, None) == (subject, settings)


QUESTIONS = {
    "--profile": lambda fit: fit.tidy(level=0.9, method="profile").drop(
        columns=["statistic", "p_value"]
    ),
    "--contrast 'stageX4=stageX2' --contrast '10 * age'": lambda fit: fit.contrast(
        ["stageX4=stageX2", "10 * age"], level=0.9
    ),
    "--effects .": lambda fit: fit.effects(level=0.9).drop(columns="value"),
    "--effects 'copper at=50,100 scale=ratio'": lambda fit: fit.effects(
        "copper", [50, 100], "ratio", level=0.9
    ).assign(scale="ratio"),
    "--sensitivity 'log(copper) delta=0,0.1 where=y == 1 draws=2'": lambda fit: fit.sensitivity(
        "log(copper)", [0, 0.1], "y == 1", draws=2, seed=7, level=0.9
    ),
    "--validate 3": lambda fit: fit.validate(3, 7, 0.9).assign(seed=7),
    "--fmi": lambda fit: pd.DataFrame({"term": fit.fmi.index, "fmi": fit.fmi.to_numpy()}),
    "--wald-test 'stage, sex'": lambda fit: _test(fit.wald_test(["stage", "sex"])),
    "--lr-test stage --lr-test sex": lambda fit: _test(fit.lr_test("stage"), fit.lr_test("sex")),
}


def _test(*tests):
    return pd.DataFrame(tests)[["statistic", "df", "p_value"]]


def test_every_question_reaches_json_and_csv(run, fit):
    line = f"{FIT} {' '.join(QUESTIONS)} --level 0.9 --seed 7"
    done, stacked = run(f"{line} --format json"), run(f"{line} --format csv").csv()
    assert "no effect" not in done.err
    expected = {}
    for flags, ask in QUESTIONS.items():
        expected.setdefault(flags.split()[0][2:].replace("-", "_"), []).append(ask(fit))
    assert set(stacked["result"]) == {"coefficients", *expected}
    for name, tables in expected.items():
        for found in pd.DataFrame(done.json()[name]), stacked[stacked["result"] == name]:
            assert len(found) == sum(map(len, tables))
            for table in tables:
                own, found = found[: len(table)], found[len(table) :]
                for column, values in table.items():
                    cells = own[column].astype(values.dtype).tolist()
                    assert cells == pytest.approx(values.tolist(), nan_ok=True), (name, column)
    ratio = fit.contrast("10 * age", exponentiate=True, level=0.9)["conf_low"].item()
    assert done.json()["contrast"][1]["odds_ratio_low"] == pytest.approx(ratio)
    assert "odds_ratio" not in done.json()["effects"][0]


def test_text_has_ratios_and_intervals(run, fit):
    text = run(f"{FIT} --contrast '10 * age' --effects sex --lr-test stage --level 0.9").out
    assert "odds ratio (90% interval)" in text
    for table, digits in (
        (fit.contrast("10 * age", True, 0.9), 2),
        (fit.effects("sex", level=0.9), 3),
    ):
        assert f" to {table['conf_high'].item():.{digits}f})" in text
    assert f"{fit.lr_test('stage').statistic:.2f}" in text
    linear = run("fit --example airquality --contrast Wind").out
    assert "estimate (95% interval)" in linear
    assert "ratio " not in linear


def test_a_drawn_seed_is_shown_and_repeats_a_selections_validation(run):
    line = "select pima.csv y~glu+bp --validate 3 --format json"
    first = run(line)
    seed = first.json()["validate"][0]["seed"]
    assert f"The seed is {seed}." in first.err
    assert run(f"{line} --seed {seed}").json()["validate"] == first.json()["validate"]


def test_predict_on_the_link(run):
    run("fit pima.csv y~glu+skin --save model.json")
    risk, link = (
        run(f"predict model.json pima.csv --interval --format csv {flag}").csv().iloc[:, 1:]
        for flag in ("", "--type link")
    )
    np.testing.assert_allclose(link, np.log(risk / (1 - risk)))


def test_imputations_are_written_fitted_and_pooled(run, fit):
    run(f"{FIT} --impute 'all.csv draws=3' --impute 'one-{{}}.csv draws=3' --seed 5")
    tables, long = fit.impute(draws=3, seed=5, proper=True), pd.read_csv("all.csv")
    assert long[".id"].tolist() == [*range(1, 419)] * 3
    fits = [pm.miss_glm(FORMULA, table, method="exact") for table in tables]
    for k, table in enumerate(tables, 1):
        np.testing.assert_allclose(long["copper"][long[".imp"] == k], table["copper"])
        run(f"fit one-{k}.csv '{FORMULA}' --effects 'sex scale=ratio' -o fit-{k}.csv")
    pooled = run("pool fit-1.csv fit-2.csv fit-3.csv --format csv").csv()
    ratios = pm.pool([each.effects("sex", scale="ratio") for each in fits])
    expected = pd.concat([pm.pool(fits, df=np.inf), ratios], ignore_index=True)
    pd.testing.assert_frame_equal(pooled[list(expected)], expected, check_dtype=False)
    assert "not logarithms" in run("pool fit-1.csv fit-2.csv --exponentiate").err


def test_pooling_one_file_follows_rubins_rules(run, tmp_path):
    (tmp_path / "a.csv").write_text("Estimate,Variance\n1,0.5\n2,1\n3,1.5\n")
    (row,) = run("pool a.csv --exponentiate --format json").json()["pooled"]
    total, df = 1 + 4 / 3, 2 * (1 + 3 / 4) ** 2
    assert (row["std_error"] ** 2, row["df"]) == pytest.approx((total, df))
    assert np.log(row["conf_low"]) == pytest.approx(2 - stats.t.ppf(0.975, df) * total**0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("term,estimate\na,1\na,2", "std_error or variance"),
        ("estimate,std.error\n1,-1\n2,1", "no std_error negative"),
        ("estimate,variance\nlow,1\nhigh,1", "must be numbers"),
        ("term,estimate,variance\na,1,1\na,2,1\nb,1,1", "one row for each imputed table"),
        ("term,estimate,variance\na,1,1\nb,1,1", "two or more"),
    ],
)
def test_pool_refuses_a_bad_file(run, tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content + "\n")
    done = run("pool a.csv")
    assert (done.status, done.out) == (1, "")
    assert message in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--effects 'glu ta=1'", "no setting 'ta'"),
        ("--effects 'glu at=1 at=2'", "one value"),
        ("--effects at=1", "lacks its variable"),
        ("--effects glo", "Did you mean 'glu'"),
        ("--sensitivity bp", "lacks delta="),
        ("--validate many", "whole number"),
        ("--lr-test glu --robust", "without --robust"),
        ("--contrast glu*bp", "not linear"),
        ("--impute pima.csv", "overwrite the input"),
        ("--impute a.xlsx", "writes CSV"),
        ("--impute 'a{}.csv' -o a7.csv", "both name"),
        ("--table effects", "ends in .txt"),
        ("--unit glu", "NAME=VALUE"),
        ("--unit glo=10", "--unit names 'glo'"),
        ("--plot forest", "such as forest.png"),
        ("--plot forrest.png", "Did you mean 'forest'"),
        ("--plot 'forest.png bins=2'", "no option 'bins'"),
    ],
)
def test_a_bad_question_gets_one_line_and_writes_nothing(run, tmp_path, flags, message):
    done = run(f"fit pima.csv y~glu+bp {flags}")
    assert (done.status, done.out) == (1, "")
    assert message in done.err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["pima.csv"]


def test_plots_take_their_settings(run, tmp_path):
    shared = "--unit bp=7 --label bp=Pressure --level 0.9"
    run(f"fit pima.csv y~glu+bp --plot '1.svg kind=forest terms=bp' {shared}")
    drawing = (tmp_path / "1.svg").read_text("utf-8")
    assert "Pressure, per 7" in drawing
    assert "90% CI" in drawing
    assert "<!-- glu" not in drawing
    run("compare pima.csv y~glu --methods exact --cv 2 --plot roc.pdf")
    assert (tmp_path / "roc.pdf").read_bytes().startswith(b"%PDF")


def test_the_table_is_printed_and_written_in_each_format(run, fit, tmp_path):
    names = {"text": "t.txt", "markdown": "t.md", "html": "t.html", "csv": "t.csv"}
    style = {
        "units": {"age": 10, "copper": (50, 100)},
        "labels": {"age": "Age, <=80"},
        "level": 0.9,
    }
    line = f"{FIT} --unit age=10 --unit copper=50,100 --label 'age=Age, <=80' --level 0.9"
    text = run(line + "".join(f" --table '{name} digits=3'" for name in names.values())).out
    assert fit.table("text", **style).partition("Logistic")[0] in text
    for form, name in names.items():
        assert fit.table(form, **style, digits=3) in (tmp_path / name).read_text("utf-8")
    assert 'charset="utf-8"' in (tmp_path / "t.html").read_text("utf-8")
    per_decade = np.exp(10 * fit.coefficients["age"])
    assert run(f"{line} --format json").json()["table"][0]["estimate"] == pytest.approx(per_decade)
    rows = run(f"{line} --format csv").csv().query("result == 'table'")
    assert rows["estimate"].iloc[0] == pytest.approx(per_decade)


def test_missingness_needs_no_fit(run, tmp_path):
    (tmp_path / "a.csv").write_text("y,a,b,c\nno,1,,\nno,,,\nyes,3,4,\nyes,-9,5,\nyes,2,6,\n")
    line = "missingness a.csv --outcome y --columns a,b --na -9"
    assert "2 complete rows" in run(f"{line} --plot patterns.png --plot by_outcome.svg").out
    assert {"patterns.png", "by_outcome.svg"} < {path.name for path in tmp_path.iterdir()}
    found = run(f"{line} --format json").json()
    assert {row["column"]: row["missing"] for row in found["by_column"]} == {"a": 2, "b": 2, "y": 0}
    assert {"columns": ["a", "b"], "rows": 1, "fraction": 0.2} in found["by_pattern"]
    assert "by_outcome,b,,1.0,,2,no\n" in run(f"{line} --format csv").out


def test_compare_holds_clusters_out_whole(run):
    line = "compare pima.csv y~glu --methods exact --cluster age --table predictions --format csv"
    rows, age = run(line).csv(), pd.read_csv("pima.csv")["age"].to_numpy()
    assert (rows["fold"].groupby(age[rows["row"] - 1]).nunique() == 1).all()
