"""The benchmark times what it says that it does."""

from validation.benchmark.measure import measure
from validation.benchmark.tables import paper, survey


def test_the_survey_misses_its_factors_together():
    gaps = survey(19_460)[1].isna()
    children = gaps[["Education", "MaritalStatus", "Smoke100"]].all(axis=1)
    assert abs(children.mean() - 0.4) < 0.02
    assert 0 < gaps["PhysActive"].sum() == gaps["PhysActive"][children].sum() < children.sum()


def test_the_installed_package_does_not_stand_in_for_a_baseline(tmp_path):
    timing = measure("exact", paper(100)[1], tmp_path, checkout=tmp_path)
    assert timing.seconds is None
    assert "pymisaem is not imported from" in timing.reason
