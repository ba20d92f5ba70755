"""What is held against what: when each machine was watched, when it failed, and what people were told of it."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.alarms.gathering import gather
from service.alarms.model import Alarm, MonitorName, SeriesKey
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.control import Reset, Retire
from service.events.fields import seconds_of
from service.lives import Incident, asset_rule, is_new_meter, lives_of, pauses_of
from service.monitors.sensors.rule import rule_or_none

SCORED: tuple[MonitorName, ...] = (
    "drift",
    "limit_forecast",
    "sensor_fault",
    "failure_risk",
    "unlike_siblings",
)
"""The monitors that judge readings. The alarms of the others are caused by the failures themselves."""
WARM_UP = 12
"""No drift is reported before a machine has been read this often, so chance has nothing to catch there."""
_AT = attrgetter("at")

Sensors = frozenset[str] | None
"""None stands for all of a machine's."""


class Coverage:
    """The stretches in which a machine had readings and was not `idle`. A gap of more than `longest_gap` ends one."""

    def __init__(self, longest_gap: float, idle: Floats) -> None:
        self._longest_gap, self._idle, self._edges = longest_gap, idle, list[float]()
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
        vars(self).pop("stretches", None)

    @property
    def is_sparse(self) -> bool:
        """Gaps are the rule, so that a reading which stands alone is no stray."""
        return len(self._edges) > max(self._count, 2)

    @cached_property
    def stretches(self) -> Floats:
        """Rows of first and last position. They leave out a stray reading, such as one with a wrong year."""
        read = np.array(self._edges).reshape(-1, 2)
        running = np.r_[-math.inf, self._idle.ravel(), math.inf].reshape(-1, 2)
        both = np.vstack([np.clip(read[_overlap(read, *each)], *each) for each in running.tolist()])
        return both if self.is_sparse else both[both[:, 0] < both[:, 1]]

    def clock(self, positions: Sequence[float] | Floats) -> Floats:
        """How long the machine had been watched by each of these."""
        if not (edges := self.stretches.ravel()).size:
            return np.zeros(len(positions))
        steps = np.diff(edges, prepend=edges[0]) * (np.arange(edges.size) % 2)
        return np.asarray(np.interp(positions, edges, np.cumsum(steps)))

    @property
    def length(self) -> float:
        return float(np.diff(self.stretches).sum())


def _overlap(stretches: Floats, first: float, last: float) -> slice:
    return slice(np.searchsorted(stretches[:, 1], first), np.searchsorted(stretches[:, 0], last, "right"))


class Fault(NamedTuple):
    """An incident, with the sensors that could have told of it."""

    incident: Incident
    sensors: Sensors


class Repair(NamedTuple):
    """What these sensors said before it says nothing of a later failure."""

    at: float
    sensors: Sensors
    is_planned: bool = True


@dataclass
class Machine:
    name: str
    faults: list[Fault]
    repairs: list[Repair]
    """In order. Each failure is followed by one."""
    idle: Floats
    """Rows of where a pause began and ended."""
    log_ends: float
    """Where its log says that it was no longer observed."""
    start: float | None = None
    """Where its log says that its first life began."""
    coverage: Coverage = field(init=False)

    def watch(self, window: float) -> Coverage:
        """Begin its coverage, to which its readings are then added."""
        self.coverage = Coverage(window, self.idle)
        return self.coverage

    def repairs_from(self, first: float, last: float) -> list[Repair]:
        """Both ends included."""
        return self.repairs[
            bisect_left(self.repairs, first, key=_AT) : bisect_right(self.repairs, last, key=_AT)
        ]

    def last_repair(self, fault: Fault) -> float:
        """When the life that this fault ended had begun."""
        places = range(bisect_left(self.repairs, fault.incident.at, key=_AT))
        earlier = (self.repairs[place] for place in reversed(places))
        whole = (r for r in earlier if r.sensors is None or (fault.sensors and fault.sensors <= r.sensors))
        return next(map(_AT, whole), -math.inf)


class Message(NamedTuple):
    at: float
    sensors: tuple[str, ...]


class ScoredCase(NamedTuple):
    id: str
    messages: list[Message]
    ended: float
    """Infinite if it is still open."""


def machine_of(
    name: str,
    sensors: Iterable[str],
    events: Sequence[Event],
    config: Config,
    timed: bool,
    repaired: Iterable[Repair] = (),
) -> Machine:
    """`events` are its failure log and any resets of its sensors. `repaired` adds repairs that are known otherwise."""
    rule, components = asset_rule(config, name), _components(name, sensors, config)
    lives, repairs = lives_of(events, rule, timed), list(repaired)
    # Usages can be compared only on the present meter, so failures on an earlier one cannot be judged.
    present = 0 if timed else max((place for place, life in enumerate(lives) if life.start == 0), default=0)
    faults = [
        Fault(replace(each, is_judged=False), None) for life in lives[:present] for each in life.incidents
    ]
    if not timed:
        events = events[max((place for place, each in enumerate(events) if is_new_meter(each)), default=0) :]
    for incident in (incident for life in lives[present:] for incident in life.incidents):
        named = [components.get((component or "").casefold()) for component in incident.components]
        told_by = None if None in named else frozenset[str]().union(*filter(None, named))
        faults.append(Fault(incident, told_by))
        repairs.append(Repair(incident.at, told_by, is_planned=False))
    for event in events:
        if isinstance(event, Reset | Retire) and (at := event.position(timed)):
            repairs.append(Repair(at, frozenset([event.sensor]) if event.sensor else None))
    idle = pauses_of(events, rule, timed)
    log_ends = lives[-1].end if lives and lives[-1].ending == "unobserved" else math.inf
    start = lives[present].start if lives and lives[present].is_stated else None
    return Machine(name, faults, sorted(repairs, key=_AT), idle, log_ends, start)


def _components(asset: str, sensors: Iterable[str], config: Config) -> dict[str, set[str]]:
    components = defaultdict[str, set[str]](set)
    for sensor in sensors if any(rule.component for rule in config.sensors) else ():
        rule = rule_or_none(config, SeriesKey(Stream.READINGS, asset, sensor))
        if rule and rule.component:
            components[rule.component.casefold()].add(sensor)
    return components


def cases_by_machine(alarms: Iterable[Alarm], timed: bool) -> dict[str, list[ScoredCase]]:
    def position(alarm: Alarm) -> float | None:
        return seconds_of(alarm.time) if timed else alarm.usage

    found: dict[str, list[ScoredCase]] = {}
    for case in gather(alarm for alarm in alarms if alarm.monitor in SCORED):
        messages = [
            Message(
                at,
                tuple(
                    dict.fromkeys(sensor for alarm in _culprit_first(told) for sensor in _sensors_of(alarm))
                ),
            )
            for told in case.messages
            if (at := position(told[0])) is not None
        ]
        if messages:
            last = max(at for at in map(position, case.alarms) if at is not None)
            scored = ScoredCase(case.id, sorted(messages), math.inf if case.open else last)
            # A class's case counts once, as that of the machine which first showed the change.
            found.setdefault(case.alarms[0].evidence.get("first", case.alarms[0].subject), []).append(scored)
    return found


def _sensors_of(alarm: Alarm) -> list[str]:
    return (
        [alarm.sensor] if alarm.sensor else alarm.evidence.get("sensors") or [alarm.evidence.get("basis", "")]
    )


def _culprit_first(alarms: list[Alarm]) -> list[Alarm]:
    culprit = alarms[-1].evidence.get("likeliest_culprit")
    return sorted(alarms, key=lambda alarm: alarm.sensor != culprit)
