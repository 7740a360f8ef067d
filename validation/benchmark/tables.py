"""The benchmark's tables, each before and after values are removed; None if that is unknown."""

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import expit

import pymisaem as pm
from tests.helpers import table
from validation import bridge
from validation.parity import public_tables

SEED = 2020


def _draw(n, mean, covariance, beta, rates):
    rng = np.random.default_rng(SEED)
    x = rng.standard_normal((n, len(mean))) @ np.linalg.cholesky(covariance).T + mean
    y = (rng.random(n) < expit(beta[0] + x @ beta[1:])).astype(int)
    names = [f"X{j + 1}" for j in range(len(mean))]
    full = pd.DataFrame(x, columns=names).assign(y=y)
    x[rng.random(x.shape) < rates] = np.nan
    return full, pd.DataFrame(x, columns=names).assign(y=y)


def paper(n):
    """The design of the paper's section 6.1, with 10% missing."""
    correlation = np.eye(5)
    for (i, j), value in {(0, 1): 0.8, (2, 3): 0.3, (2, 4): 0.6, (3, 4): 0.7}.items():
        correlation[i, j] = correlation[j, i] = value
    scale = np.arange(1.0, 6.0)
    beta = np.array([-0.2, 0.5, -0.3, 1.0, 0.0, -0.6])
    return _draw(n, scale, correlation * np.outer(scale, scale), beta, 0.1)


def banded(n, p, rates=0.1):
    """Correlation 0.5 ** distance; coefficients repeat 0.5, -0.5, 0 and keep eta's sd near 1.5."""
    slopes = np.resize([0.5, -0.5, 0.0], p) * np.sqrt(20 / p)
    return _draw(n, np.zeros(p), toeplitz(0.5 ** np.arange(p)), np.append(-1.0, slopes), rates)


def registry():
    """Shaped like the paper's trauma registry."""
    return banded(6384, 14, np.array([0.6, 0.6, 0.25, 0.1, 0.1, 0.1, *np.linspace(0.03, 0, 8)]))


def skewed(n):
    """A complete column and four skewed ones, two with many zeros; 35% missing."""
    full, _ = banded(n, 5)
    x, rng = full.drop(columns="y").to_numpy(copy=True), np.random.default_rng(SEED + 1)
    x[:, 1:3], x[:, 3:] = np.exp(0.8 * x[:, 1:3]), np.maximum(x[:, 3:], 0) ** 2
    y = (rng.random(n) < expit(-1 + x @ [0.5, 0.5, -0.5, 0.4, 0.3])).astype(int)
    full = pd.DataFrame(x.copy(), columns=full.columns[:5]).assign(y=y)
    x[:, 1:][rng.random((n, 4)) < 0.35] = np.nan
    return full, pd.DataFrame(x, columns=full.columns[:5]).assign(y=y)


def follow_up(n, p=10):
    """The covariates of `banded`, with distinct exponential times of which a third are censored."""
    full, gappy = (each.drop(columns="y") for each in banded(n, p))
    rng = np.random.default_rng(SEED + 1)
    event = rng.exponential(np.exp(-full.to_numpy() @ np.resize([0.3, -0.3, 0.0], p)))
    end = rng.exponential(2.0, n)
    outcome = {"time": np.minimum(event, end), "dead": (event < end).astype(int)}
    return full.assign(**outcome), gappy.assign(**outcome)


def curved(n):
    """A complete w, and x and z that each miss 30%; the outcome has x^2 and x z."""
    full = banded(n, 3)[0].set_axis(["w", "x", "z", "y"], axis=1)
    w, x, z = full[["w", "x", "z"]].to_numpy().T
    rng = np.random.default_rng(SEED + 1)
    full["y"] = (rng.random(n) < expit(-1 + 0.5 * (w + x - z + x * z) + 0.3 * x**2)).astype(int)
    return full, full.mask(rng.random((n, 4)) < [0, 0.3, 0.3, 0])


