"""How much an asset's failures cluster, as the shape of a gamma distribution of its gaps. A Poisson process has 1.

For gamma gaps of any scale, each gap's share of itself and the next is Beta(shape, shape). Neighbours nearly always
share a rate, so a change of rate, which is what the monitor looks for, is not learnt as clustering.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, kernel, sum_of
from detectors.failures.history import gaps_between
from detectors.failures.shiryaev_roberts import MEMORY

_SHAPES = np.array([6.0, 2.0, 1.0, 0.85, 0.7, 0.58, 0.48, 0.4, 0.32, 0.25, 0.2])
"""Gaps more regular than Poisson ones speak against clustering, but earn no lower threshold."""
_LOG_PRIOR = np.log([0.02, 0.05, 0.28, 0.13, 0.13, 0.12, 0.1, 0.07, 0.05, 0.03, 0.02])
_PAIR_WEIGHT = 0.7
"""Each gap is in two pairs, so a pair says less than an independent one would."""


def gap_shape(times: ArrayLike, caution: float = 0.6) -> float:
    """From 0.2 to 1, in steps. `caution` is the chance that the true shape is no lower.

    The latest gap is left out, as it is the one being judged.

    >>> gap_shape(np.cumsum([30, 45, 20, 38, 52, 2, 3, 2, 2])), gap_shape(np.cumsum([90, 1, 0.1] * 9))
    (1.0, 0.25)
    """
    if not 0 < caution < 1:
        raise ValueError(f"caution must be between 0 and 1, not {caution}")
    return _shape_of_gaps(gaps_between(times)[-MEMORY:-1], caution)


@kernel
def _shape_of_gaps(gaps: Floats, caution: float) -> float:
    """The most uneven pair is left out, since one step in rate explains it."""
    total, worst = 0.0, 0.0
    for index in range(1, gaps.size):
        share = min(gaps[index], gaps[index - 1]) / (gaps[index] + gaps[index - 1])
        evenness = math.log(max(4 * share * (1 - share), 1e-12))
        total, worst = total + evenness, min(worst, evenness)
    if gaps.size < 3:
        return 1.0
    chances, pairs, most = np.empty(_SHAPES.size), gaps.size - 2, -np.inf
    for index in range(_SHAPES.size):
        shape = _SHAPES[index]
        each = math.lgamma(2 * shape) - 2 * math.lgamma(shape) - shape * math.log(4)
        chances[index] = _LOG_PRIOR[index] + _PAIR_WEIGHT * (pairs * each + shape * (total - worst))
        most = max(most, chances[index])
    for index in range(_SHAPES.size):
        chances[index] = math.exp(chances[index] - most)
    wanted, reached, index = caution * sum_of(chances), chances[0], 0
    while reached < wanted:
        index += 1
        reached += chances[index]
    return min(float(_SHAPES[index]), 1.0)
