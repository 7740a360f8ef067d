"""Beta's covariance: its block of the inverse information, or the sandwich around it."""

import numpy as np
from scipy.linalg import block_diag, lapack

from pymisaem.engines.exact.likelihood.baseline import baseline_scores, eliminate
from pymisaem.engines.exact.likelihood.coordinates import MOST_FOR_MATRIX, Coordinates
from pymisaem.engines.exact.likelihood.information import observed_information
from pymisaem.engines.exact.likelihood.objective import Directions, Objective, Point
from pymisaem.engines.exact.likelihood.posterior import Mixture
from pymisaem.engines.exact.likelihood.scores import row_scores
from pymisaem.engines.exact.model.parameters import Parameters
from pymisaem.engines.exact.solver.curvature import plain_solve
from pymisaem.engines.shrinkage import smallest_variance
from pymisaem.errors import InputError
from pymisaem.numerics.arrays import Floats, invert_positive
from pymisaem.numerics.clusters import Clusters, total_covariance
from pymisaem.numerics.threads import blas_threads_if


def influence(
    information: Floats, point: Point, directions: Directions, ridge: float = 0.0, more: int = 0
) -> Floats:
    """Return beta's rows of the inverse information, and `more`; NaN if this is no maximum.

    The information is overwritten.
    """
    k = len(point.parameters.beta)
    try:
        first, right = information[:k].copy(), np.zeros((len(information), k + more))
        right[k:] = np.hstack([first[:, k:].T, np.eye(len(information) - k, more)])
        # With beta's part made trivial, the others' is factorised where it lies.
        information[:k] = np.eye(k, len(information))
        information[:, :k] = information[:k].T
        solved, own = np.hsplit(_solve_in_place(information, right)[k:], [k])
        curvature = first[:, :k] - first[:, k:] @ solved
        curvature += point.ridge_matrix(ridge)
        covariance = _free_inverse(curvature, point, directions)
    except np.linalg.LinAlgError:
        return np.full((k + more, len(information)), np.nan)
    rows = np.hstack([covariance, -covariance @ solved.T])
    return np.vstack([rows, np.hstack([np.zeros((more, k)), own.T]) - solved[:more] @ rows])


def _free_inverse(curvature: Floats, point: Point, directions: Directions) -> Floats:
    if smallest_variance(directions.restrict(curvature)) < 1e-12 * point.objective.total_weight:
        # The likelihood need not be concave in a coefficient that the lasso holds at zero.
        directions = directions.active(point.penalty, point.parameters.beta)
    inverse, _ = invert_positive(directions.restrict(curvature))
    return directions.basis @ inverse @ directions.basis.T


def _solve_in_place(matrix: Floats, right: Floats) -> Floats:
    if matrix.size == 0 or right.size == 0:
        return right
    diagonal = matrix.diagonal().copy()
    # A parameter that the data say nothing of has zero information, give or take rounding.
    for nudge in (0.0, 1e-11, 1e-8):
        if nudge:  # the failed attempt left the upper triangle whole
            for k in range(len(matrix)):
                matrix[k, :k] = matrix[:k, k]
            np.fill_diagonal(matrix, diagonal + nudge * np.median(diagonal))
        with blas_threads_if(len(matrix) > 1000):
            _, solution, failed = lapack.dposv(matrix.T, right, overwrite_a=True)
        if not failed:
            return solution
    raise np.linalg.LinAlgError("not positive definite")


