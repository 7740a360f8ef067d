"""Coverage for curved terms and auxiliaries, and what "auto" makes of Gaussian covariates.

Tables have 1,500 rows. About 35% of x and v are missing, depending on the outcome and on a
complete column; with the auxiliary, on that instead.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import pymisaem as pm
from pymisaem.tables.design.training import build_design
from validation.simulations import harness

SPLINE = "ns(x, knots = c(-0.5, 0.5), Boundary.knots = c(-2, 2))"
CURVED = {
    "square": ("x + I(x^2) + w", [-1.0, 0.5, 0.6, 0.3]),
    "product": ("x * v + w", [-0.5, 0.5, 0.5, 0.3, -0.5]),
    "spline": (f"{SPLINE} + w", [-0.5, 1.5, -1.0, 1.0, 0.3]),
}


def covariates(rng):
    return harness.correlated_table(rng, 1500, 3, 0.4).set_axis(["x", "v", "w"], axis=1)


def with_outcome(rng, terms, beta):
    data = covariates(rng)
    design = build_design(f"y ~ {terms}", data.assign(y=np.arange(len(data))), family="gaussian")
    eta = beta[0] + beta[1:] @ design.recipe.matrix(design.rows.values)
    return data.assign(y=rng.binomial(1, expit(eta)))


def removed(rng, data, cause):
    chances = {"x": expit(cause - 0.7), "v": expit(-cause - 0.7)}
    return data.assign(**{c: data[c].mask(rng.random(len(data)) < p) for c, p in chances.items()})


def replicate(rng):
    results = []
    for name, (terms, beta) in CURVED.items():
        data = with_outcome(rng, terms, np.array(beta))
        data = removed(rng, data, 0.8 * data.w + data.y - data.y.mean())
        fit = pm.miss_glm(f"y ~ {terms}", data, method="exact")
        results.append(harness.intervals(fit, np.array(beta), name))

    beta = np.array([-0.5, 0.5, -0.5, 0.3])
    data = with_outcome(rng, "x + v + w", beta)
    gappy = removed(rng, data, 0.8 * data.w + data.y - data.y.mean())
    plain, auto = (pm.miss_glm("y ~ .", gappy, components=count) for count in (1, "auto"))
    warned = any(note.kind == "non_gaussian" for note in plain.notes)
    results.append(
        harness.intervals(auto, beta, "auto").assign(warned=warned, one=auto.components == 1)
    )

    data["a"] = data.x + 1.5 * data.y + 0.7 * rng.normal(size=len(data))
    data = removed(rng, data, data.a - data.a.mean())
    for name, auxiliary in (("auxiliary", ["a"]), ("auxiliary left out", None)):
        fit = pm.miss_glm("y ~ x + v + w", data, method="exact", auxiliary=auxiliary)
        results.append(harness.intervals(fit, beta, name))
    return pd.concat(results).replace({"term": {f"{SPLINE}{k}": f"ns{k}" for k in (1, 2, 3)}})


if __name__ == "__main__":
    results = harness.run(replicate, __doc__, 1000)
    table = harness.summarise(results)
    one, warned = (100 * results[name].dropna().astype(float).mean() for name in ("one", "warned"))
    claims = {
        f"{name} covers 93 to 97%": table.loc[name, "coverage"].between(93, 97).all()
        for name in (*CURVED, "auxiliary")
    }
    claims[f'"auto" picks one component in at least 95% of tables: {one:.1f}%'] = one >= 95
    claims[f"non_gaussian is given in at most 2%: {warned:.1f}%"] = warned <= 2
    harness.conclude(table, claims)
