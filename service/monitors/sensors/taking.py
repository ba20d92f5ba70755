"""Giving the detector a reading that did not go straight through, and dating its alarms by that reading."""

import math
from functools import partial

from detectors.sensor.machine import CHANGED, TIME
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
    group.machine.end_backlog(
        plan.packed, slot, partial(report_past_stretch, group, plan, item, reporter), item.position
    )
    if plan.rule(slot).by_exception and group.sensor(slot).seen:
        for at in group.machine.fill_until(plan.packed, slot, item.position):
            with reporter.dated(item.moved(at, timed).cause()):
                report_changes(group, plan, slot, reporter)
    _tell_gated(group, plan, item)
    code = group.machine.update(plan.packed, slot, item.position, item.value)
    if code & CHANGED:
        with reporter.dated(item.cause()):
            report_changes(group, plan, slot, reporter)
    return code & ~CHANGED


def take_older(group: Group, plan: Plan, item: Waiting, reporter: Reporter) -> int:
    def tell(is_over: bool) -> None:
        if is_over:
            report_past_stretch(group, plan, item, reporter)
        else:
            with reporter.dated(item.cause()):
                report_changes(group, plan, item.slot, reporter, is_late=True)

    _tell_gated(group, plan, item)
    return group.machine.update_late(plan.packed, item.slot, item.position, item.value, item.backfill, tell)


def let_time_pass(group: Group, plan: Plan, now: dict[int, float], event: Event, reporter: Reporter) -> None:
    """To `now` on each axis: values that hold may become critical, and no more of a buffer is expected."""
    for slot in plan.holding:
        axis, rule = group.places[slot].axis, plan.rule(slot)
        until = now.get(axis, -math.inf) - (
            rule.lateness.amount if rule.lateness and not isinstance(event, EndOfInput) else 0
        )
        until = min([until, *(item.position for item in group.waiting.get(slot, ())[:1])])
        for at in group.machine.hold_until(plan.packed, slot, until):
            with reporter.dated(_moment(slot, event.backfill).moved(at, axis == TIME).cause()):
                report_changes(group, plan, slot, reporter)
    for slot in group.machine.with_backlogs():
        if not isinstance(plan.rules[slot], RefusedError):
            tell = partial(report_past_stretch, group, plan, _moment(slot, event.backfill), reporter)
            group.machine.end_backlog(plan.packed, slot, tell)


def _moment(slot: int, backfill: bool) -> Waiting:
    return Waiting(math.nan, slot, math.nan, None, None, backfill)


def _tell_gated(group: Group, plan: Plan, item: Waiting) -> None:
    for gated in plan.gated.get(group.places[item.slot].name, ()) if not math.isnan(item.value) else ():
        hear_gate(group, gated, item.cause(), item.value, plan.rule(gated))
