"""All parameters as one vector.

The order is beta, the family's nuisance, each Gaussian regression's natural parameters, the
chain, then the mixing. Beta's covariance does not depend on how the others are parametrised.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pymisaem.engines.exact.likelihood.objective import Point
from pymisaem.engines.exact.likelihood.regressions import Packing, packing
from pymisaem.engines.exact.model.parameters import Model, Parameters
from pymisaem.numerics.arrays import Floats, Ints

# Past this many parameters the information is not formed: it would take half a gigabyte.
MOST_FOR_MATRIX = 8000


class Coordinates:
    """Where each parameter sits.

    Attributes
    ----------
    outcome, nuisance, chain, mixing : slices of the vector; `outcome` is beta and the nuisance
    regressions, packings : a slice and an order for each Gaussian regression
    local : the coordinates of one component's units, which have one Gaussian for all numbers
    """

    def __init__(self, model: Model, local: bool = False) -> None:
        self.family, self.layout, now = model.family, model.layout, model.parameters
        regressions = now.joint[:1] if local else now.regressions
        self.packings = [packing(*each.slopes.shape) for each in regressions]
        self.n_beta = len(self.layout.design)
        self.n_nuisance = 0 if self.family.is_eliminated else len(now.nuisance)
        sizes = [self.n_beta, self.n_nuisance, *(order.size for order in self.packings)]
        ends = np.cumsum([*sizes, int(self.layout.chain_mask.sum()), now.mixing.size]).tolist()
        self.nuisance, *self.regressions, self.chain, self.mixing = (
            slice(*pair) for pair in pairwise(ends)
        )
        self.outcome, self.size = slice(0, self.nuisance.stop), ends[-1]
        self.local = self if len(regressions) == 1 else Coordinates(model, local=True)

    def score(self, point: Point) -> Floats:
        """Return the score, with beta's penalty left out."""
        parts = [point.sums.beta_score, point.nuisance.score[: self.n_nuisance]]
        parts += [each.score() for each in point.regressions]
        parts += [point.chain_score[self.layout.chain_mask], point.mixing_score.ravel()]
        return np.concatenate(parts)

    def chain_part(self, vector: Floats) -> Floats:
        """Return a vector's entries for the chain, as a (T, r) table."""
        chain = np.zeros(self.layout.chain_mask.shape)
        chain[self.layout.chain_mask] = vector[self.chain]
        return chain

    def move(self, now: Parameters, step: Floats) -> Parameters:
        """Return the parameters after a step; raise `LinAlgError` if it leaves their space.

        The step of an eliminated nuisance comes after all the others.
        """
        own = step[self.size :] if self.family.is_eliminated else step[self.nuisance]
        regressions = zip(self.packings, now.regressions, self.regressions, strict=True)
        return now.replaced(
            now.beta + step[: self.n_beta],
            self.family.move(now.nuisance, own),
            [order.move(each, step[span]) for order, each, span in regressions],
            now.chain + self.chain_part(step),
            now.mixing + step[self.mixing].reshape(now.mixing.shape),
        )

    def add_covariate_metric(self, matrix: Floats, point: Point) -> None:
        """Add the covariate model's information if nothing were missing, with its priors."""
        start, objective = self.chain.start, point.objective
        for regression, own in zip(point.regressions, self.regressions, strict=True):
            regression.add_metric(matrix[own, own])
        for block in point.sums.level_curvature:
            matrix[start : start + len(block), start : start + len(block)] += block
            start += len(block)
        ridges = objective.chain_ridge[self.layout.chain_mask], objective.mixing_ridge.ravel()
        levels = np.arange(self.chain.start, self.size)
        matrix[levels, levels] += np.concatenate(ridges)

    def embedding(self, parameters: Parameters, component: int) -> sparse.csr_array | Ints:
        """Return the map from a component's local scores to these; without auxiliaries, places."""
        own, local = self.regressions[component], self.local
        if parameters.auxiliary is None:
            return np.r_[self.outcome, own, self.chain.start : self.size]
        pairs = zip((component, -1), parameters.own_vectors(component), strict=True)
        first, last = (_statistics(self.packings[k], local.packings[0], each) for k, each in pairs)
        others = [own.start - self.outcome.stop, self.regressions[-1].start - own.stop]
        before, after = (sparse.csr_array((size, first.shape[1])) for size in others)
        shared = self.outcome.stop, self.size - self.chain.start
        outcome, levels = (sparse.eye_array(size) for size in shared)
        gaussians = sparse.vstack([before, first, after, last])
        return sparse.csr_array(sparse.block_diag([outcome, gaussians, levels]))


def _statistics(own: Packing, joint: Packing, vector: Floats) -> sparse.csr_array:
    """Return the map between two regressions' statistics, given that between their vectors."""
    residual = np.concatenate([np.repeat(np.arange(own.q), own.r), own.first])
    other = np.concatenate([np.tile(np.arange(own.r), own.q), own.r + own.second])
    products = sparse.kron(vector[own.r :, joint.r :], sparse.csr_array(vector), format="csr")
    chosen = sparse.csr_array(products)[residual * len(vector) + other]
    own_halves, halves = (np.append(np.ones(each.n_slopes), each.halves) for each in (own, joint))
    places = joint.pairs.ravel()
    unpack = sparse.csr_array((1 / halves[places], (np.arange(len(places)), places)))
    return sparse.csr_array(sparse.diags_array(own_halves) @ chosen @ unpack)


def add_embedded(total: Floats, embedding: sparse.csr_array | Ints, local: Floats) -> None:
    """Add (local, columns) values to a (size, columns) table."""
    if isinstance(embedding, np.ndarray):
        total[embedding] += local
    else:
        total += embedding @ local
