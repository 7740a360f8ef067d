import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from tests.helpers import REFERENCE, recorded, table

COMMANDS = ["missingness", "fit", "predict", "select", "pool", "compare", "study", "plugins"]


def test_help_has_examples_and_imports_nothing_heavy():
    script = (
        "import sys; from pymisaem.cli import main\n"
        f"for name in {COMMANDS}: assert main([name, '--help']) == 0\n"
        "print({'numpy', 'pandas', 'scipy', 'rich'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert all(f"  pymisaem {name} " in out for name in COMMANDS)
    assert out.endswith("set()\n")


def test_the_example_prints_a_summary_and_credits_its_data(run):
    done = run("fit --example pbc")
    assert done.status == 0
    assert "Std. Error" in done.out
    assert "logistic" in done.err
    assert "Mayo Clinic" in done.err


def test_the_default_is_the_exact_fit(run):
    result, expected = run("fit pima.csv y~. --format json").json(), recorded("exact")["pima"]
    assert result["method"] == "exact"
    assert list(result["coefficients"].values()) == pytest.approx(
        expected["coefficients"], rel=1e-4
    )
    assert list(result["s_err"].values()) == pytest.approx(expected["s_err"], rel=1e-3)
    assert list(result["s_err"]) == ["(Intercept)", *table("pima").columns[1:]]


def test_saem_gives_rs_digits_from_a_european_file(run):
    table("pima").to_csv("euro.csv", sep=";", decimal=",", encoding="utf-16")
    done = run("fit euro.csv y~. --method saem --seed 100 --format csv")
    expected = recorded("results")["cases"]["pima"]["coefficients"]
    assert done.csv()["estimate"].tolist() == pytest.approx(expected, rel=1e-6)
    assert done.csv()["odds_ratio"].tolist() == pytest.approx(np.exp(expected), rel=1e-5)
    assert "row names" in done.err
    assert "decimal" in done.err


def test_a_numeric_outcome_gets_a_linear_model(run):
    done = run("fit --example airquality --method saem --format json")
    assert (done.json()["family"], done.json()["method"]) == ("gaussian", "em")
    assert "linear" in done.err


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--weights age", {"weights": "age"}),
        ("--robust", {"cov_type": "robust"}),
        ("--cluster age", {"cov_type": "robust", "cluster": "age"}),
        ("--strata y --cluster age", {"strata": "y", "cluster": "age"}),
        ("--lambda 0.05 --alpha 0.5", {"lambda_": 0.05, "alpha": 0.5}),
        ("--control subsets=skin", {"subsets": ["skin"]}),
    ],
)
def test_model_options_reach_the_fit(run, flags, arguments):
    result = run(f"fit pima.csv y~glu+skin --format json {flags}").json()
    fit = pm.miss_glm("y ~ glu + skin", table("pima"), method="exact", **arguments)
    assert result["coefficients"] == pytest.approx(fit.coefficients.to_dict())
    assert result["s_err"] == pytest.approx(fit.s_err.to_dict())


def test_a_small_linear_fit_is_pointed_to_t_intervals(run):
    table("pima").head(12).to_csv("few.csv", index=False)
    assert "--small-sample" in run("fit few.csv age~npreg+ped").err
    result = run("fit few.csv age~npreg+ped --small-sample --format json").json()
    assert (result["cov_type"], result["df"]["ped"]) == ("small_sample", pytest.approx(9))
    assert "Leave one out" in run("fit few.csv age~ped --small-sample --robust").err


def test_an_aliased_term_is_null_and_warned_of_even_when_quiet(run):
    table("pima").assign(**{"=copy": lambda data: data["glu"]}).to_csv("twice.csv", index=False)
    done = run("fit twice.csv y~.-skin --format json --quiet")
    assert list(done.json()["coefficients"].values())[-1] is None
    assert done.err.startswith("Warning: ")
    assert len(done.err.splitlines()) == 1


def test_fit_save_report_and_predict(run, tmp_path):
    done = run("fit pima.csv y~glu+skin --save model.json --report fit.html -o fit.csv")
    assert (done.status, done.out) == (0, "")
    assert (tmp_path / "fit.csv").read_text().startswith("term,estimate")
    assert "Odds ratio" in (tmp_path / "fit.html").read_text("utf-8")
    result = run("predict model.json pima.csv --interval --format csv").csv()
    fit = pm.miss_glm("y ~ glu + skin", table("pima"), method="exact")
    assert result["row"].tolist() == list(range(1, 301))
    np.testing.assert_allclose(result.iloc[:, 1:], fit.predict(table("pima"), interval=True))


