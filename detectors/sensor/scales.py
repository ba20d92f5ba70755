"""A sensor's history as block means at several time scales, so that seconds and years fit in the same memory."""

import math

import numpy as np

from detectors._numeric import kernel
from detectors.sensor.state import DAY, FIRST_READINGS, MOST_SCALES, TIME, Record
from detectors.wiener.noisy import WINDOW, steady_fit

_CLIP_SDS = 2.5
_MEMORY_DAYS, _LEAST_MEMORY_READINGS = 9, 100


@kernel
def median_of(values: Record, count: int) -> float:
    """Of the first `count`, an odd and small number."""
    for candidate in range(count):
        below = equal = 0
        for other in range(count):
            below += values[other] < values[candidate]
            equal += values[other] == values[candidate]
        if below <= count // 2 < below + equal:
            return float(values[candidate])
    return 0.0


@kernel
def lay_out(state: Record) -> None:
    """Choose the block sizes from the first readings. Blocks of a day and of a week cancel those cycles."""
    recent, spacing = state["recent"], median_of(state["first_spans"], FIRST_READINGS - 2)
    state["origin"] = median_of(recent, FIRST_READINGS)
    steps = np.empty(FIRST_READINGS - 2)
    for index in range(steps.size):
        steps[index] = abs(recent[index] - recent[index + 1])
    state["scatter"] = 1.5 * median_of(steps, steps.size)
    per_day = int(min(DAY / max(spacing, 1e-3), 1e8) + 0.5) if state["axis"] == TIME else 0
    state["per_day"], state["settled_at"] = per_day, 2 * per_day
    state["day_from"], state["day_count"] = state["at"], state["count"]
    finer = min(math.ceil(math.log(per_day) / math.log(3.0)), MOST_SCALES - 2) if per_day > 1 else 0
    days = (1, 3, 7, 28, 112) if finer <= MOST_SCALES - 4 else (1, 7, 28, 112, 448)
    state["scale_count"] = min(finer + 5, MOST_SCALES) if per_day else 8
    for index in range(state["scale_count"]):
        if index < finer:
            size = int(per_day ** (index / finer) + 0.5)
        else:
            size = per_day * days[index - finer] if per_day else 3**index
        state["scales"][index]["size"] = size
        forget_extremes(state["scales"][index])


@kernel
def follow_pace(state: Record) -> None:
    """Correct `per_day` after three days far from it: the first readings may have been one burst."""
    elapsed = state["at"] - state["day_from"]
    if 0 <= elapsed < DAY:
        return
    pace = (state["count"] - state["day_count"]) * DAY / abs(elapsed)
    state["odd_days"] = 0 if 0.25 < pace / state["per_day"] < 4 else state["odd_days"] + 1
    state["day_from"], state["day_count"] = state["at"], state["count"]
    if state["odd_days"] >= 3:
        state["per_day"], state["odd_days"] = max(int(pace), 1), 0
        state["settled_at"] = min(state["settled_at"], state["count"])


@kernel
def learn_quantum(state: Record, value: float) -> None:
    """The smallest step is the resolution. But a large one, until it has recurred, may be the very fault."""
    step = abs(value - state["recent"][0])
    if state["count"] and step > 1e-9 * abs(value):
        state["least_step"] = min(state["least_step"], step) if state["steps"] else step
        state["steps"] += 1
        plausible = np.inf if state["steps"] > 2 else max(1.0, 0.05 * abs(value))
        state["quantum"] = min(state["least_step"], plausible)


@kernel
def without_spike(state: Record, value: float) -> float:
    """Clip a reading toward the median of the five before it. A real step gets through on its fourth reading."""
    deviation = value - state["origin"] - state["level"]
    bound = _CLIP_SDS * 1.25 * state["scatter"] + state["quantum"]
    clipped = min(max(deviation, -bound), bound)
    state["scatter"] += (abs(clipped) - state["scatter"]) / min(state["count"], 100)
    moments, weight = state["moments"], 1 / min(state["count"] - FIRST_READINGS, 1000)
    moments[0] += weight * (clipped - moments[0])
    moments[1] += weight * (clipped * clipped - moments[1])
    moments[2] += weight * (clipped * clipped * clipped - moments[2])
    return float(state["level"] + clipped)


@kernel
def skewness(state: Record) -> float:
    """Of the noise that is left after clipping; shrunk while few readings have differed."""
    first, second, third = state["moments"][0], state["moments"][1], state["moments"][2]
    variance = second - first * first
    if not variance > 1e-100:
        return 0.0
    skew = (third - 3 * first * second + 2 * first**3) / variance**1.5
    return float(min(max(skew, -5.0), 5.0) * state["steps"] / (state["steps"] + 30))


