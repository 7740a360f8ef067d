"""The benchmark times what it says that it does."""

from validation.benchmark.measure import Timing, in_turns, measure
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


def test_tools_take_turns_and_a_missing_one_is_tried_once():
    order, seconds = [], iter([5.0, 1.0, 90.0, 2.0, 3.0])
    memory = iter([150.0, 140.0, 141.0, 142.0, 139.0])

    def timer(name, make):
        return lambda: order.append(name) or make()

    varied, steady, missing = in_turns(
        [
            timer("a", lambda: Timing(next(seconds), next(memory), 9.0, runs=2)),
            timer("b", lambda: Timing(7.0, 100.0, 9.0, runs=1)),
            timer("c", lambda: Timing(reason="not installed")),
        ]
    )
    assert "".join(order) == "abc" + "ab" * 4
    assert (varied.seconds, varied.runs, steady.seconds) == (3.0, 10, 7.0)
    assert varied.megabytes == 141.0
    assert (missing.seconds, missing.reason) == (None, "not installed")
