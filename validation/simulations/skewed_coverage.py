"""Coverage and error when the covariates are real ones, resampled from CSV files of numbers.

A replicate draws 3,000 rows of a standardised table, and a logistic outcome. Each column but the
first then loses about 35% of its values, depending on the first column and on the outcome.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pymisaem as pm
from validation.simulations import harness

ROWS, RATE, BETA = 3000, 0.35, np.array([-0.7, 0.5, 0.7, -0.5, 0.4, 0.3])
MICE = """
tables <- mice::complete(mice::mice(data, seed = seed, printFlag = FALSE), "all")
fits <- lapply(tables, function(table) glm(y ~ ., binomial, table))
summary(mice::pool(fits), conf.int = TRUE)[c("estimate", "std.error", "2.5 %", "97.5 %")]
"""


def draw(population, rng):
    x = ((population - population.mean()) / population.std()).sample(
        ROWS, replace=True, random_state=rng, ignore_index=True
    )
    truth = BETA[: x.shape[1] + 1]
    y = rng.binomial(1, expit(truth[0] + x.to_numpy() @ truth[1:]))
    cause = np.outer(0.8 * x.iloc[:, 0] - (y - y.mean()), (-1) ** np.arange(x.shape[1]))
    absent = rng.random(x.shape) < expit(logit(RATE) + cause)
    absent[:, 0] = False
    return x.mask(absent).assign(y=y), truth


def by_mice(data, truth, terms, rng):
    from validation import bridge

    pooled = bridge.run(MICE, data=data, seed=int(rng.integers(2**31 - 1)))
    estimate, error, low, high = pooled.to_numpy().T
    covered = (low <= truth) & (truth <= high)
    columns = {"term": terms, "error": estimate - truth, "std_error": error, "covered": covered}
    return pd.DataFrame(columns).assign(method="mice")


def replicate(populations, with_mice, rng):
    results = []
    for name, population in populations.items():
        data, truth = draw(population, rng)
        tables = []
        for method, components in (("one Gaussian", 1), ("auto", "auto")):
            fit = pm.miss_glm("y ~ .", data, components=components, print_iter=False)
            warned = any(note.warning for note in fit.notes)
            found = harness.intervals(fit, truth, method)
            tables.append(found.assign(warned=warned, components=fit.components))
        if with_mice:
            tables.append(by_mice(data, truth, tables[0]["term"], rng))
        results.append(pd.concat(tables).assign(population=name))
    return pd.concat(results)


def summarise(results):
    groups = results.groupby(["population", "method"], sort=False)
    by_term = results.groupby(["population", "method", "term"], sort=False)["covered"].mean()
    return pd.DataFrame(
        {
            "coverage": 100 * groups["covered"].mean(),
            "worst": 100 * by_term.groupby(["population", "method"], sort=False).min(),
            "rmse": groups["error"].apply(lambda errors: np.sqrt(np.mean(errors**2))),
            "warned": 100 * groups["warned"].mean().astype(float),
            "components": groups["components"].mean(),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument(
        "--files", nargs="+", required=True, type=Path, help="complete rows of up to five columns"
    )
    parser.add_argument("--mice", action="store_true", help="also R's mice, with its defaults")
    options = parser.parse_known_args()[0]
    populations = {path.stem: pd.read_csv(path) for path in options.files}
    results = harness.run(partial(replicate, populations, options.mice), __doc__, 300, [parser])
    table = summarise(results)
    auto, plain = (table.xs(method, level="method") for method in ("auto", "one Gaussian"))
    errors = table["rmse"].groupby("method").mean()
    claims = {
        '"auto" covers at least 93% in each table': (auto["coverage"] >= 93).all(),
        '"auto" covers at least 88% for each coefficient': (auto["worst"] >= 88).all(),
        "its error is 15% below one Gaussian's": errors["auto"] <= 0.85 * errors["one Gaussian"],
        "one Gaussian is warned of in 90% of fits": (plain["warned"] >= 90).all(),
    }
    if options.mice:
        claims["its error is below mice's"] = errors["auto"] < errors["mice"]
    harness.conclude(table, claims)
