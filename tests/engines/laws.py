"""Outcomes for `Brute`, from their textbook definitions.

`terms` gives log p(y | eta), its slope in eta, and its slope in each of the law's own parameters.
"""

import numpy as np
from scipy.special import digamma, expit, gammaln


class Poisson:
    start = ()

    def terms(self, own, eta, units):
        y, mu = units["y"], np.exp(eta)
        return y * eta - mu - gammaln(y + 1), y - mu


class NegativeBinomial:
    """Its parameter is log theta."""

    start = (0.0,)

    def terms(self, own, eta, units):
        y, theta = units["y"], np.exp(own[0])
        p, counts = expit(own[0] - eta), np.arange(y.max() + 1)
        ways = gammaln(counts + theta) - gammaln(theta) - gammaln(counts + 1)
        log_p = ways[y] + theta * np.log(p) + y * np.log(expit(eta - own[0]))
        slope = y * p - theta * (1 - p)
        more = (digamma(counts + theta) - digamma(theta))[y] + np.log(p)
        return log_p, slope, theta * more - slope


class Ordinal:
    """Its parameters are the first threshold, then the logs of the gaps."""

    def __init__(self, levels):
        self.start = np.zeros(levels - 1)

    def thresholds(self, own):
        return np.append(own[0], np.exp(own[1:])).cumsum()

    def terms(self, own, eta, units):
        y, edges = units["y"], np.r_[-np.inf, self.thresholds(own), np.inf]
        upper, lower = expit(edges[y + 1] - eta), expit(edges[y] - eta)
        p = np.maximum(upper - lower, 1e-300)
        up, low = upper * (1 - upper) / p, lower * (1 - lower) / p
        scales = np.append(1.0, np.exp(own[1:]))
        own = [scale * (up * (y >= k) - low * (y > k)) for k, scale in enumerate(scales)]
        return np.log(p), low - up, *own


class Cox:
    """Its parameters are the logs of the hazard's jumps, at each stratum's times of events."""

    def __init__(self, data):
        self.jumps = sorted({*data.loc[data.y == 1, ["s", "time"]].itertuples(False, None)})
        self.start = np.full(len(self.jumps), -2.0)

    def hazard(self, own, stratum, time):
        pairs = zip(own, self.jumps, strict=True)
        return [np.exp(a) * ((stratum == s) & (time >= t)) for a, (s, t) in pairs]

    def terms(self, own, eta, units):
        y, risk = units["y"], np.exp(eta)
        parts = np.array(self.hazard(own, units["s"], units["time"])) * risk
        events = np.array([y * ((units["s"] == s) & (units["time"] == t)) for s, t in self.jumps])
        total = parts.sum(axis=0)
        return own @ events + y * eta - total, y - total, *(events - parts)
