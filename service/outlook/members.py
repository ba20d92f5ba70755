"""Who belongs to a class, and what its log says of where each of its lives ends."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from detectors._numeric import Floats
from service.alarms.model import SeriesKey
from service.backtest.machines import Sensors, machine_of
from service.config.model import Config
from service.config.rules import SensorRule
from service.events.base import Event, Stream
from service.events.control import Reset, Retire, Revoke
from service.events.failures import Failure
from service.lives import standing
from service.monitors.sensors.rule import rule_or_none
from service.outlook.summaries import Summary
from service.peers.classes import class_of

_DEFAULT = SensorRule()


class ClassName(NamedTuple):
    """With no `tag`, it is the machines that have the same sensors, which raise no alarms as a class."""

    tag: str
    name: str


class Cut(NamedTuple):
    """Where lives end. A failure has `components`, in which None stands for the whole machine. A repair has none."""

    at: float
    components: frozenset[str | None] = frozenset()
    sensors: Sensors = None
    known: float = -math.inf
    """When a failure was entered, if it has a date."""


class Log(NamedTuple):
    start: float | None
    """Of its first life, if that is known."""
    cuts: list[Cut]
    idle: Floats
    is_over: bool


@dataclass(eq=False)
class Member:
    """A machine whose undated usage began again is a member for each `meter`."""

    name: str
    summary: Summary
    events: Sequence[Event]
    """Its failure log, and the repairs of its sensors."""
    tags: dict[str, str]
    config: Config
    meter: int = 0
    ends: Sequence[Mapping[bool, Cut]] = ()
    """Where lives ended that its log does not place: on time (True), and on usage."""
    _logs: dict[bool, Log] = field(default_factory=dict)

    @cached_property
    def failures(self) -> list[Failure]:
        return [event for event in self.events if isinstance(event, Failure)]

    def rule(self, sensor: str) -> SensorRule:
        key = SeriesKey(Stream.READINGS, self.name, sensor)
        return (rule_or_none(self.config, key) if self.config.sensors else None) or _DEFAULT

    @cached_property
    def rules(self) -> list[SensorRule]:
        return list(map(self.rule, self.summary.sensors)) if self.config.sensors else []

    def log(self, timed: bool) -> Log:
        if timed not in self._logs:
            self._logs[timed] = self._log(timed)
        return self._logs[timed]

    def _log(self, timed: bool) -> Log:
        by_sensor = defaultdict[str | None, list[Event]](list)
        for event in (event for event in self.events if not is_only_a_sensors(event)):
            by_sensor[event.sensor_name].append(event)
        events = [
            event
            for sensor in sorted(by_sensor, key=lambda name: not name)
            for event in standing(by_sensor[sensor])
        ]
        machine = machine_of(self.name, self.summary.sensors, events, self.config, timed)
        cuts = [Cut(repair.at, sensors=repair.sensors) for repair in machine.repairs if repair.is_planned]
        for incident in (fault.incident for fault in machine.faults if fault.incident.is_judged):
            parts = frozenset(name and name.casefold() for name in incident.components)
            known = min((order.known_at for order in incident.orders if order.known_at), default=-math.inf)
            cuts.append(Cut(incident.at, parts, None, known))
        if machine.log_ends < math.inf:
            cuts.append(Cut(machine.log_ends))
        last = events[-1] if events else None
        cuts += [each[timed] for each in self.ends if not math.isnan(each[timed].at)]
        if isinstance(last, Retire) and last.position(timed) is None and not self.ends:
            cuts.append(Cut(math.inf))
        is_over = isinstance(last, Retire) or machine.log_ends < math.inf
        return Log(
            machine.start, sorted(cuts, key=lambda cut: (cut.at, not cut.components)), machine.idle, is_over
        )


def is_in_log(event: Event) -> bool:
    """Whether it bears on the lives of an asset."""
    return Stream.FAILURES in event.streams or (
        isinstance(event, Reset | Retire | Revoke) and event.asset is not None
    )


def is_only_a_sensors(event: Event) -> bool:
    """A sensor that is replaced or taken away leaves its machine as worn as it was."""
    is_repair = isinstance(event, Reset) and event.keep_models
    return isinstance(event, Reset | Retire) and event.sensor is not None and not is_repair


def machine_tags(of_sensors: Iterable[Mapping[str, str]], log: Iterable[Event]) -> dict[str, str]:
    """Those on which its sensors agree, and over them the latest of its log."""
    values = defaultdict[str, set[str]](set)
    for tags in of_sensors:
        for name, value in tags.items():
            values[name].add(value)
    found = {name: min(each) for name, each in values.items() if len(each) == 1 and name != "unit"}
    for event in sorted(
        (e for e in log if e.tags and e.sensor_name is None), key=lambda e: e.known_at or -math.inf
    ):
        found |= event.tags or {}
    return dict(sorted(found.items()))


def class_named(
    config: Config, asset: str, tags: Mapping[str, str], sensors: Iterable[str]
) -> ClassName | None:
    if key := class_of(config, Stream.FAILURES, asset, tags):
        return ClassName(key.tag, key.name)
    return ClassName("", ", ".join(names)) if (names := sorted(sensors)) else None


def gathered(members: Iterable[Member]) -> dict[ClassName, list[Member]]:
    """In order of name. Machines with no class that lack a few of a larger class's sensors belong to that one."""
    classes = defaultdict[ClassName, list[Member]](list)
    for member in members:
        if name := class_named(member.config, member.name, member.tags, member.summary.sensors):
            classes[name].append(member)
    joined = joined_classes({name: len(own) for name, own in classes.items()})
    for name, home in joined.items():
        classes[home] += classes.pop(name)
    return {
        name: sorted(own, key=lambda each: (each.name, each.meter)) for name, own in sorted(classes.items())
    }


def joined_classes(sizes: Mapping[ClassName, int]) -> dict[ClassName, ClassName]:
    """For each class of like sensors that is part of a larger, that one."""
    homes, joined = dict[ClassName, set[str]](), {}
    for name in sorted(
        (name for name in sizes if not name.tag), key=lambda name: (-sizes[name], -len(name.name), name)
    ):
        own = set(name.name.split(", "))
        fits = (
            home
            for home, theirs in homes.items()
            if own <= theirs and 2 * len(own) >= len(theirs) and sizes[name] < sizes[home]
        )
        if home := next(fits, None):
            joined[name] = home
        elif sizes[name] > 1:
            homes[name] = own
    return joined
