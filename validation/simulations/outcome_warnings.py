"""How often the notes of count and Cox fits are warnings, beside the harm that they warn of."""

import numpy as np
import pandas as pd

import pymisaem as pm
from validation.simulations import harness
from validation.simulations import outcome_coverage as design

FORMULA = f"Surv(time, y) ~ {design.RIGHT}"


def row(fit, kind, case):
    """Return whether the fit warned, and the error of x's coefficient in its standard errors."""
    warned = any(note.kind == kind and note.warning for note in fit.notes)
    error = (fit.coefficients["x"] - design.SLOPES["x"]) / fit.s_err["x"]
    return {"kind": kind, "case": case, "warned": warned, "bias": error, "covered": error**2 < 3.84}


def replicate(rng):
    table, eta = design.covariates(rng)
    rows = []
    for theta in np.inf, 10, 4:
        family = "poisson" if np.isinf(theta) else "negative_binomial"
        full = table.assign(**design.outcome(rng, family, eta, theta))
        for name, data in ("complete", full), ("35%", design.with_missing_values(rng, full)):
            rows.append(row(design.fit("poisson", data), "overdispersion", f"{theta} {name}"))
    data = design.with_missing_values(rng, table.assign(**design.outcome(rng, "cox", eta)))
    for count in 200, 20, 5:
        rounded = data.assign(time=np.ceil(data["time"] * count / 2.2))
        rows.append(row(design.fit("cox", rounded), "ties", f"{count} times"))
    for size in 100, 20, 5:
        fit = pm.miss_coxph(
            f"{FORMULA} + strata(s)", data.assign(s=data.index // size), print_iter=False
        )
        rows.append(row(fit, "small_strata", f"{size} rows"))
    return pd.DataFrame(rows)


if __name__ == "__main__":
    results = harness.run(replicate, __doc__, 100).drop(columns="replicate")
    table = results.groupby(["kind", "case"], sort=False).mean()
    warned = table["warned"].droplevel("kind")
    harmless = ["inf complete", "inf 35%", "200 times", "100 rows"]
    claims = {
        "false alarms are under 3%": (warned[harmless] < 0.03).all(),
        "the worst cases warn in over 90%": (
            warned[["4 complete", "5 times", "5 rows"]] > 0.9
        ).all(),
    }
    harness.conclude(table, claims)
