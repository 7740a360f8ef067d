"""Each family's integral, against quadrature in 40 digits that shares nothing with it."""

from decimal import Decimal, localcontext
from math import tau

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_expit

from pymisaem.engines.exact import FAMILIES


def reference(log_p, exact_p, mean, sd):
    """Return log L and four derivative ratios, by Hermite weights on a fine trapezoid rule."""
    low, high = min(mean - 14 * sd, -60), max(mean + 14 * sd, 60)
    for _ in range(4):  # close in on where the integrand lives
        grid = np.linspace(low, high, 4001)
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(log_p(grid), nan=-np.inf) - 0.5 * ((grid - mean) / sd) ** 2
        inside = np.flatnonzero(logs > logs.max() - 75)
        low, high = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, 4000)]
    count = int(max(70, (high - low) / 0.15))
    with localcontext(prec=40, Emin=-(10**9), Emax=10**9):
        step, sd, sums = (Decimal(high) - Decimal(low)) / count, Decimal(sd), [0] * 5
        for eta in (Decimal(low) + k * step for k in range(count + 1)):
            z = (eta - Decimal(mean)) / sd
            weight = exact_p(eta, -z * z / 2)
            terms = 1, z, z * z - 1, z**3 - 3 * z, z**4 - 6 * z * z + 3
            sums = [total + weight * term for total, term in zip(sums, terms, strict=True)]
        log_value = (sums[0] * step / sd / Decimal(tau).sqrt()).ln()
        return float(log_value), np.array([float(sums[k] / sums[0] / sd**k) for k in range(1, 5)])


def assert_integral(family, y, nuisance, mean, sd, log_p, exact_p):
    at = FAMILIES[family].integrate(*np.array([[y], [mean], [sd**2]]), np.array(nuisance), 4)
    log_value, ratios = reference(log_p, exact_p, mean, sd)
    assert at.log_value[0] == pytest.approx(log_value, abs=1e-9, rel=1e-12)
    # A derivative can cross zero, so each is judged by the first two.
    scale = max(abs(ratios[0]), abs(ratios[1]) ** 0.5, 1.0) ** np.arange(1, 5)
    np.testing.assert_allclose((at.ratios[:, 0] - ratios) / scale, 0, atol=1e-8)


SPREADS = pytest.mark.parametrize("sd", [0.003, 0.1, 0.9, 3, 12])
COUNTS = [(0, -9.0), (0, 0.3), (0, 7.0), (1, -6.0), (2, 1.0), (23, 1.5), (4000, 8.2), (4000, 3.0)]


def log_product(factors):
    with localcontext(prec=40, Emax=10**9):
        return np.prod([Decimal(1), *factors]).ln()


@SPREADS
def test_poisson(sd):
    for y, mean in [*COUNTS, (30_000, 11.0)]:
        constant = log_product(map(Decimal, range(1, y + 1)))

        def exact_p(eta, more, y=y, constant=constant):
            return (y * eta - eta.exp() - constant + more).exp()

        def log_p(eta, y=y):
            return y * eta - np.exp(eta)

        assert_integral("poisson", y, [], mean, sd, log_p, exact_p)


@SPREADS
@pytest.mark.parametrize("theta", [0.125, 8, 2**30])
def test_negative_binomial(theta, sd):
    for y, mean in COUNTS[1::2]:
        constant = log_product((Decimal(theta) + j) / (j + 1) for j in range(y))

        def exact_p(eta, more, y=y, constant=constant, size=Decimal(theta)):
            total = (size + eta.exp()).ln()
            return (constant + size * (size.ln() - total) + y * (eta - total) + more).exp()

        def log_p(eta, y=y):
            return y * eta - (y + theta) * np.logaddexp(0, eta - np.log(theta))

        assert_integral("negative_binomial", y, [1 / theta], mean, sd, log_p, exact_p)


@SPREADS
def test_ordinal_in_both_tails_and_between_close_thresholds(sd):
    edges = [-np.inf, -1.0, 0.5, 0.5 + 2**-7, np.inf]
    for y, mean in [(0, 45.0), (1, -60.0), (1, 0.0), (1, 60.0), (2, 0.4), (2, -30.0), (3, -2.0)]:
        lower, upper = edges[y : y + 2]

        def exact_p(eta, more, lower=Decimal(lower), upper=Decimal(upper)):
            with localcontext(prec=80):
                return (1 / (1 + (eta - upper).exp()) - 1 / (1 + (eta - lower).exp())) * more.exp()

        def log_p(eta, lower=lower, upper=upper):
            return log_expit(upper - eta) + log_expit(eta - lower)

        assert_integral("ordinal", y, edges[1:-1], mean, sd, log_p, exact_p)


@SPREADS
def test_cox(sd):
    events = np.ones(3)
    family = FAMILIES["cox"].for_rows(events, np.array([1.0, 2.0, 4.0]), np.zeros(3, dtype=int))
    jumps = [1e-6, 0.25, 3.0]
    for time, event, mean in [(1, 1, 0.5), (3, 0, -1.0), (4, 1, 4.0), (0.5, 0, 0.0)]:
        total = sum(jump for jump, t in zip(jumps, (1, 2, 4), strict=True) if t <= time)
        jump = jumps[(1, 2, 4).index(time)] if event else 1.0

        def exact_p(eta, more, event=event, total=Decimal(total), jump=Decimal(jump)):
            return jump * (event * eta - total * eta.exp() + more).exp()

        def log_p(eta, event=event, total=total):
            return event * eta - total * np.exp(eta)

        y = family.encode(np.array([event]), np.array([time]), np.zeros(1, dtype=int))
        at = family.integrate(y, np.array([mean]), np.array([sd**2]), np.log(jumps), 4)
        log_value, ratios = reference(log_p, exact_p, mean, sd)
        assert at.log_value[0] == pytest.approx(log_value, abs=1e-9)
        np.testing.assert_allclose(at.ratios[:, 0], ratios, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "y", "nuisance", "log_p"),
    [
        ("poisson", 0, [], lambda eta: -np.exp(eta)),
        ("poisson", 900, [], lambda eta: 900 * eta - np.exp(eta)),
        ("negative_binomial", 5, [2.0], lambda eta: 5 * eta - 5.5 * np.log1p(2 * np.exp(eta))),
        ("ordinal", 1, [2.0, 3.0], lambda eta: log_expit(3 - eta) + log_expit(eta - 2)),
    ],
)
def test_draws_of_eta_follow_its_law_given_the_outcome(family, y, nuisance, log_p):
    ones, grid = np.ones(20_000), np.linspace(-20, 20, 400_001)
    rng = np.random.default_rng(0)
    draws = FAMILIES[family].draw_eta(y * ones, 0.5 * ones, 9 * ones, np.array(nuisance), rng)
    logs = log_p(grid) - (grid - 0.5) ** 2 / 18
    cdf = np.exp(logs - logs.max()).cumsum()
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001
