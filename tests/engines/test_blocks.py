"""Results do not depend on how rows are cut into blocks, on their order, or on threads."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymisaem as pm
from pymisaem.engines import linear_em
from pymisaem.engines.exact.likelihood import block, scores
from pymisaem.engines.saem import draws
from pymisaem.numerics import threads
from tests.engines.cases import exact, mixed_table
from tests.helpers import table

families = pytest.mark.parametrize("linear", [False, True], ids=["logistic", "linear"])


def numbers_of(fit, *more):
    fields = [fit.coefficients, fit.var_covar, fit.ll, fit.ll_joint, fit.Sig_X, *more]
    return np.concatenate([np.ravel(field) for field in fields])


def exact_numbers(data, linear):
    fit = exact(
        "y ~ x1 * g + x2 + b + z + s",
        data,
        linear,
        weights="w",
        cluster="centre",
        cov_type="robust",
    )
    new = data.assign(z=data["z"].where(data.index % 2 == 0))
    by_row = [fit.row_loglik(), fit.predict(new, interval=True), fit.impute()[["x1", "x2", "b"]]]
    return numbers_of(fit, fit.fmi, *(part.sort_index() for part in by_row))


@families
def test_exact_fits_do_not_depend_on_blocks_or_on_the_order_of_rows(linear, monkeypatch):
    data = mixed_table(linear)
    whole = exact_numbers(data, linear)
    np.testing.assert_allclose(exact_numbers(data[::-1], linear), whole, atol=1e-7)
    monkeypatch.setattr(block, "_NUMBERS_A_BLOCK", 600)
    monkeypatch.setattr(scores, "_NUMBERS_AT_ONCE", 1000)
    np.testing.assert_allclose(exact_numbers(data, linear), whole, atol=1e-7)


def test_threads_change_no_digit_and_are_given_back(monkeypatch):
    pools, pool = [], threads.ThreadPoolExecutor
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda n: pools.append(n) or pool(n))
    monkeypatch.setattr(block, "_NUMBERS_A_BLOCK", 1500)
    with threadpool_limits(1):
        alone = exact_numbers(mixed_table(False), False)
    assert not pools
    with threadpool_limits(2):
        before = threadpool_info()
        together = exact_numbers(mixed_table(False), False)
        assert threadpool_info() == before
    if not pools:
        pytest.skip("this BLAS cannot be given two threads")
    np.testing.assert_array_equal(together, alone)


@families
@pytest.mark.filterwarnings("ignore:These standard errors ignore")
def test_the_methods_of_r_do_not_depend_on_chunks(linear, monkeypatch):
    def run():
        fit = (pm.miss_lm if linear else pm.miss_glm)("y ~ .", table("paper_200"), seed=1)
        return numbers_of(fit, fit.n_iter, fit.predict(seed=2))

    whole = run()
    monkeypatch.setattr(draws, "DRAWS_AT_ONCE", 700)
    monkeypatch.setattr(linear_em, "_CELLS_AT_ONCE", 300)
    np.testing.assert_allclose(run(), whole, rtol=1e-9, atol=1e-11)
