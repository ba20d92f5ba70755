"""The default alarm statistic: evidence that the failure rate stepped, summed over when it may have.

With s_k the sum of the last k gaps, u_k = s_k / t_n and rate ratios r in {2, 4, 8}:

    MTBF unknown:  R_n = mean over r of  sum over k < n  of  r^k / (1 + (r - 1) u_k)^n
    MTBF known:    R_n = mean over r of  sum over k <= n of  r^k exp(-(r - 1) s_k / MTBF)

Each term is a likelihood ratio against a steady Poisson process; the first form is that of the gaps'
proportions, and so free of the time scale. Improvement uses the ratios 1/2, 1/4 and 1/8.
Where failures cluster, so that gaps are gamma with a shape below 1, each term is raised to the power of that shape.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, kernel, require_positive, sum_of, variable
from detectors.failures.history import gaps_between

RATIOS = np.array([2.0, 4.0, 8.0])
MEMORY = 200
"""Only this many of the latest gaps are used, which bounds the cost and is what thresholds assume."""

LOOK_BACK = 100
"""And k goes no further than this, so that a long history is never judged by its few oldest gaps."""

_LARGEST_LOG = 600.0


@dataclass(frozen=True)
class RateChange:
    """`statistic` is R_n; the change most likely covers the last `failures` gaps."""

    statistic: float
    failures: int


def rate_change(
    times: ArrayLike,
    mtbf: float | None = None,
    *,
    improving: bool = False,
    shape: float = 1.0,
    look_back: int = LOOK_BACK,
) -> RateChange:
    """Weigh the latest 200 failures for a step up in rate, or down if `improving`, within the last `look_back`.

    >>> change = rate_change([100, 200, 300, 400, 500, 505, 510, 515, 520])
    >>> round(change.statistic), change.failures
    (265, 4)
    """
    require_positive(mtbf=mtbf, shape=shape, look_back=look_back)
    gaps, most = gaps_between(times)[-MEMORY:], min(look_back, LOOK_BACK)
    return RateChange(*statistic_of_gaps(gaps, ratios_for(improving), mtbf or 0.0, float(shape), most))


def ratios_for(improving: bool) -> Floats:
    return 1 / RATIOS if improving else RATIOS


@kernel
def statistic_of_gaps(
    gaps: Floats, ratios: Floats, mtbf: float, shape: float, look_back: int
) -> tuple[float, int]:
    """R_n and the likeliest k. An `mtbf` of 0 means unknown."""
    n, whole, log_ratios = gaps.size, sum_of(gaps), np.log(ratios)
    total, recent, best, best_k = 0.0, 0.0, -np.inf, 1
    for k in range(1, min(n if mtbf else n - 1, look_back) + 1):
        recent += gaps[n - k]
        for index in range(ratios.size):
            excess = (ratios[index] - 1) * recent
            log_term = k * log_ratios[index] - (excess / mtbf if mtbf else n * math.log1p(excess / whole))
            total += math.exp(min(shape * log_term, _LARGEST_LOG))
            if log_term > best:
                best, best_k = log_term, k
    return total / ratios.size, best_k


@kernel
def statistic_of_rows(histories: Floats, ratios: Floats, mtbf: float, shape: float = 1.0) -> Floats:
    statistics = np.empty(len(histories))
    for row in range(len(histories)):
        statistics[row] = statistic_of_gaps(histories[row], ratios, mtbf, shape, variable(LOOK_BACK))[0]
    return statistics
