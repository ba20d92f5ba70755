"""The Wiener paper's test: a drift, against a null that allows any mix of noise and random walk.

It needs no reference. So it serves a sensor that wears from its first reading, and one that `wanders`.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel, variable
from detectors.sensor import attribute, episode, life, limits, reference, score
from detectors.sensor.bins import AT, RESIDUAL, WEIGHT, blocks
from detectors.sensor.memory import HEAD_BYTES, SENSOR
from detectors.sensor.records import LEVEL, Buffer, Record, Records
from detectors.sensor.rules import RULE, budget_steps, least_change, mature_steps
from detectors.wiener.noisy import GAINS, INFORMATION, best_ramp, project, ramp_p_value

LEAST_BLOCKS = 8
_LOOKS = 12
"""It looks this many times while a window is renewed."""
_MOST_BLOCKS = 48
_YOUNG_LIVES = 8
"""A sensor is tested for wear from its first reading until it has had this many mature references' worth."""


@kernel
def _newest_first(past: Floats) -> Floats:
    """A walk goes further across an outage, so the change there is scaled to that of a usual gap."""
    count = past.shape[1]
    values, usual = np.zeros(count), np.inf
    for block in range(1, count):
        usual = min(usual, past[AT, block] - past[AT, block - 1])
    for back in range(1, count):
        newer = count - back
        gap = (past[AT, newer] - past[AT, newer - 1]) / max(4 * usual, 1e-12)
        change = past[RESIDUAL, newer] - past[RESIDUAL, newer - 1]
        values[back] = values[back - 1] - change / math.sqrt(max(gap, 1.0))
    return values


@kernel
def drift(
    past: Floats, side: int, resolution: float, from_start: bool, memory: float
) -> tuple[float, float, int, float, bool]:
    """The p-value of a drift; its signed size; its age in blocks; the noise of one step; and whether the series is
    smoother than the null allows for.

    It began at the first block if `from_start`, and else at any. A trend that is levelling off is running in, not wear.
    A sound sensor strays no further than a walk does in `memory` steps, which is infinite for a true walk.
    """
    n = past.shape[1] - 1
    if n < LEAST_BLOCKS - 1:
        return 1.0, 0.0, 0, 0.0, False
    values, size = _newest_first(past), 1.0
    for block in range(n + 1):
        size = max(size, past[WEIGHT, block])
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


@kernel
def is_due(sensor: Record) -> bool:
    is_free = not (sensor["changes"][LEVEL]["side"] or sensor["changes"][LEVEL]["ending"] == episode.MENDING)
    return bool(is_free and sensor["bins"]["steps"] >= sensor["score"]["next_trend"])


@kernel
def look(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """At a young sensor's whole life, or at windows of one that wanders. These double in length, and each is looked
    at half as often as the last. True if an episode has opened.
    """
    sensors, rules = machine[HEAD_BYTES:].view(SENSOR), packed_rules.view(RULE)
    sensor, rule, looks = sensors[slot], rules[slot], sensors[slot]["score"]
    step, lived, mature = sensor["bins"]["steps"], life.age(sensor), mature_steps(sensor)
    window = 2 * _LOOKS if rule["wanders"] else min(lived, int(2 * mature))
    looks["next_trend"], looks["trends"] = step + max(window // _LOOKS, 1), looks["trends"] + 1
    if attribute.is_a_condition(sensors, rules, slot):
        return False
    allowed = 1 / (_LOOKS * budget_steps(sensor, rule))
    if not rule["wanders"]:
        is_young = mature <= lived == step < _YOUNG_LIVES * mature and rule["uses"]["young_trend"]
        return is_young and _opens(sensors, rules, slot, lived, lived * allowed, 1.0)
    windows, every = math.log2(max(2 * lived / window, 2.0)), 1
    while window < 2 * lived and looks["trends"] % every == 0:
        if _opens(sensors, rules, slot, min(window, lived), window * allowed, windows):
            return True
        window, every = 2 * window, 2 * every
    return False


@kernel
def _opens(sensors: Records, rules: Records, slot: int, steps: int, allowed: float, tests: float) -> bool:
    """Open an episode if the last `steps` steps hold a drift whose p-value, times `tests`, is at most `allowed`."""
    sensor, rule = sensors[slot], rules[slot]
    view, wanders = sensor["fitting"]["lead"], rule["wanders"] != 0
    test, past = sensor["tests"][view], blocks(sensor["bins"], view, steps, variable(_MOST_BLOCKS))
    margin = max(
        1.5 * score.noise_of(sensor["screens"][view]), least_change(sensor, rule), test["familiar"][4]
    )
    # Wear from the first reading has no reference, but is held to what one assumes: that it would show all the noise.
    memory = math.inf if wanders else mature_steps(sensor)
    chance, change, age, sd, is_smooth = drift(
        past, rule["side"], sensor["bins"]["resolution"], not wanders, memory
    )
    is_one_swing = is_smooth and steps < reference.AMPLE_STEPS
    if is_one_swing or chance * tests > min(allowed, 0.01) or abs(change) <= margin:
        return False
    last, side = past.shape[1] - 1, 1 if change > 0 else -1
    onset = max(last - age, 0)
    baseline = (past[RESIDUAL, onset] + past[RESIDUAL, onset - 1 if onset else 1]) / 2
    size = min(side * (past[RESIDUAL, last] - baseline), side * (test["means"][2] - baseline))
    if (
        size < max(0.5 * abs(change), test["familiar"][2])
        or limits.is_a_routine_climb(sensor, rule, view, change)
        or attribute.is_anothers(sensors, rules, slot, view, variable(4))
    ):
        return False
    margin, scale, age = (
        max(margin, 0.5 * abs(change)),
        variable(2 if wanders else 4),
        steps * age // (last + 1),
    )
    episode.begin(sensors, rule, slot, variable(LEVEL), (view, scale, variable(side)), baseline, margin, age)
    sensor["changes"][LEVEL]["p_value"], sensor["changes"][LEVEL]["wander"] = chance * tests, sd * wanders
    return True
