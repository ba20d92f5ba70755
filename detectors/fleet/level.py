"""The level: the factor on a fleet's age curve, which may drift from period to period.

Its logarithm is a random walk, and a count is negative binomial around the level times the age curve. The filter keeps
the level as a log-normal distribution, by Laplace's method, and so gives the likelihood with the level integrated out.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel

LEAST_VARIATION = 1e-3
_FIRST_VARIANCE = 9.0
"""Of the log level, before any count: it is within a factor of 20 of the whole record's."""


@kernel
def filter_level(
    shape: Floats, failures: Floats, steps: Floats, variation: float, drift: float, levels: Floats
) -> float:
    """The log likelihood, less a constant. Each row of `levels` gets the log level's mean and variance so far.

    `shape` is each period's expected failures at a level of 1, and `steps` the periods since the one before.
    """
    size = 1 / max(variation, LEAST_VARIATION) ** 2
    mean, variance = math.log(failures.sum() / shape.sum()), _FIRST_VARIANCE
    result, constant = 0.0, math.lgamma(size)
    for period in range(failures.size):
        count, unit = failures[period], shape[period]
        variance += steps[period] * drift**2
        if unit > 0:
            level, curvature = _mode(count, unit, size, mean, variance)
            expected = unit * math.exp(level)
            result += math.lgamma(count + size) - constant - (count + size) * math.log1p(expected / size)
            result += count * (level + math.log(unit / size)) - (level - mean) ** 2 / (2 * variance)
            result -= 0.5 * math.log(variance * curvature)
            mean, variance = level, 1 / curvature
        elif count > 0:
            return -np.inf
        levels[period, 0], levels[period, 1] = mean, variance
    return result if np.isfinite(result) else -np.inf


@kernel
def _mode(count: float, unit: float, size: float, mean: float, variance: float) -> tuple[float, float]:
    """The likeliest log level after one more count, and the curvature there. Newton's method, in short steps."""
    precision = 1 / (1 / (count + 0.5) + 1 / size)
    level = mean + (math.log((count + 0.5) / unit) - mean) * precision / (precision + 1 / variance)
    curvature = 1.0
    for _ in range(30):
        expected = unit * math.exp(level)
        share = expected / (expected + size)
        curvature = (count + size) * share * (1 - share) + 1 / variance
        move = (count - (count + size) * share - (level - mean) / variance) / curvature
        level += min(max(move, -1.0), 1.0)
        if move**2 * curvature < 1e-3:
            break
    return level, curvature


def smoothed(levels: Floats, steps: Floats, drift: float) -> Floats:
    """Each period's log level in the light of the later periods too."""
    path = levels[:, 0].copy()
    for period in range(path.size - 2, -1, -1):
        gain = levels[period, 1] / (levels[period, 1] + steps[period + 1] * drift**2)
        path[period] += gain * (path[period + 1] - path[period])
    return path
