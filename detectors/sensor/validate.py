"""Stage 2, validate: whether a reading is a measurement, and the instrument's own fault if its readings are not.

A value may be of bad quality, look false (a fault code, or a dropout to zero), or be stuck.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of
from detectors.sensor import expect, rests
from detectors.sensor.bins import without_odd
from detectors.sensor.fates import ACCEPTED, BAD, CONFLICTING, FALSE, FROZEN, REPEATED
from detectors.sensor.records import FIRST_READINGS, STARTING_READINGS, TIME, Record, Records, layout
from detectors.sensor.rules import DUTY, has_limit, step_length

_JUMP, _COARSE_JUMP, _CLEAR = 6.0, 50.0, 3.0
"""In mean changes from one reading to the next."""
_MEMORY = 100
_FULL_REGISTERS = np.array([2.0**bits - short for bits in (15, 16, 31, 32) for short in (0, 1)])

VALIDITY = layout(
    ("count", "<i8"),  # of the readings that were believed,
    ("latest", "<f8", 3),  # and the last of them, newest first
    ("change", "<f8"),  # the mean from one to the next
    ("repeats", "<f8"),  # the share that were the same as the one before
    ("least", "<f8"),  # the range that it has stayed in; a lone spike does not widen it
    ("most", "<f8"),
    ("odd", "<f8"),  # the last value that jumped far outside that range; 0 for none
    ("novel_at", "<f8"),  # when it was last clearly outside
)


@kernel
def is_code(value: float) -> bool:
    """All nines or a full register, wherever the decimal point is.

    >>> [is_code(value) for value in (-9999.0, 999.9, 6553.5, -32768.0, 99.9, 6553.0)]
    [True, True, True, True, False, False]
    """
    size = abs(value)
    if size < 300:
        return False
    for scale in (1.0, 10.0, 100.0, 1000.0):
        digits = size * scale
        is_found = abs(digits + 1 - 10.0 ** round(math.log10(digits))) < 0.01 and digits < 1e12
        for register in _FULL_REGISTERS:
            is_found = is_found or abs(digits - register) < 0.01
        if is_found:
            return True
    return size >= 1e20


@kernel
def looks_false(validity: Record, value: float, may_be_zero: bool) -> bool:
    """A sudden value that the sensor has never been near: a code, or zero, or exactly what it was last time."""
    jump = abs(value - validity["latest"][0])
    if validity["count"] < FIRST_READINGS:
        return is_code(value) and jump > 0.5 * abs(value)
    outside = _outside(validity, value)
    if outside <= _CLEAR * validity["change"]:
        return False
    is_noisy = validity["change"] > 0 and validity["repeats"] < min(0.5, validity["count"] / _MEMORY)
    if not value:
        return bool(
            jump > (_JUMP if is_noisy else _COARSE_JUMP) * validity["change"] > 0
            and not may_be_zero
            and validity["count"] >= STARTING_READINGS
        )
    return bool((is_noisy and value == validity["odd"]) or (is_code(value) and jump > 0.1 * abs(value)))


@kernel
def _outside(validity: Record, value: float) -> float:
    return float(max(validity["least"] - value, value - validity["most"]))


@kernel
def remember(validity: Record, value: float) -> None:
    latest = validity["latest"]
    latest[2], latest[1], latest[0] = latest[1], latest[0], value


@kernel
def learn(validity: Record, position: float, value: float, before: Floats) -> None:
    """From a value that is believed. `before` holds those before it."""
    jump, outside = abs(value - validity["latest"][0]), _outside(validity, value)
    remember(validity, value)
    validity["count"] += 1
    if validity["count"] > 1:
        validity["repeats"] += ((jump == 0) - validity["repeats"]) / min(validity["count"] - 1, _MEMORY)
    if validity["count"] == FIRST_READINGS:
        usual = without_odd(before[:-1])
        validity["least"], validity["most"] = quantile_of(usual, 0.25), quantile_of(usual, 0.75)
        validity["change"] = validity["most"] - validity["least"]
    elif validity["count"] > FIRST_READINGS:
        if outside > _CLEAR * validity["change"]:
            validity["novel_at"] = position
        if jump <= _JUMP * validity["change"]:
            validity["least"], validity["most"] = min(validity["least"], value), max(validity["most"], value)
        elif outside > validity["most"] - validity["least"]:
            validity["odd"] = value
        counted = min(jump, _JUMP * validity["change"]) if validity["change"] else jump
        validity["change"] += (counted - validity["change"]) / min(validity["count"], _MEMORY)


def compared(first: float, second: float) -> int | None:
    """The fate of a second value for the same position; None if it is good and replaces a bad one."""
    if math.isnan(first):
        return REPEATED if math.isnan(second) else None
    return REPEATED if first == second else CONFLICTING


LEAST_SECONDS = 900.0
_LEAST_SPACINGS, _LEAST_READINGS, _SOUND_READINGS = 9.5, 5, 5

FAULT = layout(
    ("kind", "<i8"),  # the fate of the readings that opened it; 0 while none is open
    ("count", "<i8"),  # unusable readings in a row,
    ("since", "<f8"),
    ("lasted", "<f8"),
    ("value", "<f8"),  # and the last of them
    ("sound", "<i8"),  # usable ones in a row
    ("zero_spells", "<i4"),  # long dropouts to zero that have ended by themselves,
    ("longest_zero", "<f8"),
)


@kernel
def least_time(clock: Record) -> float:
    return LEAST_SECONDS if clock["axis"] == TIME else 0.0


@kernel
def note_unusable(fault: Record, position: float, value: float, gap: float) -> None:
    if not fault["count"]:
        fault["since"], fault["lasted"] = position, 0.0
    fault["lasted"] += gap if fault["count"] else 0.0
    fault["count"], fault["value"], fault["sound"] = fault["count"] + 1, value, 0


@kernel
def has_lasted(fault: Record, clock: Record) -> bool:
    """A sensor that has twice been at zero for long, as over a weekend, must stay there half as long again."""
    needed = max(_LEAST_SPACINGS * clock["spacing"], least_time(clock))
    if fault["value"] == 0 and fault["zero_spells"] >= 2:
        needed = max(needed, 1.5 * fault["longest_zero"])
    return bool(fault["count"] >= _LEAST_READINGS and fault["lasted"] >= needed)


@kernel
def note_usable(fault: Record, clock: Record) -> None:
    if fault["count"] and fault["kind"] == FALSE and fault["value"] == 0:
        fault["zero_spells"] += 1
        fault["longest_zero"] = max(fault["longest_zero"], fault["lasted"])
    fault["count"], fault["sound"] = 0, fault["sound"] + 1
    if fault["sound"] >= _SOUND_READINGS or clock["holds"]:
        fault["kind"] = 0


@kernel
def may_be_zero(rule: Record) -> bool:
    return bool(rule["role"] == DUTY or rule["by_exception"] or rule["period"])


@kernel
def judge(
    sensors: Records, rules: Records, slot: int, position: float, value: float, gap: float, is_code: bool
) -> int:
    """Returns ACCEPTED, BAD, FALSE or FROZEN, and opens or resolves the sensor's fault."""
    sensor, rule = sensors[slot], rules[slot]
    validity, clock, state = sensor["validity"], sensor["clock"], sensor["fault"]
    verdict = FALSE if is_code else _verdict(sensors, rules, slot, position, value, gap)
    if verdict == ACCEPTED:
        if rule["role"] == DUTY and not value:  # Its range is the one that it runs in.
            remember(validity, value)
        else:
            learn(validity, position, value, sensor["bins"]["latest"])
        if rule["by_exception"]:
            validity["repeats"] = 1.0  # It repeats itself between its reports.
        note_usable(state, clock)
        return verdict
    note_unusable(state, position, value, gap)
    if verdict == FROZEN:
        is_due = rests.is_stuck(sensor["rests"], step_length(sensor), least_time(clock))
    else:
        is_due = has_lasted(state, clock)
    if is_due and not (state["kind"] or rule["is_guest"]):
        state["kind"] = verdict
    return verdict


