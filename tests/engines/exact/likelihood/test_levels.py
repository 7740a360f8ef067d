"""A sample of the combinations of missing levels, against the full sum."""

import numpy as np
import pandas as pd
import pytest

from pymisaem.engines.exact.likelihood.levels import thin
from tests.engines.cases import exact, outcome

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


def survey(linear, n=450, factors=5):
    """Return related three-level answers, all of which a third of the rows left blank."""
    rng = np.random.default_rng(0)
    trait, blank = rng.standard_normal(n), rng.random(n) < 1 / 3
    answers = np.digitize(trait + rng.standard_normal((factors, n)), [-0.6, 0.6])
    x = 0.5 * trait + rng.standard_normal(n)
    eta = 0.5 * x + sum(0.5 * rng.standard_normal(3)[answer] for answer in answers)
    columns = {
        f"f{k}": np.where(blank, None, np.array(list("abc"))[a]) for k, a in enumerate(answers)
    }
    return pd.DataFrame({"y": outcome(rng, eta, linear), "x": x, **columns})


@pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])
def test_a_sample_is_as_close_as_independent_draws_would_be(linear):
    data = survey(linear)
    full, sampled = (exact("y ~ .", data, linear, max_combinations=k) for k in (3**5, 64))
    assert "sampled_combinations" not in [note.kind for note in full.notes]
    assert "sampled_combinations" in [note.kind for note in sampled.notes]
    # Independent draws would add 1 / 64 of the variance that is due to the missing values.
    independent = full.s_err * np.sqrt(full.fmi / (1 - full.fmi) / 64)
    assert (np.abs(sampled.coefficients - full.coefficients) < 3 * independent).all()
    # Calibration does better than that.
    assert (np.abs(sampled.coefficients - full.coefficients) < 0.05 * full.s_err).all()
    np.testing.assert_allclose(sampled.s_err, full.s_err, rtol=0.01)
    assert sampled.ll_joint == pytest.approx(full.ll_joint, abs=1.0)
    again = exact("y ~ .", data, linear, max_combinations=64)
    np.testing.assert_array_equal(again.coefficients, sampled.coefficients)


def test_thinning_keeps_the_limit_and_has_no_bias():
    rows, size, limit = 4000, 50, 16
    logs = 2 * np.random.default_rng(0).standard_normal(size)
    owner = np.arange(rows).repeat(size)
    kept, extra = thin(np.tile(logs, rows), owner, limit, np.arange(rows), stage=0)
    assert (np.bincount(owner[kept]) == limit).all()
    # Weighted by its inverse chance, each unit counts once a row, however unlikely it is.
    np.testing.assert_allclose(np.bincount(kept % size, np.exp(extra)) / rows, 1, atol=0.05)


def test_predictions_heed_numbers_that_tell_of_the_missing_factors():
    data, rng = survey(False, n=900, factors=10).dropna(), np.random.default_rng(1)
    for k in range(5, 10):
        level = data[f"f{k}"].map({"a": 0, "b": 1, "c": 2}).astype(float)
        data[f"z{k}"] = level + 0.2 * rng.standard_normal(len(data))
    new = data[:6].assign(**{f"f{k}": None for k in range(10)})
    # The table is complete, so the limit changes only how predictions are summed.
    full, sampled = (exact("y ~ .", data, max_combinations=k).predict(new) for k in (3**10, None))
    np.testing.assert_allclose(sampled, full, atol=0.02)
