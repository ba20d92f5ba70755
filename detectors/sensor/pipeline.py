"""The path of one reading. Read this first: each stage is a module, and owns its part of the sensor's record.

    order -> validate -> bins -> expect -> score -> attribute -> opening and episode

Every reading is put in order, validated, binned and checked against its limits. One that closes a bin takes a *step*
through the later stages. Work that is due only now and then follows: `trend`, `review` and `forecast`.
"""

import math

import numpy as np

from detectors._compiler import borrowed
from detectors._numeric import Floats, kernel, variable
from detectors.sensor import (
    bins,
    counter,
    episode,
    expect,
    forecast,
    gate,
    limits,
    opening,
    order,
    review,
    sample,
    score,
    states,
    trend,
    validate,
)
from detectors.sensor.episode import MENDING
from detectors.sensor.fates import ACCEPTED, BAD, FALSE, FATE_BITS, FROZEN, NOT_NEXT, PAUSED, STOPPED
from detectors.sensor.memory import HEAD, HEAD_BYTES, SENSOR, sensors_of
from detectors.sensor.records import CONDITIONS, KINDS, LEVEL, SPREAD, TIME, Buffer, Record, Records
from detectors.sensor.rules import DUTY, RULE, STATE, has_limit

IF_NEXT, NOW, HELD_VALUE, STEP_ONLY = range(4)
"""How to take a reading: only if it need not wait; at once; as the value that has held since the last; or not at all,
but take the step of the newest bin.
"""
CHANGED = 16
"""Set beside the reading's fate when one of the sensor's episodes has changed."""
SLOT, POSITION, VALUE, FATE = range(4)
"""The columns of a run of readings."""

NO_RUN = np.empty((0, 4))
_TREND_DUE, _REVIEW_DUE, _FORECAST_DUE = 32, 64, 128
RARE_WORK = ((_TREND_DUE, trend.look), (_REVIEW_DUE, review.review), (_FORECAST_DUE, forecast.look_ahead))
"""Kernels of their own, which compile far sooner than one that holds everything. Each says if it changed an episode."""


def take_reading(
    machine: Buffer, packed_rules: Buffer, slot: int, position: float, value: float, how: int
) -> int:
    """Returns the reading's fate, perhaps with CHANGED. A value of NaN is of bad quality."""
    code, _ = take_all(machine, packed_rules, NO_RUN, slot, position, value, how)
    return code if code < CHANGED else _finish(machine, packed_rules, slot, position, code)


def take_run(machine: Buffer, packed_rules: Buffer, run: Floats, start: int, how: int = IF_NEXT) -> int:
    """Take the readings of `run` from `start` on. Each is a row of slot, position, value and fate, which is filled in.

    Returns the index of the first that changes an episode, or is not taken because it is not next or its slot is
    negative; or else the length of the run.
    """
    while start < len(run):
        code, index = take_all(machine, packed_rules, run[start:], 0, 0.0, 0.0, how)
        start += index
        if code > FATE_BITS:
            code = _finish(machine, packed_rules, int(run[start, SLOT]), run[start, POSITION], code)
        if code >= NOT_NEXT:
            break
        start += 1
    return start


