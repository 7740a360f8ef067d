"""Reads a saved fit. Nothing in the file is executed, and its formula is parsed again."""

from __future__ import annotations

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pymisaem.engines.exact.layout import Basis, Factor, Layout
from pymisaem.engines.exact.model import Model, Parameters
from pymisaem.errors import InputError, Note
from pymisaem.models.fit import Fit
from pymisaem.models.predictor import Predictor
from pymisaem.models.record import Record
from pymisaem.models.storage import FORMAT, VERSION, checked_path, checksum
from pymisaem.numerics.arrays import Floats
from pymisaem.tables.recipe import Recipe

_CONTENT = ("recipe", "results", "model", "complete_model", "max_combinations")
_ARRAYS = ("beta", "var_covar", "mean", "covariance", "fmi", "trace", "trace_avg")
# Under each old version, the function that turns its document into the next version's.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}


def load(path: str | PathLike[str]) -> Fit:
    """Read a model that `Fit.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
        It prints and predicts exactly as the original did, but has no training rows.
    """
    try:
        text = Path(checked_path(path)).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return fit_from_text(text, str(path))


def fit_from_text(text: str | bytes, name: str) -> Fit:
    """Return the fit in a saved model's text."""

    def damaged(cause: object) -> InputError:
        return InputError(
            f"{name} is damaged, or is not a saved pymisaem model: {cause}. "
            "Use an intact copy, or write it again with fit.save() or --save."
        )

    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged("it is not valid JSON") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise damaged(f'it does not say "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged("it has no format version")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, which is newer than this pymisaem reads "
            f"({VERSION}). Upgrade pymisaem."
        )
    if checksum({key: document.get(key) for key in _CONTENT}) != document.get("sha256"):
        raise damaged("its contents do not match its checksum")
    for old in range(version, VERSION):
        document = _MIGRATIONS[old](document)
    recipe = Recipe.from_dict(document.get("recipe"))
    try:
        return _fit(document, recipe)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(f"its parts do not fit together ({error!r})") from error


def _fit(document: dict[str, Any], recipe: Recipe) -> Fit:
    results = dict(document["results"])
    results |= {key: _floats(results[key]) for key in _ARRAYS if results[key] is not None}
    results |= {key: np.array(results[key], dtype=np.intp) for key in ("kept", "subset")}
    for matrix, vector in (("covariance", "mean"), ("var_covar", "beta")):
        if results[matrix] is not None:  # an empty list has lost its shape
            results[matrix] = results[matrix].reshape(2 * results[vector].shape)
    results["notes"] = tuple(
        Note(note["kind"], note["message"], tuple(note["columns"]), note["warning"])
        for note in results["notes"]
    )
    if results["selected"] is not None:
        results["selected"] = tuple(results["selected"])
    record, model = Record(**results), _model(document["model"])
    complete = model if document["complete_model"] is None else _model(document["complete_model"])
    if not len(record.beta) == len(model.parameters.beta) == len(record.kept) + recipe.intercept:
        raise ValueError("the coefficients do not match the formula")
    columns = None if record.method == "exact" else record.kept
    limit = int(document["max_combinations"])
    return Fit(record, Predictor(recipe, model, columns, limit, complete), None)


def _floats(values: Any) -> Floats:
    return np.array(values, dtype=float)  # null becomes NaN


def _basis(stored: dict[str, Any]) -> Basis:
    columns = tuple(
        tuple((int(variable), contrast and tuple(contrast)) for variable, contrast in column)
        for column in stored["columns"]
    )
    centre, spread = (_floats(stored[key]).reshape(len(columns)) for key in ("centre", "spread"))
    return Basis(columns, centre, spread, bool(stored["intercept"]))


def _factors(stored: list[dict[str, Any]]) -> tuple[Factor, ...]:
    return tuple(Factor(int(factor["variable"]), tuple(factor["levels"])) for factor in stored)


def _model(stored: dict[str, Any]) -> Model:
    shape, values = stored["layout"], stored["parameters"]
    layout = Layout(
        design=_basis(shape["design"]),
        given=_basis(shape["given"]),
        factors=_factors(shape["factors"]),
        numbers=_basis(shape["numbers"]),
        complete_factors=_factors(shape["complete_factors"]),
        products=tuple(map(tuple, shape["products"])),
        offset=shape["offset"],
    )
    q = len(layout.numbers)
    parameters = Parameters(
        beta=_floats(values["beta"]).reshape(len(layout.design)),
        noise=values["noise"],
        slopes=_floats(values["slopes"]).reshape(q, layout.n_predictors),
        covariance=_floats(values["covariance"]).reshape(q, q),
        chain=_floats(values["chain"]).reshape(layout.chain_mask.shape),
    )
    return Model(layout, parameters, float(stored["centre"]), float(stored["spread"]))
