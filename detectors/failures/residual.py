"""The residual trend t_i / MTBF - i, and the test on its extreme. Positive is degradation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import Floats, as_p_value
from detectors.failures.history import gaps_between


@dataclass(frozen=True)
class ResidualTest:
    """The residual furthest from zero, the failure it belongs to (from 1), and its one-sided p-value."""

    extreme: float
    failure: int
    direction: Literal["degradation", "growth"]
    p_value: float


def residual_trend(times: ArrayLike) -> Floats:
    gaps = gaps_between(times)
    return np.cumsum(gaps / gaps.mean() - 1)


def residual_test(times: ArrayLike) -> ResidualTest:
    """Test the extreme of the trend, from two failures up.

    >>> result = residual_test([413, 427, 485, 522])
    >>> round(result.extreme, 3), round(result.p_value, 4), result.direction
    (2.165, 0.0091, 'degradation')
    """
    gaps_between(times, at_least=2)
    trend = residual_trend(times)
    index = int(np.abs(trend[:-1]).argmax())
    extreme = float(trend[index])
    direction: Literal["degradation", "growth"] = "degradation" if extreme >= 0 else "growth"
    return ResidualTest(extreme, index + 1, direction, residual_p_value(extreme, trend.size))


def residual_p_value(extreme: float, failures: int) -> float:
    """The chance that a trendless history of n failures strays as far as c = |extreme| on that side.

    The paper simulates this. The t_i / t_n are n - 1 uniform order statistics, so with u_j = (j - c) / n

        p = (1 + c) / n * sum over c < j < n of C(n - 1, j) u_j^j (1 - u_j)^(n - 2 - j)
    """
    if failures < 2:
        raise ValueError(f"failures must be at least 2, not {failures}")
    c, n = abs(extreme), failures
    j = np.arange(np.floor(c) + 1, n)
    u = (j - c) / n
    log_choose = special.gammaln(n) - special.gammaln(j + 1) - special.gammaln(n - j)
    terms = np.exp(log_choose + j * np.log(u) + (n - 2 - j) * np.log1p(-u))
    return as_p_value((1 + c) / n * terms.sum())
