"""A comparison shares its process with other threads, and its methods with other processes."""

import threading
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymisaem as pm
from pymisaem.comparison import Comparator, Fitted
from pymisaem.numerics.threads import single_blas_thread
from tests.models.support import cohort


class Calling(Comparator):
    name = "calling"

    def __init__(self, action):
        self.action = action

    def fit(self, train, *, seed, select):
        self.action()
        return Fitted(lambda test: np.full(len(test), 0.5))


def compare(action, **options):
    return pm.compare("y ~ a", cohort(), [Calling(action)], cv=0, seed=1, **options)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("fit_starts_first", [True, False])
def test_blas_gets_its_threads_back_after_an_overlapping_fit(fit_starts_first):
    fit, during = single_blas_thread(), []
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        if fit_starts_first:
            fit.__enter__()
            compare(lambda: (fit.__exit__(None, None, None), during.append(blas_threads())))
        else:
            compare(lambda: (fit.__enter__(), during.append(blas_threads())))
            fit.__exit__(None, None, None)
        assert (during, blas_threads()) == ([{1}], before)


def test_another_threads_warnings_stay_its_own():
    def neighbour():
        warnings.warn("theirs", stacklevel=1)
        warnings.warn("muted", stacklevel=1)

    def action():
        thread = threading.Thread(target=neighbour)
        thread.start()
        thread.join()
        warnings.warn("muted, but the method's", stacklevel=1)
        warnings.simplefilter("ignore")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "muted")
        before = warnings.filters[:], warnings.showwarning
        result = compare(action)
        assert (warnings.filters, warnings.showwarning) == before
    assert result.warnings.message.tolist() == ["muted, but the method's"]
    assert [str(warning.message) for warning in caught] == ["theirs"]


def test_a_method_that_cannot_be_pickled_for_dask():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**options) as client, pytest.raises(pm.InputError, match="pickled"):
        compare(threading.Lock().locked, scheduler=client)


@pytest.mark.parametrize("run", [pm.compare, pm.study])
def test_an_unknown_argument(run):
    with pytest.raises(pm.InputError, match=r"Unknown argument 'method'\. Did you mean 'methods'"):
        run(method="exact")
    with pytest.raises(pm.InputError, match="The seed is called seed"):
        run(random_state=1)
