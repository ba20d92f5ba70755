"""Whether a reading is a measurement, and what follows for the sensor if it is not."""

import math

from detectors._numeric import kernel
from detectors.sensor.expect import conditions
from detectors.sensor.memory import step_length
from detectors.sensor.place import rests, validity
from detectors.sensor.place.fates import ACCEPTED, BAD, FALSE, FROZEN
from detectors.sensor.records import Record, Records
from detectors.sensor.rules import DUTY
from detectors.sensor.tell import fault


@kernel
def may_be_zero(rule: Record) -> bool:
    return bool(rule["role"] == DUTY or rule["by_exception"])


@kernel
def judge(
    sensors: Records, rules: Records, slot: int, position: float, value: float, gap: float, is_code: bool
) -> int:
    """Returns ACCEPTED, BAD, FALSE or FROZEN, and opens or resolves the sensor's fault."""
    sensor, rule = sensors[slot], rules[slot]
    own, clock, state = sensor["validity"], sensor["clock"], sensor["fault"]
    verdict = FALSE if is_code else _verdict(sensors, rules, slot, position, value, gap)
    if verdict == ACCEPTED:
        if rule["role"] == DUTY and not value:  # Its range is the one that it runs in.
            validity.remember(own, value)
        else:
            validity.learn(own, position, value, sensor["bins"]["latest"])
        if rule["by_exception"]:
            own["repeats"] = 1.0  # It repeats itself between its reports.
        fault.note_usable(state, clock)
        return verdict
    fault.note_unusable(state, position, value, gap)
    if verdict == FROZEN:
        is_due = rests.is_stuck(sensor["rests"], step_length(sensor), fault.least_time(clock))
    else:
        is_due = fault.has_lasted(state, clock)
    if is_due and not (state["kind"] or rule["is_guest"]):
        state["kind"] = verdict
    return verdict


@kernel
def _verdict(sensors: Records, rules: Records, slot: int, position: float, value: float, gap: float) -> int:
    sensor, rule = sensors[slot], rules[slot]
    own, resting, step = sensor["validity"], sensor["rests"], step_length(sensor)
    if math.isnan(value):
        return BAD
    is_odd = not rule["counter"] and validity.looks_false(own, value, may_be_zero(rule))
    if is_odd and (value or not _machine_has_changed(sensors, rules, slot, position)):
        return FALSE
    if rule["counter"] or rule["by_exception"]:
        return ACCEPTED
    is_at_edge = resting["value"] <= own["least"] or resting["value"] >= own["most"]
    rests.note(resting, position, value, gap, step, is_at_edge, sensor["fault"]["kind"] == FROZEN)
    if not rests.is_frozen(resting, step) or _is_at_an_end(own, rule, value):
        return ACCEPTED
    return ACCEPTED if conditions.is_stopped(sensors, rules, slot, position) else FROZEN


@kernel
def _is_at_an_end(own: Record, rule: Record, value: float) -> bool:
    """No load or full load, a shut valve or an open one: a sensor may rest there though it never has before."""
    is_duty = rule["role"] == DUTY
    is_full = value >= own["most"] and (is_duty or value == 1 or value == 100)
    return bool(is_full or (is_duty and not value) or (value <= own["least"] and (is_duty or value == 0)))


@kernel
def _machine_has_changed(sensors: Records, rules: Records, slot: int, position: float) -> bool:
    """A zero is believed if the machine has stopped, or if another sensor has left its usual range meanwhile."""
    state = sensors[slot]["fault"]
    since = (state["since"] if state["count"] else position) - 0.5 * step_length(sensors[slot])
    for other in range(sensors.size):
        if other != slot and since <= sensors[other]["validity"]["novel_at"] and not state["kind"]:
            return True
    return conditions.is_stopped(sensors, rules, slot, position)
