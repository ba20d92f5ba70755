"""How fast units gather mileage, from claims that stop at a limit on it.

Each unit runs at a steady rate of its own, and the rates are log-normal. A claim at age t is seen only if its rate is
under limit / t, so old claims show only the slow units. Each claim's likelihood is therefore divided by the chance of
being under the limit at its age.

If hard use brings failures, the claims' rates are higher than the population's. That is the distribution to thin
exposure by all the same: it gives the share of the claims at each age that the limit lets through.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from detectors._numeric import Floats, frozen_random

_MISREAD, _MISREAD_SPAN = 0.01, 7.0
"""The share of meters that are misread, and the span of log usage over which they then lie."""
_USUAL_SPREAD, _PRIOR = 0.6, np.array([3.0, 0.7])
"""Before any claim: the standard deviation of log rates, and the doubt in their mean and in the log of that."""


@dataclass(frozen=True, eq=False)
class UsageRates:
    """The mean of the log rate and the log of its standard deviation, and their covariance."""

    estimate: Floats
    covariance: Floats

    @property
    def median(self) -> float:
        return math.exp(self.estimate[0])

    @property
    def spread(self) -> float:
        return math.exp(self.estimate[1])

    def share_under(self, limit: float, ages: Floats) -> Floats:
        return self.shares_under(limit, ages, 0)[..., 0]

    def shares_under(self, limit: float, ages: Floats, draws: int) -> Floats:
        """The last axis has the estimate, and then draws from the posterior."""
        moves = np.linalg.cholesky(self.covariance) @ frozen_random(3).standard_normal((2, draws))
        mean, log_spread = self.estimate[:, None] + np.column_stack([np.zeros(2), moves])
        fastest = np.log(limit / np.maximum(ages, 1e-9))[..., None]
        shares: Floats = special.ndtr((fastest - mean) / np.exp(log_spread))
        return shares


def fit_usage_rates(ages: Floats, least: Floats, most: Floats, claims: Floats, limit: float) -> UsageRates:
    """So many `claims` came at each of `ages`, with a usage between `least` and `most`, which is at most the limit.

    >>> random = np.random.default_rng(1)
    >>> ages = random.uniform(2, 36, 4000)
    >>> usages = ages * random.lognormal(np.log(1500), 0.5, 4000)
    >>> ages, usages = ages[usages < 36_000], usages[usages < 36_000]
    >>> rates = fit_usage_rates(ages, usages - 1, usages, np.ones(ages.size), 36_000)
    >>> round(rates.median, -2), round(rates.spread, 1), round(float(np.median(usages / ages)), -2)
    (1500.0, 0.5, 1200.0)
    """
    if not (claims.sum() > 0 and np.all((ages > 0) & (least > 0) & (least < most) & (most <= limit))):
        raise ValueError("there must be claims, each with an age and a range of usage within the limit")
    low, high, fastest = np.log(np.stack([least, most, np.full_like(most, limit)]) / ages)
    total = float(claims.sum())
    start = np.array([np.average(high, weights=claims), math.log(_USUAL_SPREAD)])

    def log_chances(terms: Floats) -> Floats:
        below, within, seen = special.log_ndtr((np.stack([low, high, fastest]) - terms[0]) / np.exp(terms[1]))
        chances = np.exp(within - seen) - np.exp(below - seen)
        return np.asarray(np.log((1 - _MISREAD) * chances + _MISREAD * (high - low) / _MISREAD_SPAN))

    def cost(terms: Floats) -> float:
        return float(np.sum(((terms - start) / _PRIOR) ** 2) / 2 - claims @ log_chances(terms)) / total

    def slope(terms: Floats) -> Floats:
        return np.asarray(optimize.approx_fprime(terms, cost, 1e-5))

    bounds = [(start[0] - 5, start[0] + 5), (math.log(0.02), math.log(3))]
    estimate = optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds).x
    curvature = optimize.approx_fprime(estimate, slope, 1e-3) * total
    # On a bound the curvature may be anything, but the claims cannot leave more doubt than the prior.
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return UsageRates(estimate, axes / np.maximum(sizes, _PRIOR.max() ** -2) @ axes.T)
