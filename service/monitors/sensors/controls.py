"""What steers a sensor besides its own readings: its gate, and `pause`, `resume` and `reset`."""

import math

from detectors.sensor.place.clock import LEAP, TIME, UNKNOWN
from detectors.sensor.records import Record
from service.config.rules import SensorRule
from service.events.base import Event
from service.events.control import Pause, Reset, Resume
from service.events.readings import Reading
from service.monitors.axis import choose_axis
from service.monitors.base import Outcome, Turn
from service.monitors.ids import fingerprint
from service.monitors.sensors.group import Group


def hear_gate(sensor: Record, reading: Reading, value: float, rule: SensorRule) -> None:
    control, axis = sensor["control"], sensor["clock"]["axis"]
    timed = choose_axis(reading, rule.horizon) if axis == UNKNOWN else bool(axis == TIME)
    at = reading.position(timed)
    if at is not None and control["gate_at"] - LEAP * sensor["clock"]["spacing"] < at < control["gate_at"]:
        return  # A late gate reading. One from much earlier says that the last was misdated.
    above = rule.gate_above if rule.gate_above is not None or rule.gate_below is not None else 0.0
    running = (above is None or value > above) and (rule.gate_below is None or value < rule.gate_below)
    if at is not None:
        if running and control["stopped"]:
            if rule.gate_settle and rule.gate_settle.timed != timed:
                return  # It is this sensor's readings that are refused, and not the gate's, which others need.
            control["running_from"] = at + (rule.gate_settle.amount if rule.gate_settle else 0.0)
        elif at < control["gate_at"]:
            control["running_from"] = -math.inf
        control["gate_at"] = at
    control["stopped"] = not running


def steer(group: Group, slot: int, event: Event, turn: Turn) -> Outcome:
    control, clock, name = group.sensor(slot)["control"], group.sensor(slot)["clock"], group.places[slot].name
    if isinstance(event, Pause | Resume):
        control["paused"] = isinstance(event, Pause)
    elif isinstance(event, Reset):
        mark = fingerprint(event.id or (event.time.isoformat() if event.time else None))
        if mark and mark == control["reset_id"]:
            return Outcome.REPEATED
        turn.resolve_all(f"{turn.key.subject} {name} was reset, and learns its normal anew.", sensor=name)
        stopped, floor = int(control["stopped"]), float(clock["floor"])
        if event.time and clock["axis"] == TIME and clock["seen"]:
            furthest = float(clock["positions"][0] + LEAP * clock["spacing"])  # In case it is misdated.
            floor = min(math.nextafter(event.time.timestamp(), -math.inf), furthest)
        group.clear(slot)
        control["stopped"], control["reset_id"] = stopped, mark
        if event.time:
            clock["floor"] = floor
    return Outcome.APPLIED
