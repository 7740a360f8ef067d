"""Summaries of censored times that need no model."""

import numpy as np

from pymisaem.numerics.arrays import Floats, Ints, sum_by


def kaplan_meier(time: Floats, event: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the distinct times, and the share that survives each."""
    times, place = np.unique(time, return_inverse=True)
    at_risk = sum_by(place, weights)[::-1].cumsum()[::-1]
    return times, np.cumprod(1 - sum_by(place, weights * event) / at_risk)


def concordance(time: Floats, event: Floats, risk: Floats, stratum: Ints, weights: Floats) -> float:
    """Return Harrell's index: how often, of a pair in one stratum, the riskier fails first.

    Equal risks count half, and events at the same time are no pair. NaN if there are no pairs.
    """
    rank = np.unique(risk, return_inverse=True)[1]
    stratum = np.unique(stratum, return_inverse=True)[1]
    # Ranking events of one time by their time counts every pair as concordant.
    by_time = np.unique(-2.0 * np.unique(time, return_inverse=True)[1] + event, return_inverse=True)
    agreeing, opposed, pairs = (
        _outlived_by_lower(time, event, own, stratum, weights)
        for own in (rank, rank.max() - rank, by_time[1])
    )
    return 0.5 + 0.5 * (agreeing - opposed) / pairs if pairs else np.nan


def _outlived_by_lower(
    time: Floats, event: Floats, rank: Ints, stratum: Ints, weights: Floats
) -> float:
    """Weigh the pairs in which an event is outlived by a lower rank, one bit at a time."""
    order, bits = np.lexsort((-rank, event, -time, stratum)), int(rank.max()).bit_length()
    key, total = stratum.astype(np.int64) << bits | rank, 0.0
    for bit in reversed(range(bits)):
        order = order[np.argsort(key[order] >> bit + 1, kind="stable")]
        group, high, own = key[order] >> bit + 1, key[order] >> bit & 1, weights[order]
        lower = np.cumsum(own * (1 - high)) - own * (1 - high)
        lower -= lower[np.searchsorted(group, group)]
        total += float(lower @ (own * high * event[order]))
    return total
