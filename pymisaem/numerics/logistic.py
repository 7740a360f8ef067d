"""Binary and multinomial logistic regression on a complete (columns, rows) table."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit, log_ndtr, ndtri_exp

from pymisaem.numerics.arrays import Bools, Floats, chunks, inner, solve_positive
from pymisaem.numerics.penalty import Penalty, newton_step

# Newton's error is about the square of its last step.
_LAST_STEP = 1e-5
_NUMBERS_AT_ONCE = 2_000_000


def inverse_probability(eta: Floats) -> Floats:
    """Return 1 / sigma(eta), kept finite."""
    odds = np.minimum(-eta, 700.0)
    np.exp(odds, out=odds)
    odds += 1.0
    return odds


def log_sigmoid(eta: Floats) -> Floats:
    """Return log sigma(eta)."""
    return np.minimum(eta, 0.0) - np.log1p(np.exp(-np.abs(eta)))


def draw_tilted(mean: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
    """Draw from a Gaussian times sigma, by rejection.

    The envelope min(1, exp(t)) makes two truncated Gaussians, and accepts at least half.
    """
    shifted = mean + sd * sd
    log_right, log_left = log_ndtr(mean / sd), log_ndtr(-shifted / sd)
    chance_right = expit(log_right - log_left - mean - 0.5 * sd * sd)
    result, todo = np.empty(len(mean)), np.arange(len(mean))
    while len(todo):
        side, level, test = 1.0 - rng.random((3, len(todo)))
        right = side <= chance_right[todo]
        z = ndtri_exp(np.log(level) + np.where(right, log_right[todo], log_left[todo]))
        result[todo] = np.where(right, mean[todo] - sd[todo] * z, shifted[todo] + sd[todo] * z)
        todo = todo[test > expit(np.abs(result[todo]))]
    return result


def newton_fit(
    design: Floats, y: Floats, offset: Floats | float, start: Floats, penalty: Penalty | None
) -> Floats | None:
    """Maximise the penalised likelihood from a warm start; None if there is no maximum.

    The columns must be standardised, since steps are judged by their length.
    """

    def objective(beta: Floats) -> float:
        value = float(log_sigmoid((2 * y - 1) * (beta @ design + offset)).sum())
        return value - (penalty(beta) if penalty else 0.0)

    beta = start
    for _ in range(100 if penalty else 15):
        probability = 1.0 / inverse_probability(beta @ design + offset)
        curvature = inner(design * (probability * (1 - probability)), design)
        step = newton_step(curvature, design @ (y - probability), beta, penalty)
        length = float(np.abs(step).max())
        if length < _LAST_STEP:
            return beta + step
        if not length < 1e100:
            return None
        if length > 0.5:  # shorter steps cannot overshoot enough to matter
            floor = objective(beta)
            while length > _LAST_STEP and objective(beta + step) < floor:
                step, length = step / 2, length / 2
        beta = beta + step
    return beta if penalty else None


def glm_fit(design: Floats, y: Floats, offset: Floats | float) -> Floats:
    """Return the coefficients at which R's ``glm`` stops.

    Under separation there is no maximum, and R's digits are those of its start, its limit of
    25 steps, its test on the deviance and its clamp on the linear predictor.
    """
    tiny = np.finfo(float).eps
    eta = np.log(3.0) * (2 * y - 1)
    probability = 0.25 + 0.5 * y
    deviance = -2 * len(y) * np.log(0.75)
    for _ in range(25):
        slope = np.where(np.abs(eta) > 30, tiny, 0.25 / np.cosh(np.clip(eta, -30, 30) / 2) ** 2)
        weight = slope**2 / (probability * (1 - probability))
        working = eta - offset + (y - probability) / slope
        beta = solve_positive((design * weight) @ design.T, design @ (weight * working))
        eta = beta @ design + offset
        odds = np.where(np.abs(eta) > 30, tiny ** -np.sign(eta), np.exp(np.clip(eta, -30, 30)))
        probability = odds / (1 + odds)
        previous = deviance
        deviance = -2 * np.log(np.where(y == 1, probability, 1 - probability)).sum()
        if abs(deviance - previous) < 1e-8 * (abs(deviance) + 0.1):
            break
    return beta


def normalise(logits: Floats) -> Floats:
    """Turn the logits of all levels but the first into probabilities, in place.

    Returns the log of the normalising sum.
    """
    peak = logits.max(axis=0, initial=0.0)
    logits -= peak
    np.exp(logits, out=logits)
    total = logits.sum(axis=0) + np.exp(-peak)
    logits /= total
    return peak + np.log(total)


def multinomial_curvature(predictors: Floats, fitted: Floats, weights: Floats) -> Floats:
    """Return one multinomial regression's information, with its coefficients in row order."""
    if len(fitted) == 0:  # a factor with one level
        return np.zeros((0, 0))
    if len(fitted) == 1:
        return inner(predictors * (weights * fitted[0] * (1 - fitted[0])), predictors)
    size = len(predictors)
    matrix = np.zeros((len(fitted) * size,) * 2)
    for run in chunks(np.full(len(weights), len(matrix)), _NUMBERS_AT_ONCE):
        rooted = predictors[:, run] * np.sqrt(weights[run])
        tilted = (fitted[:, None, run] * rooted).reshape(len(matrix), -1)
        matrix -= inner(tilted, tilted)
        diagonal = inner(tilted, rooted)
        for start in range(0, len(matrix), size):
            matrix[start : start + size, start : start + size] += diagonal[start : start + size]
    return matrix


