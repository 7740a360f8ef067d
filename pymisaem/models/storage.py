"""Writes a fit as JSON; docs/saved-models.md describes the format and how it may change."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

import numpy as np

from pymisaem._version import __version__
from pymisaem.errors import InputError, Note, quoted
from pymisaem.models.arguments import shown
from pymisaem.models.predictor import Predictor
from pymisaem.models.record import Record

FORMAT, VERSION = "pymisaem-model", 1


def checksum(content: Any) -> str:
    """Return a digest that does not depend on how the JSON is spaced or ordered."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    """Return JSON's own types. Python writes floats so that they read back bit for bit."""
    if isinstance(value, np.ndarray):
        return np.ma.masked_invalid(value).tolist() if value.size else value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _without_rows(note: Note) -> Note:
    """Reword the one note that quotes a value and its row's label, which may name a patient."""
    if note.kind != "outlier":
        return note
    message = (
        f"One training value of {quoted(note.columns)} has most of that column's variance, which "
        "distorts the model of its missing values. Fit the model again to see which."
    )
    return replace(note, message=message)


def model_text(record: Record, predictor: Predictor) -> str:
    """Return the saved form of a fit."""
    complete = predictor.complete_model()
    record = replace(record, notes=tuple(map(_without_rows, record.notes)))
    content = {
        "recipe": predictor.recipe.to_dict(),
        "results": _plain(asdict(record)),
        "model": _plain(asdict(predictor.model)),
        "complete_model": None if complete is predictor.model else _plain(asdict(complete)),
        "max_combinations": predictor.limit,
    }
    header = {"format": FORMAT, "version": VERSION, "written_by": f"pymisaem {__version__}"}
    document = header | {"sha256": checksum(content)} | content
    lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def checked_path(path: Any) -> str | PathLike[str]:
    """Return the path, or refuse what is not one."""
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(
            f"The path must be a file's name, such as 'model.json', not {shown(path)}."
        )
    return path
