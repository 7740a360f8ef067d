"""Coverage for survival, count and ordinal outcomes, 35% missing according to the outcome."""

import numpy as np
import pandas as pd
from scipy.special import expit

import pymisaem as pm
from validation.simulations import harness

N = 500
RIGHT = "w + x + z + b"
SLOPES = pd.Series({"w": 0.3, "x": 0.5, "z": -0.4, "byes": 0.5})
THETA, THRESHOLDS = 2.0, [-1.0, 0.3, 1.5]
FAMILIES = "cox", "poisson", "negative_binomial", "ordinal"


def covariates(rng, n=N):
    w = rng.normal(size=n)
    b = rng.random(n) < expit(0.5 * w)
    x = 0.4 * w + 0.4 * b + rng.normal(size=n)
    z = 0.4 * x + rng.normal(size=n)
    table = pd.DataFrame({"w": w, "x": x, "z": z, "b": np.where(b, "yes", "no")})
    return table, np.c_[w, x, z, b] @ SLOPES


def outcome(rng, family, eta, theta=THETA):
    n = len(eta)
    if family == "cox":
        failure, censoring = rng.weibull(1.5, n) * np.exp(-eta / 1.5), rng.uniform(0, 2.2, n)
        return {"time": np.minimum(failure, censoring), "y": 1 * (failure < censoring)}
    if family == "ordinal":
        return {"y": np.digitize(eta + rng.logistic(size=n), THRESHOLDS)}
    frailty = rng.gamma(theta, 1 / theta, n) if family == "negative_binomial" else 1.0
    return {"y": rng.poisson(np.exp(eta) * frailty)}


def with_missing_values(rng, data):
    """Each of x, z and b goes missing with a chance that rises with w and a worse outcome."""
    rank = data["y"].rank(pct=True)
    if "time" in data:
        rank = (rank - data["time"].rank(pct=True)).rank(pct=True)
    chance = expit(-0.7 + 0.4 * data["w"] + 2 * (rank - 0.5))
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chance) for name in "xzb"})


def fit(family, data):
    if family == "cox":
        return pm.miss_coxph(f"Surv(time, y) ~ {RIGHT}", data)
    return pm.miss_glm(f"y ~ {RIGHT}", data, family=family)


def one_family(rng, family):
    table, eta = covariates(rng)
    data = with_missing_values(rng, table.assign(**outcome(rng, family, eta)))
    result = fit(family, data)
    truth = SLOPES.reindex(result.coefficients.index, fill_value=0.0).to_numpy()
    rows = harness.intervals(result, truth, family)
    rows["missing"] = data[["x", "z", "b"]].isna().to_numpy().mean()
    rows["warned"] = any(note.warning for note in result.notes)
    if family == "cox":
        rejected = result.ph_test()["p_value"].to_numpy() < 0.05
        rows["ph_term"], rows["ph_global"] = rejected[:-1], rejected[-1]
    return rows


def replicate(rng):
    return pd.concat(one_family(rng, family) for family in FAMILIES)


if __name__ == "__main__":
    results = harness.run(replicate, __doc__, 2000)
    print(100 * results.groupby("method")[["missing", "warned"]].mean())
    cox = results[results["method"] == "cox"]
    sizes = 100 * cox.groupby("term")[["ph_term", "ph_global"]].mean().astype(float)
    print(sizes)
    table = harness.summarise(results)
    claims = {
        "intervals cover 93 to 97%": table["coverage"].between(93, 97).all(),
        "ph_test rejects 3 to 7% at the 5% level": sizes.stack().between(3, 7).all(),
    }
    harness.conclude(table, claims)