def fit_multinomial(
    dummies: Floats,
    predictors: Floats,
    weights: Floats,
    ridge: Floats,
    start: Floats | None = None,
    tolerance: float = 1e-10,
) -> tuple[Floats, Floats]:
    """Return the coefficients of all levels but the first, and the last step's curvature.

    Newton's method ends with a step shorter than `tolerance`, in squared standard errors.
    """

    def evaluate(coefficients: Floats) -> tuple[float, Floats]:
        logits = coefficients @ predictors
        logs = np.einsum("tu,tu->u", logits, dummies) - normalise(logits)
        return float(weights @ logs - 0.5 * np.vdot(ridge, coefficients**2)), logits

    if start is None:
        start, counts = np.zeros(ridge.shape), dummies @ weights
        start[:, 0] = np.log((counts + 1e-3) / (weights.sum() - counts.sum() + 1e-3))
    coefficients = start
    objective, fitted = evaluate(coefficients)
    for _ in range(100):
        score = ((dummies - fitted) * weights) @ predictors.T - ridge * coefficients
        curvature = multinomial_curvature(predictors, fitted, weights) + np.diag(ridge.ravel())
        step = solve_positive(curvature, score.ravel()).reshape(score.shape)
        if np.vdot(step, score) < tolerance:
            return coefficients + step, curvature
        while (trial := evaluate(coefficients + step))[0] < objective - 1e-12 * abs(objective):
            step /= 2
        coefficients, (objective, fitted) = coefficients + step, trial
    return coefficients, curvature


def information_spectrum(information: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """Return directions of beta (as columns), each with its average p (1 - p) over the rows.

    `gram` is the design times its transpose, so the average weights rows by how far they move.
    """
    if gram.size == 0:
        return np.zeros(0), gram
    return eigh(information, gram + 1e-13 * np.trace(gram) * np.eye(len(gram)))


def moved_coefficients(
    directions: Floats, centre: Floats, spread: Floats, intercept: bool
) -> Bools:
    """Return which unstandardised coefficients change along directions of standardised ones."""
    moves = directions / np.abs(directions).max(axis=0)
    moved = np.abs(moves) > 1e-3
    if intercept:
        moves[1:] *= moved[1:]  # rounding in a far-from-zero column must not reach the intercept
        moved[0] = np.abs(moves[0] - (centre / spread) @ moves[1:]) > 1e-2
    return moved.any(axis=1)
