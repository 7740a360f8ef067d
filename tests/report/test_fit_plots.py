"""The plots of effects and checks show numbers that can be had another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymisaem as pm
from pymisaem.report.plots.predictions import smooth

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
PBC = pm.datasets.load("pbc")


@pytest.fixture(scope="module")
def fit():
    return pm.miss_glm("y ~ ns(age, 2) + log(copper) + ascites", PBC, method="exact")


def band(axes, x):
    corners = axes.collections[0].get_paths()[0].vertices
    return np.unique(corners[corners[:, 0] == x, 1])


def test_a_curve_is_the_tables_comparison_with_the_median(fit):
    (axes,) = fit.plot("curves", variable="age", level=0.9).axes
    x, y = axes.lines[0].get_data()
    line = fit.table(units={"age": (51, x[5])}, level=0.9).iloc[0]
    assert [y[5], *band(axes, x[5])] == pytest.approx(
        [*line[["estimate", "conf_low", "conf_high"]]]
    )
    assert y[x == 51].tolist() == [1]


def test_effects_are_curves_for_numbers_and_points_for_levels(fit):
    age, ascites = fit.plot("effects", variable=["age", "ascites"]).axes
    x, y = age.lines[0].get_data()
    mean = fit.effects("age", at=[x[3]]).iloc[0]
    assert [y[3], *band(age, x[3])] == pytest.approx([*mean[["estimate", "conf_low", "conf_high"]]])
    means = fit.effects("ascites", scale="mean")["estimate"]
    np.testing.assert_allclose(ascites.lines[0].get_xdata(), means)


def test_a_slope_is_drawn_in_the_tables_unit(fit):
    (axes,) = fit.plot("effects", variable="age", scale="difference").axes
    assert axes.get_yticklabels()[0].get_text() == "age, slope per 15.4"
    limits = fit.effects("age").loc[0, ["conf_low", "conf_high"]].astype(float)
    np.testing.assert_allclose(axes.collections[0].get_segments()[0][:, 0], 15.4 * limits)


def test_sensitivity_marks_its_tipping_point(fit):
    asked = {"variable": "log(copper)", "delta": [0, -3], "where": "y == 1", "draws": 3, "seed": 4}
    result = fit.sensitivity(**asked, exponentiate=True)
    own = result.query("term == 'log(copper)'").sort_values("delta")
    for options in (asked, {"result": result}):
        (axes,) = fit.plot("sensitivity", terms="log(copper)", **options).axes
        curve, _, mark = axes.lines
        np.testing.assert_allclose(curve.get_ydata(), own["estimate"])
        assert mark.get_xdata()[0] == own["tipping_point"].iloc[0]


def distance(axes):
    """The total variation between the bars and the line."""
    heights, edges, _ = axes.patches[0].get_data()
    return np.abs(heights - axes.lines[0].get_ydata()) @ np.diff(edges) / 2


def test_shapes_draws_the_models_density_of_one_gaussian_or_two():
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000) + 6 * rng.integers(2, size=2000)
    data = pd.DataFrame({"y": rng.normal(size=2000), "x": np.where(np.arange(2000) % 4, x, np.nan)})
    # No component is narrower than a fifth of the column's variance, which is 10.
    for means, variance in (([3], 10), ([0, 6], 2)):
        (axes,) = pm.miss_lm("y ~ x", data, components=len(means)).plot("shapes").axes
        centres, density = axes.lines[0].get_data()
        expected = stats.norm.pdf(centres[:, None], means, variance**0.5).mean(axis=1)
        assert np.abs(density - expected).sum() * np.diff(centres)[0] / 2 < 0.06


def test_missing_at_random_moves_the_imputed_values_but_not_the_shape():
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(2, 2000))
    data = pd.DataFrame({"y": x + noise, "x": np.where(x + noise > 0.5, np.nan, x)})
    fit = pm.miss_lm("y ~ x + I(x^2)", data, method="exact")
    assert distance(fit.plot("shapes").axes[0]) < 0.1
    centres, density = fit.plot("imputed").axes[0].lines[0].get_data()
    assert np.average(centres, weights=density) == pytest.approx(x[data.x.isna()].mean(), abs=0.1)


def test_an_imputed_factor_shows_shares(fit):
    (axes,) = fit.plot("imputed", variable="ascites").axes
    shares = 100 * PBC["ascites"].value_counts(normalize=True)[["no", "yes"]]
    np.testing.assert_allclose([bar.get_width() for bar in axes.patches], shares)


def test_binned_residuals(fit):
    rows = PBC.assign(p=fit.predict(PBC)).dropna(subset="chol").drop_duplicates("chol")[:200]
    (axes,) = fit.plot("binned_residuals", data=rows, variable="chol", bins=4).axes
    top = rows.nlargest(50, "chol")
    x, residual = axes.collections[1].get_offsets()[-1]
    assert [x, residual] == pytest.approx([top.chol.mean(), (top.y - top.p).mean()])
    reach = stats.norm.ppf(0.975) * np.sqrt((top.p * (1 - top.p)).sum()) / 50
    assert band(axes, x) == pytest.approx([-reach, reach])


def test_calibrations_smoother_is_a_weighted_line(fit):
    p, y = fit.predict().to_numpy(), PBC["y"].to_numpy(float)
    x, curve = fit.plot("calibration").axes[0].lines[-1].get_data()
    away = np.abs(p - x[20])
    weights = (1 - np.minimum(away / np.sort(away)[277], 1) ** 3) ** 3
    assert curve[20] == pytest.approx(np.polyval(np.polyfit(p, y, 1, w=weights**0.5), x[20]))
    tied = np.array([0.2] * 8 + [0.6] * 2)
    np.testing.assert_allclose(smooth(tied, np.arange(10.0), tied[[0, -1]]), [3.5, 8.5])


def test_a_spline_is_one_row_among_the_missing_values():
    fit = pm.miss_lm("albumin ~ poly(trig, 2)", PBC, method="exact")
    grid = fit.plot("missingness").axes[2]
    assert [label.get_text() for label in grid.get_yticklabels()] == ["poly(trig, 2)"]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("curves", {"variable": "ascites"}, "no number 'ascites'"),
        ("effects", {"at": [1, 2]}, "Name one column"),
        ("sensitivity", {"variable": "copper"}, "variable and delta"),
        ("sensitivity", {"result": PBC}, "fit.sensitivity returns"),
        ("shapes", {"variable": "copper"}, "log\\(copper\\)"),
        ("binned_residuals", {"variable": "sex"}, "not a number"),
    ],
)
def test_refusals(fit, kind, options, message):
    with pytest.raises(pm.InputError, match=message):
        fit.plot(kind, **options)
