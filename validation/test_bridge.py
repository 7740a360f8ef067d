"""The bridge and the marker are what every live check rests on."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from validation import bridge

ROOT = Path(__file__).parents[1]


@pytest.mark.needs_r
def test_a_table_survives_the_round_trip():
    frame = pd.DataFrame(
        {
            "âge moyen": [1.5, np.nan, 3.0],
            "grade": pd.Categorical(["low", "high", None], ["low", "high"], ordered=True),
            "flag": pd.array([None, True, False], dtype="boolean"),
        }
    )
    pd.testing.assert_frame_equal(bridge.run("data", data=frame), frame)


@pytest.mark.needs_r
def test_missing_values_arrive_as_na_both_ways():
    assert bridge.run("is.na(x) && !is.nan(x)", x=np.nan)
    np.testing.assert_array_equal(bridge.run("c(1L, NA)"), [1, np.nan])


@pytest.mark.needs_r
def test_matrices_keep_their_orientation():
    matrix = np.arange(6.0).reshape(2, 3)
    result = bridge.run("list(row = x[2, ], transposed = t(x))", x=matrix)
    np.testing.assert_array_equal(result["row"], matrix[1])
    np.testing.assert_array_equal(result["transposed"], matrix.T)


@pytest.mark.needs_r
def test_an_r_error_keeps_its_message():
    with pytest.raises(bridge.RError, match="no good"):
        bridge.run("stop('no good')")


def run_a_check_that_cannot_run(folder, *options):
    test = folder / "test_absent.py"
    test.write_text("import pytest\n@pytest.mark.needs_r('absent')\ndef test_it(): assert False\n")
    command = [sys.executable, "-m", "pytest", "-p", "validation.conftest", str(test), *options]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.needs_r
@pytest.mark.parametrize(
    ("options", "status", "line"),
    [
        ([], 0, "1 skipped: the R package absent is not installed"),
        (["--require-r"], 1, "1 could not start"),
        (["--require-r", "--allow-missing=absent"], 0, "1 skipped"),
        (["--require-r", "--allow-missing=another"], 1, "1 could not start"),
    ],
)
def test_a_check_that_cannot_run_is_never_counted(tmp_path, options, status, line):
    result = run_a_check_that_cannot_run(tmp_path, *options)
    assert result.returncode == status, result.stdout
    assert line in result.stdout
    assert "0 live checks ran; 1 did not." in result.stdout
