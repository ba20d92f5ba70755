"""The members of classes, held in memory and read again only as far as they have changed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from service.alarms.model import Alarm, SeriesKey
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.columns import FIRST_TIME
from service.events.control import Retire
from service.events.parse import parse_json
from service.jobs.classes.adding import ALL, NOTHING
from service.lives import Endings, is_new_meter, standing
from service.outlook.members import ClassName, Cut, Member, class_named, machine_tags
from service.outlook.summaries import MOST_PERIODS, NO_SUMMARY, Summary, joined
from service.storage.database import Database
from service.storage.graded import raised_on
from service.storage.history import events_of
from service.storage.summaries import Described, summary_since

_LATEST = 8
"""Periods that are read of a machine whose class has nothing to learn from them."""


@dataclass
class Machine:
    """`unread` is the first period that has changed since its `members` were made."""

    name: str
    described: Described = field(default_factory=Described)
    log: list[Event] | None = None
    tags: dict[str, str] = field(default_factory=dict)
    class_name: ClassName | None = None
    members: list[Member] = field(default_factory=list)
    unread: int = ALL
    read_until: float | None = None
    """About when its latest reading was taken, if that has a date and came since the start."""
    raised: list[Alarm] = field(default_factory=list)
    _raised_until: int = 0
    _is_whole: bool = False
    _is_stale: bool = True

    def identify(self, database: Database, config: Config) -> None:
        """After its log or its description has changed."""
        if self.log is None:
            self.log = events_of(database, SeriesKey(Stream.FAILURES, self.name), None)
        self.tags, self._is_stale = machine_tags(self.described.sensors.values(), standing(self.log)), True
        self.class_name = class_named(config, self.name, self.tags, self.described.sensors)

    def hear(self, database: Database, until: int) -> list[Alarm]:
        """Returns the drift alarms that are new."""
        new = raised_on(database, self.name, self._raised_until, until)
        self.raised, self._raised_until = self.raised + new, until
        return new

    def read(self, database: Database, config: Config, step: float, is_whole: bool) -> None:
        sensors, meter = list(self.described.sensors), self.described.meter
        held = self.members[-1].summary if self.members else NO_SUMMARY
        if is_whole != self._is_whole or sorted(sensors) != held.sensors:
            self.unread = ALL if sensors or held.sensors else NOTHING
        if ALL < self.unread < NOTHING and not (
            held.is_dated == (self.unread > FIRST_TIME) == (self.read_until is not None)
        ):
            self.unread = ALL
        most = MOST_PERIODS if is_whole else _LATEST
        if self.unread == ALL:
            found = [
                summary_since(database, self.name, n, sensors, step, ALL, most) for n in range(meter + 1)
            ]
        else:
            found = [each.summary for each in self.members] or [NO_SUMMARY]
        if ALL < self.unread < NOTHING:
            later = summary_since(database, self.name, meter, sensors, step, self.unread, most)
            earlier = held.cells.only(held.cells.periods < self.unread)
            cells = joined([earlier, later.cells]) if later.sensors else held.cells
            found[-1] = Summary.of(held.sensors, cells.only(slice(-most, None)))
        if self._is_stale or len(found) != len(self.members):
            self.members = self._members(config, found)
        elif self.unread < NOTHING:
            self.members = [replace(each, summary=new) for each, new in zip(self.members, found, strict=True)]
        self.unread, self._is_whole, self._is_stale = NOTHING, is_whole, False

    def _members(self, config: Config, summaries: list[Summary]) -> list[Member]:
        controls = [event for event in map(parse_json, self.described.controls) if event.sensor_name]
        logs = _by_meter(self.log or [], len(summaries))
        logs[-1] += controls
        members = []
        for meter, (summary, log) in enumerate(zip(summaries, logs, strict=True)):
            ends = [
                {
                    timed: Cut(at, sensors=frozenset([sensor]) if sensor else None)
                    for timed, at in zip((True, False), place, strict=True)
                }
                for own, *place, sensor in self.described.ends
                if own == meter
            ]
            ends += [dict.fromkeys((True, False), Cut(math.inf))] * (meter < self.described.meter)
            members.append(Member(self.name, summary, log, self.tags, config, meter, ends))
        return members


def _by_meter(log: Sequence[Event], meters: int) -> list[list[Event]]:
    """The latest stretches of the log. A new one begins where the usage does."""
    parts, endings = [list[Event]() for _ in range(meters)], Endings()
    for event in log:
        is_retired = isinstance(event, Retire) and not event.forget
        if meters > 1 and (is_retired or is_new_meter(event)) and endings.is_new(event):  # type: ignore[arg-type]
            parts.append([] if is_retired else [event])
        else:
            parts[-1].append(event)
    return parts[-meters:]


def first_difference(before: Sequence[Member], after: Sequence[Member]) -> float:
    """The earliest date on which a machine's readings or lives are no longer what they were."""
    if len(before) != len(after):
        return -math.inf
    dates = [math.inf]
    for old, new in zip(before, after, strict=True):
        if old.summary is not new.summary:
            dates.append(_first_changed_period(old.summary, new.summary))
        if old.events is not new.events:
            was, now = old.log(True), new.log(True)
            dates += [cut.at for cut in set(was.cuts) ^ set(now.cuts)] + np.setxor1d(
                was.idle, now.idle
            ).tolist()
            dates += [-math.inf] * (was.start != now.start)
    return min(dates)


def _first_changed_period(old: Summary, new: Summary) -> float:
    """The oldest periods may have been dropped, which changes nothing that has been judged."""
    if old.sensors != new.sensors or not (old.is_dated and new.is_dated):
        return -math.inf
    is_full = new.cells.periods.size == MOST_PERIODS
    was, now = old.cells.only(old.cells.periods >= (new.cells.periods[0] if is_full else ALL)), new.cells
    size = min(was.periods.size, now.periods.size)
    differs = (was.periods[:size] != now.periods[:size]) | (
        was.means[:size].view(np.int32) != now.means[:size].view(np.int32)
    ).any(axis=1)
    place = int(np.append(differs, True).argmax())
    return min([*was.periods[place : place + 1], *now.periods[place : place + 1]], default=math.inf) / 1e6
