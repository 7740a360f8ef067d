"""Tests and intervals that refit an exact model with some coefficients held fixed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from pymisaem.engines.exact import profile_limit, refit, submodel
from pymisaem.engines.guard import guarded
from pymisaem.errors import InputError, quoted, warn
from pymisaem.models.progress import only_if_long, progress_bar
from pymisaem.models.results.small_sample import quantile
from pymisaem.models.results.training import Training
from pymisaem.numerics.arrays import Floats, Ints


@dataclass(frozen=True, repr=False)
class LikelihoodRatioTest:
    """A likelihood-ratio test that some coefficients are zero.

    Attributes
    ----------
    statistic : float
        Twice the fall in the joint log-likelihood, with any shrinkage of the covariate model.
    df : int
        The number of coefficients tested.
    p_value : float
        From the chi-squared distribution, or under ``cov_type="small_sample"`` from the F test
        that the statistic implies.
    dropped : tuple of str
        Those coefficients.
    df_resid : float or None
        The F test's second degrees of freedom.
    """

    statistic: float
    df: int
    p_value: float
    dropped: tuple[str, ...]
    df_resid: float | None = None
    _name = "Likelihood-ratio"

    def __repr__(self) -> str:
        by_f = f" (by F on {self.df} and {self.df_resid:.4g} df)" if self.df_resid else ""
        return (
            f"{self._name} test of {', '.join(self.dropped)}: chi-squared = "
            f"{self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}{by_f}"
        )


def _require_likelihood(training: Training, purpose: str) -> None:
    spec = training.spec
    if spec.method != "exact":
        raise InputError(f'{purpose} needs the likelihood\'s maximum. Fit with method="exact".')
    if spec.control.lambda_ > 0:
        raise InputError(f"{purpose} is not valid under a penalty. Fit again without lambda_.")
    if spec.robust:
        raise InputError(
            f"{purpose} trusts the likelihood, which robust standard errors do not. Use the Wald "
            "results, or fit again without cov_type, cluster and strata."
        )


def drop_test(training: Training, columns: list[int]) -> LikelihoodRatioTest:
    """Test these design columns, keeping every column in the covariate model."""
    _require_likelihood(training, "A likelihood-ratio test")
    spec = training.spec
    dropped = np.isin(spec.kept[spec.free], columns)
    if not dropped.any():
        raise InputError("There is no estimated coefficient to test. Name a term of the model.")
    with guarded():
        objective = training.objective()
        maximum = refit(objective, training.model.parameters, training.directions)
        below = submodel(
            objective, maximum.point.parameters, spec.with_intercept(spec.free[~dropped])
        )
    if not (maximum.converged and below.converged):
        warn(
            "A fit in the likelihood-ratio test did not converge or is separated, so the test is "
            "approximate."
        )
    statistic, df = max(2 * (maximum.point.value - below.point.value), 0.0), int(dropped.sum())
    names = tuple(spec.design.recipe.columns[j].name for j in spec.kept[spec.free[dropped]])
    if (each := training.degrees_of_freedom()) is None:
        return LikelihoodRatioTest(statistic, df, float(chdtrc(df, statistic)), names)
    # In least squares the statistic is n log(1 + F df / df_resid).
    df_resid = float(each[spec.free[dropped] + spec.design.recipe.intercept].mean())
    f = np.expm1(statistic / (df_resid + training.size)) * df_resid / df
    return LikelihoodRatioTest(statistic, df, float(fdtrc(df, df_resid, f)), names, df_resid)


def nested_test(first: Training, second: Training) -> LikelihoodRatioTest:
    """Test the smaller of two fits against the larger, within the larger's covariate model."""
    small, large = sorted((first, second), key=lambda training: len(training.spec.free))
    _require_likelihood(small, "A likelihood-ratio test")
    one, two = small.spec.design, large.spec.design
    same = one.recipe.family == two.recipe.family and one.recipe.intercept == two.recipe.intercept
    pairs = (
        (small.sample.y, large.sample.y),
        (one.weights, two.weights),
        (one.rows.offset, two.rows.offset),
    )
    if not (same and all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in pairs)):
        raise InputError(
            "The two fits differ in their rows, outcome, weights, offset, strata or intercept, so "
            "they are not nested. Fit both to the same table."
        )
    inner, outer = _free_columns(small), _free_columns(large)
    strangers = [
        name
        for name, (_, column) in inner.items()
        if name not in outer or not np.allclose(column, outer[name][1], atol=0, equal_nan=True)
    ]
    if strangers:
        raise InputError(
            f"The fits are not nested: the larger does not have the smaller's {quoted(strangers)}. "
            "Compare a model with one that only adds terms to it."
        )
    if len(inner) == len(outer):
        raise InputError("The two fits have the same coefficients, so there is nothing to test.")
    return drop_test(large, [j for name, (j, _) in outer.items() if name not in inner])


def _free_columns(training: Training) -> dict[str, tuple[int, Floats]]:
    spec = training.spec
    recipe = spec.design.recipe
    matrix = recipe.matrix(spec.design.rows.values)
    # R names an interaction by the order of its variables in the formula: a:b or b:a.
    return {
        ":".join(sorted(recipe.columns[j].name.split(":"))): (int(j), matrix[j])
        for j in spec.kept[spec.free]
    }


def profile_intervals(training: Training, places: Ints, errors: Floats, level: float) -> Floats:
    """Return (coefficients, 2) profile-likelihood limits; NaN without a standard error."""
    _require_likelihood(training, "A profile interval")
    df, limits = training.degrees_of_freedom(), np.full((len(places), 2), np.nan)
    z = np.broadcast_to(quantile(level, df), training.model.parameters.beta.shape)
    if df is not None:  # the likelihood ratio at which the t test rejects
        z = np.sqrt((df + training.size) * np.log1p(z**2 / df))
    usable = np.flatnonzero(np.isfinite(errors))
    wanted = only_if_long(training.spec.control.print_iter)
    with guarded(), progress_bar("Profile intervals", "term", wanted, len(usable)) as progress:
        maximum = refit(training.objective(), training.model.parameters, training.directions)
        for k in progress.each(usable):
            limits[k] = [
                profile_limit(maximum, training.directions, places[k], side, errors[k])
                for side in (-z[places[k]], z[places[k]])
            ]
    if lost := [training.spec.kept_names()[places[k]] for k in usable if np.isnan(limits[k]).any()]:
        warn(f"No profile limit was found for {quoted(lost)}: the likelihood is too flat there.")
    return limits
