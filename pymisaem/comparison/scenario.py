"""Designs for simulated tables; the defaults are those of Jiang et al. (2020), section 6.1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pymisaem.comparison.families import compared_family
from pymisaem.comparison.population import Population, read_population
from pymisaem.errors import InputError, quoted
from pymisaem.models.inputs import arguments as check
from pymisaem.models.inputs.specification import INTERCEPT
from pymisaem.tables.design.outcome import OUTCOMES

_PAPER_CORRELATION = (
    (1.0, 0.8, 0.0, 0.0, 0.0),
    (0.8, 1.0, 0.0, 0.0, 0.0),
    (0.0, 0.0, 1.0, 0.3, 0.6),
    (0.0, 0.0, 0.3, 1.0, 0.7),
    (0.0, 0.0, 0.6, 0.7, 1.0),
)
_DISTRIBUTIONS = ("gaussian", "student", "mixture")
_MECHANISMS = ("MCAR", "MAR", "MNAR")
_STRENGTHS = ("strength", "outcome_strength")


@dataclass(frozen=True)
class Scenario:
    """How `study` simulates a table with columns y, X1, X2, ..., or y and those of a table.

    Parameters
    ----------
    n : int
        Training rows.
    covariates : {"gaussian", "student", "mixture"} or table
        Student covariates have `df` degrees of freedom, and `sd` is then their scale. A
        mixture draws half of its rows around `mean` and half around `second_mean`. A table's rows,
        which must be complete, are drawn with replacement; its numbers are first standardised,
        and its factors stay factors.
    mechanism : {"MCAR", "MAR", "MNAR"}
        Under MAR a value's chance of being missing is logistic in the sum of the standardised
        `always_observed` columns; under MNAR, in the value itself.
    rate : float
        The expected share of all covariate values that are missing.
    beta : sequence of float
        The intercept, and then one coefficient for each covariate, or each contrast of a factor.
    mean, sd, second_mean : float or sequence of float, optional
        `mean` and `sd` are 1, 2, 3, ... by default, or 0 and 1 for a table's numbers.
        `second_mean` is 1.
    correlation : float or matrix, optional
        One number for every pair, or the whole matrix. By default the paper's matrix for five
        covariates, and 0 for any other count.
    df : float
        Degrees of freedom of Student covariates.
    always_observed : sequence of str, optional
        Under MAR; by default the first and third covariates, or the first of fewer than five.
    strength : float or sequence of float
        Under MAR and MNAR, the rise in the log odds of being missing for each standard
        deviation of its cause: one number, or one for each covariate.
    family : {"binomial", "gaussian"}
        A logistic outcome, or a linear one with noise of standard deviation `noise_sd`.
    noise_sd : float
        For a linear outcome.
    n_test : int
        Further rows, with missing values too, on which predictions are scored. May be 0.
    outcome_strength : float or sequence of float
        Under MAR and MNAR, the further rise in those log odds for an event, or for each standard
        deviation of a linear outcome: one number, or one for each covariate.
    """

    n: int = 1000
    covariates: Any = "gaussian"
    mechanism: str = "MCAR"
    rate: float = 0.1
    beta: Sequence[float] = (-0.2, 0.5, -0.3, 1.0, 0.0, -0.6)
    mean: float | Sequence[float] | None = None
    sd: float | Sequence[float] | None = None
    correlation: float | Sequence[Sequence[float]] | None = None
    df: float = 5.0
    second_mean: float | Sequence[float] = 1.0
    always_observed: Sequence[str] | None = None
    strength: float | Sequence[float] = 1.0
    family: str = "binomial"
    noise_sd: float = 1.0
    n_test: int = 100
    outcome_strength: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        # Each value is kept in one plain form, so that equal scenarios share a checkpoint.
        # Defaults stay None, so that dataclasses.replace can change the number of covariates.
        if np.isscalar(self.covariates) or self.covariates is None:
            given = check.choice("covariates", self.covariates, _DISTRIBUTIONS, any_case=True)
            self._set("covariates", given)
        elif not self._population:
            self._set("covariates", read_population(self.covariates))
        self._set(
            "mechanism", check.choice("mechanism", self.mechanism, _MECHANISMS, any_case=True)
        )
        self._set("family", compared_family(self.family, "A study's Scenario"))
        for name in ("df", "noise_sd"):
            self._set(name, check.number(name, getattr(self, name), 0, above=True))
        for name in ("rate", *_STRENGTHS, "beta", "mean", "sd", "second_mean", "correlation"):
            if getattr(self, name) is not None or name not in ("mean", "sd", "correlation"):
                self._set(name, _plain(name, getattr(self, name)))
        if self.always_observed is not None:
            self._set("always_observed", tuple(map(str, check.as_list(self.always_observed))))
        if np.ndim(self.beta) != 1 or len(self.beta) < 2:
            raise InputError("beta must list the intercept and at least one coefficient.")
        if self._population and len(self.beta) != 1 + len(terms := self._population.recipe.names):
            raise InputError(
                f"beta must have {1 + len(terms)} numbers for this table: the intercept, then "
                f"{quoted(terms, most=30)}."
            )
        self._set("n", check.whole("n", self.n, len(self.beta) + 1, math.inf))
        self._set("n_test", check.whole("n_test", self.n_test, 0))
        # These refuse what cannot be simulated.
        self._scale_root()
        for name in ("mean", "second_mean", *_STRENGTHS):
            self._vector(name)
        self._removable()

    @property
    def truth(self) -> pd.Series:
        """The true coefficients, by term."""
        terms = self._population.recipe.names if self._population else self._names()
        return pd.Series(self.beta, index=[INTERCEPT, *terms], name="truth")

    @property
    def _population(self) -> Population | None:
        return self.covariates if isinstance(self.covariates, Population) else None

    def draw(self, seed: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Simulate one table of `n` + `n_test` rows, the training rows first.

        Parameters
        ----------
        seed : int, optional
            Scenarios that differ only in their missingness share the table before removal.

        Returns
        -------
        complete, incomplete : DataFrame
            The table before and after values were removed.
        """
        seed = None if seed is None else check.whole("seed", seed, 0, math.inf)
        random = np.random.default_rng(seed)
        x = np.vstack([self._draw_covariates(count, random) for count in (self.n, self.n_test)])
        design = self._population.recipe.matrix(x.T).T if self._population else x
        y = self._draw_outcome(self.beta[0] + design @ np.array(self.beta[1:]), random)
        kept = np.where(random.random(x.shape) < self._chance_missing(x, y), np.nan, x)
        return self._table(y, x), self._table(y, kept)

    def _table(self, y: np.ndarray, x: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(np.column_stack([y, x]), columns=["y", *self._names()])
        return self._population.label(table) if self._population else table

    def _draw_covariates(self, n: int, random: np.random.Generator) -> np.ndarray:
        mean = self._vector("mean")
        if self._population:
            return self._population.draw(n, random, mean, self._vector("sd"))
        deviations = random.standard_normal((n, len(mean))) @ self._scale_root().T
        if self.covariates == "student":
            deviations /= np.sqrt(random.chisquare(self.df, (n, 1)) / self.df)
        if self.covariates == "mixture":
            in_second = random.permutation(n)[:, None] < n // 2
            mean = np.where(in_second, self._vector("second_mean"), mean)
        return deviations + mean

    def _draw_outcome(self, eta: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if OUTCOMES[self.family].is_binary:
            return (random.random(len(eta)) < expit(eta)).astype(float)
        return eta + self.noise_sd * random.standard_normal(len(eta))

    def _chance_missing(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Give each value's chance; `rate` is their mean over all columns, removable or not."""
        removable = self._removable()
        if self.mechanism == "MCAR" or self.rate == 0:
            return self.rate * removable
        cause = _standardise(x)
        if self.mechanism == "MAR":
            cause = _standardise(cause[:, ~removable].sum(axis=1, keepdims=True))
        target = self.rate / removable.mean()
        outcome = y if OUTCOMES[self.family].is_binary else _standardise(y)
        log_odds = cause * self._vector("strength")
        log_odds += np.outer(outcome, self._vector("outcome_strength"))
        chances = [_calibrate(column, target) for column in log_odds.T]
        return np.column_stack(chances) * removable

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _names(self) -> list[str]:
        if self._population:
            return list(self._population.columns)
        return [f"X{number}" for number in range(1, len(self.beta))]

    def _vector(self, name: str) -> np.ndarray:
        value, p = getattr(self, name), len(self._names())
        if value is None and self._population:
            return np.full(p, float(name == "sd"))
        if value is None:
            return np.arange(1.0, p + 1)
        if np.shape(value) not in ((), (p,)):
            raise InputError(f"{name} must be one number, or {p}: one for each covariate.")
        return np.full(p, value)

    def _scale_root(self) -> np.ndarray:
        """Give a square root of the covariates' scale matrix."""
        sd = self._vector("sd")
        if (sd <= 0).any():
            raise InputError(f"sd must be above 0, not {self.sd!r}.")
        if self._population and self.correlation is not None:
            raise InputError("A resampled table keeps its own correlations. Leave out correlation.")
        default = _PAPER_CORRELATION if len(sd) == len(_PAPER_CORRELATION) else 0.0
        root = _correlation_root(default if self.correlation is None else self.correlation, len(sd))
        return sd[:, None] * root

    def _removable(self) -> np.ndarray:
        """Mark the covariates that can be missing."""
        names = self._names()
        given = self.always_observed
        if given is None:
            given = (names[0], names[2]) if len(names) >= 5 else (names[0],)
        elif self.mechanism != "MAR":
            raise InputError('always_observed is used only with mechanism="MAR".')
        by_outcome = self._vector("outcome_strength").any()
        if by_outcome and self.mechanism == "MCAR":
            raise InputError(
                'Under MCAR nothing depends on the outcome: outcome_strength needs mechanism="MAR".'
            )
        if not (given or by_outcome) or not set(given) <= set(names):
            raise InputError(f"always_observed must name some of {quoted(names)}, not {given!r}.")
        removable = ~np.isin(names, given) | (self.mechanism != "MAR")
        if not check.is_number(self.rate) or not 0 <= self.rate < removable.mean():
            raise InputError(
                f"rate must be at least 0 and below {removable.mean():g}, the share of the "
                f"covariates that can be missing, not {self.rate!r}. For 10%, give 0.1."
            )
        return removable


def describe(scenario: Scenario) -> dict[str, Any]:
    """Give a scenario's fields as JSON values, with a digest in place of a resampled table."""
    values = {each.name: getattr(scenario, each.name) for each in fields(scenario)}
    return values | ({"covariates": table.describe()} if (table := scenario._population) else {})


def describe_missingness(scenario: Scenario) -> str:
    """Give the rate and the mechanism in a few words."""
    by_outcome = ", depending on the outcome" if np.any(scenario.outcome_strength) else ""
    return f"{100 * scenario.rate:.3g}% {scenario.mechanism}{by_outcome}"


def true_terms(scenario: Scenario) -> set[str]:
    """Name the terms that a correct selection keeps; a factor is one term."""
    table = scenario._population
    terms = [column.term for column in table.recipe.columns] if table else scenario._names()
    return {term for term, beta in zip(terms, scenario.beta[1:], strict=True) if beta}


def _plain(name: str, value: Any) -> Any:
    """Turn finite numbers into a float, or into nested tuples of floats."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers only, not {value!r}.")
    return float(array) if array.ndim == 0 else tuple(_plain(name, item) for item in array)


def _correlation_root(correlation: Any, p: int) -> np.ndarray:
    matrix = np.asarray(correlation)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(p, dtype=bool), 1.0, matrix)
    if (
        matrix.shape != (p, p)
        or not np.allclose(matrix, matrix.T)
        or not np.allclose(np.diag(matrix), 1)
        or np.linalg.eigvalsh(matrix)[0] <= 1e-12
    ):
        raise InputError(
            f"correlation must be one number or a {p} × {p} matrix that is symmetric and "
            "positive definite, with ones on its diagonal."
        )
    return np.linalg.cholesky(matrix)


def _standardise(x: np.ndarray) -> np.ndarray:
    spread = x.std(axis=0)
    return (x - x.mean(axis=0)) / np.where(spread > 0, spread, 1.0)


def _calibrate(log_odds: np.ndarray, target: float) -> np.ndarray:
    """Shift log odds until their probabilities average `target`."""
    from scipy.optimize import brentq  # slow to import, and `compare` has no use for it

    centre, reach = logit(target), np.abs(log_odds).max() + 1
    shift = brentq(lambda a: expit(a + log_odds).mean() - target, centre - reach, centre + reach)
    return expit(shift + log_odds)
