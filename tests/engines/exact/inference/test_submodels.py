"""Selection from a neighbour's information, against a plain search that fits every candidate."""

import numpy as np
import pytest

import pymisaem as pm
from pymisaem.engines.exact import Objective
from pymisaem.engines.exact.solver.curvature import Curvature
from pymisaem.models.methods.search import Search
from tests.engines.cases import frame, gaussian_table, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
FAMILIES = ["binomial", "linear", "poisson", "negative_binomial", "ordinal", "cox"]


def simulated(family, seed, n=300, correlation=0.6, rate=0.2):
    """Return a table with a proxy that enters first, a factor and an interaction."""
    rng = np.random.default_rng(seed)
    x = gaussian_table(rng, n, 4, correlation)
    x[:, 3] = (x[:, 0] + x[:, 2] + 0.6 * rng.standard_normal(n)) / 2
    level = np.digitize(x[:, 1] + rng.logistic(size=n), [-1, 1])
    eta = x[:, 0] + x[:, 2] + (level == 2) * (1 - 0.7 * x[:, 0])
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
    y = {
        "binomial": 1 * (eta + rng.logistic(size=n) > 0),
        "linear": eta + rng.standard_normal(n),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "negative_binomial": rng.poisson(np.exp(eta / 2) * rng.gamma(3, 0.5, n)),
        "ordinal": np.digitize(eta + rng.logistic(size=n), [-1, 0, 1]),
        "cox": 1 * (time < end),
    }[family]
    g = np.where(rng.random(n) < rate, None, np.array(list("abc"))[level])
    return frame(with_holes(rng, x, rate), y, g=g, t=np.minimum(time, end))


def select(family, data, terms="x1 * g + x2 + x3 + x4", **options):
    if family == "cox":
        return pm.miss_coxph_model_select(f"Surv(t, y) ~ {terms}", data, **options)
    if family == "linear":
        return pm.miss_lm_model_select(f"y ~ {terms}", data, method="exact", **options)
    return pm.miss_glm_model_select(f"y ~ {terms}", data, method="exact", family=family, **options)


def both_searches(*args, **options):
    """Return the search's table and its passes, then the same without any information."""
    results, passes, point = [], [], Objective.point
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Objective, "point", lambda *args: passes.append(1) or point(*args))
        for _ in range(2):
            results += [select(*args, **options).selection.set_index("terms"), len(passes)]
            patch.setattr(Curvature, "at", lambda _: None)
            passes.clear()
    return results


def assert_same_search(quick, plain):
    assert list(quick.index[quick.on_path]) == list(plain.index[plain.on_path])
    assert quick.index[quick.chosen].item() == plain.index[plain.chosen].item()
    np.testing.assert_allclose(quick.loglik, plain.loglik[quick.index], rtol=0, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_both_ways_takes_the_plain_path_in_fewer_passes(family):
    quick, passes, plain, plain_passes = both_searches(family, simulated(family, 0))
    assert_same_search(quick, plain)
    assert passes < plain_passes


@pytest.mark.parametrize("direction", ["forward", "backward", "exhaustive"])
def test_other_directions_skip_nothing(direction):
    data = simulated("linear", 1)
    quick, _, plain, _ = both_searches("linear", data, "x1 + x3 + x4 + g", direction=direction)
    assert list(quick.index) == list(plain.index)
    assert_same_search(quick, plain)


@pytest.mark.parametrize("family", ["binomial", "linear"])
def test_numbers_alone_stop_early_and_add_the_gain_that_is_left(family):
    data = simulated(family, 3, n=1000, rate=0.4)
    quick, _, plain, _ = both_searches(family, data, "x1 + x2 + x3 + x4")
    assert_same_search(quick, plain)
    np.testing.assert_allclose(quick.loglik, plain.loglik[quick.index], rtol=0, atol=2e-7)


def test_a_strong_term_stays_untried_but_one_that_later_terms_replace_is_dropped():
    data = simulated("linear", 2, n=3000, rate=0.05)
    quick, _, plain, _ = both_searches("linear", data)
    assert_same_search(quick, plain)
    path = quick.index[quick.on_path]
    assert path[1] == "x4"
    assert "x4" not in path[-1]
    assert len(quick) < len(plain)


@pytest.mark.parametrize(("ratio", "wald"), [(12.0, 500.0), (500.0, 12.0)])
def test_one_large_statistic_alone_does_not_keep_a_term(ratio, wald):
    # Term 0 enters first, and is worth nothing once 1 and 2 are both in.
    gains = {(): 0, (0,): ratio, (0, 1): ratio + 11, (0, 1, 2): ratio + 22, (1, 2): ratio + 22}

    def fit(terms, _):
        return gains.get(tuple(sorted(terms)), 0.0) / 2, len(terms)

    search = Search([frozenset()] * 3, frozenset(), fit, 8.0, lambda *_: wald)
    assert search.run("both", try_empty=True).terms == {1, 2}
