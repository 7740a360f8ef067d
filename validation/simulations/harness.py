"""Run replicates in parallel and summarise them. Replicate i is seeded with i."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import pymisaem as pm


def _one(replicate, number):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.MisaemWarning)
        return replicate(np.random.default_rng(number)).assign(replicate=number)


def run(replicate, description, replicates, parents=()):
    """Stack the tables that `replicate(rng)` returns. A failed fit stops the run."""
    parser = argparse.ArgumentParser(description=description, parents=parents)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    jobs = (delayed(_one)(replicate, number) for number in range(options.replicates))
    tables = Parallel(options.jobs, return_as="generator")(jobs)
    print(f"{options.replicates} replicates")
    return pd.concat(tqdm(tables, total=options.replicates, disable=None), ignore_index=True)


def intervals(fit, truth, method):
    """One row a coefficient: its error, and whether its 95% interval covers the truth."""
    tidy = fit.tidy()
    return pd.DataFrame(
        {
            "method": method,
            "term": tidy["term"],
            "error": tidy["estimate"] - truth,
            "std_error": tidy["std_error"],
            "covered": (tidy["conf_low"] <= truth) & (truth <= tidy["conf_high"]),
        }
    )


def summarise(results):
    groups = results.groupby(["method", "term"], sort=False)
    return pd.DataFrame(
        {
            "bias": groups["error"].mean(),
            "bias_mc_error": groups["error"].sem(),
            "empirical_se": groups["error"].std(),
            "estimated_se": groups["std_error"].mean(),
            "coverage": 100 * groups["covered"].mean(),
            "coverage_mc_error": 100 * groups["covered"].sem(),
        }
    )


def conclude(table, claims):
    """Print the table and each claim's verdict; exit with status 1 if one fails."""
    print(table.to_string(float_format="{:.4f}".format))
    for claim, holds in claims.items():
        print("holds:" if holds else "FAILS:", claim)
    raise SystemExit(not all(claims.values()))


def correlated_table(rng, n, p, correlation=0.5):
    covariance = np.full((p, p), correlation) + (1 - correlation) * np.eye(p)
    x = rng.normal(size=(n, p)) @ np.linalg.cholesky(covariance).T
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)])


def remove_at_random(rng, covariates, rate):
    return covariates.mask(rng.random(covariates.shape) < rate)
