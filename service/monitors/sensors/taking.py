"""Giving the detector a reading that did not go straight through, and dating its alarms by that reading."""

import math

from detectors.sensor.place.clock import TIME
from detectors.sensor.place.fates import FATE_BITS
from detectors.sensor.watch import backlog, holding
from detectors.sensor.watch.reading import CHANGED, NOW, take_reading
from service.monitors.base import Turn
from service.monitors.sensors.controls import hear_gate
from service.monitors.sensors.explain import report_changes, report_past_stretch
from service.monitors.sensors.group import Group, Waiting
from service.monitors.sensors.rule import Plan


def take_next(group: Group, plan: Plan, item: Waiting, turn: Turn) -> int:
    """Returns its fate."""
    slot, timed = item.slot, group.places[item.slot].axis == TIME
    if plan.rule(slot).by_exception and group.sensor(slot)["clock"]["seen"]:
        for at in holding.fill_until(group.machine, plan.packed, slot, item.position):
            with turn.dated(item.moved(at, timed).cause()):
                report_changes(group, plan, slot, turn)
    _tell_gated(group, plan, item)
    code = take_reading(group.machine, plan.packed, slot, item.position, item.value, NOW)
    if code & CHANGED:
        with turn.dated(item.cause()):
            report_changes(group, plan, slot, turn)
    return code & FATE_BITS


def take_older(group: Group, plan: Plan, item: Waiting, turn: Turn) -> int:
    def tell(is_over: bool) -> None:
        if is_over:
            report_past_stretch(group, plan, item, turn)
        else:
            with turn.dated(item.cause()):
                report_changes(group, plan, item.slot, turn, is_late=True)

    _tell_gated(group, plan, item)
    return backlog.take_older(
        group.machine, plan.packed, item.slot, item.position, item.value, item.backfill, tell
    )


def hold_values(group: Group, plan: Plan, now: dict[int, float], backfill: bool, turn: Turn) -> None:
    """Let time pass, to `now` on each axis, for the sensors that report by exception."""
    for slot in plan.holding:
        axis, sensor = group.places[slot].axis, group.sensor(slot)
        for at in holding.hold_until(sensor, plan.record(slot), now.get(axis, -math.inf)):
            with turn.dated(
                Waiting(at, slot, math.nan, None, None, backfill).moved(at, axis == TIME).cause()
            ):
                report_changes(group, plan, slot, turn)


def _tell_gated(group: Group, plan: Plan, item: Waiting) -> None:
    for gated in plan.gated.get(group.places[item.slot].name, ()) if not math.isnan(item.value) else ():
        hear_gate(group, gated, item.cause(), item.value, plan.rule(gated))
