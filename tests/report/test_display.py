"""Plots show the result's own numbers, and users' text stays text."""

import base64
import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

import pymisaem as pm
from tests.helpers import table

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
SCRIPT, MONEY = "<script>alert(1)</script>", r"$\bad{ x$"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href"):
                assert value.startswith("data:image/svg+xml;base64,")
                svg = ElementTree.fromstring(base64.b64decode(value.partition(",")[2]))
                self.pictures.append("".join(svg.itertext()))

    def handle_data(self, data):
        self.text += data


def labels(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


@pytest.fixture(scope="module")
def awkward():
    data = table("pima")[["y", "glu", "skin"]].rename(columns={"skin": SCRIPT})
    return data.assign(g=np.where(np.arange(len(data)) % 3, MONEY, " plain"))


@pytest.fixture(scope="module")
def fit():
    return pm.miss_glm("y ~ glu + skin + bp", table("pima"), method="exact")


@pytest.fixture(scope="module")
def comparison(awkward):
    methods = ["mean_imputation", "complete_case", "exact"]
    return pm.compare("y ~ .", awkward, methods=methods, cv=3, seed=1)


def test_the_forest_shows_the_table(fit):
    (axes,) = fit.plot("forest", level=0.9, units={"glu": 10, "skin": 5, "bp": 1}).axes
    assert labels(axes) == ["glu, per 10", "skin, per 5", "bp, per 1"]
    assert axes.get_xscale() == "log"
    ends = [segment[:, 0] for segment in axes.collections[0].get_segments()]
    margin = 1.6448536269514722 * fit.s_err.to_numpy()[1:, None] * [-1, 1]
    limits = fit.coefficients.to_numpy()[1:, None] + margin
    np.testing.assert_allclose(ends, np.exp(limits * [[10], [5], [1]]))
    (axes,) = fit.plot("forest", terms=["bp", "(Intercept)"]).axes
    assert labels(axes) == ["bp, per 16 (IQR)", "(Intercept)"]


def test_roc_on_other_rows_shows_their_area(fit):
    rows = table("pima")[100:]
    (axes,) = fit.plot("roc", data=rows).axes
    assert axes.texts[0].get_text() == f"AUC {roc_auc_score(rows['y'], fit.predict(rows)):.3f}"


def test_the_pattern_plot_counts_the_rows(fit):
    top, _, grid, side = fit.plot("missingness").axes
    missing = table("pima")[["skin", "bp"]].isna()
    assert labels(grid) == ["skin", "bp"]
    assert [bar.get_height() for bar in top.patches] == missing.value_counts().tolist()
    assert [bar.get_width() for bar in side.patches] == pytest.approx(100 * missing.mean())


def test_the_bic_path_marks_the_lowest():
    chosen = pm.miss_glm_model_select("y ~ glu + bp + bmi", table("pima"), method="exact")
    tried, _, mark = chosen.plot("bic").axes[0].lines
    assert len(tried.get_ydata()) == len(chosen.selection)
    assert mark.get_ydata()[0] == chosen.selection["bic"].min()


def test_a_plot_goes_to_a_path_or_into_a_given_figure(fit, tmp_path):
    fit.plot("calibration", path=tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    own = Figure()
    assert fit.plot("residuals", figure=own) is own


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("forrest", {}, "Did you mean 'forest'"),
        ("forest", {"term": "glu"}, "Did you mean 'terms'"),
        ("forest", {"terms": "gluc"}, "Did you mean 'glu'"),
        ("trace", {}, "save_trace=True"),
        ("bic", {}, "not selected"),
        ("calibration", {"bins": 0}, "bins must be"),
        ("roc", {"data": table("pima").query("y == 1")}, "each outcome"),
    ],
)
def test_refusals(fit, kind, options, message):
    with pytest.raises(pm.InputError, match=message):
        fit.plot(kind, **options)


def test_a_fits_report_is_self_contained_and_keeps_text_as_text(awkward, tmp_path):
    fit = pm.miss_glm("y ~ .", awkward, seed=1, save_trace=True, print_iter=False, maxruns=25)
    fit.report(tmp_path / "fit.html")
    page = Page((tmp_path / "fit.html").read_text("utf-8"))
    forest, patterns, shapes, imputed, _, _, _, trace = page.pictures
    assert not page.tags & {"script", "link"}
    for text in (page.text, forest, trace):
        assert SCRIPT in text
        assert MONEY in text
    assert SCRIPT in patterns
    assert SCRIPT in shapes
    assert "Imputed" in imputed
    assert all(note.message in page.text for note in fit.notes)
    notebook = Page(fit._repr_html_())
    assert "script" not in notebook.tags
    assert SCRIPT in notebook.text
    assert f"{fit.coefficients['glu']:.5f}" in notebook.text


def test_a_loaded_linear_model_reports_what_it_has(tmp_path):
    pm.miss_lm("y ~ .", table("airquality"), method="exact").save(tmp_path / "model.json")
    pm.load(tmp_path / "model.json").report(tmp_path / "fit.html")
    page = Page((tmp_path / "fit.html").read_text("utf-8"))
    assert len(page.pictures) == 1
    assert "Linear regression" in page.text
    assert "Odds" not in page.text


def test_separation_does_not_flatten_the_forest():
    data = pd.DataFrame({"y": [0, 0, 0, 1, 0, 1, 1, 1], "x": [0, 0, 0, 0, 0, 1, 1, 1]})
    figure = pm.miss_glm("y ~ x", data, method="exact").plot("forest")
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_xlim()[1] < 1e4


def test_a_method_that_skipped_rows_is_not_ranked(comparison):
    assert labels(comparison.plot(metrics="auc").axes[0]) == ["mean_imputation", "exact"]
    assert len(labels(comparison.on_common_rows().plot(metrics="auc").axes[0])) == 3


def test_cost_curves_pass_through_the_reported_cost(comparison):
    (axes,) = comparison.plot("cost", ratios=[5, 2]).axes
    drawn = sorted(line.get_ydata()[1] for line in axes.lines[:2])
    assert drawn == pytest.approx(
        sorted(comparison.summary().query("metric == 'cost'")["mean"].dropna())
    )


def test_a_comparisons_report(comparison, tmp_path):
    comparison.report(tmp_path / "comparison.html")
    page = Page((tmp_path / "comparison.html").read_text("utf-8"))
    assert len(page.pictures) == 5
    assert "script" not in page.tags
    assert SCRIPT in page.text
    assert MONEY in page.pictures[-1]
    assert "Prediction on common rows" in page.text


def test_a_studys_report(tmp_path):
    scenario = pm.Scenario(n=100, beta=(0, 1), family="gaussian", n_test=0)
    study = pm.study(scenario, ["complete_case"], replicates=4, seed=1, select=True)
    study.report(tmp_path / "study.html")
    page = Page((tmp_path / "study.html").read_text("utf-8"))
    assert len(page.pictures) == 3
    assert "Models chosen by BIC" in page.text
    errors = study.estimates.query("method == 'no_missing' and term == 'X1'")["estimate"] - 1
    lines = study.plot("bias", terms="X1").axes[0].lines
    assert any(np.array_equal(line.get_xdata(), errors) for line in lines)
