"""A small clinical-looking table, and the four ways to fit it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import pymisaem as pm

# The bits of R's NA_real_, as rpy2 hands it over: a signalling NaN.
R_NA = np.array(0x7FF00000000007A2, dtype=np.uint64).view(float)


def cohort(n=150, linear=False, seed=0):
    """The numbers a and b and the factor g have gaps; c and w are complete. Only a, b, g matter."""
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(n, 3)) @ np.linalg.cholesky(0.4 + 0.6 * np.eye(3)).T
    data = pd.DataFrame(numbers, columns=["a", "b", "c"])
    data["g"], data["w"] = rng.choice(["lo", "mid", "up"], n), rng.normal(size=n)
    eta = 0.3 + data.a - data.b + 0.8 * (data.g == "up")
    events, noise = rng.random(n) < expit(eta), np.random.default_rng(seed + 1).normal(size=n)
    data.insert(0, "y", eta + noise if linear else 1 * events)
    for name in ["a", "b", "g"]:
        data.loc[rng.random(n) < 0.15, name] = np.nan
    return data


@dataclass(frozen=True)
class Way:
    linear: bool
    method: str

    def __str__(self):
        return f"{'lm' if self.linear else 'glm'}-{self.method}"

    def table(self, n=150):
        return cohort(n, self.linear)

    def options(self, given):
        short = {"seed": 1, "maxruns": 25} if self.method == "saem" else {}
        return {"method": self.method, **short, **given}

    def fit(self, formula, data=None, **options):
        function = pm.miss_lm if self.linear else pm.miss_glm
        return function(formula, self.table() if data is None else data, **self.options(options))

    def select(self, *given, **options):
        function = pm.miss_lm_model_select if self.linear else pm.miss_glm_model_select
        return function(*given, progress=False, **self.options(options))

    def fit_matrix(self, x, y, **options):
        return (pm.miss_lm_fit if self.linear else pm.miss_glm_fit)(x, y, **self.options(options))

    def link_inverse(self, eta):
        return eta if self.linear else expit(eta)


SAEM, GLM, EM, LM = Way(False, "saem"), Way(False, "exact"), Way(True, "em"), Way(True, "exact")


def notes(fit, kind):
    return [note for note in fit.notes if note.kind == kind]


def assert_same_fit(one, other, rtol=1e-9):
    np.testing.assert_allclose(one.coefficients, other.coefficients, rtol=rtol)
    np.testing.assert_allclose(one.s_err, other.s_err, rtol=rtol)
