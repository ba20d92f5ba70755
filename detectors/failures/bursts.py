"""Whether a raised rate has gone back to what it was.

R_n asks only whether the rate stepped up, so a sharp burst keeps it high long after the burst is over. Here "it rose
and fell back" is set against "it rose and stayed", from the same onset and with the same ratios.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, kernel, require_positive, sum_of
from detectors.failures.history import gaps_between
from detectors.failures.shiryaev_roberts import MEMORY, RATIOS


@dataclass(frozen=True)
class BurstEnd:
    """The `odds` that the rate fell back, most likely for the last `since` gaps."""

    odds: float
    since: int


def burst_end(times: ArrayLike, failures: int, mtbf: float | None = None, *, shape: float = 1.0) -> BurstEnd:
    """For a rise that began `failures` gaps ago.

    >>> ending = burst_end(np.cumsum([40] * 30 + [2] * 9 + [60]), 10)
    >>> ending.odds > 1000, ending.since
    (True, 1)
    """
    require_positive(mtbf=mtbf, shape=shape, failures=failures)
    gaps = gaps_between(times)[-MEMORY:]
    evidence, since = _fall_back(gaps, min(failures, gaps.size), RATIOS, mtbf or 0.0)
    return BurstEnd(math.exp(min(shape * evidence, 600)), since)


@kernel
def _fall_back(gaps: Floats, failures: int, ratios: Floats, mtbf: float) -> tuple[float, int]:
    n, whole = gaps.size, sum_of(gaps)
    length, ended, since, best = 0.0, -np.inf, 0, -np.inf
    for k in range(1, failures + 1):
        if best > ended:
            ended, since = best, failures - k + 1
        length, best = length + gaps[n - failures + k - 1], -np.inf
        for ratio in ratios:
            excess = (ratio - 1) * length
            best = max(
                best, k * math.log(ratio) - (excess / mtbf if mtbf else n * math.log1p(excess / whole))
            )
    return ended - best, since
