"""The model written out apart from the package, with a plain grid for every missing number.

Nothing here reduces the integral to one dimension, or knows a Gaussian conditional. Each row is
expanded into all its completions, and its likelihood is the sum of their complete-data densities.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit, log_softmax

STEP = 0.5
GRID = STEP * np.arange(-14, 15)  # wide and fine enough for numbers of about unit spread
CHAIN_RIDGE = 0.01  # the documented prior on the slopes of the factors' regressions


def completions(data, levels, numbers, grid=GRID):
    """Return every completion of every row as a dict of arrays, with ``row`` and ``log_cell``."""
    table = {name: data[name].to_numpy() for name in data}
    table |= {"row": np.arange(len(data)), "log_cell": np.zeros(len(data))}
    for name, options in (levels | dict.fromkeys(numbers, grid)).items():
        missing = pd.isna(table[name])
        parent = np.repeat(np.arange(len(missing)), np.where(missing, len(options), 1))
        table = {key: column[parent] for key, column in table.items()}
        table[name][missing[parent]] = np.tile(options, missing.sum())
        table["log_cell"] += missing[parent] * np.log(grid[1] - grid[0]) * (name in numbers)
    return table


def jacobian(function, point, step=1e-5):
    """Return central differences, with the point's coordinates on the last axis."""
    moves = step * np.eye(len(point))
    return np.stack([function(point + h) - function(point - h) for h in moves], -1) / (2 * step)


