"""Stratified samples, against the textbook variance of a total of brute-force scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymisaem as pm
from tests.engines.cases import brute_of, fit_of, mixed_table
from tests.models.support import GLM, LM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


def stratified(terms, stratum, cluster):
    totals = pd.DataFrame(terms.T).groupby([np.asarray(stratum), np.asarray(cluster)]).sum()
    return sum(len(own) * own.cov().to_numpy() for _, own in totals.groupby(level=0))


@pytest.mark.parametrize("clustered", [True, False])
def test_errors_and_degrees_of_freedom_with_missing_values(clustered, tmp_path):
    data, brute = mixed_table(False), brute_of("interactions", False)
    stratum = data.centre % 4
    cluster = data.centre // 4 if clustered else data.index  # labels repeat between strata
    fit = fit_of("interactions", False, strata=stratum, cluster=cluster if clustered else None)
    terms = brute.inverse_information[: brute.p] @ brute.row_scores(brute.top)[1] * brute.w
    expected = np.sqrt(stratified(terms, stratum, cluster).diagonal())
    np.testing.assert_allclose(fit.s_err, expected, rtol=1e-3)
    df = (25 if clustered else 150) - 4
    fit.save(tmp_path / "m.json")
    for each in (fit, pm.load(tmp_path / "m.json")):
        np.testing.assert_allclose(each.p_values, 2 * stats.t.sf(abs(fit.z_values), df))
        assert f"within strata, with t on {df} degrees" in str(each.summary())
    test = fit.wald_test("g")
    assert test.p_value == pytest.approx(stats.f.sf(test.statistic * (df - 1) / df / 2, 2, df - 1))


def test_clusters_with_no_row_in_the_fit_still_count():
    data = cohort(linear=True).assign(h=np.arange(150) % 3, psu=np.arange(150) % 4)
    data["keep"] = 1.0 * ((data.psu > 0) | (data.h > 0))
    fit = LM.fit("y ~ 1", data, weights="keep", strata="h", cluster="psu")
    terms = (data.keep * (data.y - fit.coefficients.iloc[0]) / data.keep.sum()).to_numpy()[None]
    assert fit.var_covar.iloc[0, 0] == pytest.approx(stratified(terms, data.h, data.psu)[0, 0])
    assert fit.df.iloc[0] == 11 - 3
    band = fit.predict(data[:1], interval=True)[["lower", "upper"]]
    np.testing.assert_allclose(band, fit.conf_int())


def test_the_dot_leaves_the_strata_out():
    data = cohort()[["y", "a"]].assign(h=np.arange(150) % 3)
    assert list(pm.miss_glm("y ~ .", data, strata="h").coefficients.index) == ["(Intercept)", "a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": ["x"] + ["y"] * 149}, "only one cluster in the stratum 'x'"),
        ({"strata": "g"}, "stratum is missing in row"),
        ({"strata": [1] * 150, "cov_type": "nonrobust"}, "strata needs"),
        ({"strata": [1] * 150, "method": "saem"}, "strata"),
    ],
)
def test_bad_strata_are_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        GLM.fit("y ~ a", **options)
