"""The time that a Wiener process takes to reach a limit: the inverse Gaussian distribution, and mixtures of it."""

import math
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats, kernel, require_positive, require_probability


@kernel
def passage_chance(time: float, distance: float, drift: float, sigma: float) -> float:
    """The chance of covering `distance` within `time`: 1 less the paper's equation 1.

    Its factor exp(2 a nu / sigma^2) overflows for everyday values, so it is folded into the normal tail.

    >>> round(passage_chance(2333.0, 7.0, 0.003, 0.05), 4)
    0.5668
    """
    if distance <= 0:
        return 1.0
    if time <= 0 or distance == np.inf:
        return 0.0
    spread = sigma * math.sqrt(time)
    if spread <= 1e-150:
        return 1.0 if drift * time >= distance else 0.0
    short, far = (distance - drift * time) / spread, (distance + drift * time) / spread
    if far < 25:
        returned = math.exp(2 * distance * drift / sigma**2) * 0.5 * math.erfc(far / math.sqrt(2.0))
    else:
        mills = (1 - 1 / far**2 + 3 / far**4 - 15 / far**6) / far
        returned = math.exp(-0.5 * short**2) / math.sqrt(2 * math.pi) * mills
    return min(1.0, 0.5 * math.erfc(short / math.sqrt(2.0)) + returned)


def passage_density(time: float, distance: float, drift: float, sigma: float) -> float:
    """The paper prints sigma under the square root; it belongs outside."""
    require_positive(time=time, distance=distance, sigma=sigma)
    exponent = -((distance - drift * time) ** 2) / (2 * time * sigma**2)
    return distance / (sigma * math.sqrt(2 * math.pi * time**3)) * math.exp(exponent)


@dataclass(frozen=True, eq=False)
class RemainingLife:
    """A mixture of first-passage times. The weights may sum to less than 1: the rest never arrives.

    >>> life = RemainingLife.of(distance=65 - 58, drift=0.003, sigma=0.05)
    >>> [round(life.quantile(share)) for share in (0.05, 0.5, 0.95)]
    [1272, 2203, 3838]
    """

    weights: Floats
    distances: Floats
    drifts: Floats
    sigmas: Floats

    @classmethod
    def of(cls, distance: float, drift: float, sigma: float) -> "RemainingLife":
        return cls(*(np.array([float(value)]) for value in (1, distance, drift, sigma)))

    def chance_within(self, time: float) -> float:
        return _mixed_chance(float(time), self.weights, self.distances, self.drifts, self.sigmas)

    def quantile(self, share: float) -> float:
        """Infinite if that share of outcomes never reaches the limit."""
        require_probability(share=share)
        if self.chance_within(0.0) >= share:
            return 0.0
        low, high = 1e-12, 1e15
        if self.chance_within(high) < share:
            return math.inf
        while high > low * (1 + 1e-7):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.chance_within(middle) < share else (low, middle)
        return high


@kernel
def _mixed_chance(time: float, weights: Floats, distances: Floats, drifts: Floats, sigmas: Floats) -> float:
    total = 0.0
    for index in range(weights.size):
        total += weights[index] * passage_chance(time, distances[index], drifts[index], sigmas[index])
    return total