@dataclass
class Brute:
    """A regression with incomplete `levels` and `numbers`, conditioned on the `given` columns.

    `design` and `given` map a dict of arrays to a list of columns.
    """

    data: pd.DataFrame
    design: object
    given: object = lambda table: []
    levels: dict = field(default_factory=dict)
    numbers: tuple = ()
    linear: bool = False
    weights: str | None = None
    offset: str | None = None
    ridge: object = 0.0  # on each coefficient; a linear model's is over the residual variance
    shrinkage: float = 0.0
    grid: object = field(default_factory=lambda: GRID)
    family: object = None  # from `laws`, for an outcome that is neither binary nor linear

    def __post_init__(self):
        self.w = self.data[self.weights].to_numpy() if self.weights else np.ones(len(self.data))
        self.units = self.lay_out(self.data)
        self.spreads = np.array([self.moments(self.data[name])[1] for name in self.numbers])
        given, dummies = len(self.units["z"]) - self.n_dummies, 0
        q, r = len(self.numbers), len(self.units["z"])
        own = len(self.family.start) if self.family else int(self.linear)
        self.shapes = [(len(self.units["x"]),), (own,), (q, r), (q * (q + 1) // 2,)]
        for options in self.levels.values():
            self.shapes.append((len(options) - 1, given + dummies))
            dummies += len(options) - 1
        self.edges = [0, *np.cumsum([np.prod(shape) for shape in self.shapes])]
        self.p, self.lower = self.edges[1], np.tril_indices(q)

    @property
    def n_dummies(self):
        return sum(len(options) - 1 for options in self.levels.values())

    def moments(self, column):
        """Return the weighted mean and standard deviation of a column's observed values."""
        column = np.asarray(column, dtype=float)
        seen = ~np.isnan(column)
        mean = np.average(column[seen], weights=self.w[seen])
        return mean, np.sqrt(np.average((column[seen] - mean) ** 2, weights=self.w[seen]))

    def complete(self, data):
        return completions(data, self.levels, self.numbers, self.grid)

    def lay_out(self, data):
        table = self.complete(data)
        ones = np.ones(len(table["row"]))
        scales = map(self.moments, self.given(self.data))
        given = [(c - mean) / sd for c, (mean, sd) in zip(self.given(table), scales, strict=True)]
        hot = [np.array([table[k] == each for each in v]) for k, v in self.levels.items()]
        return table | {
            "x": np.array([column * ones for column in self.design(table)], dtype=float),
            "z": np.vstack([ones, *given, *(block[1:] for block in hot)]),
            "values": np.reshape([table[name] for name in self.numbers], (-1, len(ones))),
            "hot": hot,
            "starts": np.searchsorted(table["row"], np.arange(len(data))),
        }

    def unpack(self, theta):
        """Return beta, log variance, slopes, the precision's lower root, and the chain."""
        spans = zip(itertools.pairwise(self.edges), self.shapes, strict=False)
        beta, noise, slopes, entries, *chain = (theta[a:b].reshape(s) for (a, b), s in spans)
        root = np.eye(len(slopes), dtype=theta.dtype)
        root[self.lower] += entries
        return beta, noise, slopes, root, chain

    def terms(self, theta, units, outcome=True):
        """Return each completion's log density, its mean outcome, and factors of its score."""
        beta, noise, slopes, root, chain = self.unpack(theta)
        eta = beta @ units["x"] + (units[self.offset] if self.offset else 0.0)
        residual = units["values"] - slopes @ units["z"]
        white = root.T @ residual
        logs = units["log_cell"] - 0.5 * (white**2).sum(axis=0)
        logs += np.log(np.abs(root.diagonal()) / np.sqrt(2 * np.pi)).sum()
        surprises = []
        for coefficients, hot in zip(chain, units["hot"], strict=True):
            logits = coefficients @ units["z"][: coefficients.shape[1]]
            law = log_softmax(np.vstack([0 * eta, logits]), axis=0)
            logs += (law * hot).sum(axis=0)
            surprises.append((hot - np.exp(law))[1:])
        if self.family:
            log_p, *scores = self.family.terms(noise, eta, units)
            return logs + log_p * outcome, eta, (scores, residual, white, surprises)
        mean = eta if self.linear else expit(eta)
        error = units["y"] - mean
        if outcome and self.linear:
            logs -= 0.5 * (error**2 / np.exp(noise) + noise + np.log(2 * np.pi))
        elif outcome:
            logs += log_expit((2 * units["y"] - 1) * eta)
        return logs, mean, (error, residual, white, surprises)

    def law(self, theta, units=None, outcome=True):
        """Return each row's log-likelihood, and each completion's share of its row."""
        units = units or self.units
        return _normalised(self.terms(theta, units, outcome)[0], units)

    def row_scores(self, theta):
        """Return the rows' log-likelihoods and (parameters, rows) scores, by Fisher's identity."""
        units, (_, noise, _, root, chain) = self.units, self.unpack(theta)
        logs, _, (error, residual, white, surprises) = self.terms(theta, units)
        rows, share = _normalised(logs, units)
        z, (a, b) = units["z"], self.lower
        if self.family:
            parts = [units["x"] * (share * error[0]), *(share * line for line in error[1:])]
        else:
            parts = [units["x"] * (share * error / np.exp(noise.sum()))]
            parts += [share * 0.5 * (error**2 / np.exp(noise.sum()) - 1)] * self.linear
        parts += [z * (share * line) for line in root @ white]
        parts.append(share * (np.diag(1 / root.diagonal())[a, b, None] - residual[a] * white[b]))
        for coefficients, surprise in zip(chain, surprises, strict=True):
            parts += [z[: coefficients.shape[1]] * (share * line) for line in surprise]
        return rows, np.vstack(
            [np.add.reduceat(np.atleast_2d(p), units["starts"], 1) for p in parts]
        )

    def penalty(self, theta):
        """Return the ridge and the priors. It takes complex numbers, for exact derivatives."""
        beta, noise, slopes, root, chain = self.unpack(theta)
        cost = np.sum(self.ridge * beta**2) / np.exp(noise.sum())
        cost += CHAIN_RIDGE * sum((each[:, 1:] ** 2).sum() for each in chain)
        # Imaginary rows have uncorrelated numbers of the observed spread, and no slopes.
        if self.shrinkage:
            squares = ((root.T * self.spreads) ** 2).sum() + ((root.T @ slopes[:, 1:]) ** 2).sum()
            cost += self.shrinkage * (squares - 2 * np.log(root.diagonal()).sum())
        return cost / 2

    def objective(self, theta):
        """Return the penalised log-likelihood and its gradient."""
        rows, scores = self.row_scores(theta)
        slope = [self.penalty(theta + 1e-30j * h).imag * 1e30 for h in np.eye(len(theta))]
        return self.w @ rows - self.penalty(theta), scores @ self.w - slope

    def maximise(self, held=None, start=None):
        """Return the maximum by BFGS, with the coefficients in `held` fixed at their values."""
        theta = np.zeros(self.edges[-1]) if start is None else start.copy()
        if self.family and start is None:
            theta[self.p : self.edges[2]] = self.family.start
        free = np.setdiff1d(np.arange(len(theta)), list(held or {}))
        theta[list(held or {})] = list((held or {}).values())

        def loss(part):
            theta[free] = part
            value, gradient = self.objective(theta)
            return -value / self.w.sum(), -gradient[free] / self.w.sum()

        found = minimize(loss, theta[free], jac=True, method="BFGS", options={"gtol": 1e-8})
        assert np.abs(found.jac).max() < 1e-6
        theta[free] = found.x
        return theta

    @cached_property
    def top(self):
        return self.maximise()

    @cached_property
    def inverse_information(self):
        return np.linalg.inv(-jacobian(lambda theta: self.objective(theta)[1], self.top))

    def expect(self, quantity, data, outcome=False, theta=None):
        """Return each row's expectation of a function of its completions and their mean outcome."""
        theta, units = self.top if theta is None else theta, self.lay_out(data)
        logs, mean, _ = self.terms(theta, units, outcome)
        share = _normalised(logs, units)[1]
        return np.add.reduceat(quantity(units, mean) * share, units["starts"], axis=-1)

    def predict(self, data, theta=None):
        return self.expect(lambda _, mean: mean, data, theta=theta)


@dataclass
class BruteMixture(Brute):
    """The same with several `components`, and `auxiliary` numbers that depend on everything.

    The first Gaussian's parameters are where `Brute` has them. After those come the further
    Gaussians, the auxiliaries' regression, and the components' logits.
    """

    components: int = 1
    auxiliary: tuple = ()
    summaries: tuple = ("y",)  # what the auxiliaries know of the outcome
    floor: object = None  # under the components' variances

    def __post_init__(self):
        super().__post_init__()
        q, a, r = len(self.numbers), len(self.auxiliary), len(self.units["z"])
        self.extra = [(q, r), (q * (q + 1) // 2,)] * (self.components - 1)
        self.extra += [
            (a, r + len(self.summaries) + q),
            (a * (a + 1) // 2,),
            (self.components, r * (self.components > 1)),
        ]
        self.n_plain = self.edges[-1]
        self.edges += list(self.n_plain + np.cumsum([np.prod(shape) for shape in self.extra]))

    def complete(self, data):
        levels = self.levels | {"k": list(range(self.components))}
        helping = [name for name in self.auxiliary if name in data]
        return completions(data.assign(k=np.nan), levels, (*self.numbers, *helping), self.grid)

    def regressions(self, theta):
        """Return each Gaussian's slopes and precision's root, the auxiliaries' last; and logits."""
        spans = itertools.pairwise(self.edges[len(self.shapes) :])
        *pairs, logits = (
            theta[a:b].reshape(s) for (a, b), s in zip(spans, self.extra, strict=True)
        )
        result = [self.unpack(theta)[2:4]]
        for slopes, entries in zip(pairs[::2], pairs[1::2], strict=True):
            root = np.eye(len(slopes), dtype=theta.dtype)
            root[np.tril_indices(len(slopes))] += entries
            result.append((slopes, root))
        return result, logits

    def densities(self, theta, units):
        """Yield each Gaussian's log density and score at the completions that it describes."""
        gaussians, z, x = self.regressions(theta)[0], units["z"], units["values"]
        cases = [(x, z, units["k"] == k) for k in range(self.components)]
        if self.auxiliary and self.auxiliary[0] in units:
            helping = np.array([units[name] for name in self.auxiliary])
            cases.append((helping, np.vstack([z, *map(units.get, self.summaries), x]), True))
        for (slopes, root), (values, on, own) in zip(gaussians, cases, strict=False):
            yield _gaussian(values - slopes @ on, on, root, own)

    def terms(self, theta, units, outcome=True):
        logs, mean, rest = super().terms(theta, units, outcome)
        slopes, root = self.unpack(theta)[2:4]
        # Brute gave every completion the first Gaussian.
        logs -= _gaussian(units["values"] - slopes @ units["z"], units["z"], root, True)[0]
        logs += sum(own for own, _ in self.densities(theta, units))
        if self.components > 1:
            mixing = log_softmax(self.regressions(theta)[1] @ units["z"], axis=0)
            logs += mixing[units["k"].astype(int), np.arange(len(logs))]
        return logs, mean, rest

    def row_scores(self, theta):
        units, (rows, scores) = self.units, super().row_scores(theta)
        share, parts = (
            self.law(theta)[1],
            [score() for _, score in self.densities(theta, self.units)],
        )
        if self.components > 1:
            mixing = np.exp(log_softmax(self.regressions(theta)[1] @ units["z"], axis=0))
            parts += [units["z"] * ((units["k"] == k) - own) for k, own in enumerate(mixing)]
        first, *others = (np.add.reduceat(part * share, units["starts"], 1) for part in parts)
        scores[self.edges[2] : self.edges[4]] = first
        return rows, np.vstack([scores, *others])

    def penalty(self, theta):
        """Add the documented priors of a mixture."""
        (*gaussians, _), logits = self.regressions(theta)
        cost, barrier = 0.1 * (logits**2).sum(), max(2, self.w.sum() / 200)
        for slopes, root in gaussians if self.components > 1 else ():
            room = np.linalg.det(np.eye(len(root)) - self.floor[:, None] * (root @ root.T))
            if room.real <= 0:
                return np.inf
            cost += ((root.T @ slopes[:, 1:]) ** 2).sum() - 4 * np.log(root.diagonal()).sum()
            cost -= barrier * np.log(room)
        return super().penalty(theta) + cost / 2


def _gaussian(residual, predictors, root, own):
    white, (a, b) = root.T @ residual, np.tril_indices(len(root))
    logs = np.log(np.abs(root.diagonal()) / np.sqrt(2 * np.pi)).sum() - 0.5 * (white**2).sum(axis=0)

    def score():
        entries = np.diag(1 / root.diagonal())[a, b, None] - residual[a] * white[b]
        return own * np.vstack([*(predictors * line for line in root @ white), entries])

    return own * logs, score


def _normalised(logs, units):
    peak = np.maximum.reduceat(logs, units["starts"])
    density = np.exp(logs - peak[units["row"]])
    total = np.add.reduceat(density, units["starts"])
    return peak + np.log(total), density / total[units["row"]]
