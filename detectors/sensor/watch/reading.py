"""The path of one reading: place it, and if that closes a bin, expect, test and tell."""

import math

import numpy as np

from detectors._compiler import compile_for, is_cached
from detectors._numeric import Floats, kernel
from detectors.sensor.expect import conditions, sample
from detectors.sensor.expect.sample import SAMPLE
from detectors.sensor.memory import HEAD_BYTES, SENSOR, new_machine, sensors_of, step_length
from detectors.sensor.place import bins, clock, counter, gate, order, validity
from detectors.sensor.place.fates import ACCEPTED, BAD, FALSE, FATE_BITS, FROZEN, NOT_NEXT, PAUSED, STOPPED
from detectors.sensor.records import CONDITIONS, Buffer, Record, Records
from detectors.sensor.rules import RULE, has_limit
from detectors.sensor.tell import limit
from detectors.sensor.test import jumps
from detectors.sensor.watch import (
    blame,
    comparing,
    ending,
    forecast,
    judging,
    opening,
    rebuilding,
    review,
    trends,
)

IF_NEXT, NOW, HELD_VALUE, STEP_ONLY = range(4)
"""How to take a reading: only if it need not wait; at once; as the value that has held since the last; or not at all,
but take the step of the newest bin.
"""
CHANGED = 16
"""Set beside the reading's fate when one of the sensor's episodes has changed."""
SLOT, POSITION, VALUE, FATE = range(4)
"""The columns of a run of readings."""

_NO_RUN = np.empty((0, 4))
_TRENDS_DUE, _REVIEW_DUE, _BLAME_DUE, _FORECAST_DUE = 32, 64, 128, 256
_RARE_WORK = (
    (_TRENDS_DUE, trends.look),
    (_REVIEW_DUE, review.review),
    (_BLAME_DUE, blame.clears),
    (_FORECAST_DUE, forecast.look_ahead),
)
"""Kernels of their own, which compile far sooner than one that holds everything. Each says if it changed an episode."""
_SLOWER = 2.5


def take_reading(
    machine: Buffer, packed_rules: Buffer, slot: int, position: float, value: float, how: int
) -> int:
    """Returns the reading's fate, perhaps with CHANGED. A value of NaN is of bad quality."""
    code, _ = _take_all(machine, packed_rules, _NO_RUN, slot, position, value, how)
    return code if code < CHANGED else _finish(machine, packed_rules, slot, position, code)


def take_run(machine: Buffer, packed_rules: Buffer, run: Floats, start: int, how: int = IF_NEXT) -> int:
    """Take the readings of `run` from `start` on. Each is a row of slot, position, value and fate, which is filled in.

    Returns the index of the first that changes an episode, or is not taken because it is not next or its slot is
    negative; or else the length of the run.
    """
    while start < len(run):
        code, index = _take_all(machine, packed_rules, run[start:], 0, 0.0, 0.0, how)
        start += index
        if code > FATE_BITS:
            code = _finish(machine, packed_rules, int(run[start, SLOT]), run[start, POSITION], code)
        if code >= NOT_NEXT:
            break
        start += 1
    return start


def is_compiled() -> bool:
    return is_cached(_take_all)


def compile_taking() -> None:
    compile_for(_take_all, new_machine(), new_machine(), _NO_RUN, 0, 0.0, 0.0, NOW)


def compile_rare_work() -> None:
    """All but the forecast, which only a limit needs. Another process can do this during `compile_taking`."""
    for _, work in _RARE_WORK[:-1]:
        compile_for(work, new_machine(), new_machine(), 0)


def _finish(machine: Buffer, packed_rules: Buffer, slot: int, position: float, code: int) -> int:
    before = code
    for flag, work in _RARE_WORK:
        if code & flag and work(machine, packed_rules, slot):
            code |= CHANGED | _BLAME_DUE
    if code != before:
        backlog = sensors_of(machine)[slot]["backlog"]
        backlog["judged_to"] = max(backlog["judged_to"], position)
    return code & (FATE_BITS | CHANGED)


@kernel
def hindrances(machine: Buffer, packed_rules: Buffer, slot: int, position: float) -> tuple[int, float]:
    """Flags from `order`, and the sensor's lateness."""
    sensors, rule = machine[HEAD_BYTES:].view(SENSOR), packed_rules.view(RULE)[slot]
    return order.hindrances(sensors, rule, slot, position), order.lateness_of(sensors[slot]["clock"], rule)


@kernel
def _take_all(
    machine: Buffer, packed_rules: Buffer, run: Floats, slot: int, position: float, value: float, how: int
) -> tuple[int, int]:
    """The run, up to the first reading that needs more; or with no run, the one reading. It is one kernel for both,
    since each would take as long to compile. Returns the last code, and its index.
    """
    index = 0
    while True:
        if len(run):
            slot, position, value = int(run[index, SLOT]), run[index, POSITION], run[index, VALUE]
        code = _take(machine, packed_rules, slot, position, value, how) if slot >= 0 else NOT_NEXT
        if len(run):
            run[index, FATE] = code & FATE_BITS
        if code >= NOT_NEXT or index + 1 >= len(run):
            return code, index
        index += 1


