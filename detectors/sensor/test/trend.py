"""The Wiener paper's test: a drift, against a null that allows any mix of noise and random walk.

It needs no reference. So it serves a sensor that wears from its first reading, and one that `wanders`.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel, variable
from detectors.sensor.place.bins import AT, RESIDUAL, WEIGHT
from detectors.wiener.noisy import GAINS, INFORMATION, best_ramp, project, ramp_p_value

LEAST_BLOCKS = 8


@kernel
def _newest_first(blocks: Floats) -> Floats:
    """A walk goes further across an outage, so the change there is scaled to that of a usual gap."""
    count = blocks.shape[1]
    values, usual = np.zeros(count), np.inf
    for block in range(1, count):
        usual = min(usual, blocks[AT, block] - blocks[AT, block - 1])
    for back in range(1, count):
        newer = count - back
        gap = (blocks[AT, newer] - blocks[AT, newer - 1]) / max(4 * usual, 1e-12)
        change = blocks[RESIDUAL, newer] - blocks[RESIDUAL, newer - 1]
        values[back] = values[back - 1] - change / math.sqrt(max(gap, 1.0))
    return values


@kernel
def drift(
    blocks: Floats, side: int, resolution: float, from_start: bool, memory: float
) -> tuple[float, float, int, float, bool]:
    """The p-value of a drift; its signed size; its age in blocks; the noise of one step; and whether the series is
    smoother than the null allows for.

    It began at the first block if `from_start`, and else at any. A trend that is levelling off is running in, not wear.
    A sound sensor strays no further than a walk does in `memory` steps, which is infinite for a true walk.
    """
    n = blocks.shape[1] - 1
    if n < LEAST_BLOCKS - 1:
        return 1.0, 0.0, 0, 0.0, False
    values, size = _newest_first(blocks), 1.0
    for block in range(n + 1):
        size = max(size, blocks[WEIGHT, block])
    youngest = n if from_start else 3
    deviate, age, slope, gain, sd = best_ramp(values, n, youngest, n, side, resolution**2 / (12 * size))
    is_smooth = gain == GAINS.size - 1
    strays = math.inf if is_smooth else max(GAINS[gain], 1.0) ** 2 * sd**2 * (1 + memory / size)
    deviate = max(deviate, math.sqrt((n - 2.5) * math.log1p((slope * age) ** 2 / strays / (n - 1))))
    chance = ramp_p_value(deviate, n - youngest + 1, variable(1 if side else 2))
    if age > 0.6 * n:
        half, sign = n // 2, math.copysign(1.0, slope)
        information = INFORMATION[half, half, gain]
        newer = project(values, half)[half, gain] / information
        older = project(values[n - half :], half)[half, gain] / information
        chance = 1.0 if sign * newer - sd / math.sqrt(information) < 0.5 * sign * older else chance
    return chance, slope * age, age, sd / math.sqrt(size), is_smooth
