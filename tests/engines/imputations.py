"""A fit's imputations, against the moments on the brute-force grid."""

import numpy as np
import pytest


def check_imputations(fit, brute, name, place, count):
    """Check the means and the draws of one number, which is at this place among the brute's."""
    first, second = (
        brute.expect(lambda units, _, k=k: units["values"][place] ** k, brute.data, outcome=True)
        for k in (1, 2)
    )
    np.testing.assert_allclose(fit.impute()[name], first, atol=1e-3)
    missing = brute.data[name].isna().to_numpy()
    draws = np.array([each[name][missing] for each in fit.impute(draws=count, seed=1)])
    standard = (draws - first[missing]) / np.sqrt((second - first**2)[missing])
    assert abs(standard.mean()) < 4 / np.sqrt(standard.size)
    assert standard.var() == pytest.approx(1, abs=0.2)
    assert len(np.unique(draws)) == draws.size
