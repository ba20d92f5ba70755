"""Giving the detector a reading that did not go straight through, and dating its alarms by that reading."""

import math

import numpy as np

from detectors.sensor.machine import sensors_of
from detectors.sensor.place.clock import TIME
from detectors.sensor.place.fates import FATE_BITS
from detectors.sensor.watch import backlog, holding, late_limits
from detectors.sensor.watch.reading import CHANGED, NOW, take_reading
from service.errors import RefusedError
from service.events.base import Event
from service.events.control import EndOfInput
from service.monitors.base import Reporter
from service.monitors.sensors.controls import hear_gate
from service.monitors.sensors.explain import report_changes, report_past_stretch
from service.monitors.sensors.group import Group, Waiting
from service.monitors.sensors.rule import Plan


def take_next(group: Group, plan: Plan, item: Waiting, reporter: Reporter) -> int:
    """Returns its fate."""
    slot, timed = item.slot, group.places[item.slot].axis == TIME
    clock, behind = group.sensor(slot)["clock"], group.sensor(slot)["backlog"]
    has_moved_on = item.position - behind["front"] > late_limits.SAME_SPACINGS * clock["spacing"]
    if (behind["is_owed"] or clock["holds"]) and has_moved_on:
        _settle(group, plan, item, reporter)
    if plan.rule(slot).by_exception and clock["seen"]:
        for at in holding.fill_until(group.machine, plan.packed, slot, item.position):
            with reporter.dated(item.moved(at, timed).cause()):
                report_changes(group, plan, slot, reporter)
    _tell_gated(group, plan, item)
    code = take_reading(group.machine, plan.packed, slot, item.position, item.value, NOW)
    if code & CHANGED:
        with reporter.dated(item.cause()):
            report_changes(group, plan, slot, reporter)
    return code & FATE_BITS


def take_older(group: Group, plan: Plan, item: Waiting, reporter: Reporter) -> int:
    def tell(is_over: bool) -> None:
        if is_over:
            report_past_stretch(group, plan, item, reporter)
        else:
            with reporter.dated(item.cause()):
                report_changes(group, plan, item.slot, reporter, is_late=True)

    _tell_gated(group, plan, item)
    return backlog.take_older(
        group.machine, plan.packed, item.slot, item.position, item.value, item.backfill, tell
    )


def let_time_pass(group: Group, plan: Plan, now: dict[int, float], event: Event, reporter: Reporter) -> None:
    """To `now` on each axis: values that hold may become critical, and no more of a buffer is expected."""
    for slot in plan.holding:
        axis, rule = group.places[slot].axis, plan.record(slot)
        until = now.get(axis, -math.inf) - (0 if isinstance(event, EndOfInput) else max(rule["lateness"], 0))
        until = min([until, *(item.position for item in group.waiting.get(slot, ())[:1])])
        for at in holding.hold_until(group.sensor(slot), rule, until):
            with reporter.dated(_moment(slot, event.backfill).moved(at, axis == TIME).cause()):
                report_changes(group, plan, slot, reporter)
    backlogs = sensors_of(group.machine)["backlog"]
    for slot in np.flatnonzero(backlogs["is_owed"] | (backlogs["limit"]["outside"] > 0)).tolist():
        if not isinstance(plan.rules[slot], RefusedError):
            _settle(group, plan, _moment(slot, event.backfill), reporter)


def _moment(slot: int, backfill: bool) -> Waiting:
    return Waiting(math.nan, slot, math.nan, None, None, backfill)


def _settle(group: Group, plan: Plan, item: Waiting, reporter: Reporter) -> None:
    sensor, rule = group.sensor(item.slot), plan.record(item.slot)
    late_limits.settle(sensor, rule, lambda _: report_past_stretch(group, plan, item, reporter))


def _tell_gated(group: Group, plan: Plan, item: Waiting) -> None:
    for gated in plan.gated.get(group.places[item.slot].name, ()) if not math.isnan(item.value) else ():
        hear_gate(group, gated, item.cause(), item.value, plan.rule(gated))
