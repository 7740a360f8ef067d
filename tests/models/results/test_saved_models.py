"""Saving and loading, and the files of every format version."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymisaem as pm
from pymisaem.models.results.storage import VERSION, checksum
from tests.models.saved_kinds import (
    ESTIMATORS,
    FOLDER,
    KINDS,
    NEW,
    SINCE,
    answers,
    estimator_answers,
)
from tests.models.support import GLM, cohort

HEADER = ("format", "version", "written_by", "sha256")


@pytest.fixture
def path(tmp_path):
    GLM.fit("y ~ a + g + c").save(tmp_path / "model.json")
    return tmp_path / "model.json"


def structure(value, where=""):
    """Yield the place and JSON type of every value. The controls and the notes' texts may grow."""
    yield f"{where}: {type(value).__name__}"
    if isinstance(value, dict) and where != "/results/control":
        for key, item in value.items():
            yield from structure(item, f"{where}/{key}")
    elif isinstance(value, list) and where != "/results/notes":
        for item in value:
            yield from structure(item, f"{where}[]")


@pytest.mark.parametrize(
    ("kind", "version"),
    [(kind, v) for kind in KINDS for v in range(SINCE.get(kind, 1), VERSION + 1)],
)
def test_an_old_file_gives_the_answers_it_gave(kind, version):
    file = FOLDER / f"v{version}" / f"{kind}.json"
    fit, then = pm.load(file), json.loads(file.with_suffix(".answers.json").read_text())
    now = answers(kind, fit)
    for name, values in then.items():
        assert now[name] == pytest.approx(values, rel=1e-8, abs=1e-12), name
    assert fit.missing_marks == {"na": ["-99"]}
    assert fit.formula in str(fit.summary())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_old_pickled_estimator_gives_the_answers_it_gave(kind, version):
    file = FOLDER / f"v{version}" / f"{kind}.pickle"
    model = pickle.loads(file.read_bytes())
    then, now = json.loads(file.with_suffix(".answers.json").read_text()), estimator_answers(model)
    for name, values in then.items():
        assert now[name] == pytest.approx(values, rel=1e-8, abs=1e-12), name
    assert model.get_params().keys() == type(model)().get_params().keys()


@pytest.mark.parametrize("kind", KINDS)
def test_todays_file_has_the_current_versions_structure(kind, tmp_path):
    """If this fails, the format has changed: see docs/architecture.md."""
    KINDS[kind]().save(tmp_path / "model.json")
    today, pinned = (
        json.loads(file.read_text())
        for file in (tmp_path / "model.json", FOLDER / f"v{VERSION}" / f"{kind}.json")
    )
    assert set(structure(today)) == set(structure(pinned))
    for note in today["results"]["notes"]:
        assert set(note) == {"kind", "message", "columns", "warning"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_is_the_original_bit_for_bit(kind, tmp_path):
    fit, first, second = KINDS[kind](), tmp_path / "first.json", tmp_path / "second.json"
    fit.save(first)
    loaded = pm.load(str(first))
    new, last = NEW.assign(k=1.0), {"type": "link"} if kind == "ordinal" else {"interval": True}
    for options in ({}, {"seed": 1}, last):
        assert loaded.predict(new, **options).equals(fit.predict(new, **options))
    assert loaded.impute(new, seed=1).equals(fit.impute(new, seed=1))
    assert str(loaded.summary()) == str(fit.summary())
    for name in ("var_covar", "Sig_X", "trace", "selection", "ancillary"):
        ours, theirs = getattr(loaded, name), getattr(fit, name)
        assert ours is theirs is None or ours.equals(theirs)
    for name in ("notes", "control", "selected", "event", "s_resid"):
        assert getattr(loaded, name) == getattr(fit, name)
    loaded.save(second)
    assert second.read_text() == first.read_text()


def test_a_model_with_no_estimated_coefficient_loads(exact, tmp_path):
    fit = exact.fit("y ~ k - 1", exact.table().assign(k=0.0))
    fit.save(tmp_path / "model.json")
    assert str(pm.load(tmp_path / "model.json").summary()) == str(fit.summary())


def test_no_training_row_is_in_the_file(way, tmp_path):
    data = way.table(600).set_axis([f"patient{i}" for i in range(600)])
    data.loc["patient7", "a"] = -999.25
    fit = way.fit("y ~ a + g + scale(c)", data)
    assert "patient7" in str(fit) or way.method != "exact"
    fit.save(tmp_path / "model.json")
    text = (tmp_path / "model.json").read_text()
    numbers = [float(each) for each in re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text)]
    assert len(numbers) < 300
    assert not np.isin(data[["a", "c"]], numbers).any()
    assert "patient" not in text


