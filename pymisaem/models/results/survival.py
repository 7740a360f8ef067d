"""What only a Cox fit answers: survival at given times, concordance and proportional hazards."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pymisaem.engines import exact
from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, warn
from pymisaem.models.inputs import arguments as check
from pymisaem.models.results import prediction
from pymisaem.models.results.state import FitState
from pymisaem.numerics import survival as plain
from pymisaem.numerics.arrays import Floats, Ints, solve_positive
from pymisaem.numerics.clusters import total_covariance
from pymisaem.report.text import with_article
from pymisaem.tables.design.recipe import Rows
from pymisaem.tables.values.frames import name_row

_MOST_TIMES = 10_000


def baseline(fit: FitState, purpose: str) -> exact.Cox:
    """Return the fit's family, or say that `purpose` needs a Cox model."""
    family = fit.predictor.model.family
    if not isinstance(family, exact.Cox):
        kind = with_article(fit.recipe.outcome.regression)
        raise InputError(
            f"{purpose} is for a Cox model, and this is {kind} regression. Fit one with miss_coxph."
        )
    return family


def known_strata(fit: FitState, rows: Rows) -> Ints:
    """Return each row's stratum, which none may lack."""
    stratum = fit.recipe.stratum(rows)
    if (stratum < 0).any():
        raise InputError(
            f"The stratum is missing in {name_row(rows.index, int(stratum.argmin()))}, so its "
            "baseline is unknown. Fill it in, or drop those rows."
        )
    return stratum


def survival(fit: FitState, newdata: Any, unseen: str, times: Any) -> pd.DataFrame:
    """Return the probability of outliving each time, with a column for each."""
    family = baseline(fit, 'type="survival"')
    given = [] if times is None else check.as_list(times)
    if not 0 < len(given) <= _MOST_TIMES:
        raise InputError(
            f"A survival prediction needs 1 to {_MOST_TIMES:,} times, as in times=[365, 1825]."
        )
    at = np.array([check.number("times", each, low=0) for each in given])
    rows = prediction.read_rows(fit, newdata, "predict", unseen)
    stratum = fit.recipe.stratum(rows) if newdata is None else known_strata(fit, rows)
    known = stratum >= 0  # the fit may have left out a row that has none
    if at.max() > 1.5 * (last := family.times.max()):
        warn(
            f"The last event was at {last:g}, and the curve is flat from there, so survival at "
            f"{at.max():g} is probably too high. Check the unit of times."
        )
    result = surviving(fit, rows, stratum * known, at)
    result[~known] = np.nan
    return pd.DataFrame(result, rows.index, pd.Index(given, name="time"))


def surviving(fit: FitState, rows: Rows, stratum: Ints, times: Floats) -> Floats:
    """Return the (rows, times) probabilities of being free of the event."""
    family, censored = baseline(fit, "Survival"), np.zeros(len(stratum))
    codes = [family.encode(censored, censored + t, stratum) for t in times]
    return np.minimum(np.exp(prediction.log_probabilities(fit, rows, codes)), 1.0)


def scored_rows(fit: FitState, newdata: Any, purpose: str) -> tuple[Rows, Floats, Floats]:
    """Return the rows whose outcome is known, with their weights and predicted log risks."""
    baseline(fit, purpose)
    if newdata is None:
        training = fit.trained(f"{purpose} without newdata")
        rows, weights = training.spec.design.rows, training.sample.weights
    else:
        rows = prediction.read_rows(fit, newdata, purpose, outcome=True)
        rows = rows.take(np.flatnonzero(~np.isnan(np.asarray(rows.y))))
        weights = np.ones(len(rows.index))
    if not np.asarray(rows.y).any():
        raise InputError(f"{purpose} needs rows with an event, and these have none.")
    with guarded():
        risk = prediction.expected(fit.predictor, fit.predictor.values(rows), False, True)
    return rows, weights, risk.round(10)  # equal rows must tie, whatever their place in a block


def concordance(fit: FitState, newdata: Any) -> float:
    """Return Harrell's index of the predictions from what is observed."""
    if newdata is None and fit.record.concordance is not None:
        return fit.record.concordance
    rows, weights, risk = scored_rows(fit, newdata, "concordance")
    time, event = np.asarray(rows.time), np.asarray(rows.y)
    found = float(plain.concordance(time, event, risk, known_strata(fit, rows), weights))
    if newdata is None:
        fit.record = replace(fit.record, concordance=found)
    return found


def own_concordance(fit: FitState) -> float | None:
    """Return that of the rows fitted; None unless it is a Cox fit with a pair to compare."""
    if not (fit.recipe.outcome.is_timed and (fit.training or fit.record.concordance is not None)):
        return None
    found = concordance(fit, None)
    return None if np.isnan(found) else found


def ph_test(fit: FitState) -> pd.DataFrame:
    """Return a score test of a trend over time in each term's coefficients, and in all."""
    family, training = baseline(fit, "ph_test"), fit.trained("ph_test")
    spec, rows = training.spec, training.spec.design.rows
    if spec.control.lambda_ > 0 or not fit.record.converged or not len(spec.free):
        raise InputError(
            "ph_test needs the maximum of an unpenalised likelihood, with some coefficient. Fit "
            "again without lambda_, and mend any separation."
        )
    weights = training.sample.weights
    times, share = plain.kaplan_meier(np.asarray(rows.time), np.asarray(rows.y), weights)
    g = 1 - np.append(1.0, share)[np.searchsorted(times, family.times)]
    if np.ptp(g) == 0:
        raise InputError("ph_test needs events at two times or more, and these share one.")
    with guarded():
        risk_sets = exact.RiskSets(training.objective(), training.model.parameters)
        scores, information = risk_sets.trend(g - g.mean())
    beta, trend = spec.free, spec.free + len(spec.kept)
    slopes = solve_positive(information[np.ix_(beta, beta)], information[np.ix_(beta, trend)]).T
    scores = scores[trend] - slopes @ scores[beta]
    covariance = information[np.ix_(trend, trend)] - slopes @ information[np.ix_(beta, trend)]
    if spec.robust:
        covariance = total_covariance(scores, spec.design.cluster)
    terms = np.array([fit.recipe.columns[j].term for j in spec.kept[beta]])
    groups = [(term, terms == term) for term in dict.fromkeys(terms.tolist())]
    table, score = [], scores.sum(axis=1)
    for term, own in [*groups, ("GLOBAL", terms == terms)]:
        values, vectors = np.linalg.eigh(covariance[np.ix_(own, own)])
        usable = values.min() > 1e-10 * values.max()
        statistic = ((score[own] @ vectors) ** 2 / values).sum() if usable else np.nan
        table.append((term, statistic, int(own.sum()), chdtrc(own.sum(), statistic)))
    if np.isnan(table[-1][1]):
        warn(
            "The information on some trends is not positive definite, so their tests are NaN. "
            "Look for outlying values, and for levels with very few events."
        )
    return pd.DataFrame(table, columns=["term", "statistic", "df", "p_value"])
