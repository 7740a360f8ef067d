import io
import json
import shlex
import shutil
from dataclasses import dataclass

import pandas as pd
import pytest

from pymisaem.cli import main
from tests.helpers import REFERENCE


@dataclass
class Run:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def csv(self, **options):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), **options)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(REFERENCE / "data" / "pima.csv", tmp_path)

    def command(line, *more):
        status = main([*shlex.split(line), *more])
        return Run(status, *capsys.readouterr())

    return command
