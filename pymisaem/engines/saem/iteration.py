"""SAEM's iterations (the paper's section 4.2), with R misaem's start, steps and stopping rule."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymisaem.engines.shrinkage import COLLAPSED, default_shrinkage, smallest_variance
from pymisaem.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    inner,
    invert_positive,
    standardise,
    unstandardising_map,
)
from pymisaem.numerics.conditional import Conditional
from pymisaem.numerics.logistic import (
    glm_fit,
    information_spectrum,
    inverse_probability,
    moved_coefficients,
    newton_fit,
)
from pymisaem.numerics.patterns import Patterns
from pymisaem.numerics.penalty import Penalty
from pymisaem.numerics.rstream import RStream, normal_at, uniform_at

_FEWEST_ITERATIONS = 20


@dataclass(frozen=True)
class SaemSettings:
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


@dataclass
class _Shrinker:
    """Shrinks a covariance from the first sign that it is singular, which is where R stops."""

    n_rows: int
    amount: float

    def __call__(self, covariance: Floats) -> Floats:
        if not self.amount and smallest_variance(covariance) < COLLAPSED:
            self.amount = default_shrinkage(len(covariance), self.n_rows)
        if not self.amount:
            return covariance
        pseudo = self.amount * np.eye(len(covariance))
        return (self.n_rows * covariance + pseudo) / (self.n_rows + self.amount)


def run_saem(
    table: Floats,
    y: Floats,
    offset: Floats,
    subset: Ints,
    settings: SaemSettings,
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
    penalty = settings.lambda_, settings.alpha
    maximiser = Maximiser(design, free, y, offset, penalty, last_is_offset)
    shrunk = _Shrinker(len(y), settings.shrinkage or 0.0)
    start, mean, covariance = maximiser.estimate()
    coefficients, beta = start, np.zeros(len(design))
    trace, trace_avg, converged = [], [], True
    if len(patterns.rows):
        sampler = Sampler(design[1:], patterns, y, offset, settings.nmcmc)
        for k in range(1, max(settings.maxruns, _FEWEST_ITERATIONS) + 1):
            beta[free] = coefficients
            sampler.move(beta, mean, invert_positive(shrunk(covariance))[0], stream)
            own, own_mean, own_covariance = maximiser.estimate()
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
        separated=maximiser.runaway(centre[subset], spread[subset]),
        shrinkage=shrunk.amount,
    )


def _diverged(start: Floats, end: Floats, to_plain: Floats) -> bool:
    """Apply R's test, unless only a column's tiny units make the coefficients look large."""
    by_r = np.abs(to_plain @ end).sum() > 10 * np.abs(to_plain @ start).sum()
    return bool(by_r and np.abs(end).sum() > 2 * np.abs(start).sum())


class Maximiser:
    """Fits a standardised design that the sampler changes in place, from the last fit each time.

    `free` lists the design's rows in the regression, and `elastic_net` is lambda and alpha.
    """

    def __init__(
        self,
        design: Floats,
        free: Ints,
        y: Floats,
        offset: Floats,
        elastic_net: tuple[float, float],
        last_is_offset: bool,
    ) -> None:
        self.design, self.free, self.y = design, free, y
        self.offset = offset if offset.any() else 0.0
        self.elastic_net, self.last_is_offset = elastic_net, last_is_offset
        self.whole = np.array_equal(free, np.arange(len(design)))
        self.beta: Floats = np.zeros(len(free))
        self.separated = False

    def estimate(self) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, and the columns' mean and covariance."""
        moments = inner(self.design, self.design) / len(self.y)
        mean = moments[0, 1:]
        covariance = moments[1:, 1:] - mean[:, None] * mean
        if self.last_is_offset:  # it is often constant, or a function of complete columns
            covariance[-1, -1] += 1e-6
        strength, alpha = self.elastic_net
        penalty = None
        if strength > 0:
            spread = np.sqrt(np.append(0.0, covariance.diagonal())[self.free])
            penalty = Penalty.elastic_net(len(self.y) * strength, alpha, spread)
        self.beta = self._regress(self.design if self.whole else self.design[self.free], penalty)
        return self.beta, mean, covariance

    def _regress(self, design: Floats, penalty: Penalty | None) -> Floats:
        y, offset = self.y, self.offset
        if not self.separated:
            beta = newton_fit(design, y, offset, self.beta, penalty)
            if beta is not None:
                return beta
        beta = None
        if np.any(offset):  # R has no digits to keep here, and glm's start can diverge
            slight = Penalty(np.zeros(len(design)), np.full(len(design), 1e-8))
            beta = newton_fit(design, y, offset, self.beta, slight)
        beta = glm_fit(design, y, offset) if beta is None else beta
        polished = newton_fit(design, y, offset, beta, None)
        self.separated = polished is None or bool(np.abs((polished - beta) @ design).max() > 0.1)
        return beta

    def runaway(self, centre: Floats, spread: Floats) -> Bools:
        """Return which coefficients the last completed table could not bound."""
        if not self.separated:
            return np.zeros(len(self.free), dtype=bool)
        design = self.design[self.free]
        probability = 1.0 / inverse_probability(self.beta @ design + self.offset)
        information = (design * (probability * (1 - probability))) @ design.T
        values, vectors = information_spectrum(information, design @ design.T)
        return moved_coefficients(vectors[:, values < 1e-5], centre, spread, True)


