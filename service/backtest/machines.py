"""What is held against what: when each machine was watched, when it failed, and what people were told of it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.alarms.gathering import gather
from service.alarms.model import Alarm, MonitorName, SeriesKey
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.control import Reset, Retire
from service.events.fields import seconds_of
from service.lives import Incident, asset_rule, lives_of
from service.monitors.sensors.rule import rule_or_none

SCORED: tuple[MonitorName, ...] = ("drift", "limit_forecast", "sensor_fault")
"""The monitors that judge readings. The alarms of the others are caused by the failures themselves."""
WARM_UP = 12
"""No drift is reported before a machine has been read this often, so chance has nothing to catch there."""

Sensors = frozenset[str] | None
"""None stands for all of a machine's."""


class Coverage:
    """The stretches in which a machine had readings. A gap of more than `longest_gap` ends one."""

    def __init__(self, longest_gap: float) -> None:
        self._longest_gap, self._edges = longest_gap, list[float]()
        self._count, self.ready = 0, math.inf
        """Where its warm-up ends."""

    def add(self, positions: Floats) -> None:
        """They are distinct and in order. Any that do not follow those added before are passed over."""
        positions = positions[positions > self._edges[-1]] if self._edges else positions
        if not positions.size:
            return
        if self._count < WARM_UP:
            self.ready = float(positions[: WARM_UP - self._count][-1])
        self._count += positions.size
        if self._edges and positions[0] - self._edges[-1] <= self._longest_gap:
            self._edges.pop()
        else:
            self._edges.append(float(positions[0]))
        gaps = np.flatnonzero(np.diff(positions) > self._longest_gap)
        self._edges += [*positions[np.column_stack([gaps, gaps + 1]).ravel()].tolist(), float(positions[-1])]

    @property
    def stretches(self) -> Floats:
        """Rows of first and last position."""
        return np.array(self._edges).reshape(-1, 2)

    def clock(self, positions: Sequence[float] | Floats) -> Floats:
        """How long the machine had been watched by each of these."""
        if not self._edges:
            return np.zeros(len(positions))
        steps = np.diff(self._edges, prepend=self._edges[0]) * (np.arange(len(self._edges)) % 2)
        return np.asarray(np.interp(positions, self._edges, np.cumsum(steps)))

    @property
    def length(self) -> float:
        return float(np.diff(self.stretches).sum())


class Fault(NamedTuple):
    """An incident, with the sensors that could have told of it."""

    incident: Incident
    sensors: Sensors


class Repair(NamedTuple):
    """What these sensors said before `done` says nothing of a failure that comes after `at`."""

    at: float
    done: float
    sensors: Sensors
    is_planned: bool


@dataclass
class Machine:
    name: str
    coverage: Coverage
    faults: list[Fault] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    """Each failure is followed by one."""
    log_ends: float = math.inf
    """Where its log says that it was no longer observed."""

    def last_repair(self, fault: Fault) -> float:
        """When the life that this fault ended had begun."""
        earlier = (each for each in self.repairs if each.at < fault.incident.at)
        whole = (r for r in earlier if r.sensors is None or (fault.sensors and fault.sensors <= r.sensors))
        return max((repair.done for repair in whole), default=-math.inf)


class Message(NamedTuple):
    at: float
    sensors: tuple[str, ...]


class ScoredCase(NamedTuple):
    id: str
    messages: list[Message]
    ended: float
    """Infinite if it is still open."""


def machine_of(
    name: str, sensors: Iterable[str], events: Sequence[Event], config: Config, timed: bool
) -> Machine:
    """`events` are those of its failure log, and any resets of its sensors. It has no coverage yet."""
    machine, components = Machine(name, Coverage(math.inf)), defaultdict[str, set[str]](set)
    for sensor in sensors if any(rule.component for rule in config.sensors) else ():
        rule = rule_or_none(config, SeriesKey(Stream.READINGS, name, sensor))
        if rule and rule.component:
            components[rule.component.casefold()].add(sensor)
    lives = lives_of(events, asset_rule(config, name), timed)
    if not timed:  # Usages can be compared only on the present meter.
        lives = lives[max((place for place, life in enumerate(lives) if life.start == 0), default=0) :]
    for incident in (incident for life in lives for incident in life.judged):
        named = [components.get((component or "").casefold()) for component in incident.components]
        told_by = None if None in named else frozenset[str]().union(*filter(None, named))
        machine.faults.append(Fault(incident, told_by))
        done = incident.at + (incident.downtime or 0.0) * timed
        machine.repairs.append(Repair(incident.at, done, told_by, is_planned=False))
    for event in events:
        # A meter that was set back to 0 does not say where on the old one that happened.
        if isinstance(event, Reset | Retire) and (at := event.position(timed)):
            machine.repairs.append(Repair(at, at, frozenset([event.sensor]) if event.sensor else None, True))
    if lives and lives[-1].ending == "unobserved":
        machine.log_ends = lives[-1].end
    return machine


def cases_by_machine(alarms: Iterable[Alarm], timed: bool) -> dict[str, list[ScoredCase]]:
    def position(alarm: Alarm) -> float | None:
        return seconds_of(alarm.time) if timed else alarm.usage

    found: dict[str, list[ScoredCase]] = {}
    for case in gather(alarm for alarm in alarms if alarm.monitor in SCORED):
        messages = [
            Message(at, tuple(dict.fromkeys(alarm.sensor or "" for alarm in _culprit_first(told))))
            for told in case.messages
            if (at := position(told[0])) is not None
        ]
        if messages:
            last = max(at for at in map(position, case.alarms) if at is not None)
            scored = ScoredCase(case.id, sorted(messages), math.inf if case.open else last)
            found.setdefault(case.alarms[0].subject, []).append(scored)
    return found


def _culprit_first(alarms: list[Alarm]) -> list[Alarm]:
    culprit = alarms[-1].evidence.get("likeliest_culprit")
    return sorted(alarms, key=lambda alarm: alarm.sensor != culprit)
