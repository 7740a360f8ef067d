"""Counts, ordered levels and survival on the command line."""

import numpy as np
import pytest

import pymisaem as pm
from tests.engines.exact.test_outcomes import simulated

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
COX = '--example pbc_survival "Surv(time, dead) ~ age + log(copper) + strata(sex)"'


@pytest.fixture
def files(run):
    simulated("negative_binomial").to_csv("counts.csv", index=False)
    simulated("ordinal").to_csv("levels.csv", index=False)
    pm.datasets.load("pbc_survival")[315:319].to_csv("new.csv", index=False)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "ordinal"])
def test_a_family_is_fitted_only_when_it_is_named(run, files, family):
    name = family.replace("-", "_")
    found = run(f'fit counts.csv "y ~ x + z" --family {family} --format json').json()
    fit = pm.miss_glm("y ~ x + z", simulated("negative_binomial"), family=name)
    assert found["coefficients"] == pytest.approx(fit.coefficients.to_dict())
    assert ("odds_ratio" if family == "ordinal" else "rate_ratio") in found
    if fit.ancillary is not None:
        assert found["ancillary"]["estimate"] == pytest.approx(fit.ancillary.estimate.to_dict())
    assert run('fit counts.csv "y ~ x" --format json').json()["family"] == "gaussian"


def test_a_cox_fit_from_surv_to_predictions(run, files, tmp_path):
    done = run(f"fit {COX} --ph-test --save cox.json --format json")
    fit = pm.miss_coxph(done.json()["formula"], pm.datasets.load("pbc_survival"))
    assert done.json()["hazard_ratio"] == pytest.approx(np.exp(fit.coefficients).to_dict())
    assert done.json()["concordance"] == pytest.approx(fit.concordance())
    assert [row["p_value"] for row in done.json()["ph_test"]] == pytest.approx(
        fit.ph_test().p_value
    )
    table = run("predict cox.json new.csv --times 365,1825.5 --plot s.png --format csv").csv()
    assert list(table) == ["row", "survival_365", "survival_1825.5"]
    expected = fit.predict(pm.datasets.load("pbc_survival")[315:319], times=[365, 1825.5])
    np.testing.assert_allclose(table.iloc[:, 1:], expected)
    assert (tmp_path / "s.png").stat().st_size
    assert "relative to" in run("predict cox.json new.csv").err
    assert "no --interval" in run("predict cox.json new.csv --times 1 --interval").err
    assert run(f"select {COX} --format json").json()["selected"] == ["age", "log(copper)"]


def test_an_ordinal_model_predicts_each_level(run, files):
    done = run('select levels.csv "y ~ x + z" --family ordinal --force x --force z --save m.json')
    assert "Fitted an ordinal regression" in done.err
    assert "2|3" in done.out
    table = run("predict m.json levels.csv --format csv").csv()
    assert list(table)[1:] == [f"probability_{k}" for k in range(4)]
    np.testing.assert_allclose(table.iloc[:, 1:], pm.load("m.json").predict(simulated("ordinal")))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"compare {COX}", "compare does not cover Cox regression"),
        ('compare counts.csv "y ~ x" --family poisson', "Use `pymisaem fit`, with --validate"),
        ("study --family ordinal", "does not cover ordinal regression"),
        ('fit counts.csv "y ~ x" --family poisson --method saem', "saem"),
        ('fit counts.csv "y ~ x" --family gamma', "poisson, negative_binomial, ordinal or cox"),
        ('fit counts.csv "y ~ x" --family logistic', "--family poisson or ordinal"),
        ('fit counts.csv "y ~ x" --ph-test', "--ph-test is for a Cox model"),
        (f"fit {COX} --family linear", "survival outcome. Leave out --family"),
        (f"fit {COX} --effects age", "Use --table or --contrast for hazard ratios"),
    ],
)
def test_refusals_name_flags(run, files, line, message):
    done = run(line)
    assert (done.status, done.out) == (1, "")
    assert message in done.err
