"""Generated tables, and the settings that keep Hypothesis seeded and quick."""

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from scipy.special import expit

seeds = st.integers(-(2**31) + 1, 2**31 - 1)


def quick(examples, shrink=True):
    phases = [Phase.explicit, Phase.generate, *([Phase.shrink] if shrink else [])]
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=phases,
        suppress_health_check=[HealthCheck.too_slow],
    )


def make_table(seed, n, p, correlation, rate, family, factor=False):
    """Effects moderate enough not to separate; every row keeps at least one covariate."""
    rng = np.random.default_rng(seed)
    distance = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    z = rng.normal(size=(n, p)) @ np.linalg.cholesky(correlation**distance).T
    predictor = 0.3 + z @ rng.uniform(-1, 1, p) / np.sqrt(p)
    data = pd.DataFrame(z * rng.uniform(0.5, 4, p) + rng.uniform(-3, 3, p)).add_prefix("x")
    if factor:
        data["g"] = rng.choice(["a", "b", "c"], n)
        predictor += 0.5 * (data["g"] == "b").to_numpy()
    absent = rng.random(data.shape) < rate
    absent[0, 0] = rate > 0
    absent[absent.all(axis=1), -1] = False
    noisy = predictor + rng.normal(size=n)
    y = rng.binomial(1, expit(predictor)) if family == "binomial" else noisy
    return data.mask(absent).assign(y=y)


def tables(family, *, complete=False, factor=False):
    return st.builds(
        make_table,
        seed=st.integers(0, 10**6),
        n=st.integers(120, 250),
        p=st.integers(2, 5),
        correlation=st.sampled_from([0.0, 0.5, 0.8, -0.4]),
        rate=st.just(0) if complete else st.sampled_from([0.02, 0.1, 0.25]),
        family=st.just(family),
        factor=st.booleans() if factor else st.just(False),
    )
