"""Coverage of predict(interval=True) for E[y | observed values]: n = 500, 30% missing."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import pymisaem as pm
from validation.simulations import harness

INTERCEPT, SLOPES = -0.3, np.array([1, -1, 0.5])
COVARIANCE = 0.5 + 0.5 * np.eye(3)
NEW = pd.DataFrame(
    [[1, -0.5, 0.5], [np.nan, -0.5, 0.5], [np.nan, np.nan, 1.5], [np.nan] * 3],
    index=["complete", "one missing", "two missing", "all missing"],
    columns=["x1", "x2", "x3"],
)


def predictor_given(row):
    """Mean and standard deviation of the true linear predictor, given the observed values."""
    seen = ~np.isnan(row)
    cross = (COVARIANCE @ SLOPES)[seen]
    weights = np.linalg.solve(COVARIANCE[np.ix_(seen, seen)], cross)
    variance = SLOPES @ COVARIANCE @ SLOPES - weights @ cross
    return INTERCEPT + weights @ row[seen], np.sqrt(max(variance, 0))


MOMENTS = [predictor_given(row) for row in NEW.to_numpy()]
TRUTH = {
    "gaussian": [mean for mean, _ in MOMENTS],
    "binomial": [stats.norm.expect(lambda z, m=m, s=s: expit(m + s * z)) for m, s in MOMENTS],
}


def covered(fit):
    band, truth = fit.predict(NEW, interval=True), TRUTH[fit.family]
    inside = (band["lower"] <= truth) & (truth <= band["upper"])
    std_error = (band["upper"] - band["lower"]) / (2 * stats.norm.ppf(0.975))
    return pd.DataFrame(
        {
            "method": f"{fit.family} {fit.method}",
            "term": NEW.index,
            "error": band["fit"] - truth,
            "std_error": std_error,
            "covered": inside,
        }
    )


def replicate(rng):
    x = harness.correlated_table(rng, 500, 3)
    predictor = INTERCEPT + x @ SLOPES
    x = harness.remove_at_random(rng, x, 0.3)
    binary = x.assign(y=rng.binomial(1, expit(predictor)))
    linear = x.assign(y=predictor + rng.normal(0, 0.5, len(x)))
    fits = [
        pm.miss_glm("y ~ .", binary, method="exact"),
        pm.miss_glm("y ~ .", binary, seed=int(rng.integers(2**31 - 1)), print_iter=False),
        pm.miss_lm("y ~ .", linear, method="exact"),
        pm.miss_lm("y ~ .", linear, print_iter=False),
    ]
    return pd.concat(map(covered, fits))


if __name__ == "__main__":
    table = harness.summarise(harness.run(replicate, __doc__, 2000))
    exact = table.loc[["binomial exact", "gaussian exact"], "coverage"]
    harness.conclude(table, {"exact intervals cover 93 to 97%": exact.between(93, 97).all()})
