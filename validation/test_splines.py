"""Splines against R's splines and rms: knots, names and values, in training and far outside it."""

import numpy as np
import pandas as pd
import pytest

from pymisaem.errors import InputError
from pymisaem.tables.design.training import build_design
from validation import bridge
from validation.tolerances import assert_close

pytestmark = pytest.mark.needs_r

BASIS = """
frame <- suppressWarnings(model.frame(as.formula(text), data, na.action = na.pass))
later <- suppressWarnings(model.frame(terms(frame), new, na.action = na.pass))
x <- rbind(model.matrix(terms(frame), frame), model.matrix(terms(frame), later))
list(names = as.list(colnames(x)), x = x)
"""
KNOTS = """
place <- function(x, count) attr(rms::rcs(x, count), "parms")
invisible(capture.output(
  knots <- tryCatch(suppressWarnings(place(data$x, count)), error = function(e) NULL)
))
list(knots = as.list(unname(knots)))
"""
TERMS = [
    *(f"splines::ns(x, {df})" for df in (1, 2, 3, 4, 5, 6, 12)),
    *(f"splines::ns(x, {df}, intercept = TRUE)" for df in (2, 3, 4, 7)),
    *(f"splines::bs(x, {df}, degree = {degree})" for degree in (1, 2, 3, 5) for df in (5, 8)),
    *(f"rms::rcs(x, {count})" for count in (3, 4, 5, 6, 7, 10)),
    *["splines::ns(x, 4, Boundary.knots = c(1, 5))", "splines::ns(x, knots = c(2, 2, 4))"],
    *["splines::bs(x, 6, intercept = TRUE, Boundary.knots = c(1, 5))", "splines::bs(x)"],
    *["splines::bs(x, knots = c(3, 3, 2))", "rms::rcs(x)", "rms::rcs(x, c(1, 2.5, 4, 6))"],
]


@pytest.mark.parametrize("term", TERMS)
def test_basis(term):
    x = np.random.default_rng(0).gamma(3, size=150)
    x[::9] = np.nan
    data = pd.DataFrame({"y": np.arange(150.0), "x": x})
    new = pd.DataFrame({"y": 0.0, "x": [-9, 0, np.nanmin(x), 2, 3, np.nan, np.nanmax(x), 25]})
    theirs = bridge.run(BASIS, text=f"y ~ {term}", data=data, new=new)
    design = build_design(f"y ~ {term}", data, family="gaussian")
    assert design.recipe.names == theirs["names"][1:]
    ours = np.hstack([design.rows.values, design.recipe.encode(new).values])
    assert_close("model.matrix", ours.T, theirs["x"][:, 1:])


def awkward_column(rng):
    """Draw a short or long column, often with few values, and spikes at its ends or inside."""
    n = rng.choice([7, 12, 30, 60, 99, 100, 130, 400])
    x = np.round(rng.gamma(2, size=n) * rng.choice([1, 3, 10, 1000]))
    for value in (x.min(), x.max(), np.median(x)):
        x[rng.random(n) < rng.choice([0, 0, 0, 0.05, 0.3, 0.8])] = value
    return x


@pytest.mark.parametrize("seed", range(20))
def test_default_knots_of_rcs(seed):
    rng = np.random.default_rng(seed)
    for _ in range(50):
        x, count = awkward_column(rng), int(rng.integers(3, 8))
        data, term = pd.DataFrame({"y": np.arange(len(x)) / 2, "x": x}), f"rcs(x, {count})"
        theirs = bridge.run(KNOTS, data=data, count=count)["knots"]
        try:
            ours = build_design(f"y ~ {term}", data, family="gaussian").recipe.learned[term]
        except InputError:
            ours = []
        assert ours == pytest.approx(list(theirs), rel=1e-12), (count, np.sort(x).tolist())
