import warnings

import pytest

import pymisaem as pm
from tests.models.support import EM, GLM, LM, SAEM


@pytest.fixture(autouse=True)
def _only_our_warnings():
    """A test that cares for one of ours asks with pytest.warns; NumPy's and pandas' are faults."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", pm.MisaemWarning)
        yield


@pytest.fixture(params=[SAEM, GLM, EM, LM], ids=str)
def way(request):
    return request.param


@pytest.fixture(params=[GLM, LM], ids=str)
def exact(request):
    return request.param


@pytest.fixture(params=[SAEM, EM], ids=str)
def as_in_r(request):
    return request.param
