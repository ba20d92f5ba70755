"""Feed readings to the sensor watch, and report when its episodes change."""

import math

from detectors.sensor import clock, watch
from detectors.sensor.state import TIME, UNKNOWN, USAGE, Buffer, dump_state, fields, load_state, new_state
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Event
from service.events.control import Pause, Reset, Resume
from service.events.readings import Reading
from service.monitors.axis import amount_on, choose_axis, position_on
from service.monitors.base import Monitor, Outcome, Standing, Turn
from service.monitors.ids import fingerprint
from service.monitors.sensors.explain import report_changes
from service.monitors.sensors.rule import PackedRule, rule_for
from service.monitors.sensors.standing import standing_of

_OUTCOMES = {
    clock.ACCEPTED: Outcome.APPLIED,
    clock.HELD: Outcome.HELD,
    clock.REPEATED: Outcome.REPEATED,
    clock.CONFLICTING: Outcome.CONFLICTING,
    clock.TOO_LATE: Outcome.TOO_LATE,
    watch.STOPPED: Outcome.STOPPED,
    watch.PAUSED: Outcome.PAUSED,
}
_AXIS_BYTE = 8
"""Where the state keeps `axis`. Reading it through a record view would cost more than the whole update."""


class SensorMonitor(Monitor[Buffer, PackedRule]):
    def rule(self, config: Config, key: SeriesKey) -> PackedRule:
        return rule_for(config, key)

    def new(self) -> Buffer:
        return new_state()

    def copy(self, state: Buffer) -> Buffer:
        return state.copy()

    def dump(self, state: Buffer) -> bytes:
        return dump_state(state)

    def load(self, data: bytes) -> Buffer:
        return load_state(data)

    def describe(self, state: Buffer, rule: PackedRule) -> Standing:
        return standing_of(fields(state), rule)

    def overhears(self, rule: PackedRule) -> str | None:
        return rule.gate

    def apply(self, state: Buffer, event: Event, rule: PackedRule, turn: Turn) -> Outcome:
        if type(event) is not Reading:
            return _control(state, event, turn)
        if event.value is None or not event.good:
            return Outcome.BAD_QUALITY if event.sensor == turn.key.sensor else Outcome.APPLIED
        axis = state.item(_AXIS_BYTE)
        if axis == UNKNOWN:
            axis = fields(state)["axis"] = TIME if choose_axis(event, rule.rule.horizon) else USAGE
            if axis == USAGE:
                fields(state)["floor"] = -math.inf
        timed = axis == TIME
        if event.sensor == rule.gate:
            _hear_gate(state, event.position(timed), event.value, rule, timed)
            if event.sensor != turn.key.sensor:
                return Outcome.APPLIED
        if rule.horizon_timed is not None and rule.horizon_timed != timed:
            amount_on(rule.rule.horizon, timed, "horizon")
        position = event.time.timestamp() if timed and event.time else position_on(event, timed)
        code = watch.take_reading(state, rule.settings, position, event.value)
        if code & watch.CHANGED:
            report_changes(fields(state), rule, turn)
        return _OUTCOMES[code & watch.FATE_BITS]


def _hear_gate(buffer: Buffer, at: float | None, value: float, packed: PackedRule, timed: bool) -> None:
    state, rule = fields(buffer), packed.rule
    if at is not None and state["gate_at"] - clock.LEAP * state["spacing"] < at < state["gate_at"]:
        return  # A late gate reading. One from much earlier says that the last was misdated.
    above = rule.gate_above if rule.gate_above is not None or rule.gate_below is not None else 0.0
    running = (above is None or value > above) and (rule.gate_below is None or value < rule.gate_below)
    if at is not None:
        if running and state["stopped"]:
            state["running_from"] = at + (amount_on(rule.gate_settle, timed, "gate_settle") or 0.0)
        elif at < state["gate_at"]:
            state["running_from"] = -math.inf
        state["gate_at"] = at
    state["stopped"] = not running


def _control(buffer: Buffer, event: Event, turn: Turn) -> Outcome:
    state = fields(buffer)
    if isinstance(event, Pause | Resume):
        state["paused"] = isinstance(event, Pause)
    elif isinstance(event, Reset):
        mark = fingerprint(event.id or (event.time.isoformat() if event.time else None))
        if mark and mark == state["reset_id"]:
            return Outcome.REPEATED
        turn.resolve_all(f"{turn.key.subject} {turn.key.sensor} was reset, and learns its normal anew.")
        stopped, floor = int(state["stopped"]), float(state["floor"])
        if event.time and state["axis"] == TIME and state["seen"]:
            furthest = float(state["positions"][0] + clock.LEAP * state["spacing"])  # In case it is misdated.
            floor = min(math.nextafter(event.time.timestamp(), -math.inf), furthest)
        buffer[:] = new_state()
        state["stopped"], state["reset_id"] = stopped, mark
        if event.time:
            state["floor"] = floor
    return Outcome.APPLIED