def _finish(machine: Buffer, packed_rules: Buffer, slot: int, position: float, code: int) -> int:
    before = code
    for flag, work in RARE_WORK:
        if code & flag and work(machine, packed_rules, slot):
            code |= CHANGED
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
def take_all(
    machine: Buffer, packed_rules: Buffer, run: Floats, slot: int, position: float, value: float, how: int
) -> tuple[int, int]:
    """The run, up to the first reading that needs more; or with no run, the one reading. It is one kernel for both,
    since each would take as long to compile. Returns the last code, and its index.
    """
    machine, packed_rules, index = borrowed(machine), borrowed(packed_rules), 0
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
    head, sensors = machine[:HEAD_BYTES].view(HEAD)[0], machine[HEAD_BYTES:].view(SENSOR)
    rules, sensor = packed_rules.view(RULE), sensors[slot]
    rule, before, was_open = rules[slot], _episodes(sensor, rules[slot]), _is_open(sensor)
    if how == IF_NEXT and (
        rule["by_exception"]
        or sensor["backlog"]["is_untold"]
        or order.hindrances(sensors, rule, slot, position)
    ):
        return NOT_NEXT
    fate, gap, due = ACCEPTED, 0.0, 0
    if how <= NOW:
        sensor["clock"]["holds"], sensor["bins"]["span"] = (
            rule["by_exception"],
            counter.SPAN * rule["counter"],
        )
        gap = order.advance(sensor["clock"], position, value)
        if rule["role"] == STATE:
            return _take_state(head, sensors, rules, position, value)
        fate, value = _validate(sensors, rules, slot, position, value, gap)
    is_timed, is_usable = sensor["clock"]["axis"] == TIME, not math.isnan(value)
    if how == STEP_ONLY or (
        fate == ACCEPTED and is_usable and bins.add(sensor["bins"], position, value, is_timed)
    ):
        due = _step(head, sensors, rules, slot, how == STEP_ONLY)
    if how == STEP_ONLY and sensor["life"]["has_begun"]:
        due &= ~_REVIEW_DUE
    is_limited = has_limit(rule) or sensor["limit"]["stage"] or sensor["false_limit"]["stage"]
    if how <= NOW and is_limited and is_usable and fate != STOPPED:
        _check_limits(sensor, rule, position, value, gap, fate)
    if was_open or _is_open(sensor) or fate == PAUSED:
        sensor["backlog"]["judged_to"] = max(sensor["backlog"]["judged_to"], position)
    return fate | due | (CHANGED if before != _episodes(sensor, rule) else 0)


@kernel
def _take_state(head: Record, sensors: Records, rules: Records, position: float, value: float) -> int:
    """A machine with several sensors of state is in the combination of theirs."""
    code = 0.0
    for slot in range(sensors.size):
        code += (slot + 1) * sensors[slot]["clock"]["values"][0] if rules[slot]["role"] == STATE else 0.0
    if not math.isnan(code):
        states.enter(head["named"], sensors, position, code)
    return BAD if math.isnan(value) else ACCEPTED


@kernel
def _episodes(sensor: Record, rule: Record) -> tuple[int, int, int, int]:
    """What the user is told of, in a form that can be compared."""
    changes, level, limit = 0, sensor["changes"][LEVEL], sensor["limit"]
    for kind in range(KINDS):
        changes = 3 * changes + sensor["changes"][kind]["side"]
    changes = 3 * changes + (episode.told_side(sensor, rule, level) if level["side"] else 0)
    return (
        4 * changes + level["severity"],
        limit["stage"] * limit["side"],
        sensor["false_limit"]["stage"],
        sensor["fault"]["kind"],
    )


@kernel
def _is_open(sensor: Record) -> bool:
    is_drifting = sensor["changes"][LEVEL]["side"] or sensor["changes"][SPREAD]["side"]
    return bool(is_drifting or sensor["limit"]["stage"] == limits.LIKELY)


@kernel
def _validate(
    sensors: Records, rules: Records, slot: int, position: float, value: float, gap: float
) -> tuple[int, float]:
    """The reading's fate, and the value to watch: a counter's rate, which is NaN if it has none."""
    sensor, rule, is_bad = sensors[slot], rules[slot], math.isnan(value)
    is_code = rule["counter"] and not is_bad and counter.looks_false(sensor["counter"], position, value)
    if rule["counter"] and not (is_bad or is_code):
        value = counter.rate_of(sensor["counter"], position, value) * rate_unit(sensor["clock"])
    value = validate.unwrapped(sensor["bins"], rule, value)
    if rule["gated"] and gate.is_off(sensor["control"]["gate"], position):
        return (BAD if is_bad else STOPPED), value
    if math.isnan(value) and not is_bad:
        return ACCEPTED, value
    if not sensor["control"]["paused"]:
        return validate.judge(sensors, rules, slot, position, value, gap, is_code), (
            math.nan if is_code else value
        )
    if is_bad or is_code:
        return (BAD if is_bad else FALSE), math.nan
    if validate.looks_false(sensor["validity"], value, not value):
        return FALSE, value
    validate.remember(sensor["validity"], value)
    return PAUSED, value


