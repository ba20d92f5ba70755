"""What steers a sensor besides its own readings: its gate, and `pause`, `resume`, `reset` and `tune`."""

import math

from detectors.dating import FAR_GAPS
from detectors.sensor.place.clock import TIME, UNKNOWN
from detectors.sensor.rules import SYMPTOM
from detectors.sensor.watch.repair import begin_repair
from service.alarms.episodes import sensor_in
from service.config.rules import SensorRule
from service.events.base import Event
from service.events.control import Pause, Reset, Resume, Tune
from service.monitors.axis import choose_axis
from service.monitors.base import Outcome, Reporter
from service.monitors.ids import fingerprint
from service.monitors.sensors.group import Group
from service.monitors.sensors.names import role_of


def hear_gate(group: Group, slot: int, reading: Event, value: float, rule: SensorRule) -> None:
    """A late reading of the gate speaks only for late readings of the sensors that it gates."""
    sensor, meter = group.sensor(slot), group.meters.get(slot)
    gate, clock = sensor["control"]["gate"], sensor["clock"]
    timed = choose_axis(reading, rule.horizon) if clock["axis"] == UNKNOWN else bool(clock["axis"] == TIME)
    at = reading.position(timed)
    if at is not None and meter:
        at = meter.carried(reading.known_at, at)
    if at is not None and at < gate["heard_at"]:
        is_misdated = gate["heard_at"] - FAR_GAPS * clock["spacing"] > at >= clock["positions"][0]
        gate = gate if is_misdated else sensor["backlog"]["gate"]
    above = rule.gate_above if rule.gate_above is not None or rule.gate_below is not None else 0.0
    running = (above is None or value > above) and (rule.gate_below is None or value < rule.gate_below)
    if at is None or at < gate["heard_at"]:
        gate["stopped_from"] = gate["running_from"] = -math.inf
    elif running and gate["stopped"]:
        if rule.gate_settle and rule.gate_settle.timed != timed:
            return  # It is this sensor's readings that are refused, and not the gate's, which others need.
        gate["running_from"] = at + (rule.gate_settle.amount if rule.gate_settle else 0.0)
    elif not (running or gate["stopped"]):
        gate["stopped_from"] = at if gate["heard_at"] > -math.inf else -math.inf
    gate["stopped"], gate["heard_at"] = not running, gate["heard_at"] if at is None else at


def steer(group: Group, slot: int, event: Event, reporter: Reporter) -> Outcome:
    control, clock, name = group.sensor(slot)["control"], group.sensor(slot)["clock"], group.places[slot].name
    if isinstance(event, Pause | Resume):
        control["paused"] = isinstance(event, Pause)
    elif isinstance(event, Tune):
        tuned = tuple(event.settings.model_dump(exclude_none=True).items())
        group.put(slot, group.places[slot]._replace(tuned=tuned))
    elif isinstance(event, Reset):
        mark = fingerprint(event.id or (event.time.isoformat() if event.time else None))
        if mark and mark == control["reset_id"]:
            return Outcome.REPEATED
        if event.keep_models:
            control["reset_id"] = mark
            _repair(group, slot, event, reporter)
            return Outcome.APPLIED
        reporter.resolve_all(
            f"{reporter.key.subject} {name} was reset, and learns its normal anew.", sensor=name
        )
        stopped, floor = int(control["gate"]["stopped"]), float(clock["floor"])
        if event.time and clock["axis"] == TIME and clock["seen"]:
            furthest = float(clock["positions"][0] + FAR_GAPS * clock["spacing"])  # In case it is misdated.
            floor = min(math.nextafter(event.time.timestamp(), -math.inf), furthest)
        group.clear(slot)
        control["gate"]["stopped"], control["reset_id"] = stopped, mark
        if event.time:
            clock["floor"] = floor
    return Outcome.APPLIED


def _repair(group: Group, slot: int, event: Reset, reporter: Reporter) -> None:
    """Load and weather are not repaired along with a whole machine."""
    place, meter = group.places[slot], group.meters.get(slot)
    is_in_alarm = any(sensor_in(problem) == place.name for problem in reporter.episodes)
    if not (event.sensor or is_in_alarm or role_of(place.name) == SYMPTOM):
        return
    reporter.resolve_all(
        f"{reporter.key.subject} {place.name} was repaired, and learns its new normal level.",
        sensor=place.name,
    )
    at = event.position(place.axis == TIME)
    if at is not None and meter:
        at = meter.carried(event.known_at, at)
    begin_repair(group.machine, slot, math.inf if at is None else at)
