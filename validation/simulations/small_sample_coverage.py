"""Coverage of miss_lm's 95% intervals in small tables, with and without cov_type="small_sample"."""

import numpy as np
import pandas as pd

import pymisaem as pm
from validation.simulations import harness

TRUTH = np.array([0, 1, -1, 0.5])
DESIGNS = [(20, 0.1), (30, 0.2), (50, 0.3)]  # rows, and the share missing
NEW = pd.DataFrame({"x1": [1.0], "x2": [0.0], "x3": [-1.0]})


def replicate(rng):
    results, mean = [], TRUTH[0] + NEW.iloc[0] @ TRUTH[1:]
    for rows, rate in DESIGNS:
        x = harness.correlated_table(rng, rows, 3)
        y = TRUTH[0] + x @ TRUTH[1:] + rng.normal(size=rows)
        data = harness.remove_at_random(rng, x, rate).assign(y=y)
        for kind in ["nonrobust", "small_sample"]:
            fit = pm.miss_lm("y ~ .", data, method="exact", cov_type=kind, print_iter=False)
            _, lower, upper = fit.predict(NEW, interval=True).iloc[0]
            covered = {
                "coefficients": harness.intervals(fit, TRUTH, kind)["covered"].mean(),
                "prediction": float(lower <= mean <= upper),
            }
            results.append({"cov_type": kind, "rows": rows, **covered})
    return pd.DataFrame(results)


if __name__ == "__main__":
    results = harness.run(replicate, __doc__, 400).drop(columns="replicate")
    table = 100 * results.groupby(["cov_type", "rows"]).mean()
    covers = table.loc["small_sample"].stack().between(93, 97).all()
    harness.conclude(table, {"small-sample intervals cover 93 to 97%": covers})
