import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pymisaem as pm
from tests.comparison.toys import Custom, Guess, assert_same, clinic, logged
from tests.helpers import table

ROOT = Path(__file__).parents[3]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and flock")


def run(path, **options):
    defaults = {"formula": "y ~ a + g", "data": clinic(), "methods": [Guess()], "cv": 3, "seed": 1}
    return pm.compare(**defaults | options, checkpoint=path)


@posix
def test_a_killed_run_resumes_with_nothing_lost_or_repeated(tmp_path):
    (tmp_path / "trigger").touch()
    method, path = Guess(folder=str(tmp_path), dies_after=4), tmp_path / "run.jsonl"
    script = (
        "import pymisaem as pm; from tests.comparison.toys import Guess; "
        f"pm.study(pm.Scenario(n=100), [{method!r}], 7, checkpoint={str(path)!r})"
    )
    killed = subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert len(logged(tmp_path)) == 4

    resumed = pm.study(pm.Scenario(n=100), [method], 7, checkpoint=path)
    seeds = [seed for seed, _ in logged(tmp_path)]
    assert len(seeds) == len(set(seeds)) == 7
    assert_same(resumed, pm.study(pm.Scenario(n=100), [Guess()], 7, seed=resumed.seed))


def test_a_write_cut_short_anywhere_loses_only_that_line(tmp_path):
    path = tmp_path / "run.jsonl"
    whole, content = run(path), path.read_bytes()
    header = content.index(b"\n")
    for cut in (0, 5, header - 9, header, header + 1, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:cut])
        assert_same(run(path), whole)
        assert path.read_bytes().startswith(content[: content.rfind(b"\n", 0, cut) + 1])
        assert len([json.loads(line) for line in path.read_text().splitlines()]) == 5


@pytest.mark.parametrize(
    ("options", "setting"),
    [
        ({"seed": 2}, "seed"),
        ({"cv": 4}, "splits"),
        ({"repeats": 2}, "splits"),
        ({"select": True}, "select"),
        ({"cost_ratio": 2}, "cost_ratio"),
        ({"formula": "y ~ a * g"}, "formula"),
        ({"methods": [Guess(pause=0.001)]}, "methods"),
        ({"data": clinic().assign(a=lambda d: d["a"].mask(d.index == 0, 9.0))}, "data"),
        ({"data": clinic()[::-1]}, "data"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_kept(tmp_path, options, setting):
    path = tmp_path / "run.jsonl"
    run(path)
    content = path.read_bytes()
    with pytest.raises(pm.InputError, match=f"other settings: it differs in '{setting}'"):
        run(path, **options)
    assert path.read_bytes() == content


def test_another_scenario_is_refused(tmp_path):
    pm.study(pm.Scenario(n=100), [Guess()], 1, checkpoint=tmp_path / "run")
    with pytest.raises(pm.InputError, match="differs in 'scenario'"):
        pm.study(pm.Scenario(n=100, rate=0.2), [Guess()], 1, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "y,a\n1,2\n", "not a pymisaem checkpoint"),
        (lambda text: "precious", "not a pymisaem checkpoint"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "Upgrade pymisaem"),
        (lambda text: text.replace('"place": [1, 2]', '"place": [1, 2'), "damaged at line 4"),
        (lambda text: text.replace('"place": [1, 2]', '"place": 3'), "damaged at line 4"),
    ],
)
def test_a_foreign_newer_or_damaged_file_is_refused_and_kept(tmp_path, damage, message):
    path = tmp_path / "run.jsonl"
    run(path)
    content = damage(path.read_text())
    path.write_text(content)
    with pytest.raises(pm.InputError, match=message):
        run(path)
    assert path.read_text() == content


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(pm.InputError, match="cannot be written"):
        run(tmp_path / "absent" / "run.jsonl")


@posix
def test_two_runs_cannot_share_a_file(tmp_path):
    second = Custom("second", lambda *_: run(tmp_path / "run.jsonl"))
    with pytest.warns(pm.MisaemWarning, match="in use by another run"):
        run(tmp_path / "run.jsonl", methods=[second], cv=0)


def test_a_version_1_checkpoint_still_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/comparison/fixtures/checkpoint-v1.jsonl", tmp_path)
    stored = [json.loads(line)["seconds"] for line in Path(path).read_text().splitlines()[1:]]
    arguments = "y ~ glu + bp", table("pima")[170:230], ["mean_imputation", "complete_case"], 3
    resumed, fresh = pm.compare(*arguments, checkpoint=path), pm.compare(*arguments, seed=7)
    assert list(resumed.fits["seconds"][:5]) == stored
    pd.testing.assert_frame_equal(resumed.predictions, fresh.predictions)
    pd.testing.assert_frame_equal(resumed.estimates, fresh.estimates)


def test_a_checkpoint_begun_with_forward_search_resumes_with_it(tmp_path):
    whole = (ROOT / "tests/comparison/fixtures/checkpoint-v1-forward.jsonl").read_text()
    header, *lines = whole.splitlines(keepends=True)
    (tmp_path / "run.jsonl").write_text(header + lines[0])
    arguments = pm.Scenario(n_test=0), ["exact", "complete_case"], 3
    resumed = pm.study(*arguments, select=True, checkpoint=tmp_path / "run.jsonl")
    then = {(e["method"], *e["place"]): " + ".join(e["selected"]) for e in map(json.loads, lines)}
    now, fresh = (
        {(row.method, row.replicate): row.selected for row in each.fits.itertuples()}
        for each in (resumed, pm.study(*arguments, select=True, seed=7))
    )
    assert now == then != fresh
