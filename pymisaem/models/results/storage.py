"""Writes and reads saved models; docs/saved-models.md describes the format.

Every key of the file is spelled out here, so the classes can change without it. Nothing in a
file is executed, and its formula is parsed again.
"""

import hashlib
import json
from base64 import b64decode, b64encode
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymisaem._version import __version__
from pymisaem.engines.exact import (
    FAMILIES,
    Basis,
    Coordinates,
    Cox,
    Factor,
    Family,
    GaussianRegression,
    Layout,
    Model,
    Parameters,
    Resolution,
)
from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, Note, quoted
from pymisaem.models.results.predictor import EngineDerivation, Predictor
from pymisaem.models.results.state import FitState, Record
from pymisaem.models.results.survival import own_concordance
from pymisaem.numerics.arrays import Floats
from pymisaem.numerics.products import Part
from pymisaem.tables.design.recipe import Recipe
from pymisaem.tables.design.storage import dump_recipe, restore_recipe

FORMAT, VERSION = "pymisaem-model", 2
_HEADER = ("format", "version", "written_by", "sha256")


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has one Gaussian, no auxiliaries and no covariance of all parameters."""
    for model in filter(None, (document["model"], document["complete_model"])):
        old = model["parameters"]
        old["nuisance"] = [] if old["noise"] is None else [old["noise"]]
        old["components"] = [{"slopes": old["slopes"], "covariance": old["covariance"]}]
        old["mixing"], model["covariance"] = [], None
    results = document["results"]
    results |= {"auxiliary": [], "n_events": None, "df": None, "limits": None, "ancillary": []}
    results["seed"] = results["control"].get("seed") if results["method"] == "saem" else None
    return document | {"nodes": 64, "baseline": None}


# Under each old version, the function that turns its document into the next version's.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_version_1}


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
    """Reword the notes that quote a value, or a row's label, which may name a patient."""
    wordings = {
        "outlier": "One training value of {} has most of that column's variance, which distorts "
        "the model of its missing values.",
        "missing_code": "Some training values of {} look like a code for missing, and were "
        "fitted as numbers.",
    }
    if note.kind not in wordings:
        return note
    message = wordings[note.kind].format(quoted(note.columns))
    return replace(note, message=f"{message} Fit the model again to see which.")


def write(fit: FitState) -> str:
    """Return the saved form of a fit."""
    predictor = fit.predictor
    with guarded():
        model, complete = predictor.model, predictor.complete_model()
        content = {
            "recipe": dump_recipe(fit.recipe),
            "results": _plain(_write_record(fit.whole_record())),
            "model": _write_model(model, predictor),
            "complete_model": None if complete is model else _write_model(complete, predictor),
            "max_combinations": predictor.resolution.combinations,
            "nodes": predictor.resolution.nodes,
            "baseline": _write_baseline(fit),
        }
    header = {"format": FORMAT, "version": VERSION, "written_by": f"pymisaem {__version__}"}
    document = header | {"sha256": checksum(content)} | content
    lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read(text: str | bytes, name: str) -> FitState:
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
    if checksum({k: v for k, v in document.items() if k not in _HEADER}) != document.get("sha256"):
        raise damaged("its contents do not match its checksum")
    recipe = restore_recipe(document.get("recipe"))
    try:
        for old in range(version, VERSION):
            document = _MIGRATIONS[old](document)
        return _read_fit(document, recipe)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(f"its parts do not fit together ({error!r})") from error


def _read_fit(document: dict[str, Any], recipe: Recipe) -> FitState:
    record, stored = _read_record(document["results"]), document["complete_model"]
    exact = record.method == "exact"  # R's methods model the design's columns
    family = _read_family(document["baseline"], recipe)
    model = _read_model(document["model"], recipe, family, exact)
    complete = stored and _read_model(stored, recipe, family, exact)
    if isinstance(family, Cox) and len(family.times) != len(model.parameters.nuisance):
        raise ValueError("the baseline does not match its times")
    if isinstance(family, Cox) and (index := document["baseline"].get("concordance")) is not None:
        record = replace(record, concordance=float(index))
    if not len(record.beta) == len(model.parameters.beta) == len(record.kept) + recipe.intercept:
        raise ValueError("the coefficients do not match the formula")
    if not set(record.subset) <= set(range(len(recipe.columns))):
        raise ValueError("the reported columns are not the formula's")
    if record.limits is not None and record.limits.shape != (2, len(recipe.variables)):
        raise ValueError("the limits do not match the formula")
    columns = None if exact else record.kept
    resolution = Resolution(int(document["max_combinations"]), int(document["nodes"]))
    covariances = {False: _read_covariance(document["model"], model)}
    if complete:
        covariances[True] = _read_covariance(document["complete_model"], complete)
    predictor = Predictor(recipe, model, columns, resolution, complete or model, covariances)
    return FitState(record, predictor, None)


