"""How a sensor stands, for its status."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from detectors.sensor.machine import mature_steps, new_machine, sensors_of, step_length, steps_in, with_sensor
from detectors.sensor.place.bins import typical_value
from detectors.sensor.place.clock import FIRST_READINGS, TIME, USAGE
from detectors.sensor.place.order import lateness_of
from detectors.sensor.records import Record
from detectors.sensor.rules import RULE, SYMPTOM, Rule, budget_readings, pack
from detectors.sensor.tell.episode import MENDING, reported_side
from detectors.sensor.tell.limit import LIKELY, holding_time
from detectors.sensor.test.reference import FIRST_STEPS
from detectors.sensor.watch.holding import next_change
from detectors.sensor.watch.opening import is_only_a_driver
from detectors.sensor.watch.repair import steps_to_go
from service.alarms import wording
from service.alarms.episodes import Exact
from service.config.rules import SensorRule
from service.errors import RefusedError
from service.monitors.base import Description
from service.monitors.meter import description_with_remark
from service.monitors.sensors.group import Group, Place, Waiting
from service.monitors.sensors.rule import AssetRules, Plan, detector_rule
from service.monitors.sensors.telling import Telling, given_of

_SETTLING_SECONDS = 5.0
"""For a report that may be on its way."""


def describe_sensor(group: Group, rules: AssetRules, name: str) -> Description:
    if name not in group.slots:  # Its every event was refused.
        if isinstance(error := rules.of(name), RefusedError):
            raise RefusedError(str(error))
        group = Group.new()
        group.add(Place(name))
    slot, plan = group.slots[name], rules.plan(group.places)
    sensor, rule, record = group.sensor(slot), plan.rule(slot), plan.record(slot)
    figures = _figures(sensor, rule, record, group.waiting.get(slot, ()))
    if tuned := group.places[slot].tuned:
        figures["tuned"] = {key: Exact(v) if isinstance(v, float) else v for key, v in tuned}
    return description_with_remark(_description(group, plan, slot, figures), group.meters.get(slot))


def _description(group: Group, plan: Plan, slot: int, figures: dict[str, Any]) -> Description:
    sensor, rule, record, name = (
        group.sensor(slot),
        plan.rule(slot),
        plan.record(slot),
        group.places[slot].name,
    )
    if sensor["control"]["paused"]:
        return Description("paused", "Learning is paused: only the limits are checked.", figures)
    if sensor["control"]["gate"]["stopped"] and rule.gate_sensor:
        return Description("stopped", f"Not running, according to {rule.gate_sensor}.", figures)
    count = int(sensor["bins"]["count"])
    if sensor["fault"]["kind"]:
        reason = "Its readings cannot be used, so it cannot show whether the machine is sound."
        return Description("watching" if count >= FIRST_STEPS else "warming_up", reason, figures)
    if count < FIRST_STEPS:
        needed = wording.counted(FIRST_STEPS - count, "more reading")
        return Description(
            "warming_up", f"Needs {needed} to learn its noise; limits are already checked.", figures
        )
    if sensor["drift"]["ending"] == MENDING and (to_go := steps_to_go(sensor)) > 0:
        left = wording.length(to_go * step_length(sensor), bool(sensor["clock"]["axis"] == TIME))
        reason = f"Was repaired, and needs {left} more of running to learn its new level; limits are already checked."
        return Description("warming_up", reason, figures)
    steps, side = int(sensor["bins"]["steps"]) + 1, reported_side(sensor["drift"], record)
    if steps < steps_in(sensor, 2.0) and not side:
        left = wording.length((steps_in(sensor, 2.0) - steps) * step_length(sensor), timed=True)
        reason = f"Needs {left} more to tell a daily cycle from slow wear; sudden drift and limits are already watched."
        return Description("warming_up", reason, figures)
    figures["given"] = given = given_of(group, sensor["models"][sensor["fitting"]["lead"]])
    if side or sensor["limit"]["stage"] == LIKELY:
        figures["trend"] = Telling(group, plan, slot, "", None).present_figures()
    reason = (
        f"Near {wording.number(typical_value(sensor['bins']), 4)}, after {wording.counted(count, 'reading')}"
    )
    may_drive = record["role"] != SYMPTOM or name in plan.followed
    if may_drive and is_only_a_driver(sensors_of(group.machine), plan.packed.view(RULE), slot):
        figures.pop("false_per_month", None)
        reason += ". It explains other sensors, and warns only if it is given a limit or a harmful direction."
        return Description("watching", reason, figures)
    reason += f", and judged by {wording.listed(given)}." if given else "."
    return Description("watching", reason + _reservation(sensor, rule), figures)


def _reservation(sensor: Record, rule: SensorRule) -> str:
    if sensor["life"]["is_idle"]:
        return " Load, power or speed is near zero, so only the limits are checked until the machine runs."
    if sensor["fitting"]["unanswered"] > 2:
        return " Its drivers are missing, or unlike any seen before, so these readings are learnt from but cannot warn."
    test = sensor["tests"][sensor["fitting"]["lead"]]
    if test["is_mature"] or rule.wanders:
        return ""
    timed, step = bool(sensor["clock"]["axis"] == TIME), step_length(sensor)
    steps, enough = float(test["steps"]), mature_steps(sensor)
    if steps >= enough:
        return " It swings slowly. Until its reference has seen several swings, only a large change warns."
    covered, needed = (wording.length(count * step, timed) for count in (steps, enough))
    return f" Its reference covers {covered}; until it covers {needed}, only a large change warns."


def _false_per_month(clock: Record, record: Record) -> float:
    return float(wording.MONTH / (budget_readings(clock, record) * clock["spacing"]))


@lru_cache(maxsize=4096)
def false_per_month_at(rule: Rule, spacing: float) -> float:
    """For a sensor that is read this many seconds apart."""
    return _false_per_month(_clock(True, spacing), pack((rule,)).view(RULE)[0])


def time_past_limit(rule: SensorRule, timed: bool, spacing: float) -> float:
    """After which a value that holds is critical."""
    return holding_time(pack((detector_rule(rule, "", {}),)).view(RULE)[0], _clock(timed, spacing))


def _clock(timed: bool, spacing: float) -> Record:
    clock = sensors_of(with_sensor(new_machine()))[0]["clock"]
    clock["axis"], clock["spacing"] = TIME if timed else USAGE, spacing
    return clock


def _figures(sensor: Record, rule: SensorRule, record: Record, waiting: Sequence[Waiting]) -> dict[str, Any]:
    clock = sensor["clock"]
    seen, timed, spacing = int(clock["seen"]), bool(clock["axis"] == TIME), float(clock["spacing"])
    figures: dict[str, Any] = {
        "readings": seen + int(sensor["backlog"]["count"]) + len(waiting),
        "timed": timed,
        "last_value": float(clock["values"][0]) if seen else None,
        "spacing": spacing,
        "upper_limit": rule.upper_limit,
        "lower_limit": rule.lower_limit,
    }
    if seen and timed:
        figures["time"] = Exact(clock["positions"][0])
    if rule.counter:
        figures["counter"] = True
    if waiting:
        figures["waiting"] = len(waiting)
    if timed and waiting:
        lateness = lateness_of(clock, record)
        figures |= {"tick_at": Exact(waiting[0].position + lateness + 1), "tick_after": lateness}
    elif timed and rule.by_exception and math.isfinite(due := next_change(sensor, record)):
        figures |= {"tick_at": Exact(due + max(record["lateness"], 0) + 1), "tick_after": _SETTLING_SECONDS}
    paced = timed and seen >= FIRST_READINGS and spacing > 0
    if paced:
        figures["false_per_month"] = _false_per_month(clock, record)
    if rule.report_silence and not rule.by_exception and (paced or rule.silent_after):
        figures["silent_after"] = rule.silent_after or max(10 * spacing, 900.0)
    return figures
