"""Monte Carlo EM (Ibrahim, Chen and Lipsitz, 1999), with exact draws by rejection."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymisaem import InputError
from pymisaem.comparison import Comparator, Fitted, Sample, hookimpl
from pymisaem_comparators._checks import check_counts, warn, warn_of_aliases
from pymisaem_comparators._monte_carlo_em import Estimate, MonteCarloEm

_INTERCEPT = "(Intercept)"
_FIRST_DRAWS, _GROWTH = 5, 1.2


@dataclass
class Mcem(Comparator):
    """SAEM's model, fitted with many exact draws in each E-step.

    As in SAEM, every column of the model matrix is one Gaussian covariate, and the standard
    errors are Louis', for the coefficients alone.

    Parameters
    ----------
    draws : int
        Draws for each incomplete row. Early steps use fewer.
    iterations : int
        The most EM steps.
    """

    name: str = "mcem"
    draws: int = 200
    iterations: int = 100
    description = "Monte Carlo EM, with exact draws by rejection"
    families = ("binomial",)

    def __post_init__(self) -> None:
        check_counts(self, draws=2, iterations=1)

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        """Fit the whole model, or each model that selection tries."""
        warn_of_aliases(train)
        scaling = _Scaling.learn(train)
        if len(train) <= len(scaling.names):
            raise InputError(
                f"{len(train)} rows cannot support {len(scaling.names)} coefficients. "
                "Use fewer terms."
            )
        base = MonteCarloEm(scaling.apply(train), train.y, train.offset, np.empty(0))

        def restrict(terms: tuple[str, ...] | None) -> MonteCarloEm:
            return replace(base, free=scaling.names.isin(train.design(terms=terms).columns))

        def bic(terms: tuple[str, ...]) -> float:
            em = restrict(terms)
            estimate, _ = self._maximise(em, seed)
            loglik = estimate.log_probability(em.x, em.offset, em.y).sum()
            return -2 * loglik + np.log(len(train)) * em.free.sum()

        selected = train.select(bic, direction=train.direction) if select else None
        em = restrict(selected)
        estimate, information = self._maximise(em, seed)

        def predict(test: Sample) -> np.ndarray:
            logs = estimate.log_probability(scaling.apply(test), test.offset, np.ones(len(test)))
            return np.exp(logs[0])

        to_raw = scaling.to_raw[np.ix_(em.free, em.free)]
        table = pd.DataFrame(index=scaling.names[em.free])
        table["beta"] = to_raw @ estimate.beta[em.free]
        table["se"] = np.sqrt(np.diag(to_raw @ _covariance(information) @ to_raw.T))
        table = table.reindex(train.design(terms=selected).columns)
        return Fitted(predict, table["beta"], table["se"], selected=selected)

    def _maximise(self, em: MonteCarloEm, seed: int) -> tuple[Estimate, np.ndarray]:
        random, p = np.random.default_rng(seed), em.x.shape[1]
        current = Estimate(np.zeros(p + 1), np.zeros(p), np.eye(p))
        draws, settled_steps = float(_FIRST_DRAWS), 0
        for _ in range(self.iterations):
            previous, draws = current, min(draws * _GROWTH, self.draws)
            current, information = em.step(current, int(draws), random)
            move = (current.beta - previous.beta)[em.free]
            # In squared standard errors, a move that is only noise averages under 1 / (2 draws).
            settled = abs(move @ information @ move) <= len(move) / (2 * self.draws)
            settled_steps = settled_steps + 1 if settled and draws == self.draws else 0
            if settled_steps == 3:
                break
        else:
            warn(f"MCEM had not settled after {self.iterations} steps. Raise iterations or draws.")
        return current, information


@dataclass(frozen=True)
class _Scaling:
    """Standardises the columns that are not aliased; `names` has the intercept first."""

    names: pd.Index
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(cls, train: Sample) -> _Scaling:
        design = train.design()
        x = design.drop(columns=[_INTERCEPT, *train.aliased], errors="ignore")
        # Centring would give a model without an intercept one.
        centre = x.mean().to_numpy() * (_INTERCEPT in design)
        scale = np.sqrt(((x - centre) ** 2).mean().to_numpy())
        return cls(pd.Index([_INTERCEPT, *x.columns]), centre, scale)

    def apply(self, sample: Sample) -> np.ndarray:
        return (sample.design()[self.names[1:]].to_numpy() - self.centre) / self.scale

    @property
    def to_raw(self) -> np.ndarray:
        """The matrix that takes coefficients of standardised columns to those of raw ones."""
        matrix = np.diag(np.append(1, 1 / self.scale))
        matrix[0, 1:] = -self.centre / self.scale
        return matrix


def _covariance(information: np.ndarray) -> np.ndarray:
    if (np.linalg.eigvalsh(information) > 1e-6).all():
        return np.linalg.inv(information)
    warn(
        "MCEM has no standard errors, since its information is not positive definite. The "
        "outcome may be separated; if not, raise draws."
    )
    return np.full_like(information, np.nan)


@hookimpl
def pymisaem_comparators() -> list[Comparator]:
    """Offer the method with its default options."""
    return [Mcem()]
