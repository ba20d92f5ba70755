"""The paper's look-back p-values: are the last k failures too close together for a Poisson process?

    p-vk = P(Poisson(sum of the last k gaps / MTBF) >= k),    MTBF = t_n / n unless it is known

Each is one test among many: see `smallest_lookback_p_value` for the chance of the smallest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import SMALLEST_P, Floats, require_positive, require_probability
from detectors.failures.history import gaps_between


@dataclass(frozen=True)
class Lookback:
    """The look-back of `failures` failures, and its p-vk."""

    failures: int
    p_value: float


def lookback_p_values(times: ArrayLike, mtbf: float | None = None) -> Floats:
    """p-v1 to p-vn at the last failure.

    >>> lookback_p_values([413, 427, 485, 522]).round(4).tolist()
    [0.2469, 0.1656, 0.0526, 0.5665]
    """
    require_positive(mtbf=mtbf)
    return lookbacks_of_gaps(gaps_between(times), mtbf)


def lookbacks_of_gaps(gaps: Floats, mtbf: float | None) -> Floats:
    """p-vk along the last axis."""
    expected = np.cumsum(gaps[..., ::-1], axis=-1) / (mtbf or gaps.mean(axis=-1, keepdims=True))
    p_values: Floats = special.gammainc(np.arange(1, gaps.shape[-1] + 1), expected)
    return np.maximum(p_values, SMALLEST_P)


def smallest_lookback(times: ArrayLike, mtbf: float | None = None) -> Lookback:
    """The look-back that the paper's rule alarms on."""
    p_values = lookback_p_values(times, mtbf)
    return Lookback(int(p_values.argmin()) + 1, float(p_values.min()))


def probability_map(times: ArrayLike, lookbacks: int = 12) -> Floats:
    """Row i holds p-v1, p-v2, ... as known at failure i + 1; NaN where the history was too short."""
    require_positive(lookbacks=lookbacks)
    gaps = gaps_between(times)
    means = np.cumsum(gaps) / np.arange(1, gaps.size + 1)
    table = np.full((gaps.size, lookbacks), np.nan)
    for row, mean in enumerate(means):
        recent = gaps[max(0, row + 1 - lookbacks) : row + 1]
        table[row, : recent.size] = lookbacks_of_gaps(recent, mean)
    return table


def lookback_band(times: ArrayLike, failures: int, confidence: float = 0.9) -> tuple[float, float]:
    """The range of p-vk, k = `failures`, that the uncertainty of the MTBF allows.

    The paper simulates the MTBF. That is Gamma(n, MTBF / n), and p-vk is monotone in it, so two
    quantiles give the band exactly.
    """
    require_probability(confidence=confidence)
    gaps = gaps_between(times)
    if not 1 <= failures <= gaps.size:
        raise ValueError(f"failures must be from 1 to {gaps.size}, not {failures}")
    tail = (1 - confidence) / 2
    mtbfs = special.gammaincinv(gaps.size, [1 - tail, tail]) * gaps.mean() / gaps.size
    low, high = np.maximum(special.gammainc(failures, gaps[-failures:].sum() / mtbfs), SMALLEST_P)
    return float(low), float(high)
