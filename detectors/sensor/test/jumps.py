"""Keeping spikes, dropouts and familiar stops out of the means.

A jump is set aside until it has lasted longer than such jumps do: four steps at first, and longer once the sensor has
made such a jump and come back by itself.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of
from detectors.sensor.records import Record, layout

_JUMP_SDS, _CLIP_SDS = 6.0, 2.5
SPIKE_STEPS = 4
_MEMORY_STEPS = 100

JUMPS = layout(
    ("count", "<f8"),
    ("level", "<f8"),  # a quick mean of the values that were let through
    ("scatter", "<f8"),  # their mean distance from it
    ("away", "<f8"),  # steps in a row far from it
    ("is_usual", "<i4"),  # the latest jump is of a size that has come back before
    ("usual_size", "<f4", 2),  # of a jump down, and one up, that has come back by itself
    ("usual_steps", "<f4", 2),
)


@kernel
def begin(jumps: Record, values: Floats) -> None:
    """Make ready to screen `values`, from the first, with a rough idea of their noise. NaNs are passed over."""
    first, count, changes = np.full(5, np.nan), 0, np.empty(values.size)
    for row in range(values.size):
        changes[row] = abs(values[row] - values[max(row - 1, 0)])
        if count < first.size and not np.isnan(values[row]):
            first[count], count = values[row], count + 1
    level, change = quantile_of(first, 0.5), quantile_of(changes, 0.75)
    jumps["level"], jumps["scatter"] = (
        0.0 if np.isnan(level) else level,
        0.0 if np.isnan(change) else 0.5 * change,
    )
    jumps["count"], jumps["away"] = 8, 0


@kernel
def noise_of(jumps: Record) -> float:
    """The sd from step to step, as it is now."""
    return float(1.25 * jumps["scatter"])


@kernel
def screen(jumps: Record, value: float, resolution: float, steps: float) -> float:
    """The value, clipped to the running level; NaN while it is set aside. It stands for `steps` steps."""
    gap, noise = value - jumps["level"], noise_of(jumps)
    bound = _CLIP_SDS * noise + resolution
    if not (jumps["away"] and jumps["is_usual"]):
        jumps["count"] += 1
        jumps["scatter"] += (min(abs(gap), bound) - jumps["scatter"]) / min(jumps["count"], _MEMORY_STEPS)
    if abs(gap) <= _JUMP_SDS * noise + 2 * resolution:
        clipped = jumps["level"] + min(max(gap, -bound), bound)
        jumps["level"] += 0.4 * (clipped - jumps["level"])
        jumps["away"] = 0
        return float(clipped)
    side, jumps["away"] = int(gap > 0), jumps["away"] + 1
    jumps["is_usual"] = 0.5 * jumps["usual_size"][side] < abs(gap) < 1.5 * jumps["usual_size"][side]
    if jumps["away"] <= max(SPIKE_STEPS, jumps["is_usual"] * 1.5 * jumps["usual_steps"][side] / steps):
        return np.nan
    jumps["level"] = value
    return value


@kernel
def remember(jumps: Record, size: float, steps: float) -> None:
    """An excursion of this signed size has ended by itself."""
    side = int(size > 0)
    jumps["usual_size"][side], jumps["usual_steps"][side] = math.fabs(size), steps