def influence_by_products(
    point: Point, place: Coordinates, directions: Directions, ridge: float = 0.0
) -> Floats:
    """Return the same rows by conjugate gradients, from differences of the score."""
    from scipy.sparse.linalg import LinearOperator, cg

    objective, now, basis, k = point.objective, point.parameters, directions.basis, place.n_beta
    n_free = basis.shape[1]

    def widen(vector: Floats) -> Floats:
        return np.concatenate([basis @ vector[:n_free], vector[n_free:]])

    def narrow(vector: Floats) -> Floats:
        return np.concatenate([vector[:k] @ basis, vector[k:]])

    def score(at: Point) -> Floats:
        vector = place.score(at)
        vector[:k] -= ridge * (at.parameters.beta - now.beta)
        if at.penalty:
            vector[:k] -= at.penalty.ridge * at.parameters.beta
            vector[:k] -= at.penalty.lasso * np.sign(now.beta)
        return narrow(vector)

    def times(vector: Floats) -> Floats:
        length = 1e-6 / max(float(np.abs(vector).max()), 1e-300)
        moved = place.move(now, widen(length * vector))
        return (here - score(objective.point(moved, []))) / length

    here, shape = score(point), (place.size - k + n_free,) * 2
    information = LinearOperator(shape, times, dtype=float)
    guide = LinearOperator(
        shape,
        lambda v: narrow(plain_solve(point, place, directions, widen(v), ridge)),
        dtype=float,
    )
    rows = np.empty((n_free, place.size))
    for j in range(n_free):
        solution, failed = cg(
            information, np.eye(1, shape[0], j)[0], rtol=1e-4, maxiter=300, M=guide
        )
        rows[j] = np.nan if failed else widen(solution)
    rows = basis @ rows
    rows[:, :k] = 0.5 * (rows[:, :k] + rows[:, :k].T)
    return rows


def row_influence(point: Point, place: Coordinates, rows: Floats) -> Floats:
    """Return each observation's weighted effect on what has these `rows` of the inverse."""
    objective, baseline = point.objective, eliminate(point, place)
    along = None if baseline is None else rows @ baseline.slopes.T

    def project(mixture: Mixture) -> Floats:
        own = np.hstack([rows @ scores for scores in row_scores(mixture, place)])
        return own if along is None else own - baseline_scores(mixture, along)

    effects = np.empty((len(rows), len(objective.sample.y)))
    for members, part in zip(
        objective.rows, objective.each(project, point.parameters), strict=True
    ):
        effects[:, members] = part
    effects *= objective.sample.weights
    # Under a penalty the scores do not sum to zero, and only their spread is noise.
    if point.penalty:
        effects -= np.outer(effects.sum(axis=1), objective.sample.weights / objective.total_weight)
    return effects


def sandwich(point: Point, place: Coordinates, rows: Floats, cluster: Clusters | None) -> Floats:
    """Return the robust covariance."""
    return total_covariance(row_influence(point, place, rows), cluster)


def parameter_covariance(
    objective: Objective,
    parameters: Parameters,
    directions: Directions,
    robust: bool,
    cluster: Clusters | None,
) -> Floats | None:
    """Return the covariance of all `Coordinates`; None if the information is not definite."""
    place, point = Coordinates(objective.model), objective.point(parameters)
    if (inverse := _solve_information(point, place, directions, np.eye(place.size))) is None:
        return None
    covariance = sandwich(point, place, inverse, cluster) if robust else inverse
    return 0.5 * (covariance + covariance.T)


def delta_method(
    objective: Objective, parameters: Parameters, directions: Directions, gradient: Floats
) -> tuple[Floats, Floats] | None:
    """Return the model-based covariance and `row_influence` of what has this (A, size) gradient."""
    place, point = Coordinates(objective.model), objective.point(parameters)
    if place.size > MOST_FOR_MATRIX:
        raise InputError(
            f"The model has {place.size:,} parameters, and the delta method takes up to "
            f"{MOST_FOR_MATRIX:,}. Use fewer incomplete columns, or pool proper imputations."
        )
    if (solved := _solve_information(point, place, directions, gradient.T)) is None:
        return None
    return gradient @ solved, row_influence(point, place, solved.T)


def _solve_information(
    point: Point, place: Coordinates, directions: Directions, right: Floats
) -> Floats | None:
    information, k = observed_information(point, place), place.n_beta
    information[:k, :k] += point.ridge_matrix(0.0)
    free = directions.active(point.penalty, point.parameters.beta).basis
    basis = block_diag(free, np.eye(place.size - k))
    try:
        return np.asarray(basis @ _solve_in_place(basis.T @ information @ basis, basis.T @ right))
    except np.linalg.LinAlgError:
        return None
