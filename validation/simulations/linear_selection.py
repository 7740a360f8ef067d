"""How often miss_lm_model_select finds the three true columns of four: n = 300, 10% missing."""

import pandas as pd

import pymisaem as pm
from validation.simulations import harness


def replicate(rng):
    x = harness.correlated_table(rng, 300, 4)
    y = x @ [1, -1, 0, 0.5] + rng.normal(size=len(x))
    x = harness.remove_at_random(rng, x, 0.1)
    found = {
        method: set(pm.miss_lm_model_select(y, x, method=method, progress=False).selected)
        for method in ["em", "exact"]
    }
    true = {"x1", "x2", "x4"}
    return pd.DataFrame(
        {
            "method": method,
            "right": names == true,
            "extra": names > true,
            "short": not names >= true,
        }
        for method, names in found.items()
    )


if __name__ == "__main__":
    results = harness.run(replicate, __doc__, 100).drop(columns="replicate")
    shares = 100 * results.groupby("method").mean()
    harness.conclude(shares, {"right in at least 90% of runs": (shares["right"] >= 90).all()})