@kernel
def rate_unit(clock: Record) -> float:
    """A counter's rate is per hour, or per unit of usage."""
    return 3600.0 if clock["axis"] == TIME else 1.0


@kernel
def _check_limits(sensor: Record, rule: Record, position: float, value: float, gap: float, fate: int) -> None:
    """False values have an episode of their own, so that they neither end a true one nor stand in its way."""
    clock, true, false = sensor["clock"], sensor["limit"], sensor["false_limit"]
    side = limits.side_of(rule, value)
    if fate == FALSE:
        if side and not (true["stage"] == limits.PASSED and true["side"] == side):
            if true["outside"] and true["value"] == value:  # The first of them was believed.
                false["outside"], false["outside_side"], false["outside_from"] = (
                    1,
                    side,
                    clock["positions"][1],
                )
                true["outside"] = 0
            limits.check_reading(false, rule, clock, position, value, gap, math.isnan(value))
        return
    if false["stage"] or false["outside"] or false["patience"]:
        limits.check_reading(false, rule, clock, position, math.nan, gap, not math.isnan(value))
    if fate == FROZEN and not side:
        return
    level = value if fate == PAUSED or clock["holds"] else bins.typical_value(sensor["bins"])
    if fate == PAUSED:
        true["chance"] = 0.0
    is_inside = limits.is_well_inside(rule, level, score.noise_of(sensor["screens"][CONDITIONS]))
    limits.check_reading(true, rule, clock, position, value, gap, is_inside)


@kernel
def _step(head: Record, sensors: Records, rules: Records, slot: int, is_late: bool) -> int:
    """A bin has closed. Returns the rare work that is now due."""
    sensor, rule = sensors[slot], rules[slot]
    binned, life, level, due = sensor["bins"], sensor["life"], sensor["changes"][LEVEL], 0
    state = states.named_at(head["named"], bins.newest(binned)["at"])
    life["is_idle"] = expect.is_stopped(sensors, rules, slot, bins.newest(binned)["at"])
    if life["is_idle"] and rule["role"] == DUTY and sensor["states"][CONDITIONS]["stay"]:
        states.move(sensor["states"][CONDITIONS], variable(0))  # A stop ends the load's own stay.
        opening.look_at_stay(sensors, rules, slot)
    if life["is_idle"] or state < 0:
        return 0
    for index in range(binned["filled"] - 1 if life["has_begun"] else 0, binned["filled"]):
        sample.offer(head, sensors, slot, index, state)
    sensor["fitting"]["sampled"] += 1
    if life["has_begun"] and sample.knows(head["named"], sensor, state):
        is_sound = not (level["side"] or level["ending"] == MENDING or abs(sensor["score"]["departure"]) > 1)
        if score.take_step(sensors, rule, slot, state, is_sound) and not rule["is_guest"]:
            level["calm"] += level["ending"] == MENDING
            opening.take_step(head["sample"], sensors, rules, slot, is_late)
            score.update_references(sensor, rule, not level["side"])
            due |= _TREND_DUE * trend.is_due(sensor)
        opening.look_at_stay(sensors, rules, slot)
    if life["has_begun"] and (sensor["limit"]["stage"] or has_limit(rule)) and forecast.is_due(sensor, rule):
        due |= _FORECAST_DUE
    return int(due | _REVIEW_DUE * review.is_due(sensor, rule))