def _floats(values: Any, shape: tuple[int, ...] | None = None) -> Floats:
    array = np.array(values, dtype=float)  # null becomes NaN
    return array if shape is None else array.reshape(shape)  # an empty list has lost its shape


def _write_record(record: Record) -> dict[str, Any]:
    return {
        "method": record.method,
        "kept": record.kept,
        "subset": record.subset,
        "beta": record.beta,
        "var_covar": record.var_covar,
        "mean": record.mean,
        "covariance": record.covariance,
        "ll": record.ll,
        "nobs": record.nobs,
        "n_input": record.n_input,
        "total_weight": record.total_weight,
        "n_iter": record.n_iter,
        "converged": record.converged,
        "control": record.control,
        "notes": [_write_note(_without_rows(note)) for note in record.notes],
        "cov_type": record.cov_type,
        "s_resid": record.s_resid,
        "ll_joint": record.ll_joint,
        "n_parameters": record.n_parameters,
        "fmi": record.fmi,
        "trace": record.trace,
        "trace_avg": record.trace_avg,
        "score_length": record.score_length,
        "shrinkage": record.shrinkage,
        "auxiliary": record.auxiliary,
        "seed": record.seed,
        "n_events": record.n_events,
        "df": record.df,
        "limits": record.limits,
        "ancillary": record.ancillary,
        "call": record.call,
        "selected": record.selected,
        "criterion": record.criterion,
        "selection": record.selection,
        "missing_marks": record.missing_marks,
    }


def _read_record(stored: dict[str, Any]) -> Record:
    def optional(key: str, shape: tuple[int, ...] | None = None) -> Floats | None:
        return None if stored[key] is None else _floats(stored[key], shape)

    beta, mean = _floats(stored["beta"]), _floats(stored["mean"])
    return Record(
        method=stored["method"],
        kept=np.array(stored["kept"], dtype=np.intp),
        subset=np.array(stored["subset"], dtype=np.intp),
        beta=beta,
        var_covar=optional("var_covar", 2 * beta.shape),
        mean=mean,
        covariance=_floats(stored["covariance"], 2 * mean.shape),
        ll=stored["ll"],
        nobs=stored["nobs"],
        n_input=stored["n_input"],
        total_weight=stored["total_weight"],
        n_iter=stored["n_iter"],
        converged=stored["converged"],
        control=stored["control"],
        notes=tuple(map(_read_note, stored["notes"])),
        cov_type=stored["cov_type"],
        s_resid=stored["s_resid"],
        ll_joint=stored["ll_joint"],
        n_parameters=stored["n_parameters"],
        fmi=optional("fmi"),
        trace=optional("trace"),
        trace_avg=optional("trace_avg"),
        score_length=stored["score_length"],
        shrinkage=stored["shrinkage"],
        auxiliary=tuple(stored["auxiliary"]),
        seed=stored["seed"],
        n_events=stored["n_events"],
        df=optional("df", beta.shape),
        limits=optional("limits"),
        ancillary=_read_ancillary(stored["ancillary"]),
        call=stored["call"],
        selected=None if stored["selected"] is None else tuple(stored["selected"]),
        criterion=stored["criterion"],
        selection=stored["selection"],
        missing_marks=stored["missing_marks"],
    )


def _read_ancillary(stored: Any) -> Floats:
    table = _floats(stored, (2, -1))
    table[0, np.isnan(table[0])] = np.inf  # JSON has no infinity, which theta can be
    return table


def _write_baseline(fit: FitState) -> Any:
    if not isinstance(family := fit.predictor.model.family, Cox):
        return None
    return _plain(
        {"times": family.times, "strata": family.strata, "concordance": own_concordance(fit)}
    )


