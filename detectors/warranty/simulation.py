"""Yashchin's own way: simulate all replications in parallel, conditional on the weights."""

import numpy as np

from detectors._numeric import Floats, as_p_value, frozen_random, require_probability
from detectors.warranty.scheme import Scheme

_TAIL_POINTS = 100


def _replicate(scheme: Scheme, active: int, replications: int, seed: int) -> Floats:
    """Rows: max S_i, S_N and the failures in the active range."""
    random, statistics = frozen_random(seed), np.zeros((3, replications))
    for index, (mean, variance) in enumerate(zip(scheme.means, scheme.variances, strict=True)):
        rates = (
            random.gamma(mean**2 / (variance - mean), variance / mean - 1, replications)
            if variance > mean
            else mean
        )
        counts = random.poisson(rates, replications)
        statistics[1] = np.maximum(0, scheme.gamma * statistics[1] + counts - scheme.allowances[index])
        np.maximum(statistics[0], statistics[1], out=statistics[0])
        if index >= scheme.means.size - active:
            statistics[2] += counts
    return statistics


def simulated_p_value(scheme: Scheme, level: float, replications: int = 10_000, seed: int = 0) -> float:
    """The main test's p-value. Past the 100th largest maximum it follows the asymptote A exp(-a h)."""
    maxima = np.sort(_replicate(scheme, 0, replications, seed)[0])
    reached = int(np.count_nonzero(maxima >= level * (1 - 1e-9)))
    anchor = maxima[-min(_TAIL_POINTS, replications)]
    tail = maxima[maxima > anchor]
    if reached >= _TAIL_POINTS or not tail.size:
        return as_p_value(max(reached, 1) / replications)
    return as_p_value(tail.size / replications * np.exp(-(level - anchor) / (tail.mean() - anchor)))


def simulated_thresholds(
    scheme: Scheme, active: int, false_alarm: float = 0.01, replications: int = 100_000, seed: int = 0
) -> tuple[float, float, float]:
    """h, h1 and h2 such that S > h, S_N > h1 or X_(L) > h2 has at most this chance. The three get equal tails."""
    require_probability(false_alarm=false_alarm)
    statistics = _replicate(scheme, active, replications, seed)
    ordered = np.sort(statistics, axis=1)
    low, high = 0, replications - 1
    while low < high:
        middle = (low + high) // 2
        too_many = (statistics > ordered[:, middle, None]).any(axis=0).mean() > false_alarm
        low, high = (middle + 1, high) if too_many else (low, middle)
    return float(ordered[0, low]), float(ordered[1, low]), float(ordered[2, low])
