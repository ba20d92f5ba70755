"""How a sensor stands, for its status."""

from typing import Any

from detectors.sensor.machine import mature_steps, sensors_of, step_length, steps_in
from detectors.sensor.place.bins import typical_value
from detectors.sensor.place.clock import FIRST_READINGS, TIME
from detectors.sensor.records import Record
from detectors.sensor.rules import RULE, SYMPTOM, budget_readings
from detectors.sensor.tell.episode import reported_side
from detectors.sensor.tell.limit import LIKELY
from detectors.sensor.test.reference import FIRST_STEPS
from detectors.sensor.watch.opening import is_only_a_driver
from service.alarms import wording
from service.alarms.episodes import Exact
from service.config.rules import SensorRule
from service.errors import RefusedError
from service.monitors.base import Standing
from service.monitors.sensors.group import Group, Place
from service.monitors.sensors.rule import AssetRules
from service.monitors.sensors.telling import Telling, given_of


def standing_in(group: Group, rules: AssetRules, name: str) -> Standing:
    if name not in group.slots:  # Its every event was refused.
        if isinstance(error := rules.of(name), RefusedError):
            raise RefusedError(str(error))
        group = Group.new()
        group.add(Place(name))
    slot, plan = group.slots[name], rules.plan(group.places)
    sensor, rule, record = group.sensor(slot), plan.rule(slot), plan.record(slot)
    figures = _figures(sensor, rule, record)
    if sensor["control"]["paused"]:
        return Standing("paused", "Learning is paused: only the limits are checked.", figures)
    if sensor["control"]["stopped"] and rule.gate_sensor:
        return Standing("stopped", f"Not running, according to {rule.gate_sensor}.", figures)
    count = int(sensor["bins"]["count"])
    if count < FIRST_STEPS:
        needed = wording.counted(FIRST_STEPS - count, "more reading")
        return Standing(
            "warming_up", f"Needs {needed} to learn its noise; limits are already checked.", figures
        )
    steps, side = int(sensor["bins"]["steps"]) + 1, reported_side(sensor["drift"], record)
    if steps < steps_in(sensor, 2.0) and not side:
        left = wording.length((steps_in(sensor, 2.0) - steps) * step_length(sensor), timed=True)
        reason = f"Needs {left} more to tell a daily cycle from slow wear; sudden drift and limits are already watched."
        return Standing("warming_up", reason, figures)
    figures["given"] = given = given_of(group, sensor["models"][sensor["fitting"]["lead"]])
    if side or sensor["limit"]["stage"] == LIKELY:
        figures["trend"] = Telling(group, plan, slot, "", None).present_figures()
    reason = (
        f"Near {wording.number(typical_value(sensor['bins']), 4)}, after {wording.counted(count, 'reading')}"
    )
    may_drive = record["role"] != SYMPTOM or name in plan.followed
    if may_drive and is_only_a_driver(sensors_of(group.machine), plan.packed.view(RULE), slot):
        figures.pop("false_per_month", None)
        reason += ". It explains other sensors, and warns only if it is given a limit or `harmful`."
        return Standing("watching", reason, figures)
    reason += f", and judged by {wording.listed(given)}." if given else "."
    return Standing("watching", reason + _reservation(sensor, rule), figures)


def _reservation(sensor: Record, rule: SensorRule) -> str:
    if sensor["life"]["is_idle"]:
        return " Load, power or speed is near zero, so only the limits are checked until the machine runs."
    if sensor["fitting"]["unanswered"] > 2:
        return " Its drivers are missing, or unlike any seen before, so these readings are learnt and not judged."
    test = sensor["tests"][sensor["fitting"]["lead"]]
    if test["is_mature"] or rule.wanders:
        return ""
    timed, step = bool(sensor["clock"]["axis"] == TIME), step_length(sensor)
    steps, enough = float(test["steps"]), mature_steps(sensor)
    if steps >= enough:
        return " It swings slowly. Until its reference has seen several swings, only a large change warns."
    covered, needed = (wording.length(count * step, timed) for count in (steps, enough))
    return f" Its reference covers {covered}; until it covers {needed}, only a large change warns."


def _figures(sensor: Record, rule: SensorRule, record: Record) -> dict[str, Any]:
    clock = sensor["clock"]
    seen, timed, spacing = int(clock["seen"]), bool(clock["axis"] == TIME), float(clock["spacing"])
    figures: dict[str, Any] = {
        "readings": seen,
        "timed": timed,
        "last_value": float(clock["values"][0]) if seen else None,
        "spacing": spacing,
        "upper_limit": rule.upper_limit,
        "lower_limit": rule.lower_limit,
    }
    if seen and timed:
        figures["time"] = Exact(clock["positions"][0])
    paced = timed and seen >= FIRST_READINGS and spacing > 0
    if paced:
        figures["false_per_month"] = wording.MONTH / (budget_readings(clock, record) * spacing)
    if rule.report_silence and (paced or rule.silent_after):
        figures["silent_after"] = rule.silent_after or max(10 * spacing, 900.0)
    return figures
