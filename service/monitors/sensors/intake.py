"""From a reading as it was sent to a position and a value, and on to the detector or the queue."""

import math
import zlib

from detectors.sensor.machine import CHANGED, TIME, UNKNOWN, USAGE, fates
from service.config.rules import SensorRule
from service.errors import RefusedError
from service.events.readings import Reading, state_name
from service.monitors.axis import amount_on, choose_axis, position_on
from service.monitors.base import Outcome, Reporter
from service.monitors.meter import is_replaced, meter_after
from service.monitors.sensors.explain import report_changes
from service.monitors.sensors.group import Group, Waiting
from service.monitors.sensors.moved_limits import end_moved_limits
from service.monitors.sensors.queue import Queue
from service.monitors.sensors.rule import AssetRules, Plan, is_valid, lengths_of

OUTCOMES = {
    fates.ACCEPTED: Outcome.APPLIED,
    fates.LATE: Outcome.LATE,
    fates.HELD: Outcome.HELD,
    fates.REPEATED: Outcome.REPEATED,
    fates.CONFLICTING: Outcome.CONFLICTING,
    fates.TOO_LATE: Outcome.TOO_LATE,
    fates.BAD: Outcome.BAD_QUALITY,
    fates.FALSE: Outcome.LOOKS_FALSE,
    fates.FROZEN: Outcome.STUCK,
    fates.STOPPED: Outcome.STOPPED,
    fates.PAUSED: Outcome.PAUSED,
}


def read(group: Group, slot: int, event: Reading, rules: AssetRules, reporter: Reporter) -> Outcome:
    plan = rules.plan(group.places)
    value = event.value if event.good and event.value is not None else math.nan
    if not plan.is_plain[slot] or event.state is not None:
        value = value if is_valid(plan.rule(slot), value) else math.nan
        state = _state_in(event, value, plan.rule(slot))
        plan = _made_ready(group, slot, event, state, rules, reporter)
        value = value if state is None else float(zlib.crc32(state.encode()) + 1)
    if reporter.episodes:
        end_moved_limits(group, plan, slot, reporter)
    timed, is_new_meter = group.places[slot].axis == TIME, False
    if timed and event.time:
        position = event.time.timestamp()
    elif math.isnan(value) and event.position(timed) is None:
        return Outcome.BAD_QUALITY
    else:
        position, is_new_meter = _on_the_meter(group, slot, event, position_on(event, timed))
    fate = fates.NOT_NEXT
    if not (group.waiting or event.sensor in plan.gated):
        fate = group.machine.update(plan.packed, slot, position, value, True)
        if fate & CHANGED:
            report_changes(group, plan, slot, reporter)
            fate -= CHANGED
    if fate == fates.NOT_NEXT:
        item = Waiting(position, slot, value, event.time, event.usage, event.backfill)
        fate = Queue(group, plan, reporter).arrive(item)
    if (
        fate == fates.STOPPED
    ):  # With a `gate_settle` in the wrong unit, it would stay stopped and never say why.
        amount_on(plan.rule(slot).gate_settle, timed, f"gate_settle of {event.sensor}")
    return Outcome.NEW_METER if is_new_meter else OUTCOMES[fate]


def _state_in(event: Reading, value: float, rule: SensorRule) -> str | None:
    """The state that a good reading names, in words or by a code."""
    if event.state is not None:
        return event.state if event.good else None
    return str(state_name(value)) if rule.state and not math.isnan(value) else None


def _made_ready(
    group: Group, slot: int, event: Reading, state: str | None, rules: AssetRules, reporter: Reporter
) -> Plan:
    """Choose the sensor's axis if it has none, and check that its rule fits it."""
    place, rule = group.places[slot], rules.plan(group.places).rule(slot)
    is_number = state is None and event.good and event.value is not None and not rule.state
    if event.state is not None and group.sensor(slot).usable and not rule.state:
        raise RefusedError(
            f"state: {place.name} has given numbers so far; to make it a state, set state = true for it, or reset it"
        )
    has_turned = is_number if place.is_state else state is not None and group.sensor(slot).usable > 0
    if place.axis != UNKNOWN and (has_turned or place.is_counter != rule.counter):
        what = "as a state" if state is not None else "by its rate" if rule.counter else "by its value"
        reporter.resolve_all(
            f"{reporter.key.subject} {place.name} is now watched {what}, and begins anew.", sensor=place.name
        )
        group.clear(slot)
        place = group.places[slot]
    if state is not None and state != place.state and not _is_older(group, slot, event):
        group.put(slot, place := place._replace(state=state))
    if group.places[slot].axis == UNKNOWN:
        axis = TIME if choose_axis(event, rule.horizon) else USAGE
        group.put(slot, place._replace(axis=axis, is_counter=rule.counter))
    for key, length in lengths_of(rule).items():
        amount_on(length, group.places[slot].axis == TIME, key)
    return rules.plan(group.places)


def _is_older(group: Group, slot: int, event: Reading) -> bool:
    sensor = group.sensor(slot)
    return bool(group.places[slot].is_state and (event.position(sensor.timed) or 0.0) <= sensor.position)


def _on_the_meter(group: Group, slot: int, event: Reading, usage: float) -> tuple[float, bool]:
    """The usage, carried on across replaced meters, and whether this reading is the first from a new one."""
    before = group.meters.get(slot)
    if event.time is None:
        return before.carried(None, usage) if before else usage, False
    time = event.time.timestamp()
    meter = meter_after(before, time, usage)
    if is_new := is_replaced(before, meter):
        meter = meter.in_line_with(group.meters.values())
    group.meters[slot] = meter
    return meter.carried(time, usage), is_new
