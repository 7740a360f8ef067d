"""Coverage of miss_lm's 95% intervals: n = 300, three covariates, 30% missing."""

import numpy as np
import pandas as pd

import pymisaem as pm
from validation.simulations import harness

TRUTH = np.array([0, 1, -1, 0.5])


def replicate(rng):
    x = harness.correlated_table(rng, 300, 3)
    y = TRUTH[0] + x @ TRUTH[1:] + rng.normal(0, 0.5, len(x))
    data = harness.remove_at_random(rng, x, 0.3).assign(y=y)
    return pd.concat(
        harness.intervals(pm.miss_lm("y ~ .", data, method=name, print_iter=False), TRUTH, name)
        for name in ["exact", "em"]
    )


if __name__ == "__main__":
    table = harness.summarise(harness.run(replicate, __doc__, 2000))
    covers = table.loc["exact", "coverage"].between(93, 97).all()
    harness.conclude(table, {"exact intervals cover 93 to 97%": covers})
