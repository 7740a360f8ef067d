"""Whether `validate` finds how well a model predicts new rows: n = 250, 20% missing."""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import brier_score_loss, roc_auc_score

import pymisaem as pm
from validation.simulations import harness

ROWS, NEW_ROWS, RESAMPLES = 250, 10_000, 40
BETA = np.array([0.8, -0.5, 0.5, 0, 0, 0])


def draw(rng, rows):
    x = harness.correlated_table(rng, rows, len(BETA))
    return harness.remove_at_random(rng, x, 0.2).assign(y=rng.binomial(1, expit(x @ BETA - 0.5)))


def replicate(rng):
    fit, new = pm.miss_glm("y ~ .", draw(rng, ROWS), method="exact"), draw(rng, NEW_ROWS)
    eta = fit.predict(new, type="link")
    line = pm.miss_glm("y ~ eta", new.assign(eta=eta), method="exact").coefficients
    truth = [roc_auc_score(new["y"], eta), brier_score_loss(new["y"], expit(eta)), *line[::-1]]
    table = fit.validate(RESAMPLES, seed=int(rng.integers(2**31)))
    covered = (table["conf_low"] <= truth) & (truth <= table["conf_high"])
    return pd.concat(
        table[["term", "std_error"]].assign(method=name, error=table[name] - truth, covered=covered)
        for name in ("apparent", "estimate")
    )


if __name__ == "__main__":
    table = harness.summarise(harness.run(replicate, __doc__, 300))
    before, after = table.loc["apparent", "bias"], table.loc["estimate"]
    print("bias of the apparent measures", before.round(4).to_string(), sep="\n")
    claims = {
        "the correction removes half the bias": (abs(after["bias"] / before)[:3] < 0.5).all(),
        "intervals cover 90% or more": (after["coverage"] >= 90).all(),
    }
    harness.conclude(after, claims)
