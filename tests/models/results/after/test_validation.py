"""Measures of prediction against scikit-learn's, and their optimism against theory."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import pymisaem as pm
from tests.models.support import EM, GLM, LM, SAEM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
WEIGHTS = 1 + np.arange(150) % 3


@pytest.mark.parametrize(
    ("way", "options"),
    [
        (SAEM, {}),
        (EM, {}),
        (GLM, {"weights": WEIGHTS, "auxiliary": ["c"], "lambda_": 0.1}),
        (LM, {"weights": WEIGHTS, "strata": np.arange(150) % 5, "components": 2}),
        (LM, {"cov_type": "small_sample", "subsets": ["a"]}),
    ],
    ids=lambda value: str(list(value) if isinstance(value, dict) else value),
)
def test_the_apparent_measures(way, options):
    data = way.table().assign(k=np.arange(150) % 2)
    fit = way.fit("y ~ a + g + k", data, **options)
    table, weights = fit.validate(2, seed=1), options.get("weights")
    given, weighted = (data.y, fit.predict()), {"sample_weight": weights}
    functions = [metrics.roc_auc_score, metrics.brier_score_loss]
    functions = [metrics.root_mean_squared_error, metrics.r2_score] if way.linear else functions
    line = (LM if way.linear else GLM).fit(
        "y ~ eta", data.assign(eta=fit.predict(type="link")), weights=weights
    )
    expected = [*(function(*given, **weighted) for function in functions), *line.coefficients[::-1]]
    np.testing.assert_allclose(table.apparent, expected, atol=1e-5)
    np.testing.assert_allclose(table.estimate, table.apparent - table.optimism)
    assert table.equals(fit.validate(2, seed=1))


def noise(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(columns))])


@pytest.mark.parametrize("how", ["rows", "clusters", "counts", "strata"])
def test_the_optimism_of_least_squares_is_that_of_mallows(how):
    # The squared error is too small by 2 p / n of itself, and its root by half that. Copies of
    # a row add nothing if they are one cluster, but count in full as frequencies.
    data = noise(200, 9).assign(k=range(200))
    rows, table, options = {
        "rows": (200, data.drop(columns="k"), {}),
        "clusters": (200, pd.concat([data] * 3), {"cluster": "k"}),
        "counts": (600, data.assign(k=3), {"weights": "k"}),
        "strata": (200, data.assign(k=data.k // 4), {"strata": "k"}),
    }[how]
    rmse = LM.fit("y ~ .", table, **options).validate(120, seed=1).iloc[0]
    error = rmse.std_error / np.sqrt(120)
    assert rmse.optimism == pytest.approx(-rmse.apparent * 10 / rows, abs=3.5 * error)
    assert error < 0.15 * 10 / rows * (rows / 200) ** 0.5


def test_selection_is_repeated_in_every_resample():
    data = noise(60, 10).assign(y=lambda d: d.y + d.x0)
    chosen = LM.select("y ~ .", data, criterion="aic", direction="forward")
    fixed = LM.fit(f"y ~ {' + '.join(chosen.selected)}", data)
    repeated, once = (fit.validate(15, seed=1).set_index("term") for fit in (chosen, fixed))
    np.testing.assert_allclose(repeated.apparent, once.apparent, atol=1e-6)
    assert repeated.optimism["r2"] > 1.5 * once.optimism["r2"] > 0


def test_resamples_that_fail_are_counted_and_pointed_out():
    data = cohort(30).assign(y=[1] + [0] * 29)
    with pytest.warns(pm.MisaemWarning, match="of the 12 resamples.*only one value"):
        table = GLM.fit("y ~ c", data).validate(12, seed=1)
    assert (table.resamples < 12).all()


def test_a_separated_resample_has_no_calibration_line():
    data = cohort().assign(rare=lambda d: d.index.isin(d.groupby("y").head(1).index))
    with pytest.warns(pm.MisaemWarning, match="separated"):
        counts = GLM.fit("y ~ c + rare", data).validate(10, seed=1).resamples.tolist()
    assert counts[0] == counts[1] == 10 > counts[2] == counts[3]


def test_a_constant_prediction_has_no_calibration_line():
    table = GLM.fit("y ~ 1").validate(3, seed=1)
    assert table.estimate[0] == pytest.approx(0.5)
    assert table.estimate[2:].isna().all()


def test_limits_stay_in_a_measures_range():
    data = cohort(40).assign(y=lambda d: (d.c > 0) ^ (d.c.abs().rank() <= 3))
    table = GLM.fit("y ~ c", data).validate(20, seed=1, level=0.9999)
    assert (table.conf_high[0], table.conf_low[1]) == (1, 0)


def test_a_resample_may_lack_a_level_or_every_gap_of_a_column():
    data = cohort(linear=True)
    data.loc[0, ["g", "c"]] = "alone", np.nan
    table = LM.fit("y ~ ns(c, 2) + g + offset(w)", data).validate(8, seed=1)
    assert (table.resamples == 8).all()


def test_a_loaded_model_is_refused(tmp_path):
    GLM.fit("y ~ a").save(tmp_path / "m.json")
    with pytest.raises(pm.InputError, match="training rows"):
        pm.load(tmp_path / "m.json").validate()