def survey(n):
    """Shaped like `nhanes`, with 10% events.

    Children are 40% of the rows. They miss a factor of five levels, one of six and a binary one,
    and those under 12 a second binary one.
    """
    rng = np.random.default_rng(SEED)
    age = np.where(rng.random(n) < 0.4, rng.integers(1, 20, n), rng.integers(20, 81, n))
    older, means = (age - 33) / 24, rng.standard_normal(n)  # the second is never seen

    def factor(shares, on_age, on_means):
        slopes = np.linspace(-1, 1, len(shares))
        logits = np.log(shares) + np.outer(on_age * older + on_means * means, slopes)
        return (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)

    def number(mean, sd, on_age, on_means):
        rest = np.sqrt(1 - on_age**2 - on_means**2) * rng.standard_normal(n)
        return mean + sd * (on_age * older + on_means * means + rest)

    factors = {
        "Gender": factor([0.5, 0.5], 0, 0),
        "Race1": factor([0.23, 0.11, 0.18, 0.11, 0.37], 0.2, 0.4),
        "Education": factor([0.11, 0.15, 0.22, 0.29, 0.23], -0.3, 0.8),
        "MaritalStatus": factor([0.19, 0.08, 0.04, 0.5, 0.11, 0.08], 0.9, 0.2),
        "PhysActive": factor([0.48, 0.52], -0.3, 0.3),
        "Smoke100": factor([0.56, 0.44], 0.1, -0.2),
    }
    numbers = {
        "Poverty": number(2.2, 1.6, 0.15, 0.7),
        "BMI": number(25.6, 7.7, 0.5, -0.1),
        "BPSysAve": number(118, 18, 0.5, -0.1),
        "TotChol": number(4.8, 1.1, 0.3, 0),
    }
    eta = -3.3 + 1.3 * older + 0.08 * (numbers["BMI"] - 25.6) - 0.1 * (numbers["Poverty"] - 2.2)
    eta += 0.1 * (factors["Smoke100"] - factors["PhysActive"] - factors["Education"] + 2)
    labelled = {name: pd.Categorical(np.array([*"abcdef"])[each]) for name, each in factors.items()}
    y = (rng.random(n) < expit(eta)).astype(int)
    full = pd.DataFrame({"Age": age, **labelled, **numbers, "y": y})
    unexamined = rng.random(n) < 0.04
    gaps = dict.fromkeys(["Education", "MaritalStatus", "Smoke100"], age < 20) | {
        "PhysActive": age < 12,
        "Poverty": rng.random(n) < 0.09,
        "BMI": unexamined | (age < 2),
        "BPSysAve": unexamined | (age < 8) | (rng.random(n) < 0.05),
        "TotChol": unexamined | (age < 6) | (rng.random(n) < 0.1),
    }
    return full, full.assign(**{name: full[name].mask(rows) for name, rows in gaps.items()})


def nhanes(path):
    """Diabetes on eleven columns of NHANESraw, from the R package NHANES: 19,460 rows."""
    data = pm.read_table(path).dropna(subset="Diabetes")
    names = ["Age", "Gender", "Race1", "Education", "MaritalStatus", "Poverty", "BMI", "BPSysAve"]
    names += ["TotChol", "PhysActive", "Smoke100"]
    return None, data[names].assign(y=(data["Diabetes"] == "Yes").astype(int))


def soybean():
    """The 35 factors of mlbench's Soybean, which R must supply."""
    if reason := bridge.why_missing("mlbench"):
        raise UnavailableError(reason)
    return None, public_tables.load(*public_tables.BINARY["Soybean"])


class UnavailableError(Exception):
    """A table cannot be had on this machine."""


TABLES = {
    "paper_1000": lambda: paper(1000),
    "paper_10000": lambda: paper(10_000),
    "registry": registry,
    "wide": lambda: banded(2000, 30),
}
SCALE_TABLES = {
    "100,000 x 20": lambda: banded(100_000, 20),
    "1,000,000 x 20": lambda: banded(1_000_000, 20),
    "10,000 x 100": lambda: banded(10_000, 100),
}
OTHER_TABLES = {
    "skewed": lambda: skewed(3000),
    "curved": lambda: (None, table("curved")),
    "survival": lambda: follow_up(500, 5),
    "follow-up": lambda: follow_up(100_000),
    "survey": lambda: survey(19_460),
    "soybean": soybean,
    "file": lambda: (None, survey(300_000)[1].round(3)),
    "pbc": lambda: (None, pm.datasets.load("pbc")),
}
# label: the task, its table's maker, and the smaller number of rows
GROWING = {
    "Factors, as in the survey": ("exact", survey, 10_000),
    "A mixture of four components": ("mixture", skewed, 20_000),
    "A square and a product": ("curved", curved, 20_000),
    "Cox, 10 columns": ("cox", follow_up, 20_000),
}