@kernel
def add_to(state: Record, scale: Record, value: float, span: float) -> bool:
    """True if that completed a block."""
    scale["count"] += 1
    scale["total"] += value
    scale["span"] += span
    if scale["count"] < scale["size"]:
        return False
    means, spans = scale["means"], scale["spans"]
    if scale["filled"] == WINDOW:
        _remember_extremes(state, scale, means[WINDOW - 1])
    else:
        scale["filled"] += 1
    for index in range(scale["filled"] - 1, 0, -1):
        means[index] = means[index - 1]
    for index in range(scale["filled"] - 1, 0, -1):
        spans[index] = spans[index - 1]
    means[0], spans[0] = scale["total"] / scale["size"], scale["span"]
    scale["count"], scale["total"], scale["span"] = 0, 0.0, 0.0
    if scale["filled"] > 2 and not state["side"]:
        moments = scale["increments"]
        newer, older = np.float64(means[0]) - means[1], np.float64(means[1]) - means[2]
        moments[0] = min(moments[0] + 1, 1000)
        moments[1] += (0.5 * (newer + older) - moments[1]) / moments[0]
        moments[2] += (0.5 * (newer * newer + older * older) - moments[2]) / moments[0]
        moments[3] += (newer * older - moments[3]) / moments[0]
    return True


@kernel
def persistence(scale: Record) -> float:
    """The correlation of successive increments: negative for noise, 0 for a walk, near 1 for a smooth signal."""
    moments = scale["increments"]
    variance = moments[2] - moments[1] ** 2
    return float((moments[3] - moments[1] ** 2) / variance) if variance > 1e-6 * moments[2] else 0.0


@kernel
def memory_blocks(state: Record, scale: Record) -> int:
    """For how long a level that the sensor has been at stays familiar."""
    return int(max(max(_MEMORY_DAYS * state["per_day"], _LEAST_MEMORY_READINGS) // scale["size"], 8))


@kernel
def _remember_extremes(state: Record, scale: Record, leaving: float) -> None:
    high, low, memory = scale["high"], scale["low"], memory_blocks(state, scale)
    if memory > WINDOW:
        if scale["aged"] >= memory:
            high[1], low[1], high[0], low[0], scale["aged"] = high[0], low[0], -np.inf, np.inf, 0
        high[0], low[0] = max(high[0], leaving), min(low[0], leaving)
        scale["aged"] += 1


@kernel
def forget_extremes(scale: Record) -> None:
    for index in range(2):
        scale["high"][index], scale["low"][index] = -np.inf, np.inf
    scale["aged"] = 0


@kernel
def mean_of(values: Record, start: int, stop: int) -> float:
    total = 0.0
    for index in range(start, stop):
        total += values[index]
    return total / (stop - start)


@kernel
def usual_span(scale: Record, blocks: int) -> float:
    """How long the latest blocks took on average, without one outage that outlasted all the rest."""
    total, longest = 0.0, 0.0
    for index in range(blocks):
        total += scale["spans"][index]
        longest = max(longest, scale["spans"][index])
    rest = (total - longest) / max(blocks - 1, 1)
    return max(rest if 0 < rest * max(blocks, 8) < longest else total / blocks, 1e-12)


@kernel
def blocks_in(scale: Record, readings: int) -> int:
    """How many whole blocks the latest `readings` reach into."""
    return int(max(readings - scale["count"] + scale["size"] - 1, 0) // scale["size"])


@kernel
def wander_before(state: Record, readings: int) -> float:
    """The variance that the level gains per reading, leaving out the latest `readings`.

    The least that any scale shows: noise that only looks like a walk from close up does not count.
    """
    least = np.inf
    for index in range(state["scale_count"]):
        scale = state["scales"][index]
        skipped = blocks_in(scale, readings)
        if scale["filled"] - skipped >= (16 if index else 4):
            gain, sd = steady_fit(scale["means"][skipped:], scale["filled"] - skipped - 1)
            least = min(least, (gain * sd) ** 2 / scale["size"])
    return least if least < np.inf else 0.0


@kernel
def shift_history(state: Record, amount: float) -> None:
    """Move all that is remembered, to join it to a level that has wandered unseen."""
    for index in range(state["scale_count"]):
        scale = state["scales"][index]
        for block in range(scale["filled"]):
            scale["means"][block] += amount
        for period in range(2):
            scale["high"][period] += amount
            scale["low"][period] += amount
        scale["total"] += amount * scale["count"]
    state["baseline"] += amount
    state["first_baseline"] += amount


@kernel
def forget_latest(state: Record, readings: int) -> None:
    """Cut a fault out of the history, so that it is never learnt as normal."""
    for index in range(state["scale_count"]):
        scale = state["scales"][index]
        dropped = min(blocks_in(scale, readings), scale["filled"])
        scale["filled"] -= dropped
        for block in range(scale["filled"]):
            scale["means"][block], scale["spans"][block] = (
                scale["means"][block + dropped],
                scale["spans"][block + dropped],
            )
        scale["count"], scale["total"], scale["span"], scale["deviate"] = 0, 0.0, 0.0, 0.0
        if scale["filled"] == 0:
            forget_extremes(scale)
