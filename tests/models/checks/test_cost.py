"""A fit that would take many minutes or gigabytes says so before it starts."""

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.engines.exact import Objective


class StartedError(Exception):
    pass


def gappy(n, p, levels=0):
    rng = np.random.default_rng(0)
    x = rng.integers(0, levels, (n, p)) if levels else rng.normal(size=(n, p))
    data = pd.DataFrame(x, dtype=float).add_prefix("x").mask(rng.random((n, p)) < 0.3)
    return data.astype("category" if levels else float).assign(y=rng.integers(0, 2, n))


@pytest.mark.parametrize(
    ("formula", "shape", "options", "remedy"),
    [
        ("y ~ poly(x0, 2) + poly(x1, 2)", (9000, 2), {"nodes": 4096}, "use: nodes=16"),
        ("y ~ .", (4000, 14, 6), {"max_combinations": 2**16}, "use: max_combinations=16"),
        ("y ~ .", (1500, 200), {}, "use: var_cal=False"),
    ],
)
def test_a_dear_fit_names_the_option_that_saves_most(formula, shape, options, remedy, monkeypatch):
    def stop(*_):
        raise StartedError

    monkeypatch.setattr(Objective, "__init__", stop)
    warning = pytest.warns(pm.MisaemWarning, match=f"roughly .* minutes .* GB .*{remedy}")
    with warning, pytest.raises(StartedError):
        pm.miss_glm(formula, gappy(*shape), method="exact", **options)


@pytest.mark.filterwarnings("error")
def test_an_ordinary_fit_says_nothing_of_its_cost():
    assert pm.miss_glm("y ~ . + I(x0^2)", gappy(3000, 4), method="exact").converged