@kernel
def _take(machine: Buffer, packed_rules: Buffer, slot: int, position: float, value: float, how: int) -> int:
    head, sensors = machine[:HEAD_BYTES].view(SAMPLE)[0], machine[HEAD_BYTES:].view(SENSOR)
    rules, sensor = packed_rules.view(RULE), sensors[slot]
    rule, before, was_open = rules[slot], _episodes(sensor), _is_open(sensor)
    if how == IF_NEXT and (
        rule["by_exception"]
        or sensor["backlog"]["is_owed"]
        or order.hindrances(sensors, rule, slot, position)
    ):
        return NOT_NEXT
    fate, gap, due = ACCEPTED, 0.0, 0
    if how <= NOW:
        sensor["clock"]["holds"], sensor["bins"]["span"] = (
            rule["by_exception"],
            counter.SPAN * rule["counter"],
        )
        gap = clock.advance(sensor["clock"], position, value)
        fate, value = _place(sensors, rules, slot, position, value, gap)
    is_timed, is_usable = sensor["clock"]["axis"] == clock.TIME, not math.isnan(value)
    if how == STEP_ONLY or (
        fate == ACCEPTED and is_usable and bins.add(sensor["bins"], position, value, is_timed)
    ):
        due = _step(head, sensors, rules, slot)
    if how == STEP_ONLY and sensor["life"]["has_begun"]:
        due &= ~_REVIEW_DUE
    is_limited = has_limit(rule) or sensor["limit"]["stage"] or sensor["false_limit"]["stage"]
    if how <= NOW and is_limited and is_usable and fate != STOPPED:
        _check_limits(sensor, rule, position, value, gap, fate)
    if was_open or _is_open(sensor) or fate == PAUSED:
        sensor["backlog"]["judged_to"] = max(sensor["backlog"]["judged_to"], position)
    return fate | due | (CHANGED if before != _episodes(sensor) else 0)


@kernel
def _episodes(sensor: Record) -> tuple[int, int, int, int, int, int]:
    drift, limits, false = sensor["drift"], sensor["limit"], sensor["false_limit"]
    level, stage = drift["side"] * (1 + drift["is_critical"]), limits["stage"] * limits["side"]
    return (
        level,
        drift["is_further"],
        sensor["spread"]["is_open"],
        stage,
        false["stage"],
        sensor["fault"]["kind"],
    )


@kernel
def _is_open(sensor: Record) -> bool:
    return bool(
        sensor["drift"]["side"] or sensor["spread"]["is_open"] or sensor["limit"]["stage"] == limit.LIKELY
    )


@kernel
def _place(
    sensors: Records, rules: Records, slot: int, position: float, value: float, gap: float
) -> tuple[int, float]:
    """The reading's fate, and the value to watch: a counter's rate, which is NaN if it has none."""
    sensor, rule, is_bad = sensors[slot], rules[slot], math.isnan(value)
    is_code = rule["counter"] and not is_bad and counter.looks_false(sensor["counter"], position, value)
    if rule["counter"] and not (is_bad or is_code):
        value = counter.rate_of(sensor["counter"], position, value) * rate_unit(sensor["clock"])
    if rule["gated"] and gate.is_off(sensor["control"]["gate"], position):
        return (BAD if is_bad else STOPPED), value
    if math.isnan(value) and not is_bad:
        return ACCEPTED, value
    if not sensor["control"]["paused"]:
        return judging.judge(sensors, rules, slot, position, value, gap, is_code), (
            math.nan if is_code else value
        )
    if is_bad or is_code:
        return (BAD if is_bad else FALSE), math.nan
    if validity.looks_false(sensor["validity"], value, not value):
        return FALSE, value
    validity.remember(sensor["validity"], value)
    return PAUSED, value


@kernel
def rate_unit(own: Record) -> float:
    """A counter's rate is per hour, or per unit of usage."""
    return 3600.0 if own["axis"] == clock.TIME else 1.0


@kernel
def _check_limits(sensor: Record, rule: Record, position: float, value: float, gap: float, fate: int) -> None:
    """False values have an episode of their own, so that they neither end a true one nor stand in its way."""
    own, true, false = sensor["clock"], sensor["limit"], sensor["false_limit"]
    side = limit.side_of(rule, value)
    if fate == FALSE:
        if side and not (true["stage"] == limit.PASSED and true["side"] == side):
            if true["outside"] and true["value"] == value:  # The first of them was believed.
                false["outside"], false["outside_side"], false["outside_from"] = 1, side, own["positions"][1]
                true["outside"] = 0
            limit.check_reading(false, rule, own, position, value, gap, math.isnan(value))
        return
    if false["stage"] or false["outside"] or false["patience"]:
        limit.check_reading(false, rule, own, position, math.nan, gap, not math.isnan(value))
    if fate == FROZEN and not side:
        return
    level = value if fate == PAUSED or own["holds"] else bins.typical_value(sensor["bins"])
    if fate == PAUSED:
        true["chance"] = 0.0
    is_inside = limit.is_well_inside(rule, level, jumps.noise_of(sensor["jumps"][CONDITIONS]))
    limit.check_reading(true, rule, own, position, value, gap, is_inside)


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
    if life["has_begun"] and step_length(sensor) > _SLOWER * sensor["spread"]["step"] > 0:
        rebuilding.restart_spread(sensor)  # Readings that are further apart differ by more.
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
