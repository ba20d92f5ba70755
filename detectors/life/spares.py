"""How many of the units in service will fail within a span, if each that does is replaced by a new one."""

from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import Floats
from detectors.life.ages import binned
from detectors.life.policy import Hazard

MOST_LIVES = 30
"""The span may be this many median lives long."""
_STEPS, _BINS = 120, 80


class Demand(NamedTuple):
    """The count's mean and variance under each of some laws, which are all as likely."""

    means: Floats
    variances: Floats

    @property
    def expected(self) -> float:
        return float(self.means.mean())

    def at_most(self, count: int) -> float:
        """Its chance. Under each law the count is taken to be binomial, or negative binomial if it varies more."""
        means = np.maximum(self.means, 1e-12)
        ratios = np.maximum(self.variances / means, 1e-9)
        ratios = np.where(abs(ratios - 1) < 1e-6, 1 + 1e-6, ratios)
        sizes = means / abs(1 - ratios)
        narrow = np.where(
            sizes > count,
            special.betainc(np.maximum(sizes - count, 1e-12), count + 1, np.minimum(ratios, 1)),
            1,
        )
        return float(
            np.where(ratios < 1, narrow, special.betainc(sizes, count + 1, np.minimum(1 / ratios, 1))).mean()
        )

    def enough(self, chance: float) -> int:
        """The least count that is not passed with this chance."""
        low, high = -1, 1
        while self.at_most(high) < chance and high < 2**60:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.at_most(middle) >= chance else (middle, high)
        return high


def demand_within(span: float, hazard: Hazard, ages: Floats, counts: Floats) -> Demand:
    """`hazard` has several laws. The renewal equation gives the first two moments of each unit's count."""
    ages, counts = binned(ages, counts, _BINS)
    edges = np.linspace(0, span, _STEPS + 1)
    new = -np.diff(np.exp(hazard.log_surviving(edges)))
    # After a failure in the middle of a step, with so many whole steps and a half to go: E(1 + N) and E(1 + N)^2.
    first, second = np.ones((2, *new.shape))
    means, squares = np.zeros((2, len(new), _STEPS + 1))
    soon = np.minimum(new[:, 0], 1 - 1e-6)
    for step in range(_STEPS):
        earlier = new[:, step:0:-1]
        known = (earlier * first[:, :step]).sum(axis=1) + soon * (1 + means[:, step] / 2)
        means[:, step + 1] = known / (1 - soon / 2)
        first[:, step] = 1 + (means[:, step] + means[:, step + 1]) / 2
        known = (earlier * second[:, :step]).sum(axis=1) + soon * (
            2 * first[:, step] - 1 + squares[:, step] / 2
        )
        squares[:, step + 1] = known / (1 - soon / 2)
        second[:, step] = 2 * first[:, step] - 1 + (squares[:, step] + squares[:, step + 1]) / 2
    logs = hazard.log_surviving(ages[:, None] + edges)
    failing = -np.diff(np.exp(logs - logs[..., :1]))
    mean, square = (np.einsum("las,ls->la", failing, each[:, ::-1]) for each in (first, second))
    return Demand(mean @ counts, np.maximum(square - mean**2, 0) @ counts)
