"""Linear combinations of the coefficients, and Wald tests of several at once."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from pymisaem.errors import InputError, quoted, suggest
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.specification import plain_name
from pymisaem.models.results import estimates
from pymisaem.models.results.after.wald import wald_table
from pymisaem.models.results.likelihood_ratios import LikelihoodRatioTest
from pymisaem.models.results.state import FitState
from pymisaem.numerics.arrays import Floats
from pymisaem.tables.formula.nodes import Call, Chain, Literal, Name, Node, Prefix, enquote
from pymisaem.tables.formula.parser import parse_expression


@dataclass(frozen=True, repr=False)
class WaldTest(LikelihoodRatioTest):
    """A Wald test that some coefficients or contrasts, those in `dropped`, are all zero.

    `statistic` is chi-squared. If there is a `df_resid`, the p value is that of the F test which
    it implies.
    """

    _name = "Wald"


def contrast(fit: FitState, wanted: Any, exponentiate: bool, level: float) -> pd.DataFrame:
    """Return a row for each contrast."""
    names = _names(fit)
    labels, rows = zip(*(_read(item, names) for item in _items(wanted)), strict=True)
    estimate, covariance, df = _combine(fit, np.array(rows))
    return wald_table(labels, estimate, covariance.diagonal(), df, level, exponentiate)


def wald_test(fit: FitState, wanted: Any) -> WaldTest:
    """Test terms, coefficients and contrasts together."""
    names, known = _names(fit), estimates.by_coefficient(fit, fit.record.beta).dropna().index
    terms: dict[str, list[str]] = {}
    for column in fit.recipe.columns:
        if column.name in known:
            terms.setdefault(plain_name(column.term), []).append(column.name)
    pairs = []
    for item in _items(wanted):
        members = terms.get(plain_name(item)) if isinstance(item, str) else None
        pairs += [_read(each, names) for each in members or [item]]
    labels, weights = tuple(label for label, _ in pairs), np.array([row for _, row in pairs])
    estimate, covariance, df = _combine(fit, weights)
    variances = covariance.diagonal()
    if not (variances > 0).all():
        lacking = [label for label, v in zip(labels, variances, strict=True) if not v > 0]
        raise InputError(
            f"{quoted(lacking)} has no standard error, so it has no Wald test. See fit.notes for "
            "the reason; under separation, use lr_test."
        )
    spread = np.sqrt(variances)
    errors = np.nan_to_num(np.asarray(estimates.standard_errors(fit)))
    scaled = weights * np.append(errors, 1.0) / spread[:, None]  # so that units do not matter
    rank = int(np.linalg.matrix_rank(scaled[:, :-1]))
    if np.linalg.matrix_rank(scaled) > rank:
        raise InputError(f"{quoted(labels)} contradict each other. Leave one out.")
    values, vectors = (
        each[..., -rank:] for each in np.linalg.eigh(covariance / np.outer(spread, spread))
    )
    df_resid, f = None if df is None else float(df.mean()), 1 / rank
    if df_resid and fit.record.cov_type == "robust":  # in strata, the statistic is Hotelling's T^2
        df_resid, f = round(df_resid) - rank + 1.0, f * (df_resid - rank + 1) / df_resid
    if values[0] < 1e-13 * values[-1] or f < 1e-12:
        raise InputError(
            f"The covariance of {quoted(labels)} is singular, as it is when there are no more "
            "clusters than things to test. Test fewer at once."
        )
    statistic = float((((estimate / spread) @ vectors) ** 2 / values).sum())
    p = chdtrc(rank, statistic) if df_resid is None else fdtrc(rank, df_resid, f * statistic)
    return WaldTest(statistic, rank, float(p), labels, df_resid)


def _names(fit: FitState) -> list[str]:
    return estimates.by_coefficient(fit, fit.record.beta).index.tolist()


def _items(wanted: Any) -> list[Any]:
    items = [wanted] if isinstance(wanted, Mapping | pd.Series) else check.as_list(wanted)
    if not items:
        raise InputError("The list is empty. Name at least one term or contrast.")
    return items


def _combine(fit: FitState, weights: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return the estimates, covariance and degrees of freedom of rows that end in a constant."""
    beta, covariance = estimates.by_coefficient(fit, fit.record.beta), estimates.covariance(fit)
    if covariance is None:
        raise InputError("Contrasts and tests need standard errors. Fit again with var_cal=True.")
    used = weights[:, :-1].any(axis=0)
    if aliased := beta.index[used & beta.isna()].tolist():
        raise InputError(f"{quoted(aliased)} is aliased, so it has no estimate. Leave it out.")
    own, matrix = weights[:, :-1][:, used], covariance.to_numpy()[np.ix_(used, used)]
    result = own @ np.nan_to_num(matrix) @ own.T
    lacking = own[:, np.isnan(matrix.diagonal())].any(axis=1)
    result[lacking] = result[:, lacking] = np.nan
    df = None
    if (each := estimates.degrees_of_freedom(fit)) is not None:  # averaged by share of the variance
        shares = own**2 * np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
        df = shares @ each.to_numpy()[used] / shares.sum(axis=1)
    return own @ beta.to_numpy()[used] + weights[:, -1], result, df