def _read_family(baseline: Any, recipe: Recipe) -> Family:
    if not recipe.outcome.is_timed:
        return FAMILIES[recipe.family]
    times, strata = zip(*zip(baseline["times"], baseline["strata"], strict=True), strict=True)
    return Cox(times, strata)


def _write_note(note: Note) -> dict[str, Any]:
    return {
        "kind": note.kind,
        "message": note.message,
        "columns": note.columns,
        "warning": note.warning,
    }


def _read_note(stored: dict[str, Any]) -> Note:
    return Note(stored["kind"], stored["message"], tuple(stored["columns"]), stored["warning"])


def _write_model(model: Model, predictor: Predictor) -> Any:
    layout, parameters, covariance = model.layout, model.parameters, predictor.covariance(model)
    document = {
        "layout": {
            "design": _write_basis(layout.design),
            "given": _write_basis(layout.given),
            "factors": _write_factors(layout.factors),
            "numbers": _write_basis(layout.numbers),
            "complete_factors": _write_factors(layout.complete_factors),
            "products": layout.products,
            "offset": layout.offset,
        },
        "parameters": {
            "beta": parameters.beta,
            "nuisance": parameters.nuisance,
            "components": [
                {"slopes": each.slopes, "covariance": each.covariance}
                for each in parameters.components
            ],
            "chain": parameters.chain,
            "mixing": parameters.mixing,
        },
        "centre": model.centre,
        "spread": model.spread,
        "covariance": None if covariance is None else _write_covariance(covariance),
    }
    return _plain(document)


def _write_covariance(matrix: Floats) -> str:
    return b64encode(matrix[np.tril_indices_from(matrix)].astype("<f8").tobytes()).decode()


def _read_covariance(stored: dict[str, Any], model: Model) -> Floats | None:
    if stored["covariance"] is None:
        return None
    matrix = np.empty((Coordinates(model).size,) * 2)
    lower = np.tril_indices_from(matrix)
    matrix[lower] = matrix.T[lower] = np.frombuffer(b64decode(stored["covariance"]), "<f8")
    return matrix


def _read_model(stored: dict[str, Any], recipe: Recipe, family: Family, derives: bool) -> Model:
    shape, values = stored["layout"], stored["parameters"]
    layout = Layout(
        design=_read_basis(shape["design"]),
        given=_read_basis(shape["given"]),
        factors=_read_factors(shape["factors"]),
        numbers=_read_basis(shape["numbers"]),
        complete_factors=_read_factors(shape["complete_factors"]),
        products=None if shape["products"] is None else tuple(map(tuple, shape["products"])),
        derivation=EngineDerivation(recipe) if derives else None,
        offset=shape["offset"],
    )
    q, r = len(layout.numbers), layout.n_predictors
    parameters = Parameters(
        beta=_floats(values["beta"], (len(layout.design),)),
        nuisance=_floats(values["nuisance"]),
        components=tuple(
            GaussianRegression(_floats(each["slopes"], (q, r)), _floats(each["covariance"], (q, q)))
            for each in values["components"]
        ),
        mixing=_floats(values["mixing"], (-1, r)),
        chain=_floats(values["chain"], layout.chain_mask.shape),
    )
    return Model(family, layout, parameters, float(stored["centre"]), float(stored["spread"]))


def _write_basis(basis: Basis) -> dict[str, Any]:
    return {
        "columns": [[(part.variable, part.contrast) for part in parts] for parts in basis.columns],
        "centre": basis.centre,
        "spread": basis.spread,
        "intercept": basis.intercept,
    }


def _read_basis(stored: dict[str, Any]) -> Basis:
    columns = tuple(
        tuple(Part(int(variable), contrast and tuple(contrast)) for variable, contrast in column)
        for column in stored["columns"]
    )
    centre, spread = (_floats(stored[key], (len(columns),)) for key in ("centre", "spread"))
    return Basis(columns, centre, spread, bool(stored["intercept"]))


def _write_factors(factors: tuple[Factor, ...]) -> list[dict[str, Any]]:
    return [{"variable": factor.variable, "levels": factor.levels} for factor in factors]


def _read_factors(stored: list[dict[str, Any]]) -> tuple[Factor, ...]:
    return tuple(Factor(int(factor["variable"]), tuple(factor["levels"])) for factor in stored)
