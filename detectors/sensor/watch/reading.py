"""The path of one reading: place it, and if that closes a bin, expect, test and tell."""

from collections.abc import Iterator

from detectors._numeric import Floats, Ints, kernel
from detectors.sensor.expect import conditions, sample
from detectors.sensor.expect.sample import SAMPLE
from detectors.sensor.machine import HEAD_BYTES, SENSOR
from detectors.sensor.place import bins, clock
from detectors.sensor.records import CONDITIONS, DAY, Buffer, Record, Records
from detectors.sensor.rules import RULE, has_limit
from detectors.sensor.tell import limit
from detectors.sensor.test import jumps
from detectors.sensor.watch import blame, comparing, ending, forecast, opening, review, trends

STOPPED, PAUSED = 5, 6
FATE_BITS = 7
CHANGED = 8
"""Set beside the reading's fate when one of the sensor's episodes has changed."""

_TRENDS_DUE, _REVIEW_DUE, _BLAME_DUE, _FORECAST_DUE = 16, 32, 64, 128
_RARE_WORK = (
    (_TRENDS_DUE, trends.look),
    (_REVIEW_DUE, review.review),
    (_BLAME_DUE, blame.clears),
    (_FORECAST_DUE, forecast.look_ahead),
)
"""Kernels of their own, which compile far sooner than one that holds everything. Each says if it changed an episode."""


def take_reading(machine: Buffer, packed_rules: Buffer, slot: int, position: float, value: float) -> int:
    """Returns the reading's fate, from `clock` or STOPPED or PAUSED, perhaps with CHANGED."""
    code = _take(machine, packed_rules, slot, position, value)
    return code if code < _TRENDS_DUE else _finish(machine, packed_rules, slot, code)


def take_readings(
    machine: Buffer, packed_rules: Buffer, slots: Ints, positions: Floats, values: Floats
) -> Iterator[int]:
    """Yields the index of each reading that changes an episode, as it does."""
    for index, (slot, position, value) in enumerate(
        zip(slots.tolist(), positions.tolist(), values.tolist(), strict=True)
    ):
        code = _take(machine, packed_rules, slot, position, value)
        if code > FATE_BITS and _finish(machine, packed_rules, slot, code) & CHANGED:
            yield index


def _finish(machine: Buffer, packed_rules: Buffer, slot: int, code: int) -> int:
    for flag, work in _RARE_WORK:
        if code & flag and work(machine, packed_rules, slot):
            code |= CHANGED | _BLAME_DUE
    return code & (FATE_BITS | CHANGED)


@kernel
def _take(machine: Buffer, packed_rules: Buffer, slot: int, position: float, value: float) -> int:
    head, sensors = machine[:HEAD_BYTES].view(SAMPLE)[0], machine[HEAD_BYTES:].view(SENSOR)
    rules, sensor = packed_rules.view(RULE), sensors[slot]
    own, before, due, fate = sensor["clock"], _episodes(sensor), 0, clock.ACCEPTED
    for turn in range(0 if clock.confirms(own, position) else 1, 2):
        if turn:
            at, reading, fate = position, value, clock.place(own, position, value)
        else:  # A reading that was held, and that this one bears out.
            at, reading, own["held"] = own["held_position"], own["held_value"], 0
            clock.advance(own, at, reading)
        if fate == clock.ACCEPTED:
            fate = _fate_by_controls(sensor["control"], rules[slot], at)
            if fate == clock.ACCEPTED and _place(head, sensor, at, reading):
                due |= _step(head, sensors, rules, slot)
            if fate != STOPPED and (sensor["limit"]["stage"] or has_limit(rules[slot])):
                _check_limits(sensor, rules[slot], at, reading)
    return fate | due | (CHANGED if before != _episodes(sensor) else 0)


@kernel
def _episodes(sensor: Record) -> tuple[int, int, int, int]:
    drift, limits = sensor["drift"], sensor["limit"]
    level = drift["side"] * (1 + drift["is_critical"])
    return level, drift["is_further"], sensor["spread"]["is_open"], limits["stage"] * limits["side"]


@kernel
def _fate_by_controls(control: Record, rule: Record, position: float) -> int:
    if rule["gated"] and (control["stopped"] or position < control["running_from"]):
        return STOPPED
    return PAUSED if control["paused"] else clock.ACCEPTED


@kernel
def _place(head: Record, sensor: Record, position: float, value: float) -> bool:
    if sensor["bins"]["open_count"] and position < sensor["bins"]["open_at"]:
        sample.forget_after(head, position)
    return bins.add(sensor["bins"], position, value, sensor["clock"]["axis"] == clock.TIME)


@kernel
def _check_limits(sensor: Record, rule: Record, position: float, value: float) -> None:
    own, typical = sensor["clock"], bins.typical_value(sensor["bins"])
    if sensor["control"]["paused"]:
        typical, sensor["limit"]["chance"] = value, 0.0
    per_day = DAY / max(own["spacing"], 1e-9) if own["axis"] == clock.TIME else 0.0
    noise = jumps.noise_of(sensor["jumps"][CONDITIONS])
    limit.check_reading(sensor["limit"], rule, position, value, typical, noise, per_day)


@kernel
def _step(head: Record, sensors: Records, rules: Records, slot: int) -> int:
    """A bin has closed. Returns the rare work that is now due."""
    sensor, rule = sensors[slot], rules[slot]
    own, life, due = sensor["bins"], sensor["life"], 0
    newest = own["closed"][own["filled"] - 1]
    life["is_idle"] = conditions.is_stopped(sensors, rules, slot, newest["at"])
    if life["is_idle"]:
        return 0
    for index in range(own["filled"] - 1 if life["has_begun"] else 0, own["filled"]):
        sample.offer(head, sensors, slot, index)
    sensor["fitting"]["sampled"] += 1
    if life["has_begun"] and comparing.compare(head, sensors, slot) and not rule["is_guest"]:
        was_open = sensor["drift"]["side"]
        opening.look(head, sensors, rules, slot)
        if was_open and newest["used"][sensor["drift"]["view"]]:
            ending.follow(head, sensor, rule)
        comparing.freeze_references(sensor)
        due |= (_TRENDS_DUE if trends.is_due(sensor) else 0) | (_BLAME_DUE if blame.is_due(sensor) else 0)
    if life["has_begun"] and (sensor["limit"]["stage"] or has_limit(rule)) and forecast.is_due(sensor, rule):
        due |= _FORECAST_DUE
    return due | (_REVIEW_DUE if review.is_due(sensor, rule) else 0)
