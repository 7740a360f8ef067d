"""Small mixed tables, each with the package's fit and the brute-force model of the same thing."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import pymisaem as pm
from tests.engines.brute import Brute

LEVELS = {"g": ["a", "b", "c"], "b": [2.0, 3.0]}


def gaussian_table(rng, n, p, correlation=0.5):
    covariance = correlation ** np.abs(np.subtract.outer(range(p), range(p)))
    return rng.multivariate_normal(np.zeros(p), covariance, n, method="cholesky")


def with_holes(rng, x, rate):
    return np.where(rng.random(x.shape) < rate, np.nan, x)


def outcome(rng, eta, linear):
    if linear:
        return eta + 1.3 * rng.standard_normal(len(eta))
    return (rng.random(len(eta)) < expit(eta)).astype(float)


def frame(x, y, **others):
    return pd.DataFrame({"y": y, **{f"x{j + 1}": c for j, c in enumerate(x.T)}, **others})


def exact(formula, data, linear=False, **options):
    return (pm.miss_lm if linear else pm.miss_glm)(formula, data, method="exact", **options)


def mixed_table(linear, n=150):
    """Return a table in which x1, x2, the factor g and the two-valued number b are incomplete."""
    rng = np.random.default_rng(0)
    x = gaussian_table(rng, n, 3, 0.4)
    g = np.array(LEVELS["g"], dtype=object)[np.digitize(x[:, 2] + rng.logistic(size=n), [-1, 1])]
    b = 2.0 + (rng.random(n) < expit((g == "c") - 0.3))
    x[:, 0] += 0.5 * (g == "b")
    off = 0.4 * rng.standard_normal(n)
    eta = x @ [0.7, -0.7, 0.4] + 0.6 * (g == "c") + 0.7 * (b - 2.6) + off
    data = frame(x, outcome(rng, eta, linear), g=g, b=b, off=off).rename(columns={"x3": "z"})
    data["g"] = data["g"].astype(object)
    data["s"] = rng.choice(["f", "m"], n)
    data["w"], data["centre"] = rng.integers(1, 4, n).astype(float), rng.integers(0, 25, n)
    # Missing at random: more so where z is high. The first row misses all four.
    for name in ["x1", "x2", "g", "b"]:
        data.loc[(rng.random(n) < expit(data["z"] / 2 - 1.9)) | (data.index == 0), name] = np.nan
    return data


def _dummies(t, by=1.0):
    return [(t["g"] == "b") * by, (t["g"] == "c") * by]


def _z(t):
    return [t["z"]]


# Each entry: the formula, the fit's options, and the brute-force model with its design by hand.
MODELS = {
    "numbers": (
        "y ~ x1 + x2 + z",
        {},
        {"design": lambda t: [1, t["x1"], t["x2"], t["z"]], "given": _z, "numbers": ("x1", "x2")},
    ),
    "mixed": (
        "y ~ x1 + x2 + g + b + z",
        {},
        {
            "design": lambda t: [1, t["x1"], t["x2"], *_dummies(t), t["b"], t["z"]],
            "given": _z,
            "levels": LEVELS,
            "numbers": ("x1", "x2"),
        },
    ),
    "factors_alone": (
        "y ~ g + b + s",
        {},
        {
            "design": lambda t: [1, *_dummies(t), t["b"], t["s"] == "m"],
            "given": lambda t: [t["s"] == "m"],
            "levels": LEVELS,
        },
    ),
    "interactions": (
        "y ~ x1 + g + z + x1:g + x1:z",
        {"weights": "w"},
        {
            "design": lambda t: (
                [1, t["x1"], *_dummies(t), t["z"], *_dummies(t, t["x1"]), t["x1"] * t["z"]]
            ),
            "given": _z,
            "levels": {"g": LEVELS["g"]},
            "numbers": ("x1",),
            "weights": "w",
        },
    ),
    "offset_no_intercept": (
        "y ~ x1 + x2 + b + offset(off) - 1",
        {},
        {
            "design": lambda t: [t["x1"], t["x2"], t["b"]],
            "given": lambda t: [t["off"]],
            "levels": {"b": LEVELS["b"]},
            "numbers": ("x1", "x2"),
            "offset": "off",
        },
    ),
    "ridge_and_shrinkage": (
        "y ~ x1 + x2 + z",
        {"lambda_": 0.1, "shrinkage": 15.0, "weights": "w"},
        {
            "design": lambda t: [1, t["x1"], t["x2"], t["z"]],
            "given": _z,
            "numbers": ("x1", "x2"),
            "weights": "w",
            "shrinkage": 15.0,
        },
    ),
}


def fit_of(name, linear, **more):
    formula, options, _ = MODELS[name]
    return exact(formula, mixed_table(linear), linear, **options | more)


@cache
def brute_of(name, linear):
    _, options, model = MODELS[name]
    brute = Brute(mixed_table(linear), linear=linear, **model)
    if "lambda_" in options:  # glmnet's scale, on the observed spread of each column
        spreads = np.array([0, *(brute.moments(c)[1] for c in brute.design(brute.data)[1:])])
        brute.ridge = options["lambda_"] * brute.w.sum() * spreads**2
    return brute
