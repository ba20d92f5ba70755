"""A Wiener process seen through noise, which may have begun to drift: the likelihood of every onset at once.

The increments of "random walk + noise" are MA(1), with coefficient gain - 1, where the gain is that of the
local-level filter. Gain 1 is the paper's noiseless process, gain 0 is pure noise about a fixed level, and gains
above 1 describe averaged or smooth signals. A drift that began `age` steps ago adds its slope to the newest
`age` increments. MA(1) is the same backwards, so one tridiagonal solve, newest first, fits all ages.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel

WINDOW = 64
"""The most values that one test uses."""
GAINS = np.array([0.0, 0.08, 0.2, 0.4, 0.68, 1.0, 1.27, 1.6])
_LANES = GAINS.size


def _tables() -> tuple[Floats, Floats, Floats, Floats]:
    """By step and gain: innovation variance, filter weight, determinant^(1/n); and by (n, age): information."""
    theta = 1 - GAINS
    variance = np.empty((WINDOW, _LANES))
    variance[0] = 1 + theta**2
    for step in range(1, WINDOW):
        variance[step] = 1 + theta**2 - theta**2 / variance[step - 1]
    weight = np.vstack([np.zeros(_LANES), theta / variance[:-1]])
    volume = np.ones((WINDOW, _LANES))
    volume[1:] = np.exp(np.cumsum(np.log(variance[:-1]), axis=0) / np.arange(1, WINDOW)[:, None])
    information = np.zeros((WINDOW, WINDOW, _LANES))
    whitened = np.zeros((WINDOW, _LANES))
    for step in range(WINDOW - 1):
        whitened = (np.arange(WINDOW) > step)[:, None] + weight[step] * whitened
        information[step + 1] = information[step] + whitened**2 / variance[step]
    return variance, weight.ravel(), volume, information


VARIANCE, _WEIGHT, VOLUME, INFORMATION = _tables()
_COST = VOLUME * np.exp(2.0 * (GAINS > 0) / np.maximum(np.arange(WINDOW), 24)[:, None])
"""Wandering costs one parameter, as in AIC."""
_PRECISION, _ROW = 1 / VARIANCE.ravel(), np.uint64(_LANES)
_SLOPE_VARIANCE = 1 / np.maximum(INFORMATION, 1e-300)


@kernel
def project(values: Floats, n: int) -> Floats:
    """For the newest `n` increments of `values` (newest first), by gain: row 0 holds the generalised sum of
    squares, and row `age` the score of a drift of that age. The fitted slope is score / INFORMATION[n, age].
    """
    # Flat loops, each element resting on the one a row before, are what the compiler turns into vector code.
    size = n * _LANES
    flat, squares = np.zeros(size + 2 * _LANES), np.zeros(size + _LANES)
    for i in range(n):
        increment = np.float64(values[i]) - np.float64(values[i + 1])
        for lane in range(_LANES):
            flat[(i + 1) * _LANES + lane] = increment
    for k in range(size):
        flat[k + _LANES] += _WEIGHT[k] * flat[k]
    for k in range(size):
        squares[k + _LANES] = squares[k] + flat[k + _LANES] ** 2 * _PRECISION[k]
    for back in range(size):
        at = np.uint64(size - 1 - back)
        flat[at + _ROW] = flat[at + _ROW] * _PRECISION[at] + _WEIGHT[at + _ROW] * flat[at + _ROW + _ROW]
    for k in range(size):
        flat[k + _LANES] += flat[k]
    for lane in range(_LANES):
        flat[lane] = squares[size + lane]
    return flat.reshape(n + 2, _LANES)


@kernel
def best_ramp(
    values: Floats, n: int, youngest: int, oldest: int, side: int, floor: float
) -> tuple[float, int, float, int, float]:
    """The likelihood-ratio test of a drift aged `youngest` to `oldest`, with gain and variance free on both sides.

    `side` is 1 for rising only, -1 for falling only, 0 for both. `floor` is the least variance to believe.
    Returns the ratio as a normal deviate (by Wallace's approximation to Student's t), then the fit's age, slope,
    index of gain and innovation sd.
    """
    table = project(values, n)
    signed, unsigned = 1.0 * side, 0.0 if side else 1.0
    scores, variances = (
        table[youngest : oldest + 1].ravel(),
        _SLOPE_VARIANCE[n, youngest : oldest + 1].ravel(),
    )
    running = np.zeros(scores.size + _LANES)
    for k in range(scores.size):
        gain = scores[k] * (signed * abs(scores[k]) + unsigned * scores[k]) * variances[k]
        running[k + _LANES] = gain if gain > running[k] else running[k]
    gained = running[scores.size :]
    steady, drifting, best = np.inf, np.inf, 0
    least = n * floor + 1e-9 * table[0, 5] + 1e-200
    for lane in range(_LANES):
        steady = min(steady, (table[0, lane] + least) * _COST[n, lane])
        misfit = (max(table[0, lane] - gained[lane], 0.0) + least) * _COST[n, lane]
        if misfit < drifting:
            drifting, best = misfit, lane
    age, most = youngest, -np.inf
    for candidate in range(youngest, oldest + 1):
        score = table[candidate, best]
        gain = score * (signed * abs(score) + unsigned * score) * _SLOPE_VARIANCE[n, candidate, best]
        if gain > most:
            age, most = candidate, gain
    deviate = math.sqrt(max(n - 2.5, 0.0) * math.log(max(steady / drifting, 1.0)))
    # Choosing the gain lets a fit take wandering for drift, the more so the less level stretch is left before it.
    # This is the worst excess over all mixes of walk and noise, by simulation.
    deviate = max(deviate - (0.3 + 0.7 * age / n) * min((n + 6) / 28, 1.0), 0.0)
    sd = math.sqrt(drifting / _COST[n, best] / max(n - 1, 1))
    return deviate, age, table[age, best] * _SLOPE_VARIANCE[n, age, best], best, sd


@kernel
def steady_fit(values: Floats, n: int) -> tuple[float, float]:
    """The likeliest gain, and its innovation sd, if there is no drift."""
    table, best = project(values, n), 0
    for lane in range(_LANES):
        if table[0, lane] * VOLUME[n, lane] < table[0, best] * VOLUME[n, best]:
            best = lane
    return GAINS[best], math.sqrt(table[0, best] / n)


@kernel
def ramp_p_value(deviate: float, ages: int, sides: int) -> float:
    """The chance of such a `best_ramp` deviate without a drift, over that many ages and sides.

    This is the Brownian scan bound. It is near exact for a walk, and conservative for noise about a fixed level.
    """
    if deviate < 1.0:
        return 1.0
    single = 0.5 * math.erfc(deviate / math.sqrt(2.0))
    return min(1.0, max(sides * single * min(ages, 3.0 + 0.2 * deviate**2 * math.log(ages)), 1e-300))
