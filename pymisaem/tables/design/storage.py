"""A recipe as plain JSON values, and back."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymisaem.errors import InputError
from pymisaem.tables.design.derivation import Derivation, Root, derived_of
from pymisaem.tables.design.outcome import OUTCOMES
from pymisaem.tables.design.recipe import Recipe
from pymisaem.tables.expressions.evaluate import check_functions, evaluate, evaluate_offset
from pymisaem.tables.expressions.scope import Scope
from pymisaem.tables.formula.parser import parse
from pymisaem.tables.formula.terms import expand
from pymisaem.tables.values.cells import KINDS, LEVELLED, Source
from pymisaem.tables.values.levels import LOGICAL, locate
from pymisaem.tables.values.vectors import Vector

FORMAT_VERSION = 2


def dump_recipe(recipe: Recipe) -> dict[str, Any]:
    """Write out what cannot be derived from the formula, and the names as a check."""
    names = dict.fromkeys([*recipe.inputs, *recipe.sources])
    sources = ((name, recipe.sources[name]) for name in names)
    return {
        "version": FORMAT_VERSION,
        "formula": recipe.formula,
        "dot": list(recipe.dot),
        "family": recipe.family,
        "outcome_levels": list(recipe.outcome_levels),
        "inputs": list(recipe.inputs),
        "sources": {name: {"kind": s.kind, "levels": list(s.levels)} for name, s in sources},
        "learned": {call: list(values) for call, values in recipe.learned.items()},
        "levels": {v.name: list(v.levels) for v in recipe.variables if v.levels},
        "names": recipe.names,
        "derived": [str(each.node) for each in recipe.derivation.derived],
        "roots": [
            {"of": str(root.node), "logged": root.logged, "range": [root.low, root.high]}
            for root in recipe.derivation.roots
        ],
    }


def restore_recipe(stored: Any) -> Recipe:
    """Rebuild a recipe by running its formula on a table with no rows."""
    version = stored.get("version") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"The saved formula has format version {version}, and this pymisaem reads up to "
            f"{FORMAT_VERSION}. Upgrade pymisaem."
        )
    try:
        _require(version in range(1, FORMAT_VERSION + 1), "it has no format version")
        return _rebuild(_from_version_1(stored) if version == 1 else stored)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"The saved formula is damaged; save the model again: {cause}") from error


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 derives nothing, and has two families, which it tells apart by their levels."""
    levels = stored["outcome_levels"]
    family = "gaussian" if levels is None else "binomial"
    return stored | {"family": family, "outcome_levels": levels or [], "derived": [], "roots": []}


def _rebuild(stored: dict[str, Any]) -> Recipe:
    formula, dot, inputs = stored["formula"], _texts(stored["dot"]), _texts(stored["inputs"])
    check_functions(formula, parse(formula))
    terms = expand(formula, dot)
    sources = {name: _source(entry) for name, entry in stored["sources"].items()}
    learned = {call: _learned(call, values) for call, values in stored["learned"].items()}
    _require(set(inputs) == set(terms.inputs()), "its columns do not match its formula")
    names = list(dict.fromkeys([*inputs, *sources]))
    scope = Scope(pd.DataFrame(np.empty((0, len(names))), columns=names), False, sources, learned)
    outcome = evaluate(terms.response, scope)
    evaluate_offset(terms.offsets, scope)
    vectors = [evaluate(node, scope) for node in terms.variables]
    for position, node in enumerate(terms.variables):
        if vectors[position].kind != "number":
            levels = _levels_of(vectors[position], stored["levels"][str(node)])
            vectors[position] = vectors[position].recode(levels)
    family = stored["family"]
    levels = _levels_of(outcome, stored["outcome_levels"]) if stored["outcome_levels"] else ()
    _require(not OUTCOMES[family].is_binary or len(levels) == 2, "its outcome is not binary")
    recipe = Recipe.assemble(formula, dot, scope, vectors, family, levels)
    _require(recipe.names == stored["names"], "its coefficients' names do not match its formula")
    _require(isinstance(stored["roots"], list), "its roots are not a list")
    derived = [
        k for k, node in enumerate(terms.variables) if str(node) in _texts(stored["derived"])
    ]
    parts = {str(part): part for k in derived for part in terms.variables[k].walk()}
    roots = []
    for entry in stored["roots"]:
        node, (low, high) = parts[entry["of"]], _learned("a range", entry["range"])
        _require(isinstance(entry["logged"], bool), "a root is neither logged nor not")
        like = evaluate(node, scope)
        roots.append(Root(node, entry["logged"], like.kind, like.levels, low, high))
    chosen = derived_of(terms.variables, vectors, derived)
    return replace(recipe, derivation=Derivation(tuple(roots), chosen, learned))


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _texts(values: Any) -> tuple[str, ...]:
    are_texts = isinstance(values, list) and all(isinstance(value, str) for value in values)
    _require(are_texts and len(set(values)) == len(values), "a list of names is not one")
    return tuple(values)


def _source(entry: dict[str, Any]) -> Source:
    kind, levels = entry["kind"], _texts(entry["levels"])
    expected = levels if kind in LEVELLED else LOGICAL if kind == "logical" else ()
    _require(kind in KINDS and levels == expected, f"{kind!r} is not a kind of column")
    return Source(kind, levels)


def _learned(call: str, values: Any) -> list[Any]:
    if call.startswith(
        ("factor(", "as.factor(", "ordered(", "as.ordered(", "strata(", "survival::strata(")
    ):
        return list(_texts(values))
    _require(
        all(math.isfinite(value) for value in values), f"the constants of {call} are not finite"
    )
    return list(values)


def _levels_of(vector: Vector, stored: Any) -> tuple[str, ...]:
    levels = _texts(stored)
    known = vector.kind == "number" or levels == tuple(x for x in vector.levels if x in levels)
    if not known and not set(levels) <= set(vector.levels):
        # Older models keep their spellings, "(5, Inf]" and "100000", for "(5,Inf]" and "1e+05".
        codes = locate(levels, vector.levels)
        known = not np.isnan(codes).any() and len(set(codes)) == len(codes)
    _require(bool(levels) and known, "a factor's levels do not match its column's")
    return levels
