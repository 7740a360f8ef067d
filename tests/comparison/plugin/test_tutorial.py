"""Follows docs/plugins.md, offline, installing into a folder of its own."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pymisaem.comparison import list_plugins

TUTORIAL = (Path(__file__).parents[3] / "docs" / "plugins.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_ends_with_an_installed_plugin(tmp_path):
    pytest.importorskip("pip")
    pytest.importorskip("hatchling")
    project, site = tmp_path / "project", tmp_path / "site"
    project.mkdir()
    files = re.findall(r"^`([\w.]+)` [^\n]*:\n\n```\w+\n(.*?)```", TUTORIAL, re.M | re.S)
    assert [name for name, _ in files] == ["pyproject.toml", "pymisaem_median.py"]
    for name, text in files:
        (project / name).write_text(text, encoding="utf-8")
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def run(command, *more, folder=tmp_path):
        arguments = [sys.executable, "-m", *shlex.split(command), *more]
        environment = os.environ | {"PYTHONPATH": path}
        done = subprocess.run(
            arguments, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    install, listing, comparing = re.search(r"```sh\n(.*?)\n```", TUTORIAL, re.S)[1].splitlines()
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    run(install, *offline, "--no-cache-dir", "--target", str(site), folder=project)
    assert re.search(r"median_imputation +Medians and commonest levels", run(listing))
    shown = run(comparing)
    assert re.search(r"median_imputation +mean_imputation\nauc +0\.8", shown), shown
    assert "median_imputation" not in set(list_plugins()["name"])