def test_predict_reads_a_file_as_training_did(run, tmp_path):
    data = table("pima")[["y", "skin"]].assign(site=np.resize(["01", "1", "A3"], 300))
    data.to_csv("train.csv", index=False, na_rep="-99")
    assert run("fit train.csv y~. --na -99 --save model.json").status == 0
    fit = pm.miss_glm("y ~ .", data.astype({"site": "category"}), method="exact")
    for site, cell, skin in [("01", "-99", np.nan), ("1", "035", 35)]:
        (tmp_path / "one.csv").write_text(f"id,site,skin\n007,{site},{cell}\n,,\n")
        result = run("predict model.json one.csv --keep id --format json").json()["predictions"]
        expected = fit.predict(pd.DataFrame({"site": [site, None], "skin": [skin, np.nan]}))
        assert [row["prediction"] for row in result] == pytest.approx(expected.tolist())
        assert [row["id"] for row in result] == ["007", None]
    (tmp_path / "new.csv").write_text("site,skin\nB7,20\n")
    assert "--unseen missing" in run("predict model.json new.csv").err
    assert run("predict model.json new.csv --unseen missing").status == 0


def test_select(run):
    result = run("select pima.csv y~glu+bp+bmi --force bp --format json").json()
    assert set(result["selected"]) == {"glu", "bp", "bmi"}
    text = run("select pima.csv y~glu+bp+bmi").out
    (chosen,) = (line for line in text.splitlines() if line.startswith("* "))
    assert chosen.endswith("glu + bmi")


def test_a_selected_model_needs_only_its_own_columns(run, tmp_path):
    assert run("select pima.csv y~glu+bp+bmi --save model.json").status == 0
    (tmp_path / "new.csv").write_text("glu,bmi\n120,30\n")
    assert len(run("predict model.json new.csv --format csv").csv()) == 1
    (tmp_path / "new.csv").write_text("glu,bp\n120,70\n")
    assert "no column 'bmi'" in run("predict model.json new.csv").err


def test_compare(run):
    flags = "--methods exact,complete_case --cv 3 --seed 1 --score age=30 --common-rows"
    result = run(f"compare pima.csv y~glu+skin {flags} --format csv").csv()
    expected = pm.compare(
        "y ~ glu + skin",
        table("pima"),
        ["exact", "complete_case"],
        3,
        seed=1,
        score_columns={"age": 30},
    ).on_common_rows()
    means = [
        rows.query("metric == 'cost'")["mean"].tolist() for rows in (result, expected.summary())
    ]
    assert len(means[0]) == 3
    assert means[0] == pytest.approx(means[1])


def test_study(run):
    flags = "--n 200 --beta 0,1,-1 --mechanism mar --rate 0.2 --replicates 2 --seed 3"
    result = run(f"study {flags} --methods complete_case --format json").json()
    assert result["scenario"].items() >= {"n": 200, "beta": [0, 1, -1], "mechanism": "MAR"}.items()
    assert len(result["estimates"]) == 2 * 2 * 3


def test_plugins(run):
    assert {"exact", "complete_case"} <= set(run("plugins --format csv").csv()["name"])
    assert "mean_imputation" in run("plugins").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit", "FILE or --example"),
        ("fit pima.csv", "Give a formula"),
        ("fit pima.csv y ~ glu", "quotes round a formula"),
        ("fit y~. pima.csv", "comes before"),
        ("fit pina.csv y~.", "Did you mean 'pima.csv'"),
        ("fit pima.csv y~gluu", "Did you mean 'glu'"),
        ("fit pima.csv y~glu+(", "formula"),
        ("fit pima.csv y~. --method exat", "exact"),
        ("fit pima.csv y~. --seed x", "--seed"),
        ("fit pima.csv y~. --sede 1", "--seed"),
        ("fit pima.csv y~. --format xml", "text, json or csv"),
        ("fit pima.csv y~. --level 95", "such as 0.95"),
        ("fit pima.csv y~. --alpha 1", "Add --lambda"),
        ("fit pima.csv y~. --control maxruns", "NAME=VALUE"),
        ("fit pima.csv y~. --skip 1 --drop-line 0", "whole numbers"),
        ("fit pima.csv y~. --save ./pima.csv", "overwrite the input"),
        ("fit pima.csv y~. --save a.json -o a.json", "both name"),
        ("fit pima.csv y~. -o out.xlsx", "Use .csv"),
        ("fit --example pbc --na 0", "do not apply"),
        ("predict pima.csv pima.csv", "pima.csv"),
        ("compare pima.csv y~. --methods exat", "Did you mean 'exact'"),
        ("compare pima.csv y~. --checkpoint pima.csv", "overwrite the input"),
        ("study --replicates 99999 --report absent/study.html", "no folder absent"),
        ("study --table selection", "no --table selection"),
        ("study --beta 1,x", "needs a number"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, tmp_path, line, message):
    done = run(line)
    *notes, error = done.err.splitlines()
    assert (done.status > 0, done.out) == (True, "")
    assert error.startswith("Error: ")
    assert message in error
    assert not notes
    assert [path.name for path in tmp_path.iterdir()] == ["pima.csv"]
    assert (tmp_path / "pima.csv").read_bytes() == (REFERENCE / "data" / "pima.csv").read_bytes()


def test_a_readers_advice_is_given_as_flags(run, tmp_path):
    (tmp_path / "open.csv").write_text("y;x\n1;1.234\n")
    assert run("fit open.csv y~x").err.endswith("Pass --decimal '.' or --decimal ','.\n")


