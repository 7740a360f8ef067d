"""Bias and coverage with an incomplete binary, three-level factor and interaction, 30% MAR."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import pymisaem as pm
from validation.simulations import harness

N = 2000
FORMULA = "y ~ w + b * x + g"
# (Intercept), w, byes, x, gB, gC, byes:x
TRUTH = np.array([-0.4, 0.4, 0.6, 0.5, -0.5, 0.7, -0.6])


def full_table(rng):
    w = rng.normal(size=N)
    b = rng.binomial(1, expit(0.6 * w - 0.2))
    shares = softmax(np.c_[np.zeros(N), 0.5 * w + 0.4 * b - 0.2, 0.6 * b - 0.4 * w - 0.4], axis=1)
    g = rng.multinomial(1, shares)
    x = 0.4 * w + 0.5 * b + g @ [0, -0.4, 0.3] + rng.normal(size=N)
    y = rng.binomial(1, expit(np.c_[np.ones(N), w, b, x, g[:, 1:], b * x] @ TRUTH))
    levels = {"b": np.array(["no", "yes"])[b], "g": np.array(["A", "B", "C"])[g.argmax(axis=1)]}
    return pd.DataFrame({"y": y, "w": w, "x": x, **levels})


def with_missing_values(rng, data):
    """Each of b, g and x goes missing with a chance that depends on w and y, 30% on average."""
    chance = expit(-1.33 + 0.6 * data["w"] + 0.8 * data["y"])
    return data.assign(**{name: data[name].mask(rng.random(N) < chance) for name in "bgx"})


def replicate(rng):
    full = full_table(rng)
    data = with_missing_values(rng, full)
    tables = {"exact": data, "nothing missing": full, "complete cases": data.dropna()}
    results = pd.concat(
        harness.intervals(pm.miss_glm(FORMULA, rows, method="exact"), TRUTH, name)
        for name, rows in tables.items()
    )
    return results.assign(missing=data[["b", "g", "x"]].isna().to_numpy().mean())


if __name__ == "__main__":
    results = harness.run(replicate, __doc__, 1000)
    print(f"{results['missing'].mean():.1%} of b, g and x missing")
    table = harness.summarise(results)
    exact = table.loc["exact"]
    claims = {
        "exact intervals cover 93 to 97%": exact["coverage"].between(93, 97).all(),
        "each bias is within 3 Monte Carlo errors": (
            exact["bias"].abs() <= 3 * exact["bias_mc_error"]
        ).all(),
    }
    harness.conclude(table, claims)
