"""SAEM's iterations (the paper's section 4.2), with R misaem's start, steps and stopping rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymisaem.engines.saem.sampler import Sampler
from pymisaem.engines.shrinkage import COLLAPSED, default_shrinkage, smallest_variance
from pymisaem.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    invert_positive,
    standardise,
    unstandardising_map,
)
from pymisaem.numerics.flatness import information_spectrum, moved_coefficients
from pymisaem.numerics.logistic import glm_fit, inverse_probability, newton_fit
from pymisaem.numerics.patterns import Patterns
from pymisaem.numerics.penalty import Penalty
from pymisaem.numerics.rstream import RStream

_FEWEST_ITERATIONS = 20


@dataclass(frozen=True)
class Settings:
    """The controls that the iterations read, under R's names."""

    maxruns: int
    tol_em: float
    nmcmc: int
    tau: float
    k1: float
    lambda_: float
    alpha: float
    shrinkage: float | None


@dataclass(frozen=True)
class Estimates:
    """Where SAEM stopped, in the table's units; coefficients have the intercept first."""

    beta: Floats  # (columns + 1,), zero outside the subset
    mean: Floats
    covariance: Floats
    trace: Floats  # (subset + 1, iterations): each iteration's own fit
    trace_avg: Floats  # the same shape: the running average before that iteration
    converged: bool
    diverged: bool
    separated: Bools  # (subset + 1,) coefficients that head for infinity
    shrinkage: float


class _Maximiser:
    """Fits the completed table, starting from the last fit."""

    def __init__(self, y: Floats, offset: Floats, size: int, settings: Settings) -> None:
        self.y, self.offset, self.settings = y, offset if offset.any() else 0.0, settings
        self.start: Floats = np.zeros(size)
        self.separated = False

    def __call__(self, design: Floats, variances: Floats) -> Floats:
        penalty, beta = None, None
        if self.settings.lambda_ > 0:
            spread = np.sqrt(np.concatenate([[0.0], variances]))
            strength = len(self.y) * self.settings.lambda_
            penalty = Penalty.elastic_net(strength, self.settings.alpha, spread)
        if penalty or not self.separated:
            beta = newton_fit(design, self.y, self.offset, self.start, penalty)
        if beta is None:
            beta = glm_fit(design, self.y, self.offset)
            self.separated = _is_separated(design, self.y, self.offset, beta)
        self.start = beta
        return beta

    def runaway(self, design: Floats, centre: Floats, spread: Floats) -> Bools:
        """Return which coefficients the last completed table could not bound."""
        if not self.separated:
            return np.zeros(len(design), dtype=bool)
        probability = 1.0 / inverse_probability(self.start @ design + self.offset)
        information = (design * (probability * (1 - probability))) @ design.T
        values, vectors = information_spectrum(information, design @ design.T)
        return moved_coefficients(vectors[:, values < 1e-5], centre, spread, True)


def _is_separated(design: Floats, y: Floats, offset: Floats | float, beta: Floats) -> bool:
    polished = newton_fit(design, y, offset, beta, None)
    return polished is None or bool(np.abs((polished - beta) @ design).max() > 0.1)


def run_saem(
    table: Floats,
    y: Floats,
    offset: Floats,
    subset: Ints,
    settings: Settings,
    stream: RStream,
    on_iteration: Callable[[int], None] | None = None,
    last_is_offset: bool = False,
) -> Estimates:
    """Fit y on the `subset` of a (columns, rows) table, all of which is modelled as Gaussian.

    An offset says something of the missing values, so it may also be the table's last column.
    """
    standard, centre, spread = standardise(table)
    patterns = Patterns(np.isnan(standard))
    standard.ravel()[patterns.cell_flat] = 0.0
    design = np.vstack([np.ones(len(y)), standard])
    free = np.concatenate([[0], subset + 1]).astype(np.intp)
    to_plain = unstandardising_map(centre, spread)[np.ix_(free, free)]
    maximise = _Maximiser(y, offset, len(free), settings)
    shrinkage = settings.shrinkage or 0.0
    whole = np.array_equal(free, np.arange(len(design)))

    def estimate() -> tuple[Floats, Floats, Floats]:
        moments = design @ design.T / len(y)
        mean = moments[0, 1:]
        covariance = moments[1:, 1:] - mean[:, None] * mean
        if last_is_offset:  # it is often constant, or a function of complete columns
            covariance[-1, -1] += 1e-6
        fit = maximise(design if whole else design[free], covariance.diagonal()[subset])
        return fit, mean, covariance

    def shrunk(covariance: Floats) -> Floats:
        # Shrinkage starts at the first sign of a singular matrix, which is where R stops.
        nonlocal shrinkage
        if not shrinkage and smallest_variance(covariance) < COLLAPSED:
            shrinkage = default_shrinkage(len(table), len(y))
        if not shrinkage:
            return covariance
        return (len(y) * covariance + shrinkage * np.eye(len(table))) / (len(y) + shrinkage)

    start, mean, covariance = estimate()
    coefficients, beta = start, np.zeros(len(design))
    trace, trace_avg, converged = [], [], True
    if len(patterns.rows):
        sampler = Sampler(design[1:], patterns, y, offset, settings.nmcmc)
        for k in range(1, max(settings.maxruns, _FEWEST_ITERATIONS) + 1):
            beta[free] = coefficients
            sampler.move(beta, mean, invert_positive(shrunk(covariance))[0], stream)
            own, own_mean, own_covariance = estimate()
            trace.append(own)
            trace_avg.append(coefficients)
            gamma = 1.0 if k < settings.k1 else (k - settings.k1 + 1) ** -settings.tau
            move = gamma * (own - coefficients)
            coefficients = coefficients + move
            mean = mean + gamma * (own_mean - mean)
            covariance = covariance + gamma * (own_covariance - covariance)
            if on_iteration:
                on_iteration(k)
            converged = bool(np.square(to_plain @ move).sum() <= settings.tol_em)
            if converged and k >= _FEWEST_ITERATIONS:
                break
    if len(patterns.rows) or smallest_variance(covariance) < COLLAPSED:
        covariance = shrunk(covariance)
    beta[free] = to_plain @ coefficients
    return Estimates(
        beta=beta,
        mean=centre + spread * mean,
        covariance=covariance * np.outer(spread, spread),
        trace=to_plain @ np.reshape(trace, (-1, len(free))).T,
        trace_avg=to_plain @ np.reshape(trace_avg, (-1, len(free))).T,
        converged=converged,
        diverged=_diverged(start, coefficients, to_plain),
        separated=maximise.runaway(design[free], centre[subset], spread[subset]),
        shrinkage=shrinkage,
    )


def _diverged(start: Floats, end: Floats, to_plain: Floats) -> bool:
    """Apply R's test, unless only a column's tiny units make the coefficients look large."""
    by_r = np.abs(to_plain @ end).sum() > 10 * np.abs(to_plain @ start).sum()
    return bool(by_r and np.abs(end).sum() > 2 * np.abs(start).sum())
