"""Coverage of effects and of pooled proper imputations: n = 500, a confounder half missing."""

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

import pymisaem as pm
from validation.simulations import harness

ROWS, IMPUTATIONS = 500, 5
BETA = pd.Series([-0.8, 0.5, 1.0], ["(Intercept)", "treated", "x"])
IMBALANCE = 1.0  # how much higher the confounder is among the treated, in standard deviations


def population_mean(mean_of, treated=None, x=None):
    """Average a function of eta over the population, with a column set to one value."""
    nodes, weights = hermegauss(60)
    total = 0.0
    for own in (0, 1):
        confounder = nodes + IMBALANCE * own if x is None else np.full(60, x)
        eta = BETA.iloc[0] + BETA["treated"] * (own if treated is None else treated)
        total += weights @ mean_of(eta + BETA["x"] * confounder) / weights.sum() / 2
    return total


def truths(linear):
    mean_of = np.positive if linear else expit
    slope_of = np.ones_like if linear else lambda eta: expit(eta) * expit(-eta)
    untreated, treated = (population_mean(mean_of, treated=t) for t in (0, 1))
    result = {"treated: 1 vs 0": treated - untreated, "x": BETA["x"] * population_mean(slope_of)}
    result |= {"treated = 1": treated, "x = 1": population_mean(mean_of, x=1)}
    return pd.Series(result | {"ratio": treated / untreated})


def judged(table, truth, method):
    truth = truth[table["term"]].to_numpy()
    error = np.where(
        table["term"] == "ratio", np.log(abs(table["estimate"] / truth)), table["estimate"] - truth
    )
    covered = (table["conf_low"] <= truth) & (truth <= table["conf_high"])
    return table[["term", "std_error"]].assign(method=method, error=error, covered=covered)


def replicate(rng):
    treated = rng.integers(0, 2, ROWS)
    x = IMBALANCE * treated + rng.normal(size=ROWS)
    eta, results = BETA @ np.array([np.ones(ROWS), treated, x]), []
    for name, function, y in (
        ("logistic", pm.miss_glm, rng.binomial(1, expit(eta))),
        ("linear", pm.miss_lm, eta + rng.normal(size=ROWS)),
    ):
        missing = rng.random(ROWS) < expit((y - y.mean()) / y.std() / 2 + treated - 0.5)
        data = pd.DataFrame({"y": y, "treated": treated, "x": np.where(missing, np.nan, x)})
        fit = function("y ~ treated + x", data, method="exact")
        tables = [fit.effects(), fit.effects("treated", at=1), fit.effects("x", at=1)]
        if name == "logistic":
            tables.append(fit.effects("treated", scale="ratio").assign(term="ratio"))
        results.append(judged(pd.concat(tables), truths(name == "linear"), f"{name} effects"))
        completed = fit.impute(draws=IMPUTATIONS, seed=int(rng.integers(2**31)), proper=True)
        pooled = pm.pool([function(fit.formula, each, method="exact") for each in completed])
        results.append(judged(pooled, BETA, f"{name} pooled"))
    return pd.concat(results)


if __name__ == "__main__":
    table = harness.summarise(harness.run(replicate, __doc__, 4000))
    harness.conclude(table, {"intervals cover 93 to 97%": table["coverage"].between(93, 97).all()})
