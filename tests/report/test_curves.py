import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_curve

from pymisaem.report.plots.predictions import calibration_table, roc_table


def test_roc_with_ties_is_scikit_learns():
    random = np.random.default_rng(0)
    y, score = random.integers(0, 2, 200).astype(float), random.integers(0, 12, 200) / 12
    expected = np.column_stack(roc_curve(y, score, drop_intermediate=False)[:2])
    np.testing.assert_allclose(roc_table(y, score), expected)


def test_calibration_groups_have_wilson_intervals():
    prediction = np.arange(20) / 20
    y = np.array([0] * 10 + [1, 0, 1, 1, 0, 1, 1, 1, 0, 1], dtype=float)
    groups = calibration_table(y, prediction, 2, binary=True)
    assert groups["predicted"].tolist() == pytest.approx([0.225, 0.725])
    for events, row in zip([0, 7], groups.itertuples(), strict=True):
        expected = stats.binomtest(events, 10).proportion_ci(method="wilson")
        assert (row.observed, row.low, row.high) == pytest.approx((events / 10, *expected))


def test_equal_predictions_share_a_group_with_a_t_interval():
    y = np.array([1.0, 2, 4, 9])
    (row,) = calibration_table(y, np.full(4, 3.0), 10, binary=False).itertuples()
    assert (row.low, row.high) == pytest.approx(stats.ttest_1samp(y, 0).confidence_interval())
