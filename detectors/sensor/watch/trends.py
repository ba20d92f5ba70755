"""The Wiener test's share of the watch: long, steady trends, which a growing reference would take in."""

import math

from detectors._numeric import kernel, variable
from detectors.sensor.memory import HEAD_BYTES, SENSOR, budget_steps, least_change, mature_steps
from detectors.sensor.place.bins import AT, RESIDUAL, blocks
from detectors.sensor.records import Buffer, Record, Records
from detectors.sensor.rules import RULE
from detectors.sensor.tell import episode
from detectors.sensor.test import jumps, reference, trend
from detectors.sensor.watch.opening import is_only_a_driver, is_routine, is_spill

_LOOKS = 12
"""It looks this many times while a window is renewed."""
_MOST_BLOCKS = 48
_YOUNG_LIVES = 8
"""A sensor is tested for wear from its first reading until it has had this many mature references' worth."""


@kernel
def is_due(sensor: Record) -> bool:
    is_free = not (sensor["drift"]["side"] or episode.is_mending(sensor["drift"]))
    return bool(is_free and sensor["bins"]["steps"] >= sensor["looks"]["next_trend"])


@kernel
def look(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """Over windows that double in length, each looked at half as often as the last. True if an episode has opened."""
    sensors, rules = machine[HEAD_BYTES:].view(SENSOR), packed_rules.view(RULE)
    sensor, rule, looks = sensors[slot], rules[slot], sensors[slot]["looks"]
    step, mature, wanders = sensor["bins"]["steps"], mature_steps(sensor), rule["wanders"]
    lived, window = step - sensor["life"]["first_step"], 2 * _LOOKS if wanders else int(2 * mature)
    is_young = not wanders and lived == step < _YOUNG_LIVES * mature
    looks["next_trend"] = step + max((min(lived, window) if is_young else window) // _LOOKS, 1)
    looks["trends"] += 1
    if sensor["drift"]["side"] or (lived < mature and not wanders) or is_only_a_driver(sensors, rules, slot):
        return False
    noise, budget = jumps.noise_of(sensor["jumps"][sensor["fitting"]["lead"]]), budget_steps(sensor, rule)
    if is_young and _opens(sensors, rules, slot, lived, is_young, lived / _LOOKS / budget, 1.0, 1.5 * noise):
        return True
    windows, every = math.log2(max(2 * lived / window, 2.0)), 1
    shortest = 0.0 if wanders else 2 * reference.telling_steps(sensor["tests"][sensor["fitting"]["lead"]])
    while window < 2 * lived and looks["trends"] % every == 0:
        room = (1.5 if wanders else 3.0) * noise
        if window >= shortest and _opens(
            sensors, rules, slot, min(window, lived), lived < 0, window / _LOOKS / budget, windows, room
        ):
            return True
        window, every = 2 * window, 2 * every
    return False


@kernel
def _opens(
    sensors: Records,
    rules: Records,
    slot: int,
    steps: int,
    from_start: bool,
    allowed: float,
    tests: float,
    room: float,
) -> bool:
    """Open an episode if the last `steps` steps hold a drift of more than `room`."""
    sensor, rule = sensors[slot], rules[slot]
    view, step, drift = sensor["fitting"]["lead"], sensor["bins"]["steps"], sensor["drift"]
    past, room = (
        blocks(sensor["bins"], view, steps, variable(_MOST_BLOCKS)),
        max(room, least_change(sensor, rule)),
    )
    # Wear from the first reading has no reference, but is held to what one assumes: that it would show all the noise.
    memory = mature_steps(sensor) if from_start else math.inf
    chance, change, age, sd, is_smooth = trend.drift(
        past, rule["side"], sensor["bins"]["resolution"], from_start, memory
    )
    if is_smooth and steps < reference.AMPLE_STEPS:  # One swing of such a series looks just like wear.
        return False
    if chance * tests > min(allowed, 0.01) or abs(change) <= room or is_routine(sensor, rule, change):
        return False
    last, side = past.shape[1] - 1, 1 if change > 0 else -1
    onset, level = max(last - age, 0), past[RESIDUAL, last]
    home = (past[RESIDUAL, onset] + past[RESIDUAL, onset - 1 if onset else 1]) / 2
    tested = sensor["tests"][view]["means"][2]
    if min(side * (level - home), side * (tested - home)) < 0.5 * abs(change):
        return False
    if is_spill(sensors, rules, slot, variable(view), side * max(abs(sensor["looks"]["departure"]), 1.0)):
        return False
    episode.begin(drift, side, home, max(room, 0.5 * abs(change)), level, step)
    drift["view"], drift["scale"], drift["p_value"] = view, 2 if rule["wanders"] else 4, chance * tests
    drift["onset_step"], drift["onset_at"] = step - steps * age // (last + 1), past[AT, onset]
    drift["wander"] = sd if rule["wanders"] else 0.0
    return True