@kernel
def _verdict(sensors: Records, rules: Records, slot: int, position: float, value: float, gap: float) -> int:
    sensor, rule = sensors[slot], rules[slot]
    validity, resting, step = sensor["validity"], sensor["rests"], step_length(sensor)
    if math.isnan(value):
        return BAD
    is_odd = not rule["counter"] and looks_false(validity, value, may_be_zero(rule))
    if is_odd and (value or not _machine_has_changed(sensors, rules, slot, position)):
        return FALSE
    if rule["counter"] or rule["by_exception"]:
        return ACCEPTED
    is_at_edge = resting["value"] <= validity["least"] or resting["value"] >= validity["most"]
    rests.note(resting, position, value, gap, step, is_at_edge, sensor["fault"]["kind"] == FROZEN)
    if not rests.is_frozen(resting, step) or _is_at_an_end(validity, rule, value):
        return ACCEPTED
    return ACCEPTED if expect.is_stopped(sensors, rules, slot, position) else FROZEN


@kernel
def _is_at_an_end(validity: Record, rule: Record, value: float) -> bool:
    """No load or full load, a shut valve or an open one: a sensor may rest there though it never has before."""
    is_duty = rule["role"] == DUTY
    is_full = value >= validity["most"] and (is_duty or value == 1 or value == 100)
    return bool(
        is_full or (is_duty and not value) or (value <= validity["least"] and (is_duty or value == 0))
    )


@kernel
def _machine_has_changed(sensors: Records, rules: Records, slot: int, position: float) -> bool:
    """A zero is believed if the machine has stopped, or if another sensor has left its usual range meanwhile."""
    state = sensors[slot]["fault"]
    since = (state["since"] if state["count"] else position) - 0.5 * step_length(sensors[slot])
    for other in range(sensors.size):
        if other != slot and since <= sensors[other]["validity"]["novel_at"] and not state["kind"]:
            return True
    return expect.is_stopped(sensors, rules, slot, position)


@kernel
def unwrapped(bins: Record, rule: Record, value: float) -> float:
    """An angle, within half a turn of its limits, or with none, of its first readings. So 3 follows 355 as 363."""
    centre = bins["origin"] if bins["width"] else bins["latest"][0] if bins["count"] else value
    if has_limit(rule):
        upper, lower = rule["upper"], rule["lower"]
        centre = 0.5 * ((upper if upper < np.inf else lower) + (lower if lower > -np.inf else upper))
    return (
        float(value - rule["period"] * np.rint((value - centre) / rule["period"]))
        if rule["period"]
        else value
    )


@kernel
def end_of_range(sensor: Record, side: int) -> float:
    return float(sensor["validity"]["most"] if side > 0 else sensor["validity"]["least"])


@kernel
def rests_at_an_end(sensor: Record, side: int) -> bool:
    """Whether it has mostly stood at this end of its range, as when a controller holds it at its set point."""
    end, resting, is_found = end_of_range(sensor, side), sensor["rests"], False
    for index in range(resting["set_points"].size):
        is_found |= resting["lengths"][index] > 0 and resting["set_points"][index] == end
    return bool(is_found and 2 * resting["changes"] < sensor["bins"]["count"])