def test_a_loaded_model_says_what_needs_the_rows(path):
    fit = pm.load(path)
    assert not fit.has_data
    calls = [fit.predict, fit.impute, fit.outcome, fit.row_loglik, fit.missingness]
    for call in [*calls, lambda: fit.lr_test("a"), lambda: fit.conf_int(method="profile")]:
        with pytest.raises(pm.InputError, match="needs the training rows"):
            call()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_may_be_laid_out_and_encoded_anew(path, encoding):
    expected = pm.load(path).predict(NEW)
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert pm.load(path).predict(NEW).equals(expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: "", "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "[1, 2]", 'does not say "format"'),
        (lambda text: text.replace('"nobs": 150', '"nobs": 151'), "checksum"),
        (lambda text: text.replace('"model":', '"other":'), "checksum"),
        (
            lambda text: text.replace(f'"version": {VERSION}', '"version": "1"', 1),
            "no format version",
        ),
        (
            lambda text: text.replace(f'"version": {VERSION}', '"version": 99', 1),
            "version 99.*Upgrade",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_refused(path, spoil, message):
    path.write_text(spoil(path.read_text()))
    with pytest.raises(pm.InputError, match=rf"model\.json.*{message}"):
        pm.load(path)


@pytest.mark.parametrize(
    ("part", "key", "value", "message"),
    [
        ("recipe", "formula", "y ~ __import__('os').mkdir('ran')", "formula is damaged"),
        ("recipe", "formula", "y ~ a.__class__", "formula is damaged"),
        ("results", "beta", [1.0], "do not fit together"),
        ("results", "subset", [99], "do not fit together"),
        ("model", "layout", None, "do not fit together"),
    ],
)
def test_an_edited_file_with_a_new_checksum_is_still_checked(
    path, monkeypatch, part, key, value, message
):
    monkeypatch.chdir(path.parent)
    document = json.loads(path.read_text())
    document[part][key] = value
    document["sha256"] = checksum({k: v for k, v in document.items() if k not in HEADER})
    path.write_text(json.dumps(document))
    with pytest.raises(pm.InputError, match=message):
        pm.load(path)
    assert not Path("ran").exists()


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(pm.InputError, match="No space left"):
        GLM.fit("y ~ c").save(path)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [before]


def test_a_wrong_path_is_named(tmp_path):
    fit = GLM.fit("y ~ c")
    for call in (fit.save, pm.load):
        for wrong in (tmp_path / "no" / "model.json", tmp_path):
            with pytest.raises(pm.InputError, match=re.escape(str(wrong))):
                call(wrong)
        for wrong in (None, "a\0b", cohort()):
            with pytest.raises(pm.InputError, match="must be a file's name"):
                call(wrong)


def test_any_text_survives_in_names_and_levels(tmp_path):
    names = {"a": '<script>"é"', "g": "=群 组"}
    data = cohort().replace({"up": "nan", "lo": "a\nb\\"}).rename(columns=names)
    fit = GLM.fit("y ~ .", data)
    fit.save(tmp_path / "model.json")
    pd.testing.assert_frame_equal(pm.load(tmp_path / "model.json").impute(data), fit.impute(data))