class Sampler:
    """One chain for each incomplete row, all moved at once.

    Parameters
    ----------
    table : ndarray of shape (columns, rows)
        The chains' state. Its missing cells hold starting values, and are changed in place.
    patterns : Patterns
        Which cells those are.
    y, offset : ndarray of shape (rows,)
    steps : int
        Proposals for each row in one call of `move`.
    """

    def __init__(
        self, table: Floats, patterns: Patterns, y: Floats, offset: Floats, steps: int
    ) -> None:
        self.table, self.patterns = table, patterns
        self.sign, self.offset = 2 * y[patterns.rows] - 1, offset[patterns.rows]
        self.normal_places, self.uniform_places, self.n_words = _stream_places(patterns, steps)

    def move(self, beta: Floats, mean: Floats, precision: Floats, stream: RStream) -> None:
        """Take the steps; beta has the intercept first."""
        patterns, owner, flat = self.patterns, self.patterns.cell_owner, self.table.ravel()
        conditional = Conditional(patterns, precision, root=True)
        current = flat.take(patterns.cell_flat)
        centre = current + conditional.shift(self.table - mean[:, None])
        slopes = beta[1:].take(patterns.cell_column)
        eta = beta[0] + (beta[1:] @ self.table).take(patterns.rows) + self.offset
        observed_part = eta - np.bincount(owner, slopes * current)
        held = inverse_probability(self.sign * eta)
        words = stream.words(self.n_words)
        for normals, uniforms in zip(
            normal_at(words, self.normal_places),
            uniform_at(words, self.uniform_places),
            strict=True,
        ):
            proposal = centre + conditional.root @ normals
            eta = observed_part + np.bincount(owner, slopes * proposal)
            proposed = inverse_probability(self.sign * eta)
            accepted = uniforms * proposed < held
            held = np.where(accepted, proposed, held)
            current = np.where(accepted.take(owner), proposal, current)
        flat[patterns.cell_flat] = current


def _stream_places(patterns: Patterns, steps: int) -> tuple[Ints, Ints, int]:
    """Return where R's stream has each step's normals (by cell) and uniforms (by row).

    R goes pattern by pattern, and within one, step by step: the normals of its r rows column
    by column, then r uniforms.
    """
    pattern, owner = patterns.pattern, patterns.cell_owner
    n_rows = np.bincount(pattern)
    words_a_step = n_rows * (2 * patterns.sizes + 1)
    start = steps * (np.cumsum(words_a_step) - words_a_step)
    rank = np.empty_like(pattern)
    rank[np.argsort(pattern, kind="stable")] = np.arange(len(pattern))
    rank -= (np.cumsum(n_rows) - n_rows)[pattern]
    step_start = start[pattern] + np.arange(steps)[:, None] * words_a_step[pattern]
    normals = step_start[:, owner] + 2 * (patterns.cell_rank * n_rows[pattern][owner] + rank[owner])
    uniforms = step_start + 2 * patterns.counts * n_rows[pattern] + rank
    return np.ascontiguousarray(normals), uniforms, steps * int(words_a_step.sum())