def test_the_module_reads_standard_input():
    command = [sys.executable, "-m", "pymisaem", "fit", "-", "y ~ glu", "--format", "json"]
    done = subprocess.run(command, input=table("pima").to_csv().encode(), capture_output=True)
    assert json.loads(done.stdout)["nobs"] == 300


@pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
@pytest.mark.parametrize(("command", "components"), [("fit", "auto"), ("select", 2)])
def test_components_and_auxiliaries_reach_the_fit(run, command, components):
    options = f"--components {components} --auxiliary log(bili) --auxiliary hepato --format json"
    result = run(f"{command} --example pbc y~age+copper {options}").json()
    function = pm.miss_glm if command == "fit" else pm.miss_glm_model_select
    extra = {"components": components, "auxiliary": ["log(bili)", "hepato"]}
    fit = function("y ~ age + copper", pm.datasets.load("pbc"), **extra)
    assert result["coefficients"] == pytest.approx(fit.coefficients.to_dict())
    assert result["components"] == fit.components > 1
    assert result["auxiliary"] == list(fit.auxiliary)
    assert len(fit.auxiliary) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit pima.csv y~skin", "with --components auto"),
        ("fit pima.csv y~skin --components many", "--components must be a whole number or auto"),
        ("fit pima.csv y~skin --components 0", "--components must be"),
        ("fit pima.csv y~skin --auxiliary skin", "--auxiliary uses 'skin'"),
        ("fit pima.csv y~skin --auxiliary bim", "which --auxiliary names"),
        ("fit pima.csv y~skin --auxiliary bp --components 2 --method saem", "--auxiliary, --comp"),
        ("study --outcome-strength 1", "--outcome-strength needs --mechanism MAR"),
        ("study --columns age", "need --resample"),
        ("study --resample pima.csv --columns aeg", "Did you mean 'age'"),
        ("study --resample pima.csv --covariates student", "either"),
        ("study --resample pima.csv -o pima.csv", "would overwrite the input"),
    ],
)
def test_messages_about_covariates_name_flags(run, line, message):
    assert message in run(line).err


def test_a_study_resamples_a_file(run):
    done = run(
        "study --resample pima.csv --columns age,skin --beta=-1,0.5,1 --n 200 --mechanism MAR "
        "--outcome-strength 0,1 --replicates 2 --methods complete_case --seed 1 --format json"
    )
    rows = table("pima")[["age", "skin"]].dropna()
    scenario = pm.Scenario(200, rows, "MAR", beta=[-1, 0.5, 1], outcome_strength=[0, 1])
    expected = pm.study(scenario, "complete_case", 2, seed=1).estimates["estimate"]
    assert [row["estimate"] for row in done.json()["estimates"]] == pytest.approx(list(expected))
    assert done.json()["scenario"]["covariates"]["rows"] == len(rows)
    assert f"Only the {len(rows)} complete rows of 300" in done.err


def test_a_mark_for_one_column_is_kept_by_the_model(run):
    data = pd.DataFrame({"y": np.sin(range(30)), "age": range(70, 100), "bmi": np.cos(range(30))})
    data.assign(bmi=data.bmi.mask(data.age < 73, 99)).to_csv("a.csv", index=False)
    fitted = run("fit a.csv y~. --method exact --na bmi=99 --na agee=1 --save model.json")
    assert "'99' made 3 cells of 'bmi' missing" in fitted.err
    assert "no column 'agee'. Did you mean 'age'?" in fitted.err
    fit = pm.load("model.json")
    assert fit.missing_marks["by_column"] == {"bmi": ["99"]}

    pd.DataFrame({"age": [99, 80], "bmi": [0.5, 99]}).to_csv("new.csv", index=False)
    predicted = run("predict model.json new.csv --format csv")
    expected = fit.predict({"age": [99, 80], "bmi": [0.5, None]})
    np.testing.assert_allclose(predicted.csv().prediction, expected)
    assert "Warning" not in predicted.err


def test_a_mark_with_an_equals_sign_is_still_one_mark(run, tmp_path):
    (tmp_path / "a.csv").write_text("y,x\n1,2\n2,9=unknown\n4,3\n3,5\n7,6\n")
    assert "1 cell of 'x'" in run("fit a.csv y~x --method exact --na 9=unknown").err


def test_na_as_text_in_a_typed_file_is_a_level_only_if_the_model_has_it(run):
    data = pd.DataFrame({"y": np.sin(range(30)), "land": ["NA", "US", "FR"] * 10})
    data.to_parquet("a.parquet")
    for marks, first in ("", "NA"), ("--na land=NA", None):
        run(f"fit a.parquet y~factor(land) --method exact --save model.json {marks}")
        predicted = run("predict model.json a.parquet --format csv")
        expected = pm.load("model.json").predict({"land": first})
        assert predicted.csv().prediction[0] == pytest.approx(expected.iloc[0])
        assert "Warning" not in predicted.err
    data.iloc[1:].replace("NA", "US").to_csv("b.csv", index=False)
    run("fit b.csv y~land --method exact --save model.json")
    assert "no level 'NA' of 'land'" in run("predict model.json a.parquet").err