def _read(item: Any, names: list[str]) -> tuple[str, Floats]:
    """Return a contrast's label, and its weight on each coefficient and then on a constant."""
    if isinstance(item, str):
        label, weights = item, _from_text(item, names)
    elif isinstance(item, Mapping | pd.Series):
        weights, parts = np.zeros(len(names) + 1), []
        for name, weight in item.items():
            if not check.is_number(weight):
                raise InputError(
                    f"The weight of {name!r} must be a number, not {check.shown(weight)}."
                )
            weights += weight * _unit(str(name), names)
            size = f"{abs(weight):g} * " * (abs(weight) != 1)
            parts += [f"{'-' if weight < 0 else '+'} {size}{name}"] * (weight != 0)
        label = " ".join(parts).removeprefix("+ ")
    else:
        raise InputError(
            'A contrast is text such as "a - b", or a dict such as {"a": 1, "b": -1}, not '
            f"{check.shown(item)}."
        )
    if not (weights[:-1].any() and np.isfinite(weights).all()):
        raise InputError(f"The contrast {label!r} needs a finite weight, not 0, on a coefficient.")
    return label, weights


def _unit(name: str, names: list[str]) -> Floats:
    alike = [known for known in names if plain_name(known) == plain_name(name)]
    if name not in names and len(alike) != 1:
        raise InputError(
            f"{name!r} is not a coefficient.{suggest(name, names)} They are {quoted(names)}. "
            "A reference level has none: its effect is 0, so leave it out."
        )
    return np.eye(1, len(names) + 1, names.index(name if name in names else alike[0]))[0]


def _from_text(text: str, names: list[str]) -> Floats:
    """Put the coefficients' names in back-quotes, whatever they hold, and parse the result."""
    spellings = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    pattern = rf"(?<![\w.])(?P<name>{spellings})(?![\w.(:])|`(?:[^`\\]|\\.)*`|(?P<equals>==?)"

    def requote(match: re.Match[str]) -> str:
        return enquote(match[0], "`") if match["name"] else "==" if match["equals"] else match[0]

    return _linear(parse_expression(re.sub(pattern, requote, text), "the contrast"), names)


def _linear(node: Node, names: list[str]) -> Floats:
    if isinstance(node, Literal) and isinstance(node.value, float):
        return np.append(np.zeros(len(names)), node.value)
    if isinstance(node, Prefix) and node.operator != "!":
        return _linear(node.operand, names) * (-1 if node.operator == "-" else 1)
    if isinstance(node, Call) and not node.function:
        return _linear(node.arguments[0], names)
    if not isinstance(node, Chain) or node.rest[0][0] == ":":
        return _unit(node.name if isinstance(node, Name) else str(node), names)
    total = _linear(node.first, names)
    for operator, operand in node.rest:
        other = _linear(operand, names)
        if operator == "*" and not total[:-1].any():
            total, other = other, total
        with np.errstate(all="ignore"):
            if operator in ("+", "-", "=="):
                total = total + other if operator == "+" else total - other
            elif operator in ("*", "/") and not other[:-1].any():
                total = total * other[-1] if operator == "*" else total / other[-1]
            else:
                raise InputError(
                    f"{node} is not linear in the coefficients. A contrast may add and subtract "
                    "them, and multiply or divide them by numbers."
                )
    return total
