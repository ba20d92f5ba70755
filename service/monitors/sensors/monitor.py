"""Feed readings to a group of sensors, and report when their episodes change."""

import math

from detectors.sensor.place import clock
from detectors.sensor.stored import dump_sensor
from detectors.sensor.watch import reading as watch
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.config.rules import SensorRule
from service.events.base import Event
from service.events.control import Reset, Retire
from service.events.readings import Reading
from service.monitors.axis import amount_on, choose_axis, position_on
from service.monitors.base import GroupMonitor, Outcome, Standing, Turn
from service.monitors.sensors.controls import hear_gate, steer
from service.monitors.sensors.explain import report_changes
from service.monitors.sensors.group import Group, Place
from service.monitors.sensors.rule import AssetRules
from service.monitors.sensors.standing import standing_in

MOST_GUESTS = 32
_OUTCOMES = {
    clock.ACCEPTED: Outcome.APPLIED,
    clock.HELD: Outcome.HELD,
    clock.REPEATED: Outcome.REPEATED,
    clock.CONFLICTING: Outcome.CONFLICTING,
    clock.TOO_LATE: Outcome.TOO_LATE,
    watch.STOPPED: Outcome.STOPPED,
    watch.PAUSED: Outcome.PAUSED,
}


class SensorMonitor(GroupMonitor[Group, AssetRules]):
    def rule(self, config: Config, key: SeriesKey) -> AssetRules:
        return AssetRules(config, key.subject)

    def new(self) -> Group:
        return Group.new()

    def copy(self, state: Group) -> Group:
        return state.copy()

    def dump(self, state: Group) -> bytes:
        return state.dump()

    def load(self, data: bytes) -> Group:
        return Group.load(data)

    def describe(self, state: Group, rule: AssetRules, sensor: str = "") -> Standing:
        return standing_in(state, rule, sensor)

    def snapshot(self, state: Group, sensor: str) -> bytes | None:
        return dump_sensor(state.machine, state.slots[sensor]) if sensor in state.slots else None

    def overhears(self, rule: AssetRules, sensor: str) -> list[str]:
        own = rule.of(sensor)
        return (
            list(filter(None, [own.gate_sensor, *(own.follows or ())])) if isinstance(own, SensorRule) else []
        )

    def watched(self, state: Group) -> list[str]:
        return [state.places[slot].name for slot in state.watched()]

    def absorb(self, state: Group, sensor: str, alone: Group) -> None:
        state.add(alone.places[0]._replace(name=sensor), alone)

    def retire(self, state: Group, sensor: str) -> None:
        state.clear(state.slots[sensor], is_retired=True)

    def apply(self, state: Group, event: Event, rule: AssetRules, turn: Turn) -> Outcome:
        if type(event) is not Reading:
            return _control(state, event, turn)
        slot = state.slots.get(event.sensor)
        if slot is None or state.places[slot].is_retired:
            slot = _admit(state, event.sensor)
        return _read(state, slot, event, rule, turn)

    def overhear(self, state: Group, event: Event, rule: AssetRules, turn: Turn) -> None:
        if not isinstance(event, Reading):
            _steer_guests(state, event, turn)
            return
        plan, slot = rule.plan(state.places), state.slots.get(event.sensor)
        if (
            slot is None
            and event.sensor in plan.followed
            and sum(p.is_guest for p in state.places) < MOST_GUESTS
        ):
            slot = state.add(Place(event.sensor, is_guest=True))
        if slot is not None and (
            state.places[slot].axis == clock.UNKNOWN or _has_position(state, slot, event)
        ):
            _read(state, slot, event, rule, turn)
        else:
            self.hear_gates(state, event, rule)

    def hear_gates(self, state: Group, event: Reading, rule: AssetRules) -> None:
        plan = rule.plan(state.places)
        if event.good and event.value is not None:
            for gated in plan.gated.get(event.sensor, ()):
                hear_gate(state.sensor(gated), event, event.value, plan.rule(gated))


def _has_position(group: Group, slot: int, event: Event) -> bool:
    return event.position(group.places[slot].axis == clock.TIME) is not None


def _admit(group: Group, name: str) -> int:
    if name not in group.slots:
        return group.add(Place(name))
    group.put(group.slots[name], Place(name))
    return group.slots[name]


def _read(group: Group, slot: int, event: Reading, rules: AssetRules, turn: Turn) -> Outcome:
    plan, value = rules.plan(group.places), event.value
    rule, axis = plan.rule(slot), group.places[slot].axis
    if value is None or not event.good:
        return Outcome.BAD_QUALITY
    if axis == clock.UNKNOWN:
        axis = clock.TIME if choose_axis(event, rule.horizon) else clock.USAGE
        group.put(slot, group.places[slot]._replace(axis=axis))
        if axis == clock.USAGE:
            group.sensor(slot)["clock"]["floor"] = -math.inf
    timed = axis == clock.TIME
    if plan.gated:
        for gated in plan.gated.get(event.sensor, ()):
            hear_gate(group.sensor(gated), event, value, plan.rule(gated))
    if rule.horizon is not None and rule.horizon.timed != timed:
        amount_on(rule.horizon, timed, "horizon")
    position = event.time.timestamp() if timed and event.time else position_on(event, timed)
    code = watch.take_reading(group.machine, plan.packed, slot, position, value)
    if code & watch.CHANGED:
        report_changes(group, plan, slot, turn)
    if (
        code == watch.STOPPED
    ):  # With a `gate_settle` in the wrong unit, it would stay stopped and never say why.
        amount_on(rule.gate_settle, timed, f"gate_settle of {event.sensor}")
    return _OUTCOMES[code & watch.FATE_BITS]


def _control(group: Group, event: Event, turn: Turn) -> Outcome:
    name, slots = event.sensor_name, group.watched()
    if name is not None:
        slots = [slot for slot in slots if group.places[slot].name == name]
        slots = slots or ([_admit(group, name)] if event.begins_series else [])
    else:
        _steer_guests(group, event, turn)
    outcomes = {steer(group, slot, event, turn) for slot in slots}
    return Outcome.REPEATED if outcomes == {Outcome.REPEATED} else Outcome.APPLIED


def _steer_guests(group: Group, event: Event, turn: Turn) -> None:
    """A guest begins again when its original does, since its meter may have gone back."""
    for slot, place in enumerate(group.places):
        if place.is_guest and event.sensor_name in (None, place.name):
            if isinstance(event, Reset):
                steer(group, slot, event, turn)
            elif isinstance(event, Retire):
                group.clear(slot)
